"""Steering vectors, and the block that waves make."""

import math

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.steering import Indices, Reals, steering_vectors
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.hermitian import Matrix, inverse
from leadline.numerics.simd.lanes import COMPLEX, LaneArray, conj, splat
from leadline.numerics.simd.rows import Basis, combine
from leadline.numerics.simd.tiles import Channels


@step
def steer(phases: Reals, sines: Reals, degrees: Indices) -> Basis:
    """(terms, sensors), in single precision."""
    vectors, steering = (
        steering_vectors(phases, sines, degrees),
        np.empty((len(sines), len(phases)), np.complex64),
    )
    for k in range(len(sines)):
        for n in range(len(phases)):
            steering[k, n] = vectors[n, k]
    return steering


@step
def part(sines: Reals, is_plane: NDArray[np.bool_], closest: float, period: float) -> Reals:
    """The sines, with any two plane waves that are closer than `closest` pushed apart."""
    sines = sines.copy()
    for a in range(len(sines)):
        for b in range(a):
            gap = sines[a] - sines[b] - period * np.rint((sines[a] - sines[b]) / period)
            if is_plane[a] and is_plane[b] and abs(gap) < closest:
                push = math.copysign((closest - abs(gap)) / 2, gap)
                sines[a], sines[b] = sines[a] + push, sines[b] - push
    return sines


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


@kernel
def filtered(x: LaneArray, live: Channels, filters: Basis) -> LaneArray:
    """filter^H x on the live channels for each row of `filters`, COMPLEX (tiles, filters)."""
    outputs = np.empty((len(x), len(filters)), COMPLEX)
    for t in range(len(x)):
        for k in range(len(filters)):
            output = splat(0j)
            for i, n in enumerate(live):
                output += x[t, n] * conj(filters[k, i])
            outputs[t, k] = output
    return outputs
