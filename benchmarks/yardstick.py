"""The paper's Algorithm 1 as a NumPy user would write it for speed: no loop over rows, and BLAS throughout.

It is what Leadline's speed is measured against. `leadline.numerics.completion.reference` is slower, since it
is written to be read.
"""

import numpy as np

from leadline.numerics.completion.hankel import lift, unlift

ALTERNATIONS = REWEIGHTINGS = 10
LEAST_RESIDUAL = 1e-6


def complete(samples, observed, rank, rng):
    lifted, known = lift(samples), lift(observed).astype(float)
    left = rng.standard_normal((len(lifted), rank)).astype(complex)
    for _ in range(ALTERNATIONS):
        right, _ = np.linalg.qr(least_absolute(lifted.T, known.T, left))
        left = least_absolute(lifted, known, right)
    return unlift(left @ right.T, len(samples))


def least_absolute(targets, known, design):
    """For each row of `targets`, the x that brings design @ x nearest to its known entries in the l1 norm."""
    rank, conjugate = design.shape[1], design.conj()
    products = np.einsum("na,nb->nab", conjugate, design).reshape(len(design), -1)
    weights = known
    for remaining in range(REWEIGHTINGS, -1, -1):
        normal = (weights @ products).reshape(-1, rank, rank) + 1e-12 * np.eye(rank)
        x = np.linalg.solve(normal, ((weights * targets) @ conjugate)[:, :, None])[:, :, 0]
        if remaining:
            weights = known / np.abs(targets - x @ design.T).clip(min=LEAST_RESIDUAL)
    return x
