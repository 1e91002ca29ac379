"""Random errors in the waves' wavefronts, integrated out of the likelihood.

No real wavefront is exactly the model's. So the wavefront h of each independent waveform has a Gaussian
error, with a share e of its power, that is independent from channel to channel. Let W be Q^-1 with the waves
nulled, and w its eigenvalues. Along each eigenvector, let m be the whitened power that follows the waveform,
and

    t = T e (l - 1)^2 / l |h|^2 w / N

what T snapshots would make of the error there, over chance. Minus one snapshot's log likelihood then gains

    sum(log(1 + t) / T - m t / (1 + t)).

A loud source's misfit costs little, so a new wave must bring a new waveform, or else be a path that explains
the misfit far better than random errors do.
"""

import math

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.simd.compiling import step
from leadline.numerics.simd.dense import adjoint, eigen, product
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import power

STEPS = 6  # of the fixed point for e, which starts near its end
LARGEST_ERROR = 1.0  # a wavefront that is further off is another wave's


@step
def in_white_noise(
    misfits: Matrix,
    precision: Matrix,
    eigenvalues: Reals,
    outside: float,
    least: tuple[float, float],
    snapshots: float,
) -> tuple[float, float, Matrix, float, float]:
    """As `in_background`, but with Q's scale fitted too. All w are alike, so one direction stands for all.

    `outside` is the whitened power outside the waves, and `least` bounds e and the scale.
    """
    (channels, count), (least_error, least_scale) = misfits.shape, least
    dimensions, followers = channels - count, np.zeros((1, count))
    for n in range(channels):
        for i in range(count):
            followers[0, i] += power(misfits[n, i]) * precision[n, n].real * eigenvalues[i] / dimensions
    scale = max(outside / dimensions - followers.sum(), least_scale)
    snrs = np.empty((1, count))
    for i in range(count):
        snrs[0, i], followers[0, i] = (
            _snr(eigenvalues[i] / scale, snapshots) / channels,
            followers[0, i] / scale,
        )
    error = _likeliest_error(snrs, followers, least_error, snapshots)
    errors, explained = np.empty(misfits.shape, np.complex128), 0.0
    for i in range(count):
        share = 1 - 1 / (1 + error * snrs[0, i])
        explained += share * followers[0, i] * scale
        for n in range(channels):
            errors[n, i] = misfits[n, i] * share
    penalty, at_stake = _penalties(snrs, followers, error, least_error, snapshots)
    refitted = max(outside / dimensions - explained, least_scale)
    nats = (channels - 1) * penalty - snapshots * dimensions * explained / refitted
    return error, refitted, errors, nats, (channels - 1) * at_stake


@step
def in_background(
    misfits: Matrix,
    nulling: Matrix,
    wavefronts: Matrix,
    eigenvalues: Reals,
    least_error: float,
    snapshots: float,
) -> tuple[float, float, Matrix, float, float]:
    """e; Q's scale; each waveform's expected error; the nats that errors add to the block; and about the most
    that it could gain if more paths explained them.

    `misfits` (channels, terms) is the part of each channel, outside the waves, that follows each waveform.
    """
    channels, count = misfits.shape
    weights, axes = eigen(nulling)
    along = product(adjoint(axes), misfits)
    snrs, followers = np.empty((channels - count, count)), np.empty((channels - count, count))
    for i in range(count):
        size = 0.0
        for n in range(channels):
            size += power(wavefronts[n, i]) / channels
        for j in range(channels - count):
            weight = max(weights[count + j], 0.0)
            snrs[j, i] = _snr(eigenvalues[i], snapshots) * size * weight
            followers[j, i] = power(along[count + j, i]) * weight * eigenvalues[i]
    error, explained = _likeliest_error(snrs, followers, least_error, snapshots), 0.0
    for i in range(count):
        for j in range(channels):
            share = 1 - 1 / (1 + error * snrs[j - count, i]) if j >= count else 0.0
            explained += share * followers[max(j - count, 0), i]
            along[j, i] *= share
    penalty, at_stake = _penalties(snrs, followers, error, least_error, snapshots)
    nats = (channels - 1) * penalty - snapshots * explained
    return error, 1.0, product(axes, along), nats, (channels - 1) * at_stake


@step
def _snr(eigenvalue: float, snapshots: float) -> float:
    return snapshots * (eigenvalue - 1) ** 2 / eigenvalue if eigenvalue > 1 else 0.0


@step
def _likeliest_error(snrs: Reals, followers: Reals, least: float, snapshots: float) -> float:
    """Both are (directions, waveforms): t / e, and m. The loudest waveform, the last, gives the first
    guess.
    """
    directions, count = snrs.shape
    excess, total = 0.0, TINY
    for j in range(directions if count else 0):
        excess, total = excess + snapshots * followers[j, -1] - 1, total + snrs[j, -1]
    error = min(max(excess / total, least), LARGEST_ERROR)
    for _ in range(STEPS):
        found, expected = 0.0, TINY
        for j in range(directions):
            for i in range(count):
                share = 1 - 1 / (1 + error * snrs[j, i])
                found, expected = found + snapshots * followers[j, i] * share * (1 - share), expected + share
        error = min(max(error * found / expected, least), LARGEST_ERROR)
    return error


@step
def _penalties(
    snrs: Reals, followers: Reals, error: float, least: float, snapshots: float
) -> tuple[float, float]:
    """For a mean direction: the sum of log(1 + t), and what would be saved if there were no misfit.

    The caller counts N - 1 directions, since each further term's amplitude has to be paid for as an error is.
    """
    directions, count = snrs.shape
    penalty, at_stake = 0.0, 0.0
    for j in range(directions):
        for i in range(count):
            snr = error * snrs[j, i]
            penalty += math.log1p(snr) / directions
            left = snapshots * followers[j, i] * snr / (1 + snr) ** 2
            at_stake += (left + math.log1p(snr) - math.log1p(least * snrs[j, i])) / directions
    return penalty, at_stake
