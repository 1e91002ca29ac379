"""Small dense algebra for kernels, in double precision. Loops compile far faster than NumPy's expressions."""

import math

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.simd.compiling import step
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import conj

Reals = NDArray[np.float64]
SMALL_PRODUCT = 1000  # multiplications, which BLAS takes longer to start than to do


@step
def product(left: Matrix, right: Matrix) -> Matrix:
    if left.size * right.shape[1] > SMALL_PRODUCT:
        return np.asarray(np.dot(left, right))
    result = np.zeros((left.shape[0], right.shape[1]), np.complex128)
    for a in range(left.shape[0]):
        for k in range(left.shape[1]):
            for b in range(right.shape[1]):
                result[a, b] += left[a, k] * right[k, b]
    return result


@step
def adjoint(matrix: Matrix) -> Matrix:
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for a in range(matrix.shape[1]):
        for b in range(matrix.shape[0]):
            result[a, b] = conj(matrix[b, a])
    return result


@step
def weighted(left: Matrix, weights: Reals, right: Matrix) -> Matrix:
    """left diag(weights) right^H."""
    scaled = adjoint(right)
    for a in range(len(scaled)):
        for b in range(scaled.shape[1]):
            scaled[a, b] *= weights[a]
    return product(left, scaled)


@step
def less(left: Matrix, right: Matrix) -> Matrix:
    """left - right, in the place of right."""
    for a in range(len(left)):
        for b in range(left.shape[1]):
            right[a, b] = left[a, b] - right[a, b]
    return right


@step
def select(matrix: Matrix, indices: NDArray[np.intp]) -> Matrix:
    """These rows and columns."""
    result = np.empty((len(indices), len(indices)), np.complex128)
    for a, row in enumerate(indices):
        for b, column in enumerate(indices):
            result[a, b] = matrix[row, column]
    return result


@step
def eigen(matrix: Matrix) -> tuple[Reals, Matrix]:
    """Of a Hermitian matrix, in rising order."""
    values, vectors = np.empty(len(matrix)), np.ones(matrix.shape, np.complex128)
    if len(matrix) == 2:  # LAPACK takes longer to start than this takes
        middle, half_gap = (
            (matrix[1, 1].real + matrix[0, 0].real) / 2,
            (matrix[1, 1].real - matrix[0, 0].real) / 2,
        )
        size = abs(matrix[1, 0])
        radius, angle = math.hypot(half_gap, size), math.atan2(size, half_gap) / 2
        turn = matrix[1, 0] * (1 / size) if size else 1 + 0j
        values[0], values[1] = middle - radius, middle + radius
        vectors[0, 0], vectors[0, 1] = math.cos(angle), math.sin(angle)
        vectors[1, 0], vectors[1, 1] = -math.sin(angle) * turn, math.cos(angle) * turn
    elif len(matrix) == 1:
        values[0] = matrix[0, 0].real
    if len(matrix) < 3:
        return values, vectors
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors.copy()


@step
def median(values: Reals, count: int) -> float:
    """The higher median of the first `count` values, by counting: sorting takes seconds to compile."""
    for a in range(count):
        below = 0
        for b in range(count):
            below += values[b] < values[a] or (values[b] == values[a] and b < a)
        if below == count // 2:
            return float(values[a])
    return 0.0


@step
def typical(values: Reals, chosen: NDArray[np.intp]) -> float:
    """The median of the chosen values."""
    gathered = np.empty(len(chosen))
    for i, n in enumerate(chosen):
        gathered[i] = values[n]
    return median(gathered, len(chosen))
