"""Choosing the model of one block, on given channels.

The search starts from the last model, and takes the first kind of move that lowers the cost, unless that
revisits a model or loses the block's dominant waveform. A steady block makes no move.
Spikes are found by what the strong waves leave, so when those change the block is observed anew.
"""

from collections.abc import Container, Hashable, Iterable, Iterator
from typing import NamedTuple

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.narrowband.cost import SAME_PLACE, cost
from leadline.numerics.narrowband.model import Model, fit
from leadline.numerics.narrowband.moves import (
    MOVES,
    drop_wave,
    merge_waves,
    narrow_wave,
    relocate_waves,
    split_wave,
)
from leadline.numerics.narrowband.observation import Observation, Screened, as_fitted
from leadline.numerics.narrowband.subspace import music_sines
from leadline.numerics.narrowband.waves import Wave, Waves

STRONG = 0.5  # of the noise on one sensor. A weaker wave hides no spike
USUAL_DISPERSION = 1.5  # is the most that chance gives a model that is right
FAINT = 0.1  # of the strongest wave's power
DOMINANT = 0.6  # of a block's power. So strong a waveform stays a wave, though bumps may fit it better
KEPT = 0.85  # of it
LOST = 0.25  # of the waves' power. With less left, they may have moved and so be taken for background
FIRST_WAVES = 3  # are the most that MUSIC places at the start
LEAST_GAIN = 1.0  # nats. Fits end about this far from their optimum, and the search must not cycle on that


class Start(NamedTuple):
    """Where a search begins."""

    waves: Waves = ()
    strong: Waves = ()
    powers: Reals | None = None
    loss_width: float = 1.0
    wave_power: float = 0.0

    @classmethod
    def after(cls, model: Model) -> "Start":
        """A wave that was strong stays so until it is well below the limit, or the search could cycle."""
        loud, were_strong = model.louder_than(STRONG), model.observed.strong
        strong = [
            wave
            for wave in model.louder_than(STRONG / 4)
            if wave in loud or _are_among((wave,), were_strong, model)
        ]
        return cls(
            model.waves, tuple(strong), model.powers, model.observed.loss_width, sum(model.wave_powers)
        )


def search(
    block: Screened, live: Indices, calibration: Calibration, start: Start, last: Waves, most: int
) -> Iterator[Model]:
    """Towards the model of least cost that has `most` terms at most. `last` are the last block's waves.

    The channels are to be judged at each step, before further waves can hide a fault.
    """
    model, visited = _observed(block, live, calibration, start, most), set[Hashable]()
    if start.strong and sum(model.wave_powers) < LOST * start.wave_power:
        model = _observed(block, live, calibration, Start(), most)
    model = _cheaper(model, [_first_guesses(model, most)], last) or model
    while block.effort.allows_move():
        if _has_other_strong_waves(model):
            model = _observed(block, live, calibration, Start.after(model), most)
        yield model
        proposals = [move(model, most) for move in MOVES]
        better = _cheaper(model, proposals, last, visited=visited) or _without_ghosts(model, last)
        if not better:
            return
        visited.add(_outline(model))  # two observations can each prefer the other's model
        model = better
    yield model


def pruned(model: Model, last: Waves, most: int) -> Model:
    """Where even the best model misfits, as in a room, its lesser parts need more evidence (quasi-
    likelihood).
    """
    dispersion = model.dispersion
    while dispersion > USUAL_DISPERSION and len(model.waves) > 1 and model.observed.effort.allows_move():
        proposals = drop_wave(model, most, dispersion), merge_waves(model, most)
        if not (simpler := _cheaper(model, proposals, last, dispersion)):
            break
        model = simpler
    return model


def padded(model: Model, count: int, most: int) -> Model:
    """With the likeliest further waves, significant or not, up to `count`, unless there is none."""
    while 0 < len(model.waves) < count:
        larger = [each for each in split_wave(model, most) if len(each.waves) == len(model.waves) + 1]
        if model.rank <= len(model.waves) and len(model.terms.owners) < most:
            sines = model.peak.sine, model.path.sine
            larger += [fit(model.observed, (*model.waves, Wave(sine)), model.powers) for sine in sines]
        if not larger:
            break
        model, observed = min(larger, key=lambda other: other.nats), model.observed
        model = _observed(observed.block, observed.live, observed.calibration, Start.after(model), most)
    return model


