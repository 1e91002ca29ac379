"""The Gaussian likelihood of a sample covariance S of T snapshots, given the waves' steering vectors and the
noise's covariance Q.

The waves' covariance P has a closed form. Let l be the eigenvalues of S within the waves' subspace, after
whitening by Q, each raised to at least 1. Then minus the log likelihood of one snapshot is

    log det Q + trace(Q^-1 S) - sum(l - 1 - log l).

Errors in the wavefronts add to that: see `wavefronts`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.narrowband.wavefronts import in_background, in_white_noise
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.dense import adjoint, eigen, less, product, weighted
from leadline.numerics.simd.hermitian import TINY, Matrix, inverse
from leadline.numerics.simd.lanes import conj, power

RIDGE = 1e-9  # keeps the steering vectors of two waves at one angle independent


class WaveFit(NamedTuple):
    """What is known of the waves once P and e are fitted."""

    misfit: float  # minus the log likelihood of one snapshot, without log det Q
    noise_scale: float  # by which Q has been multiplied
    precision: Matrix  # Q^-1, after that
    eigenvalues: Reals  # l, ascending
    basis: Matrix  # U (channels, terms): the subspace's eigenvectors, with U^H Q U = I
    wavefronts: Matrix  # Q U
    wavefront_error: float  # e
    errors: Matrix  # (channels, terms): each waveform's expected error, for each unit of U^H x
    nats_at_stake: float  # about the most that the whole block could gain if more paths explained the errors
    covariance: Matrix  # P
    filters: Matrix  # (channels, terms): a waveform's least-squares estimate is filter^H x
    beam_ratios: Reals  # the power in each term's own beam, with the others nulled, over the noise's
    step: Reals  # in the waves' sines, by Fisher's scoring
    step_gain: float  # the nats that it should gain on the whole block
    stds: Reals  # of the waves' sines


@kernel
def fit_waves(
    sample: Matrix,
    precision: Matrix,
    steering: Matrix,
    owners: Indices,
    phases: Reals,
    least_scale: float,
    least_error: float,
    snapshots: float,
    longest_step: float,
) -> tuple[Any, ...]:
    """The fields of `WaveFit`. `precision` is Q^-1. If `least_scale` is over 0, Q's scale is fitted too.
    `least_error` bounds the wavefront error.
    """
    channels, count = steering.shape
    eigenvalues, mixes, basis = _subspace(sample, precision, steering)
    outside = -eigenvalues.sum()
    for n in range(channels):
        for m in range(channels):
            outside += (precision[n, m] * conj(sample[n, m])).real

    wavefronts, misfits = product(steering, mixes), product(sample, basis)
    for n in range(channels):
        for i in range(count):
            misfits[n, i] = misfits[n, i] * (1 / (eigenvalues[i] + TINY)) - wavefronts[n, i]
    if least_scale:
        found = in_white_noise(
            misfits, precision, eigenvalues, outside, (least_error, least_scale), snapshots
        )
    else:
        nulling = less(precision, product(basis, adjoint(basis)))
        found = in_background(misfits, nulling, wavefronts, eigenvalues, least_error, snapshots)
    error, scale, errors, error_nats, nats_at_stake = found

    ratios = np.empty(count)
    for k in range(count):
        beam, noise = 0.0, 0.0
        for i in range(count):
            beam, noise = beam + power(mixes[k, i]) * eigenvalues[i], noise + power(mixes[k, i])
        ratios[k] = beam / (noise * scale)

    misfit = (outside + eigenvalues.sum()) / scale + channels * math.log(scale) + error_nats / snapshots
    powers, gains, pulls, sharpness = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        eigenvalues[i] = value = max(eigenvalues[i] / scale, 1.0)
        misfit -= value - 1 - math.log(value)
        powers[i], gains[i], pulls[i] = (value - 1) * scale, 1 - 1 / value, value - 1
        sharpness[i] = (value - 1) ** 2 / value
        sharpness[i] /= 1 + snapshots * sharpness[i] * error / channels

    pulled = weighted(less(misfits, errors.copy()), pulls, mixes)
    gradient, information = _score(
        precision, steering, phases, basis, pulled, weighted(mixes, sharpness, mixes)
    )
    change, gain, stds = _scoring_step(gradient, information, owners, snapshots, longest_step)
    covariance, filters = weighted(mixes, powers, mixes), weighted(basis, gains, mixes)
    return (
        misfit,
        scale,
        _scaled(precision, 1 / scale),
        eigenvalues,
        _scaled(basis, scale**-0.5),
        _scaled(wavefronts, scale**0.5),
        error,
        _scaled(errors, scale**0.5),
        nats_at_stake,
        covariance,
        filters,
        ratios,
        change,
        gain,
        stds,
    )


@step
def _subspace(sample: Matrix, precision: Matrix, steering: Matrix) -> tuple[Reals, Matrix, Matrix]:
    """The eigenvalues within the waves' subspace, each one's mix of the terms, and U."""
    whitened = product(precision, steering)
    gram = product(adjoint(steering), whitened)
    for k in range(len(gram)):
        gram[k, k] *= 1 + RIDGE
    sizes, axes = eigen(gram)
    for k in range(len(gram)):
        sizes[k] = max(sizes[k], RIDGE * sizes[-1]) ** -0.5
    root = weighted(axes, sizes, axes)
    basis = product(whitened, root)
    eigenvalues, axes = eigen(product(adjoint(basis), product(sample, basis)))
    return eigenvalues, product(root, axes), product(basis, axes)


@step
def _score(
    precision: Matrix, steering: Matrix, phases: Reals, basis: Matrix, pulled: Matrix, strengths: Matrix
) -> tuple[Reals, Matrix]:
    """One snapshot's gradient and Fisher information, as if each term had a sine of its own."""
    channels, count = steering.shape
    slopes, gradient = np.empty((channels, count), np.complex128), np.empty(count)
    for n in range(channels):
        for k in range(count):
            slopes[n, k] = 1j * phases[n] * steering[n, k]
    outside = less(product(precision, slopes), product(basis, product(adjoint(basis), slopes)))
    products = product(adjoint(pulled), outside)
    information = product(adjoint(slopes), outside)
    for k in range(count):
        gradient[k] = 2 * products[k, k].real
        for i in range(count):
            information[k, i] = 2 * (information[k, i] * strengths[i, k]).real
    return gradient, information


