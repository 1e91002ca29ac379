"""The models near a given one that are worth a fit. A move only proposes, and `search` decides.

Each move first asks a cheap question, so that a steady block of separate plane waves fits no proposal.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from leadline.numerics.narrowband.cost import WIDTH_PRICE, background_price
from leadline.numerics.narrowband.model import Model, fit
from leadline.numerics.narrowband.subspace import music_sines
from leadline.numerics.narrowband.waves import Wave, Waves, replaced

# A move takes a model, and the most terms that a model may have.
Move = Callable[[Model, int], Iterator[Model]]

NEIGHBOURING = 1.3  # beamwidths, with half of one more for each term of width
MOST_TERMS = 6  # of one wave, which then spans about three beams
LOOK_AHEAD = 5  # paths, since each missing one looks like errors in the wavefront to the one before
UNSHARED = 0.3  # of a wave's nats are left when the background is refitted to stand in for it


def drop_wave(model: Model, _: int, dispersion: float = 1.0) -> Iterator[Model]:
    """The weakest two, unless they are plainly needed. Errors in a wavefront could stand in for any path."""
    nats = [sum(model.term_nats[span]) * _unshared(model) / dispersion for span in model.terms.spans]
    has_paths = len(model.waves) > 1 and model.rank < len(model.terms.owners)
    for k in sorted(range(len(nats)), key=nats.__getitem__)[:2]:
        is_weak = nats[k] < 2 * model.observed.wave_price + len(model.terms.owners)
        if is_weak or has_paths:
            yield _with(model, replaced(model.waves, [k]))


def narrow_wave(model: Model, _: int) -> Iterator[Model]:
    for k, wave in enumerate(model.waves):
        if wave.terms > 1:
            yield _with(
                model, replaced(model.waves, [k], [Wave(model.centre_and_width(k)[0], wave.terms - 1)])
            )


def merge_waves(model: Model, most: int) -> Iterator[Model]:
    """Two neighbours, or a wave with all of its neighbours, into one."""
    geometry, waves = model.observed.geometry, model.waves
    pairs = [
        (a, b) for a, b in combinations(range(len(waves)), 2) if _are_neighbours(model, waves[a], waves[b])
    ]
    crowds = {
        tuple(sorted({k, *(j for pair in pairs if k in pair for j in pair)})) for pair in pairs for k in pair
    }
    for members in sorted(crowds.union(pairs)):
        offsets = [geometry.offset(waves[k].sine, waves[members[0]].sine) for k in members]
        powers = [model.wave_powers[k] + 1e-30 for k in members]
        centre = waves[members[0]].sine + float(np.average(offsets, weights=powers))
        terms = sum(waves[k].terms for k in members)
        for count in (terms - 1, terms, terms + 1):
            if _fits(merged := replaced(waves, members, [Wave(centre, count)]), most):
                yield _with(model, merged)


def split_wave(model: Model, _: int) -> Iterator[Model]:
    """Into plane waves: one at its centre, and then each where that leaves most."""
    for k, wave in enumerate(model.waves):
        if wave.terms == 1:
            continue
        split = _with(model, replaced(model.waves, [k], [Wave(model.centre_and_width(k)[0])]))
        for _ in range(min(wave.terms - 1, 2)):
            sine = split.peak.sine if split.peak.nats > split.fit.nats_at_stake else split.path.sine
            split = _with(split, (*split.waves, Wave(sine)))
            yield split


def add_source(model: Model, most: int) -> Iterator[Model]:
    """A new waveform: a wave in the strongest beam, or a background if the beams' excess is smooth."""
    peak = model.peak
    if peak.nats > model.observed.wave_price * _unshared(model) and len(model.terms.owners) < most:
        yield _with(model, (*model.waves, Wave(peak.sine)))
    if peak.is_smooth and model.waves:
        yield from add_background(model, most)