def _cheaper(
    model: Model,
    proposals: Iterable[Iterable[Model]],
    last: Waves,
    dispersion: float = 1.0,
    visited: Container[Hashable] = (),
) -> Model | None:
    """The best proposal of the first move that has one under this model's cost."""
    own_cost = cost(model, last, dispersion)
    for models in proposals:
        best, most_saved = None, LEAST_GAIN
        for other in models:
            saved = own_cost - cost(other, last, dispersion)
            is_cycle = len(other.terms.owners) >= len(model.terms.owners) and _outline(other) in visited
            if saved > most_saved and not is_cycle and _keeps_dominant_waveform(model, other):
                best, most_saved = other, saved
        if best:
            return best
    return None


def _keeps_dominant_waveform(model: Model, other: Model) -> bool:
    return model.leading_share < DOMINANT or other.leading_share > KEPT * model.leading_share


def _without_ghosts(model: Model, last: Waves) -> Model | None:
    """A strong term takes some spikes into its waveform, and so can confirm itself. Faint waves and widths
    are therefore judged on a block that is observed without them.
    """
    observed, powers = model.observed, model.wave_powers
    if not observed.despiked.is_spiky:
        return None
    clear = [
        Wave(model.centre_and_width(k)[0]) for k, power in enumerate(powers) if power > FAINT * max(powers)
    ]
    if sum(wave.terms for wave in observed.strong) <= len(clear):
        return None
    without = Observation(
        observed.block, observed.live, observed.calibration, tuple(clear), observed.loss_width
    )
    again = fit(without, model.waves, model.powers)
    moves = split_wave, drop_wave, narrow_wave
    return _cheaper(again, [move(again, len(model.terms.owners)) for move in moves], last)


def _first_guesses(model: Model, most: int) -> Iterator[Model]:
    """Models to set beside the start, before the channels are first judged against it."""
    if model.waves:  # to the last block's waves, a source that has jumped can look like reversed channels
        relocated = relocate_waves(model, most)
        yield from (
            each for each in relocated if len(each.waves) == len(model.waves) and not each.lacks_paths
        )
    elif model.observed.subarray.is_ambiguous and model.peak.nats > model.observed.snapshots:
        # The strongest beam may be where two sources' grating lobes meet.
        for count in range(1, min(FIRST_WAVES, most) + 1):
            yield fit(model.observed, tuple(map(Wave, music_sines(model, count).tolist())), model.powers)


def _outline(model: Model) -> Hashable:
    beamwidth = model.observed.geometry.beamwidth
    return (
        model.powers is None,
        frozenset([(round(2 * wave.sine / beamwidth), wave.terms) for wave in model.waves]),
        len(model.waves),
    )


def _observed(block: Screened, live: Indices, calibration: Calibration, start: Start, most: int) -> Model:
    waves, strong = _within(start.waves, most), _within(start.strong, most)
    observed = Observation(block, live, calibration, strong, start.loss_width)
    if observed.robust and observed.despiked.is_spiky and len(strong) == len(waves):
        waves = as_fitted(strong, observed.robust)
    return fit(observed, waves, None if start.powers is None else observed.background.adopt(start.powers))


def _within(waves: Waves, most: int) -> Waves:
    if sum([wave.terms for wave in waves]) <= most:
        return waves
    return tuple(Wave(wave.sine) for wave in waves[:most])


def _has_other_strong_waves(model: Model) -> bool:
    """Than were taken out of the observation, either where they started or where they were fitted."""
    observed, strong, kept = model.observed, model.louder_than(STRONG), model.louder_than(STRONG / 4)
    fitted = as_fitted(observed.strong, observed.robust) if observed.robust else ()
    for used in (fitted, observed.strong):
        is_as_many = len(strong) <= len(used) <= len(kept)
        if is_as_many and _are_among(strong, used, model) and _are_among(used, kept, model):
            return False
    return True


def _are_among(waves: Waves, others: Waves, model: Model) -> bool:
    beams_apart = model.observed.geometry.beams_apart
    return all(
        any(wave.terms == other.terms and beams_apart(wave.sine, other.sine) < SAME_PLACE for other in others)
        for wave in waves
    )
