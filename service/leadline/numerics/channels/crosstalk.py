"""Channels that carry a copy of another's signal."""

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import typical
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import power

COPY = 0.1  # of the usual difference between two channels is the most that a copy differs by
ROUNDING = 2e-5  # of a channel's power: single precision shows no true difference below


@kernel
def find_twins(covariance: Matrix, residuals: Reals, live: Indices) -> Indices:
    """The live channel that each one follows more closely than their own noise would allow, or else -1."""
    sensors = len(covariance)
    twins, differences = np.full(sensors, -1), np.full(sensors, np.inf)
    for n in range(sensors):
        for m in live:
            explained = power(covariance[n, m]) / (covariance[m, m].real + TINY)
            difference = covariance[n, n].real * (1 + ROUNDING) - explained
            if m != n and difference < differences[n]:
                differences[n], twins[n] = difference, m
    usual_difference = min(typical(differences, live), typical(residuals, live))
    for n in range(sensors):
        if differences[n] >= COPY * min(usual_difference, residuals[n]):
            twins[n] = -1
    return twins
