"""Conventional beams in fixed directions, formed from a covariance."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.lazy import lazy
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.hermitian import Matrix

if TYPE_CHECKING:
    from leadline.numerics.array.geometry import Geometry


class Beams:
    def __init__(self, geometry: "Geometry", sines: Reals) -> None:
        self._geometry, self.sines = geometry, sines
        self._slot_phasors = np.array([np.cos(geometry.pitch * sines), -np.sin(geometry.pitch * sines)])

    @lazy
    def steering(self) -> NDArray[np.complex64]:
        """(directions, sensors)."""
        return np.ascontiguousarray(self._geometry.steering(self.sines).T, np.complex64)

    def power(self, matrix: Matrix, channels: Indices, gain: float = 1.0, least: float = 0.0) -> Reals:
        """gain * a^H matrix a, but at least `least`, for each steering vector a on these channels."""
        if self._geometry.slots is not None:
            return grid_power(matrix, self._geometry.slots, channels, self._slot_phasors, gain, least)
        steering = self._exact_steering[channels]
        powers: Reals = np.einsum("ng,ng->g", steering.conj(), matrix @ steering).real
        return np.maximum(gain * powers, least)

    @lazy
    def _exact_steering(self) -> Matrix:
        return self._geometry.steering(self.sines)


@kernel
def grid_power(
    matrix: Matrix, slots: Indices, channels: Indices, slot_phasors: Reals, gain: float, least: float
) -> Reals:
    """On a grid, beam power is a polynomial in the phasor from one slot to the next, which is given as rows
    of real and imaginary parts. Its coefficients are the matrix summed by lag.
    """
    sums, longest = np.zeros(slots.max() + 1, np.complex128), 0
    for i, n in enumerate(channels):
        for j, m in enumerate(channels):
            lag = slots[n] - slots[m]
            if lag >= 0 and matrix[i, j] != 0:
                sums[lag] += matrix[i, j] * (2 * gain if lag else gain)
                longest = max(longest, lag)
    cosines, sines = slot_phasors[0], slot_phasors[1]
    re, im = np.zeros(len(cosines)), np.zeros(len(cosines))
    for lag in range(longest, -1, -1):
        term = sums[lag]
        for g in range(len(re)):
            re[g], im[g] = (
                re[g] * cosines[g] - im[g] * sines[g] + term.real,
                re[g] * sines[g] + im[g] * cosines[g] + term.imag,
            )
    for g in range(len(re)):
        re[g] = max(re[g], least)
    return re
