"""Steering vectors, and the block that waves make."""

import math

import numpy as np

from leadline.numerics.array.geometry import Reals
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.hermitian import Matrix, inverse
from leadline.numerics.simd.lanes import COMPLEX, LaneArray, conj, splat
from leadline.numerics.simd.rows import Basis, combine
from leadline.numerics.simd.tiles import Channels


@step
def steer(sines: Reals, phases: Reals) -> Basis:
    steering = np.empty((len(sines), len(phases)), np.complex64)
    for k, sine in enumerate(sines):
        for n, phase in enumerate(phases):
            steering[k, n] = complex(math.cos(phase * sine), math.sin(phase * sine))
    return steering


@kernel
def part(sines: Reals, closest: float, period: float) -> Reals:
    """The sines, with any two that are closer than `closest` pushed apart."""
    sines = sines.copy()
    for a in range(len(sines)):
        for b in range(a):
            gap = sines[a] - sines[b] - period * np.rint((sines[a] - sines[b]) / period)
            push = math.copysign(max(closest - abs(gap), 0.0) / 2, gap)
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
