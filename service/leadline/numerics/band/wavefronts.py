"""What a source's measured wavefront is made of: one arrival, a few coherent paths, or mains hum."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.fitting import GENEROSITY, Measured, measured_of
from leadline.numerics.band.focusing import loudest_bins
from leadline.numerics.band.model import Model
from leadline.numerics.single import Array, power

PATH_BINS = 48  # are enough to find the paths by
FRINGES = 0.15  # of its misfit must lie in a wavefront's level. A channel's sign, delay or place leaves that even
SLIGHT = 0.02  # of a wavefront's power: so small a misfit needs no explaining
PATH_NATS = 5.0  # beyond the price of choosing its beam
NEAREST_PATHS = 0.7  # beamwidths
MAINS_HZ = 50, 60
HUMMING = 0.6  # of a waveform's power at the mains' harmonics, and of its wavefront's in phase or opposite


class Explained(NamedTuple):
    """The arrays are (bins, sensors), with the channels that are not live."""

    measured: Measured
    predicted: Array  # a live channel has no part in its own prediction
    sines: Reals  # of the paths
    shares: Array  # (bins, paths) of the source's power
    misfit: float  # the share of its power that they leave on a typical channel, beyond the noise
    mains_hz: int  # if it is hum


def explained(model: Model, k: int) -> Explained:
    source, live, measured = model.sources[k], model.live, _on_every_channel(model, k)
    sines = np.array([source.sine])
    predicted = model.steering_of(k, source, model.aperture.top.channels)
    shares = np.ones((len(predicted), 1))
    mains_hz = _mains_hz(model, k, measured)
    if source.scatter > GENEROSITY * SLIGHT and not mains_hz and len(sines := _path_sines(model, k, measured)) > 1:
        steering = _steering(model, k, sines, slice(None))
        amplitudes, leverages = _fit(steering[..., live], measured.values[:, live])
        predicted, shares = (amplitudes @ steering)[:, 0], power(amplitudes[:, 0])
        predicted[:, live] = (predicted[:, live] - leverages * measured.values[:, live]) / (1 - leverages)
    weights = measured.weights(1.0) ** 2 + 1e-60
    errors = power(measured.values - predicted)[:, live] - 1.5 / (measured.precisions[:, None] + 1e-9)
    misfit = float(np.median(np.average(errors, axis=0, weights=weights)))
    return Explained(measured, predicted, sines, shares, min(max(misfit - SLIGHT, 0.0), 1.0), mains_hz)


def _on_every_channel(model: Model, k: int) -> Measured:
    """A channel that is not live is regressed on the source's waveform, with the other sources as modelled."""
    measured, top = measured_of(model, k), model.aperture.top
    values = np.empty((len(model.x), top.sensors), np.complex64)
    values[:, model.live] = measured.values
    if len(out := np.setdiff1d(top.channels, model.live)):
        waveform = model.waveforms[..., model.firsts[k], None].conj().mT
        left = (waveform @ model.rows[..., out])[:, 0] / model.root_noise[:, 0]
        for other, source in enumerate(model.sources):
            if other != k:
                shared = (waveform @ model.waveforms[..., model.firsts[other], None])[:, 0]
                left -= shared * _first_shading(model, other) * model.steering_of(other, source, out)
        values[:, out] = left / (model.waveform_powers[:, model.firsts[k], None] * _first_shading(model, k) + 1e-20)
    return measured._replace(values=values)


def _first_shading(model: Model, k: int) -> Array:
    return np.asarray(model.shadings[k][:, 0].mean(axis=1, keepdims=True))


def _mains_hz(model: Model, k: int, measured: Measured) -> int:
    """Hum reaches all channels at once. A line's exact frequency shows in its turn between snapshots."""
    waveform, values = model.waveforms[..., model.firsts[k]], measured.values[:, model.live]
    weights = np.log1p(model.snrs[k] * len(model.live)) ** 2
    if np.average(np.abs((values**2).sum(axis=1)) / (power(values).sum(axis=1) + 1e-20), weights=weights) < HUMMING:
        return 0
    turns = (waveform[:, 1:] * waveform[:, :-1].conj()).sum(axis=1) / (power(waveform).sum(axis=1) + 1e-20)
    for mains_hz in MAINS_HZ:
        harmonics_hz = mains_hz * np.rint(model.aperture.frequencies_hz / mains_hz)
        agreement = (turns * np.exp(-2j * np.pi * harmonics_hz * model.observed.hop_s)).real
        is_near = np.abs(harmonics_hz - model.aperture.frequencies_hz) < 3 * model.aperture.step_hz
        if np.average(agreement * is_near, weights=weights) > HUMMING:
            return mains_hz
    return 0


