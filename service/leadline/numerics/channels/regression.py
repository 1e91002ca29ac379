"""Each channel regressed on what the other channels predict for it: the evidence for verdicts and gains."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.channels.crosstalk import find_twins
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import product, select
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import conj, power
from leadline.numerics.single import Array, summed_power

Gains = NDArray[np.complex128]

CERTAIN = 4.0  # standard errors
LEAST_RESIDUAL = 1e-5  # of a channel's power: single precision shows nothing true below


class Response(NamedTuple):
    """How each channel hears the sources. A background is left out, since its shape is too rough a guide."""

    gains: Gains
    variances: Reals


class Delays(NamedTuple):
    """By channel, in a band: how late it hears the sources, and the phase that is then left."""

    delays_s: Reals
    variances: Reals
    phases: Reals
    spread_hz: float  # the deviation of the frequencies that they were measured at


class Regression(NamedTuple):
    """By channel, after the calibration. If that and the model are right, a gain is 1."""

    gains: Gains
    variances: Reals  # of the gains
    predicted: Reals  # the prediction's power
    residuals: Reals  # the power that the prediction leaves, at the best gain
    noise: Reals  # the channel's own, over a typical one's, if it made all of that residual
    own_shares: Reals  # the part of the residual that the model puts down to the channel's own noise
    twins: Indices  # the live channel that is a copy of each one, or its original, or -1
    snapshots: float  # the independent values behind all this
    response: Response
    dropping: tuple[int, ...] = ()  # channels that lose samples now and then
    delays: Delays | None = None


def from_samples(observed: Array, predicted: Array, live: Indices, snapshots: float) -> Regression:
    """Both are (values, sensors), with each row in units of its own noise, which is taken as white.
    A live channel must have had no part in its own prediction.
    """
    cross = np.einsum("vn,vn->n", observed, predicted.conj()).astype(complex) / len(observed)
    sizes, own = (summed_power(each[None])[0].astype(float) / len(each) for each in (predicted, observed))
    gains, variances, sizes, residuals = fit_gains(cross, sizes, own, snapshots)
    twins = find_twins((observed.T @ observed.conj()).astype(complex) / len(observed), residuals, live)
    noise = residuals / np.median(residuals[live])
    shares, response = np.ones(len(own)), Response(gains, variances)
    return Regression(gains, variances, sizes, residuals, noise, shares, twins, snapshots, response)


def from_covariance(
    covariance: Matrix, live: Indices, predictor: Matrix, inverse: Matrix, noise: Reals, snapshots: float
) -> Regression:
    """`predictor` (sensors, live) serves the channels that are not live. A live one is left out of its own
    prediction by `inverse`, that of the model's covariance on the live channels. `noise` is the power that
    the model gives each channel's own.
    """
    gains, variances, predicted, residuals, noise, shares, twins = _regress(
        covariance, live, predictor, inverse, noise, snapshots
    )
    response = Response(gains, variances)
    return Regression(gains, variances, predicted, residuals, noise, shares, twins, snapshots, response)


@kernel
def fit_gains(
    cross: Gains, predicted: Reals, own: Reals, snapshots: float
) -> tuple[Gains, Reals, Reals, Reals]:
    """The first four fields, from the mean products of each channel and its prediction."""
    gains, variances = np.empty(len(own), np.complex128), np.empty(len(own))
    sizes, residuals = np.empty(len(own)), np.empty(len(own))
    for n in range(len(own)):
        sizes[n] = max(predicted[n], TINY)
        gains[n] = cross[n] * (1 / sizes[n])
        residuals[n] = max(own[n] - power(gains[n]) * sizes[n], LEAST_RESIDUAL * own[n] + TINY)
        variances[n] = residuals[n] / (snapshots * sizes[n])
    return gains, variances, sizes, residuals


@kernel
def _regress(
    covariance: Matrix, live: Indices, predictor: Matrix, inverse: Matrix, own_noise: Reals, snapshots: float
) -> tuple[Any, ...]:
    sensors, count = predictor.shape
    weights, expected, usual, usual_noise = predictor.copy(), np.zeros(sensors), 0.0, 0.0
    for i, n in enumerate(live):
        expected[n] = 1 / inverse[i, i].real
        usual, usual_noise = usual + expected[n] / count, usual_noise + own_noise[n] / count
        for j in range(count):
            weights[n, j] = inverse[i, j] * (-expected[n] if i != j else 0.0)

    weighted = product(weights, select(covariance, live))
    cross, predicted, own = np.zeros(sensors, np.complex128), np.zeros(sensors), np.empty(sensors)
    for n in range(sensors):
        own[n] = covariance[n, n].real
        for j, m in enumerate(live):
            cross[n] += covariance[n, m] * conj(weights[n, j])
            predicted[n] += (weighted[n, j] * conj(weights[n, j])).real
    gains, variances, predicted, residuals = fit_gains(cross, predicted, own, snapshots)

    noise, own_shares = np.empty(sensors), np.empty(sensors)
    for n in range(sensors):
        own_shares[n] = own_noise[n] / (expected[n] if expected[n] else usual)
        noise[n] = own_shares[n] * residuals[n] / usual_noise
    return gains, variances, predicted, residuals, noise, own_shares, find_twins(covariance, residuals, live)


@kernel
def phase_variance(gains: Gains, variances: Reals, applied: Gains, live: Indices) -> float:
    """Of the live channels' whole gains, the `applied` ones included, beyond what chance would give.

    It is at least half the variance of the complex gains, which is the steadier measure on few channels.
    """
    common, total = complex(TINY), 0.0
    for n in live:
        common, total = common + gains[n] * applied[n] / variances[n], total + 1 / variances[n]
    common, in_phase, in_size = common / total, 0.0, 0.0
    for n in live:
        error = gains[n] * applied[n] / common - 1
        in_phase, in_size = in_phase + error.imag**2 / variances[n], in_size + error.real**2 / variances[n]
    freedom = max(len(live) - 2, 1)  # the common gain and the slope have been fitted
    return max(max(in_phase, (in_phase + in_size) / 2) / freedom - 1, 0.0) * len(live) / total
