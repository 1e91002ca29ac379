"""The Gaussian likelihood of a sample covariance S, given the waves' directions and the noise's covariance Q.

The waves' covariance P has a closed form. Let l be the eigenvalues of S within the waves' subspace, after
whitening by Q, each raised to at least 1. Then minus the log likelihood of one snapshot is

    log det Q + trace(Q^-1 S) - sum(l - 1 - log l).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.dense import adjoint, eigen, less, product, weighted
from leadline.numerics.simd.hermitian import Matrix, inverse
from leadline.numerics.simd.lanes import conj, power

RIDGE = 1e-9  # keeps the steering vectors of two waves at one angle independent


class Waves(NamedTuple):
    """What is known of the waves once P is fitted."""

    misfit: float  # minus the log likelihood of one snapshot, without log det Q
    noise_scale: float  # by which Q has been multiplied
    precision: Matrix  # Q^-1, after that
    eigenvalues: Reals  # l
    basis: Matrix  # U (channels, waves): the subspace's eigenvectors, with U^H Q U = I
    covariance: Matrix  # P
    filters: Matrix  # (channels, waves): a waveform's least-squares estimate is filter^H x
    beam_ratios: Reals  # the power in each wave's own beam, with the others nulled, over the noise's
    step: Reals  # in the sines, by Fisher's scoring
    step_gain: float  # the nats that it should gain on the whole block
    stds: Reals  # of the sines


@kernel
def fit_waves(
    sample: Matrix,
    precision: Matrix,
    phases: Reals,
    sines: Reals,
    least_scale: float,
    snapshots: float,
    longest: float,
) -> tuple[Any, ...]:
    """The fields of `Waves`. `precision` is Q^-1. If `least_scale` is over 0, Q's scale is fitted too.
    No step and no deviation is over `longest`.
    """
    channels, count = len(phases), len(sines)
    steering, slopes = _steering(phases, sines), np.empty((channels, count), np.complex128)
    trace = 0.0
    for n in range(channels):
        for k in range(count):
            slopes[n, k] = 1j * phases[n] * steering[n, k]
        for m in range(channels):
            trace += (precision[n, m] * conj(sample[n, m])).real
    whitened = product(precision, steering)
    gram = product(adjoint(steering), whitened)
    for k in range(count):
        gram[k, k] *= 1 + RIDGE
    sizes, axes = eigen(gram)
    for k in range(count):
        sizes[k] = max(sizes[k], RIDGE * sizes[-1]) ** -0.5
    root = weighted(axes, sizes, axes)
    basis = product(whitened, root)
    eigenvalues, axes = eigen(product(adjoint(basis), product(sample, basis)))
    mixes, basis = product(root, axes), product(basis, axes)

    scale = max((trace - eigenvalues.sum()) / (channels - count), least_scale) if least_scale else 1.0
    misfit = trace / scale + channels * math.log(scale)
    powers, gains, sharpness, ratios = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        heard, noise = 0.0, 0.0
        for i in range(count):
            heard, noise = heard + power(mixes[k, i]) * eigenvalues[i], noise + power(mixes[k, i])
        ratios[k] = heard / (noise * scale)
    for i in range(count):
        eigenvalues[i] = value = max(eigenvalues[i] / scale, 1.0)
        misfit -= value - 1 - math.log(value)
        powers[i], gains[i], sharpness[i] = (value - 1) * scale, 1 - 1 / value, (value - 1) ** 2 / value

    filters = weighted(basis, gains, mixes)
    outside = less(product(precision, slopes), product(basis, product(adjoint(basis), slopes)))
    pulls = product(adjoint(product(sample, filters)), outside)
    information, strengths = product(adjoint(slopes), outside), weighted(mixes, sharpness, mixes)
    gradient = np.empty(count)
    for k in range(count):
        gradient[k] = 2 * pulls[k, k].real / scale
        for i in range(count):
            information[k, i] = 2 * (information[k, i] * strengths[i, k]).real
        for n in range(channels):
            basis[n, k] *= scale**-0.5
    covariance = weighted(mixes, powers, mixes)
    change, gain, stds = _scoring_step(gradient, information, snapshots, longest)
    precision = precision.copy()
    for n in range(channels):
        for m in range(channels):
            precision[n, m] *= 1 / scale
    return misfit, scale, precision, eigenvalues, basis, covariance, filters, ratios, change, gain, stds


@step
def _scoring_step(
    gradient: Reals, information: Matrix, snapshots: float, longest: float
) -> tuple[Reals, float, Reals]:
    count = len(gradient)
    total = np.empty((count, count), np.complex128)
    for a in range(count):
        for b in range(count):
            total[a, b] = snapshots * information[a, b] + (a == b) / longest**2
    spread, change, stds, size, gain = inverse(total), np.zeros(count), np.empty(count), 1.0, 0.0
    for a in range(count):
        for b in range(count):
            change[a] += spread[a, b].real * snapshots * gradient[b]
        stds[a], size = math.sqrt(spread[a, a].real) or longest, max(size, abs(change[a]) / longest)
    for a in range(count):
        change[a] /= size
        gain += snapshots * gradient[a] * change[a] / 2
    return change, gain, stds


@kernel
def residual(
    sample: Matrix, precision: Matrix, basis: Matrix, eigenvalues: Reals
) -> tuple[Matrix, Matrix, Matrix, float]:
    """R^-1; W, which is Q^-1 with the waves nulled; W S W; and W S's squared distance from a projector."""
    ones, gains = np.ones(len(eigenvalues)), np.empty(len(eigenvalues))
    for k in range(len(eigenvalues)):
        gains[k] = 1 - 1 / eigenvalues[k]
    nulling = less(precision, weighted(basis, ones, basis))
    heard = product(nulling, sample)
    distance = float(len(sample) - len(eigenvalues))
    for a in range(len(sample)):
        distance -= 2 * heard[a, a].real
        for b in range(len(sample)):
            distance += (heard[a, b] * heard[b, a]).real
    return less(precision, weighted(basis, gains, basis)), nulling, product(heard, nulling), distance


