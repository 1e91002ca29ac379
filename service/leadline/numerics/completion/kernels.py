"""The steps of Algorithm 1, compiled. Each has a plain twin in reference.py.

The lift is never built: its entry ((k, m), j) is x[m, k + j]. U is COMPLEX (n1, tiles, rank), V is
(rank, n2), and `live` lists, in order, the channels that have any observed sample.
"""

import math

import numpy as np

from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.hermitian import TINY, Matrix, factor, inverse, solve
from leadline.numerics.simd.lanes import COMPLEX, REAL, LaneArray, conj, power, splat, sqrt, total
from leadline.numerics.simd.rows import MODULUS, Basis, combine, fit_rows, weight
from leadline.numerics.simd.tiles import Channels

# The l1 norm is rounded off within these shares of the misfit. A row of U has few entries, and must shed
# its outliers sharply. But its exactly fitted entries would then pin V, and the alternation would stall.
U_ROUNDING, V_ROUNDING = 0.1, 2.0
SHRINKAGE = 3.0  # the ridge over its Gaussian value, for l1. It gave the least error on hidden channels
PLAUSIBLE = 1.5  # times the loudest live channel's power: an interference peak may fall in a gap
LEAST_MISFIT = 1e-4  # float32 leaves residuals of about 1e-6


@step
def _between(live: Channels, first: int, count: int) -> Channels:
    """The live channels among `count` from `first`."""
    start = 0
    while start < len(live) and live[start] < first:
        start += 1
    stop = start
    while stop < len(live) and live[stop] < first + count:
        stop += 1
    return live[start:stop]


@kernel
def misfit(x: LaneArray, mask: LaneArray, live: Channels, U: LaneArray, V: Basis) -> float:
    size, count = 0.0, 0.0
    for k in range(len(U)):
        channels = _between(live, k, V.shape[1])
        sizes, counts = splat(0.0), splat(0.0)
        for t in range(len(x)):
            row = U[k, t]
            for n in channels:
                excess = power(x[t, n] - combine(row, V, np.uintp(n - np.uintp(k)))) + TINY
                sizes += mask[t, n] * excess / sqrt(excess * (excess + 1.0))
                counts += mask[t, n]
        size += total(sizes)
        count += total(counts)
    return LEAST_MISFIT if size < LEAST_MISFIT * count else size / count


@kernel
def fit_v(
    x: LaneArray, mask: LaneArray, live: Channels, U: LaneArray, V: Basis, p: int, level: float, passes: int
) -> None:
    """Refit each column of V. A column with no observed entry stays as it is."""
    rank, n2 = V.shape
    width = (V_ROUNDING * level) ** 2
    rows, counts = np.empty((n2, len(U)), np.uintp), np.empty(n2, np.uintp)  # of the live entries, by column
    for j in range(n2):
        channels = _between(live, j, len(U))
        counts[j] = len(channels)
        for i, n in enumerate(channels):
            rows[j, i] = n - np.uintp(j)
    weights, residuals = np.empty(len(U), REAL), np.empty(len(U), COMPLEX)
    weighted, tile = np.empty(len(U), COMPLEX), np.empty((len(U), rank), COMPLEX)
    for _ in range(passes):
        sums = np.zeros((n2, rank, rank + 1), COMPLEX)  # each normal matrix, with its right-hand side
        for t in range(len(x)):
            for k in range(len(U)):  # side by side, one tile's rows stay in the cache for all the columns
                for a in range(rank):
                    tile[k, a] = U[k, t, a] + 0.0
            for j in range(np.uintp(n2)):
                for i in range(counts[j]):
                    residual = x[t, rows[j, i] + j] - combine(tile[rows[j, i]], V, j)
                    residuals[i], weights[i] = residual, mask[t, rows[j, i] + j] * weight(residual, p, width)
                for a in range(rank):
                    projection = splat(0j)
                    for i in range(counts[j]):
                        weighted[i] = weights[i] * conj(tile[rows[j, i], a])
                        projection += weighted[i] * residuals[i]
                    sums[j, a, rank] += projection
                    for b in range(a + 1):
                        entry = splat(0j)
                        for i in range(counts[j]):
                            entry += weighted[i] * tile[rows[j, i], b]
                        sums[j, a, b] += entry
        _update_columns(sums, V)


@step
def _update_columns(sums: LaneArray, V: Basis) -> None:
    rank, n2 = V.shape
    normal, change = np.empty((rank, rank), np.complex128), np.empty(rank, np.complex128)
    for j in range(n2):
        for a in range(rank):
            change[a] = total(sums[j, a, rank])
            for b in range(a + 1):
                normal[a, b] = total(sums[j, a, b])
        factor(normal)
        solve(normal, change)
        for a in range(rank):
            V[a, j] += change[a]


