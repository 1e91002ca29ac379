"""The fitted waveforms' covariance, and their shrinking towards it."""

import numpy as np

from leadline.numerics.narrowband.robust.steering import select
from leadline.numerics.simd.compiling import inlined, kernel, step
from leadline.numerics.simd.hermitian import Matrix, factor, inverse, solve
from leadline.numerics.simd.lanes import COMPLEX, REAL, LaneArray, Lanes, conj, power, splat, total
from leadline.numerics.simd.rows import (
    CAUCHY,
    Basis,
    combine,
    correlate,
    normal_matrix,
    pair_products,
    weight,
)
from leadline.numerics.simd.tiles import Channels

HOPELESS = 4.0  # a snapshot whose residuals have this power, as in a burst, counts half
LEAST_POWER = 1e-8  # of a waveform, so that its inverse fits in float32


@inlined
def discount(noise: Lanes) -> Lanes:
    """What a snapshot's say is divided by, given the power of its residuals."""
    return 1.0 + power(noise / HOPELESS)


@step
def covariance_of(waveforms: LaneArray, noise: LaneArray, snapshots: int) -> Matrix:
    rank = waveforms.shape[1]
    covariance = np.empty((rank, rank), np.complex128)
    for a in range(rank):
        for b in range(a + 1):
            entry = splat(0j)
            for t in range(len(waveforms)):
                entry += waveforms[t, a] * conj(waveforms[t, b]) / discount(noise[t])
            covariance[a, b] = total(entry) / snapshots + (a == b) * LEAST_POWER
            covariance[b, a] = conj(covariance[a, b])
    return covariance


@kernel
def shrink(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    waveforms: LaneArray,
    steering: Basis,
    width: float,
    covariance: Matrix,
    noises: LaneArray,
) -> LaneArray:
    """The waveforms of least mean square error, given their covariance and each snapshot's own noise."""
    basis = select(steering, live)
    rank, count = basis.shape
    prior, pairs = inverse(covariance.copy()), pair_products(basis)
    weights, weighted = np.empty(count, REAL), np.empty(count, COMPLEX)
    normal, shrunk = np.empty((rank, rank), COMPLEX), np.empty((len(x), rank), COMPLEX)
    for t in range(len(x)):
        row, change = waveforms[t], shrunk[t]
        for i, n in enumerate(live):
            residual = x[t, n] - combine(row, basis, i)
            weights[i] = mask[t, n] * weight(residual, CAUCHY, width)
            weighted[i] = weights[i] * residual
        normal_matrix(weights, pairs, normal)
        correlate(weighted, basis, change)
        for a in range(rank):
            for b in range(rank):
                change[a] -= noises[t] * row[b] * prior[a, b]
            for b in range(a + 1):
                normal[a, b] += noises[t] * prior[a, b]
        factor(normal)
        solve(normal, change)
        for a in range(rank):
            change[a] += row[a]
    return shrunk
