"""Each channel regressed on what the other channels predict for it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.geometry import Indices, Reals
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import product, select
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import conj, power

Gains = NDArray[np.complex128]

CERTAIN = 4.0  # standard errors
LEAST_RESIDUAL = 1e-5  # of a channel's power: single precision shows nothing true below


class Regression(NamedTuple):
    """By channel. If the model is right, a gain is 1 and a noise ratio is 1."""

    gains: Gains
    variances: Reals  # of the gains
    predicted: Reals  # the prediction's power
    residuals: Reals  # the power that the prediction leaves, at the best gain
    noise_ratios: Reals  # the residuals over what the model expects of them
    is_misfit: bool  # the live channels' gains differ from 1 by more than chance
    worst_noise_ratio: float  # of a live channel


@kernel
def regress(
    covariance: Matrix, live: Indices, predictor: Matrix, inverse: Matrix, snapshots: float
) -> tuple[Any, ...]:
    """The fields of `Regression`. `predictor` (sensors, live) serves the channels that are not live. A live
    one is left out of its own prediction by `inverse`, that of the model's covariance on the live channels.
    """
    sensors, count = predictor.shape
    weights, expected, usual = predictor.copy(), np.zeros(sensors), 0.0
    for i, n in enumerate(live):
        expected[n] = 1 / inverse[i, i].real
        usual += expected[n] / count
        for j in range(count):
            weights[n, j] = inverse[i, j] * (-expected[n] if i != j else 0.0)
    heard = product(weights, select(covariance, live))
    gains, variances, predicted = np.empty(sensors, np.complex128), np.empty(sensors), np.empty(sensors)
    residuals, ratios, misfit, worst = np.empty(sensors), np.empty(sensors), 0.0, 0.0
    for n in range(sensors):
        cross, size, own = 0j, 0.0, covariance[n, n].real
        for j, m in enumerate(live):
            cross += covariance[n, m] * conj(weights[n, j])
            size += (heard[n, j] * conj(weights[n, j])).real
        predicted[n] = max(size, TINY)
        gains[n] = cross * (1 / predicted[n])
        residuals[n] = max(own - power(gains[n]) * predicted[n], LEAST_RESIDUAL * own + TINY)
        variances[n] = residuals[n] / (snapshots * predicted[n])
        ratios[n] = residuals[n] / (expected[n] if expected[n] else usual)
        if expected[n]:
            misfit, worst = misfit + power(gains[n] - 1) / variances[n], max(worst, ratios[n])
    return (
        gains,
        variances,
        predicted,
        residuals,
        ratios,
        misfit > count + CERTAIN * (math.sqrt(count) + 1),
        worst,
    )


@kernel
def scatter(
    gains: Gains, applied: Gains, predicted: Reals, residuals: Reals, live: Indices
) -> tuple[float, float, int]:
    """Of the live channels' whole gains, the `applied` ones included: their variance about the common gain,
    what chance would make of it in one snapshot, and the place in `live` of the worst. Nulls count for less.
    """
    common, weight, noise = complex(TINY), 0.0, 0.0
    for n in live:
        common += gains[n] * applied[n] * predicted[n]
        weight, noise = weight + predicted[n], noise + residuals[n]
    variance, worst, worst_error = 1e-9, 0, 0.0
    for i, n in enumerate(live):
        error = power(gains[n] * applied[n] * weight - common) / power(common) * predicted[n] / weight
        variance += error
        if error > worst_error:
            worst, worst_error = i, error
    return variance, noise / weight, worst
