"""Algorithm 1 in plain NumPy: the definition that the kernels are tested against.

It minimises the lp norm of H(X) - U V over the observed entries, by turns in V and in U. Samples are
of typical size 1. For p = 1 each turn is a few passes of reweighted least squares, which carry on
from the current factors.
"""

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.completion.hankel import lift, unlift
from leadline.numerics.completion.kernels import LEAST_MISFIT, SHRINKAGE, U_ROUNDING, V_ROUNDING
from leadline.numerics.completion.solver import UNFITTED
from leadline.numerics.simd.hermitian import TINY, Matrix

Mask = NDArray[np.bool_]


def complete(samples: Matrix, observed: Mask, U: Matrix, p: int, iterations: int, passes: int) -> Matrix:
    """The block completed from the starting factor U, which is (n1 * snapshots, rank)."""
    Z, omega = lift(np.where(observed, samples, 0)), lift(observed)
    rank = U.shape[1]
    V, no_ridge, level = np.zeros((rank, Z.shape[1]), complex), np.zeros((rank, rank), complex), UNFITTED
    for iteration in range(iterations):
        V = fit_rows(Z.T, omega.T, V.T, U.T, p, V_ROUNDING * level, passes, no_ridge).T
        U, V = orthonormalise(U, V)
        U = fit_rows(
            Z, omega, U, V, p, U_ROUNDING * level, passes, ridge(U, p, level) if iteration else no_ridge
        )
        level = misfit(Z, omega, U, V)
    return unlift(U @ V, len(samples))


def misfit(Z: Matrix, omega: Mask, U: Matrix, V: Matrix) -> float:
    """The mean size of the residuals, each softly limited to the size of a typical sample."""
    size = np.abs(Z - U @ V)[omega]
    return max(float(np.mean(size / np.hypot(1, size))), LEAST_MISFIT)


def weight(residual: Matrix | float, p: int, rounding: float) -> NDArray[np.float64]:
    """In proportion to |residual|^(p - 2), rounded off near zero."""
    return np.asarray(np.hypot(1, np.abs(residual) / rounding) ** (p - 2))


def fit_rows(
    Z: Matrix, omega: Mask, C: Matrix, basis: Matrix, p: int, rounding: float, passes: int, ridge: Matrix
) -> Matrix:
    """Each row of C refitted, so that C @ basis is near Z where `omega` is true."""
    for _ in range(passes):
        weights = omega * weight(Z - C @ basis, p, rounding)
        normal = np.einsum("ij,aj,bj->iab", weights, basis.conj(), basis) + ridge + TINY * np.eye(len(basis))
        C = np.linalg.solve(normal, ((weights * Z) @ basis.conj().T)[..., None])[..., 0].astype(complex)
    return C


def orthonormalise(U: Matrix, V: Matrix) -> tuple[Matrix, Matrix]:
    """The same product U V, with orthonormal rows in V."""
    Q, R = np.linalg.qr(V.T)
    return U @ R.T, Q.T


def ridge(U: Matrix, p: int, level: float) -> Matrix:
    """Residual power over component power. Not in the paper: it stops a surplus rank from blowing up."""
    components = U.conj().T @ U / len(U) + level**2 * np.eye(U.shape[1])
    strength = weight(level, p, U_ROUNDING * level) * (SHRINKAGE if p == 1 else 1)
    return np.asarray(level**2 * strength * np.linalg.inv(components).T, complex)
