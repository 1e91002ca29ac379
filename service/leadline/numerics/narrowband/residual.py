"""What the waves leave unexplained, and what they predict for channels that are not live."""

from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import adjoint, less, product, weighted
from leadline.numerics.simd.hermitian import Matrix


class Residual(NamedTuple):
    """In the terms of `likelihood`."""

    inverse: Matrix  # R^-1
    nulling: Matrix  # W, which is Q^-1 with the waves nulled
    straightened: Matrix  # S without the wavefronts' errors
    nulled: Matrix  # W S W, of that S
    distance: float  # W S's squared distance from a projector


@kernel
def residual(
    sample: Matrix, precision: Matrix, basis: Matrix, wavefronts: Matrix, eigenvalues: Reals, errors: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix, float]:
    ones, gains = np.ones(len(eigenvalues)), np.empty(len(eigenvalues))
    for k in range(len(eigenvalues)):
        gains[k] = 1 - 1 / eigenvalues[k]
    errors = less(
        errors, product(wavefronts, product(adjoint(basis), errors))
    )  # the waveforms stay as they are
    half = less(sample, product(errors, product(adjoint(basis), sample)))
    straightened = less(half, product(product(half, basis), adjoint(errors)))
    nulling = less(precision, weighted(basis, ones, basis))
    filtered = product(nulling, straightened)
    distance = float(len(sample) - len(eigenvalues))
    for a in range(len(sample)):
        distance -= 2 * filtered[a, a].real
        for b in range(len(sample)):
            distance += (filtered[a, b] * filtered[b, a]).real
    inverse = less(precision, weighted(basis, gains, basis))
    return inverse, nulling, straightened, product(filtered, nulling), distance


@kernel
def strongest_beam(
    powers: Reals, expected: Reals, least_expected: Reals, least_excess: Reals, averages: Reals
) -> tuple[int, float, float]:
    """Of each beam's power over what is `expected` of it: the place and the ratio of the greatest, and half
    the sum of squares of `averages` @ (ratios - 1).

    Beams under `least_expected` lie within the waves, and one whose ratio - 1 is under `least_excess` is
    passed over. Those two may have one value for all beams.
    """
    excesses, peak, greatest, squares = np.zeros(len(powers)), 0, 0.0, 0.0
    for g in range(len(powers)):
        if expected[g] > least_expected[min(g, len(least_expected) - 1)]:
            excesses[g] = powers[g] / expected[g] - 1
            if excesses[g] > max(greatest, least_excess[min(g, len(least_excess) - 1)]):
                peak, greatest = g, excesses[g]
    for j in range(len(averages)):
        average = 0.0
        for g in range(len(powers)):
            average += averages[j, g] * excesses[g]
        squares += average**2
    return peak, 1 + greatest, squares / 2


@kernel
def predict(steering: Matrix, live: Indices, filters: Matrix) -> Matrix:
    """(sensors, live): what the waves predict for each channel. A live channel is its own prediction."""
    predictor = product(steering, adjoint(filters))
    for i, n in enumerate(live):
        for j in range(len(live)):
            predictor[n, j] = i == j
    return predictor
