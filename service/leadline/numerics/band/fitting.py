"""Raising a band's likelihood: the sources by Fisher's scoring, and the background by multiplication."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.aperture import BLUR
from leadline.numerics.band.model import Model, Source
from leadline.numerics.band.observation import SHARED_BINS
from leadline.numerics.channels.regression import CERTAIN
from leadline.numerics.single import Array, power, summed_power

LOADING = 3e-5  # of a bin's power is added to its noise: single precision shows nothing true below
FIRST_NOISE = 0.01  # of a bin's power: so low that new sources at first take all that they can
FAINTEST = 1e-3  # of the noise in its beam: a source keeps this much, so that it can be heard again
LEAST_SCATTER = 3e-3  # no wavefront is exactly the model's, so no bin may outweigh all others in a bearing
PARTS = 8  # of the band, whose bearings are compared
MOST_STEPS = 12
SETTLED = 0.15  # RMS change in the logarithms of the background's powers
STILL = 0.02  # beamwidths


class Move(NamedTuple):
    """What one step makes of a source's place."""

    source: Source
    std: float  # of its sine
    beamwidth: float  # where it sounds


def fitted(model: Model) -> Model:
    """Sources that have no powers yet get them first."""
    if any(np.ndim(source.powers) == 0 for source in model.sources):
        model = model.replacing(model.sources, np.minimum(model.noise, FIRST_NOISE))
        model = model.replacing(model.sources, _noise(model))
        model = model.replacing(_with_powers(model, fastest_fall=1e-4))
    bins, change = model.background.sampled(model.x.shape[1]), math.inf
    for _ in range(MOST_STEPS):
        moves, noise, background = moves_of(model), _noise(model), model.background
        noise_change = math.sqrt(np.mean(np.log(noise / model.noise) ** 2))
        if max(change, noise_change) > SETTLED:
            background, change = background.stepped(model.residuals(bins), model.nulled(bins), bins)
        pairs = zip(model.sources, moves, strict=True)
        is_still = all(abs(move.source.sine - old.sine) < max(move.std, STILL * move.beamwidth) for old, move in pairs)
        model = model.replacing(_with_powers(model, [move.source for move in moves]), noise, background)
        if is_still and max(change, noise_change) < SETTLED:
            break
    return model


def _noise(model: Model) -> Reals:
    """By bin: the residuals' power, over what the background would leave."""
    gram, count = (model.terms @ model.terms.conj().mT).conj(), len(model.live)
    unknown = (model.core * gram).real.sum(axis=(1, 2))
    explained = (model.products * gram).real.sum(axis=(1, 2), dtype=float) + 2 * unknown
    explained += 2 * np.einsum("btn,btn->b", model.pulls.view(np.float32), model.terms.view(np.float32))
    left = (model.channels.energies - model.noise * explained).clip(0)
    return np.asarray(left / np.maximum(count - unknown, 0.02 * count) + LOADING)


def _with_powers(model: Model, sources: list[Source] | None = None, fastest_fall: float = 0.1) -> list[Source]:
    """The information's row sums stand for its matrix, so that sources which overlap do not overshoot."""
    if not model.sources:
        return []
    # A term counts by its strength, since the errors of a loud wavefront can swell its faint ones.
    slopes = model.by_source(model.term_snrs * (model.waveform_powers - (1 - model.unknown)))
    information = model.by_source(model.term_snrs * power(np.eye(model.core.shape[1]) - model.core).sum(axis=2))
    growths, least = np.maximum(1 + slopes / (information + 1e-30), fastest_fall), FAINTEST * model.noise / len(model.live)
    return [
        source._replace(powers=np.clip(source.powers * growths[:, k], least, len(model.live)))
        for k, source in enumerate(sources or model.sources)
    ]


