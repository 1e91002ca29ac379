"""Fisher's scoring for the powers of the sensors' noise and of the background's bumps.

With R the model's covariance and B_j what a unit of power j adds to it, the likelihood has

    gradient_j = trace(R^-1 (S - R) R^-1 B_j)        information_jk = trace(R^-1 B_j R^-1 B_k)

less the information within the waves' subspace, where their covariance follows any change.
"""

import math

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.steering import Reals
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.dense import adjoint, product
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import conj, power

FASTEST_FALL = 8.0  # of a power in one step, which keeps Q well away from singular
DAMPING = 1e-4  # of the step's equations, since white noise can equal a sum of bumps
BLOCK_EXCHANGES = 3  # that may fail to help before bounds are exchanged one at a time


@kernel
def scoring_step(
    sample: Matrix,
    inverse: Matrix,
    within: Matrix,
    noise: Reals,
    steering: Matrix,
    shapes: Reals,
    powers: Reals,
) -> tuple[Reals, float]:
    """The step in `powers`, and the nats a snapshot that it should gain.

    The first power multiplies the sensors' `noise`, and each other one a column of `shapes`, which weighs the
    directions of `steering`. `within` @ its adjoint is the part of `inverse` within the waves' subspace.
    """
    (channels, points), count = steering.shape, len(powers)
    beams = adjoint(steering)
    inner, waves = product(within, adjoint(within)), product(beams, within)
    filters, inside = product(inverse, steering), product(within, adjoint(waves))
    filtered, white_filtered = product(sample, filters), product(sample, inverse)
    gradient, information = np.zeros(count), np.zeros((count, count))
    excess, with_noise = np.zeros(points), np.zeros(points)
    for n in range(channels):
        for g in range(points):
            excess[g] += (conj(filters[n, g]) * (filtered[n, g] - steering[n, g])).real
            with_noise[g] += noise[n] * (power(filters[n, g]) - power(inside[n, g]))
        gradient[0] -= noise[n] * inverse[n, n].real
        for m in range(channels):
            gradient[0] += noise[n] * (inverse[n, m] * white_filtered[m, n]).real
            information[0, 0] += noise[n] * noise[m] * (power(inverse[n, m]) - power(inner[n, m]))

    overlaps, inner_overlaps = product(beams, filters), product(waves, adjoint(waves))
    couplings = np.empty((points, points))
    for g in range(points):
        for h in range(points):
            couplings[g, h] = power(overlaps[g, h]) - power(inner_overlaps[g, h])
    among_bumps = np.dot(shapes.T, np.dot(couplings, shapes))
    for j in range(1, count):
        for g in range(points):
            gradient[j] += excess[g] * shapes[g, j - 1]
            information[0, j] += with_noise[g] * shapes[g, j - 1]
        information[j, 0] = information[0, j]
        for k in range(1, count):
            information[j, k] = among_bumps[j - 1, k - 1]

    falls, gain = np.empty(count), 0.0
    for j in range(count):
        falls[j] = powers[j] / FASTEST_FALL - powers[j]
    change = bounded_minimum(information, gradient, falls)
    for j in range(count):
        gain += gradient[j] * change[j]
        for k in range(count):
            gain -= change[j] * information[j, k] * change[k] / 2
    return change, gain


@step
def bounded_minimum(matrix: Reals, target: Reals, lowest: Reals) -> Reals:
    """The x >= lowest with the least x' matrix x / 2 - target' x, damped, by block principal pivoting."""
    count = len(target)
    is_free, x = np.ones(count, np.bool_), np.zeros(count)
    is_wrong, fewest, tries = np.zeros(count, np.bool_), count + 1, BLOCK_EXCHANGES
    for _ in range(10 * count):
        x, wrong, last = _free_minimum(matrix, target, lowest, is_free), 0, 0
        for j in range(count):
            pull = target[j] - DAMPING * matrix[j, j] * x[j]
            for k in range(0 if is_free[j] else count):
                pull -= matrix[j, k] * x[k]
            is_wrong[j] = x[j] < lowest[j] if is_free[j] else pull > 1e-9 * math.sqrt(abs(matrix[j, j]))
            if is_wrong[j]:
                wrong, last = wrong + 1, j
        if not wrong:
            break
        fewest, tries = min(fewest, wrong), BLOCK_EXCHANGES if wrong < fewest else tries - 1
        for j in range(count):
            is_free[j] ^= is_wrong[j] and (tries >= 0 or j == last)
    for j in range(count):
        x[j] = max(x[j], lowest[j])
    return x


@step
def _free_minimum(matrix: Reals, target: Reals, lowest: Reals, is_free: NDArray[np.bool_]) -> Reals:
    """With the others held at their bounds, by Cholesky's factors."""
    x, free, size = lowest.copy(), np.empty(len(target), np.intp), 0
    for j in range(len(target)):
        free[size], size = j, size + int(is_free[j])
    factor, solved = np.empty((size, size)), np.empty(size)
    for a in range(size):
        j = free[a]
        solved[a] = target[j]
        for k in range(len(target)):
            solved[a] -= 0.0 if is_free[k] else matrix[j, k] * lowest[k]
        for b in range(a + 1):
            entry, least = matrix[j, free[b]], DAMPING * abs(matrix[j, j]) + 1e-300
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = entry * factor[b, b]
                solved[a] -= factor[a, b] * solved[b]
            else:
                factor[a, a] = 1 / math.sqrt(max(entry, 0.0) + least)  # kept as its inverse
        solved[a] *= factor[a, a]
    for a in range(size - 1, -1, -1):
        x[free[a]] = solved[a] * factor[a, a]
        for b in range(a):
            solved[b] -= factor[a, b] * x[free[a]]
    return x
