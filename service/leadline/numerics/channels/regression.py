"""Each channel regressed on what the other channels predict for it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.dense import adjoint, product, select, typical
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import conj, power

Gains = NDArray[np.complex128]

CERTAIN = 4.0  # standard errors
LEAST_RESIDUAL = 1e-5  # of a channel's power: single precision shows nothing true below
FEWEST_TO_SHARE = 8  # live channels. On fewer, a room's echoes make any pair's residuals alike
LEAK = 0.2  # squared correlation of two residuals, which a leak of -6 dB gives
MODEL_ERROR = 1e-3  # of a channel's power. Neighbours can share so small a residual by a curved wavefront
OUTSTANDING_LIKENESS = 4.0  # times the median channel's
SHARING_BY_CHANCE = 1e-5  # of blocks
COPY = 0.1  # of the typical residual is the most that a copy differs from its original by


class Regression(NamedTuple):
    """By channel. If the model is right, a gain is 1 and a noise ratio is 1."""

    gains: Gains
    variances: Reals  # of the gains
    predicted: Reals  # the prediction's power
    residuals: Reals  # the power that the prediction leaves, at the best gain
    noise_ratios: Reals  # the residuals over what the model expects of them
    is_misfit: bool  # the live channels' gains differ from 1 by more than chance
    worst_noise_ratio: float  # of a live channel
    partners: Indices  # the live channel whose own noise each one carries, or -1
    is_sharing: bool  # any channel has a partner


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
    partners = _partners(covariance, live, inverse, weights, gains, residuals, snapshots)
    return (
        gains,
        variances,
        predicted,
        residuals,
        ratios,
        misfit > count + CERTAIN * (math.sqrt(count) + 1),
        worst,
        partners,
        partners.max() >= 0,
    )


@step
def _partners(
    covariance: Matrix,
    live: Indices,
    inverse: Matrix,
    weights: Matrix,
    gains: Gains,
    residuals: Reals,
    snapshots: float,
) -> Indices:
    """Channels that copy or leak into each other: their residuals are far more alike than other pairs' are,
    or one follows the other more closely than the sensors' own noise would allow.
    """
    sensors, count = weights.shape
    partners, likeness = np.full(sensors, -1), np.zeros(sensors)
    if count < FEWEST_TO_SHARE:
        return partners
    leaving = np.zeros((sensors, sensors), np.complex128)
    for n in range(sensors):
        for j, m in enumerate(live):
            leaving[n, m] = -gains[n] * weights[n, j]
        leaving[n, n] = 1
    shared, noise = product(product(leaving, covariance), adjoint(leaving)), typical(residuals, live)
    for i, n in enumerate(live):  # the model itself expects neighbours' residuals to be somewhat alike
        for j, m in enumerate(live):
            shared[n, m] -= inverse[i, j] * math.sqrt(
                residuals[n] * residuals[m] / (inverse[i, i] * inverse[j, j]).real
            )
    for n in range(sensors):
        own = covariance[n, n].real
        for m in live:
            alike = power(shared[n, m]) / ((residuals[n] + MODEL_ERROR * own) * residuals[m])
            left = own * (1 + 2 * LEAST_RESIDUAL) - power(covariance[n, m]) / (covariance[m, m].real + TINY)
            alike = max(alike, 2 * OUTSTANDING_LIKENESS if left < COPY * min(noise, residuals[n]) else 0.0)
            if m != n and alike > likeness[n]:
                likeness[n], partners[n] = alike, m
    by_chance = 1 - (SHARING_BY_CHANCE / count**2) ** (1 / max(snapshots - 2, 1))
    least = max(LEAK, by_chance, OUTSTANDING_LIKENESS * typical(likeness, live))
    for n in range(sensors):
        partners[n] = partners[n] if likeness[n] > least else -1
    return partners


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
