"""Steering vectors, and the block that waves make."""

import math

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.hermitian import Matrix, inverse
from leadline.numerics.simd.lanes import COMPLEX, LaneArray, conj
from leadline.numerics.simd.rows import Basis, combine
from leadline.numerics.simd.tiles import Channels

Reals = NDArray[np.float64]


@step
def steer(slopes: Reals, sensors: int) -> Basis:
    steering = np.empty((len(slopes), sensors), np.complex64)
    for k, slope in enumerate(slopes):
        turn, phase = complex(math.cos(slope), math.sin(slope)), -slope * (sensors - 1) / 2
        phasor = complex(math.cos(phase), math.sin(phase))
        for n in range(sensors):
            steering[k, n] = phasor
            phasor *= turn
    return steering


@step
def select(steering: Basis, live: Channels) -> Basis:
    basis = np.empty((len(steering), len(live)), np.complex64)
    for k in range(len(steering)):
        for i, n in enumerate(live):
            basis[k, i] = steering[k, n]
    return basis


@step
def gram_inverse(basis: Basis) -> Matrix:
    """The covariance of waveforms fitted by least squares to noise of power 1."""
    gram = np.zeros((len(basis), len(basis)), np.complex128)
    for a in range(len(basis)):
        for b in range(a + 1):
            for i in range(basis.shape[1]):
                gram[a, b] += conj(basis[a, i]) * basis[b, i]
    return inverse(gram)


@kernel
def synthesise(waveforms: LaneArray, steering: Basis) -> LaneArray:
    """The block that the waves make, COMPLEX (tiles, sensors)."""
    samples = np.empty((len(waveforms), steering.shape[1]), COMPLEX)
    for t in range(len(waveforms)):
        row = waveforms[t]
        for n in range(steering.shape[1]):
            samples[t, n] = combine(row, steering, n)
    return samples