@kernel
def strongest_beam(
    heard: Reals, expected: Reals, least_expected: Reals, clutter: Reals, averages: Reals
) -> tuple[int, float, float]:
    """Of each beam's power over what is `expected` of it: the place and the ratio of the greatest, and half
    the sum of squares of `averages` @ (ratios - 1).

    Beams under `least_expected` lie within the waves. One whose ratio - 1 is under `clutter` is passed over.
    Those two may have one value for all beams.
    """
    excesses, peak, greatest, squares = np.zeros(len(heard)), 0, 0.0, 0.0
    for g in range(len(heard)):
        if expected[g] > least_expected[min(g, len(least_expected) - 1)]:
            excesses[g] = heard[g] / expected[g] - 1
            if excesses[g] > max(greatest, clutter[min(g, len(clutter) - 1)]):
                peak, greatest = g, excesses[g]
    for j in range(len(averages)):
        average = 0.0
        for g in range(len(heard)):
            average += averages[j, g] * excesses[g]
        squares += average**2
    return peak, 1 + greatest, squares / 2


@kernel
def predict(phases: Reals, sines: Reals, live: Indices, filters: Matrix) -> tuple[Matrix, Matrix]:
    """The waves' steering vectors, and (sensors, live) what the waves predict for each channel from the live
    ones. A live channel is its own prediction.
    """
    steering = _steering(phases, sines)
    predictor = product(steering, adjoint(filters))
    for i, n in enumerate(live):
        for j in range(len(live)):
            predictor[n, j] = i == j
    return steering, predictor


@step
def _steering(phases: Reals, sines: Reals) -> Matrix:
    steering = np.empty((len(phases), len(sines)), np.complex128)
    for n, phase in enumerate(phases):
        for k, sine in enumerate(sines):
            steering[n, k] = complex(math.cos(phase * sine), math.sin(phase * sine))
    return steering
