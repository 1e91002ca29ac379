"""The Gaussian likelihood of a sample covariance S of T snapshots, given the waves' steering vectors and the
noise's covariance Q.

The waves' covariance P has a closed form. Let l be the eigenvalues of S within the waves' subspace, after
whitening by Q, each raised to at least 1. Then minus the log likelihood of one snapshot is

    log det Q + trace(Q^-1 S) - sum(l - 1 - log l).

No real wavefront is exactly the model's. So the wavefront of each eigenvalue's waveform has a Gaussian error,
of variance e in each dimension, which is integrated out. Let m be the power outside the subspace that follows
that waveform, and t = T e (l - 1)^2 / l. On N channels this adds

    sum((N - 1) / T log(1 + t) - m t / (1 + t)).

A loud source's misfit then costs little, so a new wave must bring a new waveform, or else be a path that
explains the misfit far better than random errors do.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.dense import adjoint, eigen, less, product, weighted
from leadline.numerics.simd.hermitian import TINY, Matrix, inverse
from leadline.numerics.simd.lanes import conj, power

RIDGE = 1e-9  # keeps the steering vectors of two waves at one angle independent
ERROR_STEPS = 6  # of the fixed point for e, which starts near its end


class WaveFit(NamedTuple):
    """What is known of the waves once P and e are fitted."""

    misfit: float  # minus the log likelihood of one snapshot, without log det Q
    noise_scale: float  # by which Q has been multiplied
    precision: Matrix  # Q^-1, after that
    eigenvalues: Reals  # l, ascending
    basis: Matrix  # U (channels, terms): the subspace's eigenvectors, with U^H Q U = I
    wavefront_error: float  # e N: its power over the wavefront's
    errors: Matrix  # (channels, terms): each waveform's expected error, for each unit of U^H x
    error_nats: float  # what the errors cost the whole block, and so the most that more paths could gain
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
    snapshots: float,
    longest_step: float,
) -> tuple[Any, ...]:
    """The fields of `WaveFit`. `precision` is Q^-1. If `least_scale` is over 0, Q's scale is fitted too."""
    channels, count = steering.shape
    eigenvalues, mixes, basis = _subspace(sample, precision, steering)
    outside = -eigenvalues.sum()
    for n in range(channels):
        for m in range(channels):
            outside += (precision[n, m] * conj(sample[n, m])).real

    errors, wavefronts = product(sample, basis), product(steering, mixes)
    for n in range(channels):
        for i in range(count):
            errors[n, i] = errors[n, i] * (1 / (eigenvalues[i] + TINY)) - wavefronts[n, i]
    whitened, followers = product(precision, errors), np.zeros(count)
    for n in range(channels):
        for i in range(count):
            followers[i] += (conj(errors[n, i]) * whitened[n, i]).real * eigenvalues[i]
    error, scale, error_snrs = _fit_errors(
        eigenvalues, followers, outside, channels - count, least_scale, snapshots
    )

    ratios = np.empty(count)
    for k in range(count):
        beam, noise = 0.0, 0.0
        for i in range(count):
            beam, noise = beam + power(mixes[k, i]) * eigenvalues[i], noise + power(mixes[k, i])
        ratios[k] = beam / (noise * scale)

    misfit, error_nats = (outside + eigenvalues.sum()) / scale + channels * math.log(scale), 0.0
    powers, gains, pulls, sharpness = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        eigenvalues[i] = value = max(eigenvalues[i] / scale, 1.0)
        trust = 1 / (1 + error_snrs[i])
        error_nats -= (channels - 1) * math.log(trust)
        misfit -= value - 1 - math.log(value) + followers[i] / scale * (1 - trust)
        powers[i], gains[i] = (value - 1) * scale, 1 - 1 / value
        pulls[i], sharpness[i] = trust * gains[i] / scale, trust * (value - 1) ** 2 / value
        for n in range(channels):
            errors[n, i] *= (1 - trust) * math.sqrt(scale)

    gradient, information = _score(sample, precision, steering, phases, basis, mixes, pulls, sharpness)
    change, gain, stds = _scoring_step(gradient, information, owners, snapshots, longest_step)
    covariance, filters = weighted(mixes, powers, mixes), weighted(basis, gains, mixes)
    return (
        misfit + error_nats / snapshots,
        scale,
        _scaled(precision, 1 / scale),
        eigenvalues,
        _scaled(basis, scale**-0.5),
        error * channels,
        errors,
        error_nats,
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
def _fit_errors(
    eigenvalues: Reals,
    followers: Reals,
    outside: float,
    dimensions: int,
    least_scale: float,
    snapshots: float,
) -> tuple[float, float, Reals]:
    """e, Q's scale and each t. `followers` are the m, and `outside` is all the power outside the subspace."""
    count, error = len(eigenvalues), 0.0
    error_snrs, explained, scale = np.zeros(count), followers.sum(), 1.0
    for attempt in range(ERROR_STEPS + 1):
        if least_scale:
            scale = max((outside - explained) / dimensions, least_scale)
        found, expected, explained = 0.0, TINY, 0.0
        for i in range(count - 1, -1, -1):
            value, excess = max(eigenvalues[i] / scale, 1.0), snapshots * followers[i] / (scale * dimensions)
            snr = snapshots * (value - 1) ** 2 / value
            if not attempt and i == count - 1:  # the loudest waveform alone gives the first guess
                error = min(max(excess - 1, 0.0) / (snr + TINY), 1.0)
            error_snrs[i] = error * snr
            share = error_snrs[i] / (1 + error_snrs[i])
            found, expected = found + excess * share * (1 - share), expected + share
            explained += followers[i] * share
        if attempt < ERROR_STEPS:
            error = min(error * found / expected, 1.0)
    return error, scale, error_snrs


@step
def _score(
    sample: Matrix,
    precision: Matrix,
    steering: Matrix,
    phases: Reals,
    basis: Matrix,
    mixes: Matrix,
    pulls: Reals,
    sharpness: Reals,
) -> tuple[Reals, Matrix]:
    """One snapshot's gradient and Fisher information, as if each term had a sine of its own."""
    channels, count = steering.shape
    slopes, gradient = np.empty((channels, count), np.complex128), np.empty(count)
    for n in range(channels):
        for k in range(count):
            slopes[n, k] = 1j * phases[n] * steering[n, k]
    outside = less(product(precision, slopes), product(basis, product(adjoint(basis), slopes)))
    products = product(adjoint(product(sample, weighted(basis, pulls, mixes))), outside)
    information, strengths = product(adjoint(slopes), outside), weighted(mixes, sharpness, mixes)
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
