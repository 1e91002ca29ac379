"""The two baselines of the paper's study, in plain NumPy.

Each takes (snapshots, sensors) `samples` and a mask that is true where they were observed, and yields the
completed block after each of `iterations` iterations. `python -m benchmarks.tune_rivals` shows how SAP's
constants were chosen; OptSpace has none to choose.
"""

import numpy as np

from leadline.numerics.completion.hankel import lift, unlift

MAX_HALVINGS = 20  # of a step that does not lower the cost: after that, the descent has converged


def optspace(samples, observed, rank, iterations, *, lifted=False):
    """OptSpace (Keshavan, Montanari and Oh, "Matrix Completion from a Few Entries", 2010).

    Minimises F(X, Y) = min over S of |observed entries of (data - X S Y^H)|² by gradient descent on the
    Grassmann manifolds of X and Y, from the singular vectors of the trimmed data. The block itself holds
    nothing about a dead channel, which comes back as zeros; if `lifted`, it runs on the Hankel lift.
    """
    data, mask = np.where(observed, samples, 0).astype(complex), observed
    if lifted:
        data, mask = lift(data), lift(mask)
    left, _, right = np.linalg.svd(_trim(data, mask), full_matrices=False)
    point = _Point(left[:, :rank], right[:rank].conj().T, data, mask)
    for _ in range(iterations):
        point = point.descend()
        yield unlift(point.estimate, len(samples)) if lifted else point.estimate


def _trim(data, mask):
    """Zeros for the rows and columns observed over twice as often as the mean, unless that leaves nothing."""
    rows, columns = mask.sum(axis=1, keepdims=True), mask.sum(axis=0)
    trimmed = data * (rows <= 2 * rows.mean()) * (columns <= 2 * columns.mean())
    return trimmed if trimmed.any() else data


class _Point:
    """Orthonormal bases `left` and `right`, X and Y, with the S that fits the data best as `core`."""

    def __init__(self, left, right, data, mask):
        self.left, self.right, self.data, self.mask = left, right, data, mask
        rank = left.shape[1]
        left_pairs = (left.conj()[:, :, None] * left[:, None, :]).reshape(len(left), -1)
        right_pairs = (right[:, :, None] * right.conj()[:, None, :]).reshape(len(right), -1)
        normal = (left_pairs.T @ mask @ right_pairs).reshape([rank] * 4).swapaxes(1, 2).reshape(rank**2, -1)
        self.core = np.linalg.lstsq(normal, (left.conj().T @ data @ right).ravel())[0].reshape(rank, rank)
        self.estimate = left @ self.core @ right.conj().T
        self.residual = mask * (data - self.estimate)
        self.cost = _energy(self.residual)

    def descend(self):
        """The next point down the gradient. The first step tried is the best for F made linear in it."""
        # With S optimal these are already orthogonal to X and to Y, and so tangent to the manifolds.
        to_left = self.residual @ self.right @ self.core.conj().T
        to_right = self.residual.conj().T @ self.left @ self.core
        change = to_left @ self.core @ self.right.conj().T + self.left @ self.core @ to_right.conj().T
        slope, curvature = _energy(to_left) + _energy(to_right), _energy(self.mask * change)
        if slope <= np.finfo(float).eps * self.cost * _energy(self.core) or not curvature:
            return self
        for step in slope / curvature / 2.0 ** np.arange(MAX_HALVINGS):
            left, right = _geodesic(self.left, step * to_left), _geodesic(self.right, step * to_right)
            if (moved := _Point(left, right, self.data, self.mask)).cost < self.cost:
                return moved
        return self


def _geodesic(basis, tangent):
    """Where the subspace of `basis` arrives after unit time along `tangent`."""
    left, angles, right = np.linalg.svd(tangent, full_matrices=False)
    return (basis @ right.conj().T * np.cos(angles) + left * np.sin(angles)) @ right


def _energy(matrix):
    return np.vdot(matrix, matrix).real


def sap(samples, observed, rank, iterations, *, threshold=4.0, decay=0.5, step=1.0, stage_iterations=0):
    """Structured alternating projection (Zhang and Wang, "Correction of Corrupted Columns Through Fast
    Robust Hankel Matrix Completion", 2019).

    Residuals over a level are outliers and are left out. A gradient step on the rest is lifted, cut to
    rank k and averaged back into a block. In iteration t at that rank, the lift's singular values s give
    the next level, η (s[k + 1] + decay^t s[k]). k rises from 1 to `rank`, every `stage_iterations`;
    with 0, which tuned a little better than the published stages, it starts at `rank`.
    η is `threshold` over the root of the lift's size, and the step is `step` over the observed share.
    The first level takes s[1] from the data, where the published one is given the clean block's.
    """
    data = np.where(observed, samples, 0).astype(complex)
    gain = step / observed.mean()
    lifted = lift(data)
    eta = threshold / np.sqrt(lifted.size)
    level = eta * np.linalg.norm(lifted, 2) / observed.mean()
    estimate = np.zeros_like(data)
    for iteration in range(iterations):
        k = min(rank, 1 + iteration // stage_iterations) if stage_iterations else rank
        residual = observed * (data - estimate)
        lifted = lift(estimate + gain * residual * (np.abs(residual) <= level))
        singular, right = _right_singular(lifted)
        level = eta * (singular[k] + decay ** (iteration - (k - 1) * stage_iterations) * singular[k - 1])
        estimate = unlift(lifted @ right[:, :k] @ right[:, :k].conj().T, len(data))
        yield estimate


def _right_singular(matrix):
    """A tall matrix's singular values, largest first, and its right singular vectors."""
    powers, vectors = np.linalg.eigh(matrix.conj().T @ matrix)
    return np.sqrt(powers[::-1].clip(0)), vectors[:, ::-1]
