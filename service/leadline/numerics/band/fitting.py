"""Raising a band's likelihood: the powers and places by Fisher's scoring, and the wavefronts by EM."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.aperture import BLUR
from leadline.numerics.band.background import ROUGHNESS
from leadline.numerics.band.model import Model, Source
from leadline.numerics.band.observation import SHARED_BINS
from leadline.numerics.channels.regression import CERTAIN
from leadline.numerics.single import Array, power, summed_power

LOADING = 3e-5  # of a bin's power is added to its noise: single precision shows nothing true below
FAINTEST = 1e-3  # of the noise in its beam: a source keeps this much, so that it can be heard again
LEAST_SCATTER = 3e-3  # no wavefront is exactly the model's
GENEROSITY = 3.0  # times the measured scatter, since errors are not even over the bins and directions
CLEAR = 8.0  # the precision of a wavefront that no eigenvector of the noise reaches
PARTS = 8  # of the band, whose bearings are compared
MOST_STEPS = 12
SETTLED = 0.08  # RMS change in the logarithms of the background's powers


class Measured(NamedTuple):
    """A source's wavefront as the samples alone give it."""

    values: Array  # (bins, live)
    precisions: Reals  # by bin, of one of those values
    biases: Reals  # by bin: the part of its deviation that the background's misfit gives, which does not average out

    def weights(self, scatter: float) -> Reals:
        """By bin, for a fit to the steering vector."""
        return np.asarray(self.precisions / (1 + scatter * self.precisions))


class Move(NamedTuple):
    """What one step makes of a source's place."""

    source: Source
    std: float  # of its sine
    beamwidth: float  # where it sounds


def fitted(model: Model) -> Model:
    """Sources that have no powers yet get them first."""
    if any(np.ndim(source.powers) == 0 for source in model.sources):
        model = model.replacing(model.sources, _noise(model))
        model = model.replacing(_with_powers(model, fastest_fall=1e-4))
    for _ in range(MOST_STEPS):
        sources, noise = model.sources, _noise(model)
        background, change = model.background.stepped(model.heard, model.nulled)
        is_settled = math.hypot(change, np.log(noise / model.noise).std()) < SETTLED
        if sources:
            moves = moves_of(model)
            sources = _with_wavefronts(model, _with_powers(model, [move.source for move in moves]))
            for old, new, move in zip(model.sources, sources, moves, strict=True):
                change = abs(new.sine - old.sine) + abs(new.width - old.width)
                is_settled &= change < max(move.std / 2, 0.01 * move.beamwidth) and new.scatter < 1.5 * old.scatter
        model = model.replacing(sources, noise, background)
        if is_settled:
            break
    return model


def _noise(model: Model) -> Reals:
    """By bin: the residual power over what the background would leave."""
    left, expected = summed_power(model.x).sum(axis=1, dtype=float), model.background.traces
    if model.sources:
        gram = model.terms @ model.terms.conj().mT
        products = model.waveforms.conj().mT @ model.waveforms
        crossed = ((model.pulls + model.terms) * model.terms.conj()).real.sum(axis=(1, 2), dtype=float)
        left = left - model.noise * (2 * crossed - (products * gram.conj()).real.sum(axis=(1, 2), dtype=float))
        expected = np.maximum(expected - (model.core * gram.conj()).real.sum(axis=(1, 2)), 0.02 * expected)
    return np.asarray(left.clip(0) / expected + LOADING)


def _with_powers(model: Model, sources: list[Source] | None = None, fastest_fall: float = 0.1) -> list[Source]:
    """The information's row sums stand for its matrix, so that sources which overlap do not overshoot."""
    slopes = model.by_source(model.waveform_powers - (1 - model.unknown))
    information = model.by_source(power(np.eye(model.core.shape[1]) - model.core).sum(axis=2))
    growths, least = np.maximum(1 + slopes / (information + 1e-30), fastest_fall), FAINTEST * model.noise / len(model.live)
    return [
        source._replace(powers=np.clip(source.powers * growths[:, k], least, len(model.live)))
        for k, source in enumerate(sources or model.sources)
    ]


def measured_of(model: Model, k: int) -> Measured:
    heard = model.heard_snrs(k)
    errors = _outside_sources(model, _pull(model, k) / heard[:, None], model.sources[k].scatter * heard)
    beam_snrs = 1 / model.unknown[:, model.firsts[k]] - 1 + 1e-9
    biases = ROUGHNESS * (1 - 1 / model.background.precisions).clip(0) / beam_snrs
    return Measured(model.wavefront(k) + errors, 1 / (1 / (model.observed.snapshots * heard) + biases**2), biases)