@kernel
def orthonormalise(U: LaneArray, V: Basis) -> None:
    """Make the rows of V orthonormal by Gram-Schmidt, and change U so that U V stays the same."""
    rank, n2 = V.shape
    lower = np.zeros((rank, rank), np.complex64)
    for a in range(rank):
        for b in range(a + 1):
            overlap = 0j
            for j in range(n2):
                overlap += V[a, j] * conj(V[b, j])
            lower[a, b] = overlap if b < a else math.sqrt(overlap.real) + TINY
            for j in range(n2):
                V[a, j] = V[a, j] - lower[a, b] * V[b, j] if b < a else V[a, j] / lower[a, a].real
    for k in range(len(U)):
        for t in range(U.shape[1]):
            for b in range(rank):
                U[k, t, b] = combine(U[k, t, b:], lower[b:], b)


@kernel
def ridge(U: LaneArray, snapshots: int, p: int, level: float) -> Matrix:
    rank = U.shape[2]
    components = np.zeros((rank, rank), np.complex128)
    for k in range(len(U)):
        for a in range(rank):
            for b in range(a + 1):
                entry = splat(0j)
                for t in range(U.shape[1]):
                    entry += U[k, t, a] * conj(U[k, t, b])
                components[a, b] += total(entry) / (len(U) * snapshots)
    typical_weight = SHRINKAGE * U_ROUNDING / math.hypot(1, U_ROUNDING) if p == MODULUS else 1.0
    for a in range(rank):
        components[a, a] += level**2
    return inverse(components) * (level**2 * typical_weight)


@kernel
def fit_u(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    U: LaneArray,
    V: Basis,
    p: int,
    level: float,
    passes: int,
    ridge: Matrix,
) -> None:
    """Refit each row of U."""
    for k in range(len(U)):
        channels = _between(live, k, V.shape[1])
        basis = np.empty((len(V), len(channels)), np.complex64)
        for a in range(len(V)):
            for i, n in enumerate(channels):
                basis[a, i] = V[a, n - np.uintp(k)]
        fit_rows(x, mask, channels, basis, U[k], p, (U_ROUNDING * level) ** 2, ridge, passes)


@kernel
def unlift(U: LaneArray, V: Basis) -> LaneArray:
    """The inverse lift of U V, as COMPLEX (tiles, sensors)."""
    (n1, tiles, rank), n2 = U.shape, V.shape[1]
    samples = np.empty((tiles, n1 + n2 - 1), COMPLEX)
    for t in range(tiles):
        for n in range(n1 + n2 - 1):
            first, stop = max(0, n - n2 + 1), min(n1, n + 1)
            copies = splat(0j)
            for a in range(rank):
                for k in range(first, stop):
                    copies += U[np.uintp(k), t, a] * V[a, np.uintp(n - k)]
            samples[t, n] = copies * (1.0 / (stop - first))
    return samples


@kernel
def project(waveforms: LaneArray, steering: Basis, V: Basis) -> LaneArray:
    """The U that best gives the lift of waveforms @ steering, for a V with orthonormal rows."""
    (rank, n2), (waves, sensors) = V.shape, steering.shape
    U = np.empty((sensors + 1 - n2, len(waveforms), rank), COMPLEX)
    overlaps = np.empty((waves, rank), np.complex64)
    for k in range(len(U)):
        for wave in range(waves):
            for a in range(rank):
                overlap = np.complex64(0)
                for j in range(n2):
                    overlap += steering[wave, np.uintp(k + j)] * conj(V[a, j])
                overlaps[wave, a] = overlap
        for t in range(len(waveforms)):
            for a in range(rank):
                U[k, t, a] = combine(waveforms[t], overlaps, a)
    return U


@kernel
def restrain(samples: LaneArray, live: Channels) -> None:
    """Shrink any channel far louder than every live one: it is mostly error, the more so the louder."""
    powers, loudest = np.empty(samples.shape[1]), 0.0
    for n in range(len(powers)):
        energy = splat(0.0)
        for t in range(len(samples)):
            energy += power(samples[t, n])
        powers[n] = total(energy)
    for channel in live:
        loudest = max(loudest, powers[channel])
    for n in range(len(powers)):
        if powers[n] > PLAUSIBLE * loudest:
            for t in range(len(samples)):
                samples[t, n] = samples[t, n] * (loudest / powers[n])
