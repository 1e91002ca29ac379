"""Raising a band's likelihood: the the sources and the background, by Fisher's scoring."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.aperture import BLUR
from leadline.numerics.band.model import Model, Source
from leadline.numerics.band.observation import SHARED_BINS
from leadline.numerics.channels.regression import CERTAIN
from leadline.numerics.single import power, summed_power

LOADING = 3e-5  # of a bin's power is added to its noise: single precision shows nothing true below
FIRST_NOISE = 0.01  # of a bin's power: so low that new sources at first take all that they can
FAINTEST = 1e-3  # of the noise in its beam: a source keeps this much, so that it can be heard again
LEAST_SCATTER = 3e-3  # no wavefront is exactly the model's, so no bin may outweigh all others in a bearing
PARTS = 8  # of the band, whose bearings are compared
TRACK_STD = 0.15  # beamwidths, in the middle of a moving source's track
MOST_STEPS = 8
MOST_VALUES = (
    2**22
)  # of the terms in all the steps of one fit. A larger model has few, and goes on in the next
SETTLED = 0.1  # RMS relative change in the background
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
    settled = max(SETTLED, 0.5 / math.sqrt(model.observed.snapshots))
    for _ in range(min(max(MOST_VALUES // (model.terms.size + model.x.size // 4), 2), MOST_STEPS)):
        moves, noise, background = moves_of(model), _noise(model), model.background
        noise_change = math.sqrt(np.mean(np.log(noise / model.noise) ** 2))
        if max(change, noise_change) > settled:
            background, change = background.stepped(model.residuals(bins), model.nulled(bins), bins)
        pairs = zip(model.sources, moves, strict=True)
        is_still = all(
            abs(move.source.sine - old.sine) < max(move.std, STILL * move.beamwidth) for old, move in pairs
        )
        model = model.replacing(_with_powers(model, [move.source for move in moves]), noise, background)
        if is_still and max(change, noise_change) < settled:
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


def _with_powers(
    model: Model, sources: list[Source] | None = None, fastest_fall: float = 0.1
) -> list[Source]:
    """The information's row sums stand for its matrix, so that sources which overlap do not overshoot."""
    if not model.sources:
        return []
    # A term counts by its strength, since the errors of a loud wavefront can swell its faint ones.
    slopes = model.by_source(model.term_snrs * (model.waveform_powers - (1 - model.unknown)))
    information = model.by_source(
        model.term_snrs * power(np.eye(model.core.shape[1]) - model.core).sum(axis=2)
    )
    growths, least = (
        np.maximum(1 + slopes / (information + 1e-30), fastest_fall),
        FAINTEST * model.noise / len(model.live),
    )
    return [
        source._replace(powers=np.clip(source.powers * growths[:, k], least, len(model.live)))
        for k, source in enumerate(sources or model.sources)
    ]


def moves_of(model: Model) -> list[Move]:
    """A step in each source's sine, curvature and width, by its strongest term."""
    if not model.sources:
        return []
    places_m = model.aperture.top.places_m[model.live]
    places_m = (places_m - places_m.mean()).astype(np.float32)
    line = np.vander(places_m, 2)
    bend_m2 = places_m**2 - line @ np.linalg.lstsq(line, places_m**2)[0]
    terms, wavenumbers = model.terms[:, model.firsts], model.aperture.wavenumbers
    slopes = (
        model.background.solved(model.pulls[:, model.firsts]) * terms.conj()
    )  # of the likelihood, by channel
    tilted = model.filtered(terms * places_m)
    tilts = wavenumbers[:, None] ** 2 * (tilted * terms.conj()).real.dot(places_m).clip(1e-30)
    heard_tilts = wavenumbers[:, None] ** 2 * summed_power(model.x @ (tilted.conj().mT / model.root_noise))
    loudness = np.maximum(model.waveform_powers, 1 - model.unknown)[
        :, model.firsts
    ]  # or a low power would overshoot

    moves = []
    for k, source in enumerate(model.sources):
        scatter, snrs, slope = model.scatter(k), model.snrs[k], slopes[:, k]
        weights = (model.is_usable + 1e-9) / (
            1 + max(scatter, LEAST_SCATTER) * model.observed.snapshots * snrs
        )
        weights *= 1 + (model.observed.prominences - 1) * np.minimum(
            source.powers, 1
        )  # over bins of sea alone
        information = 2 * weights * loudness[:, k] * tilts[:, k] + 1e-40
        change, std = _estimate(
            2 * weights * wavenumbers * (slope.imag @ places_m), information, weights, model
        )
        beamwidth = float(np.average(model.aperture.beamwidths, weights=information))
        if source.travel:  # its track has placed it
            moves.append(Move(source, TRACK_STD * model.aperture.top.beamwidth, beamwidth))
            continue
        # Neighbours each step towards the same misfit, and would overshoot together.
        change /= sum(abs(other.sine - source.sine) < 1.5 * beamwidth for other in model.sources)
        sine = min(max(source.sine + min(max(change, -beamwidth / 4), beamwidth / 4), -1.0), 1.0)

        bending = (
            2
            * weights
            * loudness[:, k]
            * snrs
            * model.background.precisions
            * wavenumbers**2
            * float(bend_m2 @ bend_m2)
        )
        bend, bend_std = _estimate(
            2 * weights * wavenumbers * (slope.imag @ bend_m2), bending + 1e-40, weights, model
        )
        phase_per_bend = bend_m2.std() * np.average(wavenumbers, weights=information)
        curvature = _curvature(
            model,
            source,
            bend,
            max(CERTAIN * bend_std, math.sqrt(scatter / 2 + LEAST_SCATTER) / phase_per_bend),
        )

        damping = (model.is_usable + 1e-9) / (1 + (source.width**2 + (STILL * beamwidth) ** 2) * tilts[:, k])
        growth, growth_std = _estimate(
            damping * (heard_tilts - tilts)[:, k], damping * tilts[:, k] ** 2 + 1e-60, damping, model
        )
        variance = source.width**2 + growth
        width = min(math.sqrt(variance), BLUR * beamwidth) if variance > CERTAIN * growth_std else 0.0
        moves.append(
            Move(source._replace(sine=sine, curvature=curvature, width=width), min(std, beamwidth), beamwidth)
        )
    return moves


def _curvature(model: Model, source: Source, bend: float, least_bend: float) -> float:
    """`bend` is the step in the leads' square term. A curve must stand out from chance and the scatter."""
    squared_cosine, most = max(1 - source.sine**2, 0.03), 2 / model.aperture.top.aperture_m
    whole = bend - source.curvature * squared_cosine / 2
    return min(max(-2 * whole / squared_cosine, -most), most) if abs(whole) > least_bend else 0.0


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
