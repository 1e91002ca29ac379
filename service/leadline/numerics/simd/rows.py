"""The robust fit of each snapshot to a small basis: the completion's U step and the waveform fit alike."""

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.simd.compiling import inlined, step
from leadline.numerics.simd.hermitian import Matrix, factor, solve
from leadline.numerics.simd.lanes import COMPLEX, REAL, LaneArray, Lanes, conj, power, splat, sqrt
from leadline.numerics.simd.tiles import Channels

Basis = NDArray[np.complex64]

# The losses, by the weight that each gives a residual e.
SQUARES = 2  # 1
MODULUS = 1  # (1 + |e|^2 / width)^-1/2: the l1 norm, rounded off within the width
CAUCHY = 0  # (1 + |e|^2 / width)^-1


@inlined
def weight(residual: Lanes, loss: int, width: float) -> Lanes:
    if loss == SQUARES:
        return splat(1.0)
    excess = power(residual) * (1.0 / width) + 1.0
    return 1.0 / sqrt(excess) if loss == MODULUS else 1.0 / excess


@inlined
def combine(coefficients: LaneArray, basis: Basis, i: int | np.uintp) -> Lanes:
    """Entry i of coefficients @ basis."""
    value = coefficients[0] * basis[0, i]
    for a in range(1, len(basis)):
        value += coefficients[a] * basis[a, i]
    return value


@inlined
def correlate(values: LaneArray, basis: Basis, into: LaneArray) -> None:
    """into = values @ basis^H."""
    for a in range(len(basis)):
        projection = splat(0j)
        for i in range(basis.shape[1]):
            projection += values[i] * conj(basis[a, i])
        into[a] = projection


@step
def pair_products(basis: Basis) -> Basis:
    """conj(basis[a]) * basis[b] for b <= a, from which every snapshot's normal matrix is summed."""
    rank, count = basis.shape
    pairs = np.empty((rank, rank, count), np.complex64)
    for a in range(rank):
        for b in range(a + 1):
            for i in range(count):
                pairs[a, b, i] = conj(basis[a, i]) * basis[b, i]
    return pairs


@inlined
def normal_matrix(weights: LaneArray, pairs: Basis, into: LaneArray) -> None:
    for a in range(len(pairs)):
        for b in range(a + 1):
            entry = splat(0j)
            for i in range(pairs.shape[2]):
                entry += weights[i] * pairs[a, b, i]
            into[a, b] = entry


@step
def fit_rows(
    x: LaneArray,
    mask: LaneArray,
    channels: Channels,
    basis: Basis,
    coefficients: LaneArray,
    loss: int,
    width: float,
    ridge: Matrix,
    passes: int,
) -> None:
    """Improve `coefficients` (tiles, rank), so that coefficients @ basis fits x[:, channels].

    Each pass weighs the current residuals by `loss` and solves for the change that minimises the
    weighted squares plus conj(c) @ ridge @ c. Solving for the change keeps float32 from accumulating error.
    """
    rank, count = basis.shape
    pairs = pair_products(basis)
    weights, weighted = np.empty(count, REAL), np.empty(count, COMPLEX)
    normal, change = np.empty((rank, rank), COMPLEX), np.empty(rank, COMPLEX)
    for t in range(len(x)):
        row = coefficients[t]
        for _ in range(passes):
            for i in range(count):
                residual = x[t, channels[i]] - combine(row, basis, i)
                trust = mask[t, channels[i]] * weight(residual, loss, width)
                weights[i], weighted[i] = trust, trust * residual
            normal_matrix(weights, pairs, normal)
            correlate(weighted, basis, change)
            for a in range(rank):
                for b in range(rank):
                    change[a] -= row[b] * ridge[a, b]
                for b in range(a + 1):
                    normal[a, b] += ridge[a, b]
            factor(normal)
            solve(normal, change)
            for a in range(rank):
                row[a] += change[a]