def moves_of(model: Model) -> list[Move]:
    """A step in each source's sine, curvature and width, towards its measured wavefront."""
    if not model.sources:
        return []
    places_m = model.aperture.top.places_m[model.live]
    places_m = (places_m - places_m.mean()).astype(np.float32)
    line = np.vander(places_m, 2)
    bend_m2 = places_m**2 - line @ np.linalg.lstsq(line, places_m**2)[0]
    slopes = model.background.solved(model.pulls) * model.terms.conj()
    tilted = model.terms * places_m
    filtered = model.filtered(tilted)
    expected = (filtered * tilted.conj()).real.sum(axis=2)
    excess = model.by_source(summed_power(model.x @ (filtered.conj().mT / model.root_noise)) - expected)
    loudness = np.maximum(model.waveform_powers, 1 - model.unknown)  # or too low a power would overshoot
    couplings = model.filters @ tilted.conj().mT

    moves = []
    for k, source in enumerate(model.sources):
        span, wavenumbers = model.spans[k], model.aperture.wavenumbers
        precisions = model.observed.snapshots * model.snrs[k]
        weights = 1 / (1 + max(model.scatter(k), LEAST_SCATTER) * precisions)
        weights *= 1 + (model.observed.prominences - 1) * np.minimum(source.powers, 1)  # over bins of sea alone
        own, slope = couplings[:, span, span], slopes[:, span].sum(axis=1)
        information = (loudness * expected)[:, span].sum(axis=1) - (own * own.mT).real.sum(axis=(1, 2))
        information = 2 * weights * wavenumbers**2 * information.clip(0) + 1e-40
        change, std = _estimate(2 * weights * wavenumbers * (slope.imag @ places_m), information, weights, model)
        beamwidth = float(np.average(model.aperture.beamwidths, weights=information))
        # Neighbours each step towards the same misfit, and would overshoot together.
        change /= sum(abs(other.sine - source.sine) < 1.5 * beamwidth for other in model.sources)
        sine = min(max(source.sine + min(max(change, -beamwidth / 4), beamwidth / 4), -1.0), 1.0)

        signal = weights * model.snrs[k] * model.background.precisions * loudness[:, span.start]
        bend, bend_std = _estimate(
            2 * weights * wavenumbers * (slope.imag @ bend_m2),
            2 * signal * wavenumbers**2 * float(bend_m2 @ bend_m2) + 1e-40,
            weights,
            model,
        )
        curvature = _curvature(model, k, bend, bend_std, math.sqrt(np.mean(bend_m2**2)) / beamwidth)

        tilts = wavenumbers**2 * expected[:, span].sum(axis=1)
        damping = 1 / (1 + (source.width**2 + (0.01 * beamwidth) ** 2) * tilts)
        widening = wavenumbers**2 * (excess[:, k] - slope.real @ places_m**2)
        growth, growth_std = _estimate(damping * widening, damping * tilts**2 + 1e-60, damping, model)
        variance, travelled = source.width**2 + growth, source.travel**2 / 12
        variance = min(variance, travelled + (BLUR * beamwidth) ** 2) if variance > CERTAIN * growth_std else 0
        placed = source._replace(sine=sine, curvature=curvature, width=math.sqrt(max(variance, travelled)))
        moves.append(Move(placed, min(std, beamwidth), beamwidth))
    return moves


def _curvature(model: Model, k: int, bend: float, bend_std: float, bend_beams_m2: float) -> float:
    """`bend` is the step in the leads' square term. It is taken if it explains most of the scatter."""
    source = model.sources[k]
    squared_cosine = max(1 - source.sine**2, 0.03)
    whole = bend - source.curvature * squared_cosine / 2
    phase = whole * bend_beams_m2 * model.aperture.top.beamwidth * model.aperture.wavenumbers[-1]
    if abs(whole) < CERTAIN * bend_std or phase**2 < max(model.scatter(k) / 2, LEAST_SCATTER):
        return 0.0
    most = 2 / model.aperture.top.aperture_m
    return min(max(-2 * whole / squared_cosine, -most), most)


def _estimate(slopes: Reals, information: Reals, weights: Reals, model: Model) -> tuple[float, float]:
    """Newton's step and its deviation, from each bin's weighted slope and information for one snapshot.
    Bins or parts of the band that disagree beyond their noise, as in a room, widen the deviation.
    """
    total = float(information.sum())
    change = float(slopes.sum()) / total
    strays = slopes - information * change
    parts = np.add.reduceat(strays, np.unique(np.arange(PARTS) * len(strays) // PARTS))
    by_bin, by_part = float(strays @ strays), float(parts @ parts) / SHARED_BINS
    by_noise = float(weights @ information) / model.observed.snapshots
    return change, math.sqrt(SHARED_BINS * max(by_noise, by_part if by_part > 2 * by_bin else by_bin)) / total