def _path_sines(model: Model, k: int, measured: Measured) -> Reals:
    """Each path has its own amplitude in every bin. They are added while one stands out from what is left."""
    aperture, live, bins = model.aperture, model.live, loudest_bins(model, k, PATH_BINS)
    values, weights = measured.values[bins][:, live], measured.weights(SLIGHT)[bins]
    weights = (weights / weights.sum()).astype(np.float32)
    sines = np.array([model.sources[k].sine])
    left = _left(_steering(model, k, sines, bins)[..., live], values[:, None])
    if weights @ np.abs(values).var(axis=1) < FRINGES * (weights @ power(left[:, 0]).mean(axis=1)):
        return sines
    beamwidth = float(weights @ aperture.beamwidths[bins])
    while len(sines) < (len(live) - 2) // 2:
        beams = weights @ aperture.beams(left, live, aperture.sines, bins)
        beams[np.abs(np.subtract.outer(aperture.sines, sines)).min(axis=1) < NEAREST_PATHS * beamwidth] = 0
        more = _refined(model, k, np.append(sines, aperture.sines[beams.argmax()]), values, weights, bins)
        rest = _left(_steering(model, k, more, bins)[..., live], values[:, None])
        before, after = (float(weights @ power(each[:, 0]).sum(axis=1)) + 1e-9 for each in (left, rest))
        # A channel's error is the same in every bin, so many bins may be worth only one.
        aligned = rest[:, 0] * np.sqrt(weights)[:, None] * model.steering[k][bins].conj()
        worth = after**2 / (float(power(aligned @ aligned.conj().T).sum()) + 1e-20)
        ratio = max((before - after) / after * (len(live) - len(more)), 1.0)
        is_apart = np.diff(np.sort(more)).min() > NEAREST_PATHS * beamwidth / 2
        if worth * (ratio - 1 - math.log(ratio)) < math.log(2 / beamwidth) + PATH_NATS or not is_apart:
            break
        sines, left = more, rest
        if after < SLIGHT * len(live):
            break
    return sines


def _refined(model: Model, k: int, sines: Reals, values: Array, weights: Array, bins: Array) -> Reals:
    """By Gauss and Newton, with the amplitudes projected out."""
    live, aperture = model.live, model.aperture
    slopes = (1j * np.outer(aperture.wavenumbers[bins], aperture.top.places_m[live])).astype(np.complex64)
    longest = float(weights @ aperture.beamwidths[bins]) / 4
    for _ in range(3):
        steering = _steering(model, k, sines, bins)[..., live]
        amplitudes = _fit(steering, values)[0]
        turned = _left(steering, amplitudes.mT * steering * slopes[:, None])
        curvature = np.tensordot(weights, (turned @ turned.conj().mT).real, 1)
        slope = weights @ (turned.conj() @ (values[:, None] - amplitudes @ steering).mT)[..., 0].real
        sines = (sines + np.linalg.lstsq(curvature, slope)[0].clip(-longest, longest)).clip(-1, 1)
    return sines


def _steering(model: Model, k: int, sines: Reals, bins: Array | slice) -> Array:
    return model.aperture.top.band_steering(model.wavenumbers[k][bins], sines[:, None], model.sources[k].curvature)


def _inverse(steering: Array) -> Array:
    """(bins, live, paths): least squares, with a little ridge for the bins in which paths are not resolved."""
    ridge = 1e-3 * steering.shape[2] * np.eye(steering.shape[1], dtype=np.float32)
    return np.asarray(steering.conj().mT @ np.linalg.inv(steering @ steering.conj().mT + ridge))


def _fit(steering: Array, values: Array) -> tuple[Array, Array]:
    """The amplitudes, (bins, 1, paths), and each channel's leverage."""
    inverse = _inverse(steering)
    return values[:, None] @ inverse, (inverse * steering.mT).real.sum(axis=2).clip(max=0.9)


def _left(steering: Array, rows: Array) -> Array:
    return np.asarray(rows - rows @ _inverse(steering) @ steering)