def add_width(model: Model, most: int) -> Iterator[Model]:
    if model.peak.nats > WIDTH_PRICE:
        yield from _widened(model, model.peak.sine, most)


def add_background(model: Model, _: int) -> Iterator[Model]:
    if model.powers is None and model.peak.background_nats > background_price(model) / 2:
        yield _in_background(model, model.waves)


def add_paths(model: Model, most: int) -> Iterator[Model]:
    """Errors in a wavefront may be its width, or more paths of its source."""
    if model.lacks_paths:
        yield from _widened(model, model.path.sine, most)
    for _ in range(min(LOOK_AHEAD, most - len(model.terms.owners))):
        if not model.lacks_paths:
            return
        model = _with(model, (*model.waves, Wave(model.path.sine)))
        yield model


def relocate_waves(model: Model, _: int) -> Iterator[Model]:
    """On a sparse array one wave at a time can lead to grating lobes. MUSIC places them all at once."""
    if model.rank and model.fit.nats_at_stake > 3 * model.observed.wave_price:  # beyond chance
        for count in sorted({min(2, model.rank), len(model.waves), model.rank}):
            yield _with(model, tuple(map(Wave, music_sines(model, count).tolist())))


def drop_background(model: Model, most: int) -> Iterator[Model]:
    """It may be no more than a few faint waves in white noise."""
    if model.powers is None:
        return
    white = Model(model.observed, model.waves, None)
    while white.nats - model.nats > background_price(model):
        gain = white.peak.nats - model.observed.wave_price
        if (
            len(white.terms.owners) == most
            or not (white.nats - model.nats) / 8 < gain < model.observed.snapshots
        ):
            return
        white = _with(white, (*white.waves, Wave(white.peak.sine)))
    yield _with(white, white.waves)


def blur_waves(model: Model, _: int) -> Iterator[Model]:
    """Several independent waveforms close together may be a patch of the background."""
    if model.rank < 2:
        return
    crowded = [
        k
        for k, wave in enumerate(model.waves)
        if sum(other.terms for other in model.waves if _are_neighbours(model, wave, other))
        > 1 + (wave.terms > 1)
    ]
    if crowded:
        yield _in_background(model, replaced(model.waves, crowded))


# Simpler models come first. Paths come before sources, since a missing one leaves a little of every waveform.
MOVES: tuple[Move, ...] = (
    drop_wave,
    narrow_wave,
    merge_waves,
    relocate_waves,
    split_wave,
    add_paths,
    add_source,
    add_width,
    add_background,
    blur_waves,
    drop_background,
)


def _widened(model: Model, sine: float, most: int) -> Iterator[Model]:
    """The wave beside this sine with one more term, and with two, since a curve needs both."""
    geometry = model.observed.geometry
    near = [k for k, wave in enumerate(model.waves) if _are_neighbours(model, wave, Wave(sine))]
    if near:
        k = min(near, key=lambda k: geometry.beams_apart(model.waves[k].sine, sine))
        for more in (1, 2):
            waves = replaced(model.waves, [k], [Wave(model.waves[k].sine, model.waves[k].terms + more)])
            if _fits(waves, most):
                yield _with(model, waves)


def _with(model: Model, waves: Waves) -> Model:
    return fit(model.observed, waves, model.powers)


def _in_background(model: Model, waves: Waves) -> Model:
    no_bumps = np.r_[model.noise, np.zeros(model.observed.background.count)]
    return fit(model.observed, waves, no_bumps if model.powers is None else model.powers)


def _are_neighbours(model: Model, wave: Wave, other: Wave) -> bool:
    reach = NEIGHBOURING + (wave.terms + other.terms - 2) / 2
    return model.observed.geometry.beams_apart(wave.sine, other.sine) < reach


def _fits(waves: Waves, most: int) -> bool:
    return waves[-1].terms <= MOST_TERMS and sum(wave.terms for wave in waves) <= most


def _unshared(model: Model) -> float:
    return 1.0 if model.powers is None else UNSHARED
