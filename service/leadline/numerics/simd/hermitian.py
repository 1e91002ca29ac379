"""Small Hermitian systems by L D L^H, on plain numbers or on 16 systems at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.simd.compiling import inlined, step
from leadline.numerics.simd.lanes import conj, power, real

Matrix = NDArray[np.complex128]

# The diagonal is raised by this share, so that float32's rounding cannot make a matrix indefinite.
LOADING = 2e-5
TINY = 1e-18


@inlined
def factor(matrix: NDArray[Any]) -> None:
    """Replace the lower triangle by L, with 1 / D on the diagonal. The upper triangle is scratch.

    Where a matrix is not positive definite 1 / D is 0, and the solution leaves that unknown at 0.
    """
    for a in range(len(matrix)):
        least = real(matrix[a, a]) * LOADING + TINY
        pivot = real(matrix[a, a]) + least
        for b in range(a):
            entry = matrix[a, b]
            for c in range(b):
                entry = entry - matrix[c, a] * conj(matrix[b, c])
            matrix[b, a] = entry
            pivot -= power(entry) * real(matrix[b, b])
            matrix[a, b] = entry * real(matrix[b, b])
        matrix[a, a] = (least * 0.5 < pivot) / max(pivot, least * 0.5) + 0j


@inlined
def forward(factored: NDArray[Any], vector: NDArray[Any]) -> None:
    """vector = L^-1 vector."""
    for a in range(1, len(factored)):
        entry = vector[a]
        for b in range(a):
            entry = entry - factored[a, b] * vector[b]
        vector[a] = entry


@inlined
def solve(factored: NDArray[Any], vector: NDArray[Any]) -> None:
    """vector = matrix^-1 vector."""
    forward(factored, vector)
    for a in range(len(factored) - 1, -1, -1):
        entry = vector[a] * real(factored[a, a])
        for b in range(a + 1, len(factored)):
            entry -= conj(factored[b, a]) * vector[b]
        vector[a] = entry


@step
def inverse(matrix: Matrix) -> Matrix:
    """The inverse of a positive semi-definite matrix given by its lower triangle, which is used up."""
    factor(matrix)
    result = np.zeros(matrix.shape, np.complex128)
    for a in range(len(matrix)):
        result[a, a] = 1
        solve(matrix, result[a])
        for b in range(len(matrix)):
            result[a, b] = conj(result[a, b])
    return result