def _pull(model: Model, k: int) -> Array:
    """On a wavefront, less the part along it, which belongs to the source's power."""
    pull, wavefront = (model.pulls[:, model.spans[k]] * model.shadings[k]).sum(axis=1), model.wavefront(k)
    return np.asarray(pull - (pull * wavefront.conj()).mean(axis=1, keepdims=True) * wavefront)


def _outside_sources(model: Model, errors: Array, error_snrs: Reals) -> Array:
    """(bins, live) errors of a wavefront, less what lies along sources that are loud enough to drown them."""
    powers, directions = model.axes
    kept = model.observed.snapshots * error_snrs[:, None] + 1
    along = errors.astype(np.complex64)[:, None] @ directions.conj().mT
    return np.asarray(errors - ((along * (powers / (powers + kept))[:, None]).astype(np.complex64) @ directions)[:, 0])


def _with_wavefronts(model: Model, moved: list[Source]) -> list[Source]:
    """Each wavefront's step of EM, drawn towards the steering vector at its new place."""
    sources = []
    for k, source in enumerate(moved):
        scatter, heard = _scatter(model, k), model.heard_snrs(k)
        whole = heard + (model.unknown[:, model.spans[k]] * (model.shadings[k] ** 2).mean(axis=2)).sum(axis=1)
        steering = model.steering_of(k, source) * np.float32(source.signs)
        step = (_pull(model, k) - heard[:, None] * (steering - model.steering[k])) / whole[:, None]
        trust = 1 - 1 / (1 + model.observed.snapshots * scatter * whole[:, None])
        wavefront = steering + trust * _outside_sources(model, source.errors + step, scatter * whole)
        wavefront /= np.sqrt(power(wavefront).mean(axis=1, keepdims=True) + 1e-20)
        sources.append(source._replace(scatter=scatter, errors=(wavefront - steering).astype(np.complex64)))
    return sources


def _scatter(model: Model, k: int) -> float:
    """From the bins in which the wavefront is well measured."""
    values, precisions, _ = measured_of(model, k)
    if not (is_clear := precisions > CLEAR).any():
        return LEAST_SCATTER
    squares = power(values - model.steering[k])[is_clear].mean(axis=1) - 1.5 / precisions[is_clear]
    excess = float(np.average(squares, weights=1 - CLEAR / precisions[is_clear] + 1e-9))
    return min(LEAST_SCATTER + GENEROSITY * max(excess, 0), 1.0)


def moves_of(model: Model) -> list[Move]:
    """A step in each source's sine, curvature and width, towards its measured wavefront."""
    places_m = model.aperture.top.places_m[model.live]
    places_m = (places_m - places_m.mean()).astype(np.float32)
    line = np.vander(places_m, 2)
    bend_m2 = places_m**2 - line @ np.linalg.lstsq(line, places_m**2)[0]
    errors = np.empty_like(model.terms)
    for k, span in enumerate(model.spans):
        errors[:, span] = (model.wavefront(k) - model.steering[k])[:, None] * model.shadings[k]
    slopes = model.filtered(model.pulls + model.waveform_powers[..., None] * errors) * model.terms.conj()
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
        weights = 1 / (1 + source.scatter * precisions)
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
        curvature = _curvature(model, source, bend, bend_std, math.sqrt(np.mean(bend_m2**2)) / beamwidth)

        tilts = wavenumbers**2 * expected[:, span].sum(axis=1)
        damping = 1 / (1 + (source.width**2 + (0.01 * beamwidth) ** 2) * tilts)
        widening = wavenumbers**2 * (excess[:, k] - slope.real @ places_m**2)
        growth, growth_std = _estimate(damping * widening, damping * tilts**2 + 1e-60, damping, model)
        variance, travelled = source.width**2 + growth, source.travel**2 / 12
        variance = min(variance, travelled + (BLUR * beamwidth) ** 2) if variance > CERTAIN * growth_std else 0
        placed = source._replace(sine=sine, curvature=curvature, width=math.sqrt(max(variance, travelled)))
        moves.append(Move(placed, min(std, beamwidth), beamwidth))
    return moves


def _curvature(model: Model, source: Source, bend: float, bend_std: float, bend_beams_m2: float) -> float:
    """`bend` is the step in the leads' square term. It is taken if it explains most of the scatter."""
    squared_cosine = max(1 - source.sine**2, 0.03)
    whole = bend - source.curvature * squared_cosine / 2
    phase = whole * bend_beams_m2 * model.aperture.top.beamwidth * model.aperture.wavenumbers[-1]
    if abs(whole) < CERTAIN * bend_std or phase**2 < max(source.scatter / GENEROSITY / 2, LEAST_SCATTER):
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