@step
def _scoring_step(
    gradient: Reals, information: Matrix, owners: Indices, snapshots: float, longest: float
) -> tuple[Reals, float, Reals]:
    """A wave's terms move together. No step and no deviation is over `longest`."""
    waves = owners[-1] + 1 if len(owners) else 0
    total, pulls = np.zeros((waves, waves), np.complex128), np.zeros(waves)
    for k, a in enumerate(owners):
        pulls[a] += snapshots * gradient[k]
        for i, b in enumerate(owners):
            total[a, b] += snapshots * information[k, i]
    for a in range(waves):
        total[a, a] += 1 / longest**2
    spread, change, stds, size, gain = inverse(total), np.zeros(waves), np.empty(waves), 1.0, 0.0
    for a in range(waves):
        for b in range(waves):
            change[a] += spread[a, b].real * pulls[b]
        stds[a], size = math.sqrt(spread[a, a].real) or longest, max(size, abs(change[a]) / longest)
    for a in range(waves):
        change[a] /= size
        gain += pulls[a] * change[a] / 2
    return change, gain, stds


@step
def _scaled(matrix: Matrix, factor: float) -> Matrix:
    scaled = np.empty(matrix.shape, np.complex128)
    for a in range(len(matrix)):
        for b in range(matrix.shape[1]):
            scaled[a, b] = matrix[a, b] * factor
    return scaled
