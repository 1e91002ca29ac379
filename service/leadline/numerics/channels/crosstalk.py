"""Channels that copy or leak into each other."""

import numpy as np

from leadline.numerics.array.steering import Indices
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import typical
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import power

COPY = 0.1  # of the usual difference between two channels is the most that a copy differs by
ROUNDING = 2e-5  # of a channel's power: single precision shows no true difference below
FEWEST_TO_LEAK = 8  # live channels. On fewer, a room's echoes make any pair's residuals alike
LEAK = 0.2  # squared correlation of two residuals, which a leak of -6 dB gives
MODEL_ERROR = 0.01  # of a channel's power. Neighbours can share so small a residual by a curved wavefront
OUTSTANDING_LIKENESS = 4.0  # times the median channel's
BY_CHANCE = 1e-5  # of blocks may have two residuals as alike as a leak makes them


@kernel
def find_partners(covariance: Matrix, shared: Matrix, live: Indices, snapshots: float) -> Indices:
    """(2, sensors): the live channel that each one copies, and one that leaks into it. Or else -1.

    `shared` is the covariance of the channels' residuals. A copy follows its original more closely than
    their own noise would allow, and a leak makes two residuals far more alike than other pairs are.
    """
    sensors = len(covariance)
    originals, differences = np.full(sensors, -1), np.full(sensors, np.inf)
    partners, likeness, powers, residuals = (
        np.full(sensors, -1),
        np.zeros(sensors),
        np.empty(sensors),
        np.empty(sensors),
    )
    for n in range(sensors):
        powers[n], residuals[n] = covariance[n, n].real + TINY, shared[n, n].real
    model_error = MODEL_ERROR * typical(powers, live)
    for n in range(sensors):
        for m in live:
            if m == n:
                continue
            difference = powers[n] * (1 + ROUNDING) - power(covariance[n, m]) / powers[m]
            if difference < differences[n]:
                differences[n], originals[n] = difference, m
            alike = power(shared[n, m]) / ((residuals[n] + model_error) * (residuals[m] + model_error))
            if alike > likeness[n]:
                likeness[n], partners[n] = alike, m

    by_chance = 1 - (BY_CHANCE / len(live) ** 2) ** (1 / max(snapshots - 2, 1))
    least_likeness = max(LEAK, by_chance, OUTSTANDING_LIKENESS * typical(likeness, live))
    usual_difference = min(typical(differences, live), typical(residuals, live))
    found = np.full((2, sensors), -1)
    for n in range(sensors):
        if differences[n] < COPY * min(usual_difference, residuals[n]):
            found[0, n] = originals[n]
        if likeness[n] > least_likeness and len(live) >= FEWEST_TO_LEAK:
            found[1, n] = partners[n]
    return found
