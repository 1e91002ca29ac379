"""Steering vectors. Directions are sines of the angle from broadside.

A plane wave has the phase `phases[n] * sine` at channel n. A source with a width is a sum of plane waves
about one sine. Across the array that sum is the middle one times a smooth envelope, so its steering vectors
are the plane wave times the first few Legendre polynomials.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.hermitian import Matrix

Reals: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]


@kernel
def steering_vectors(phases: Reals, sines: Reals, degrees: Indices) -> Matrix:
    """(sensors, terms): for each sine, the plane wave times the polynomial of that degree, at power 1."""
    lowest, highest = phases.min(), phases.max()
    vectors = np.empty((len(phases), len(sines)), np.complex128)
    for n, phase in enumerate(phases):
        place = (2 * phase - lowest - highest) / (highest - lowest)
        for k, sine in enumerate(sines):
            earlier, envelope = 0.0, 1.0
            for degree in range(degrees[k]):  # Bonnet's recursion
                following = ((2 * degree + 1) * place * envelope - degree * earlier) / (degree + 1)
                earlier, envelope = envelope, following
            size = envelope * math.sqrt(2 * degrees[k] + 1)
            vectors[n, k] = complex(size * math.cos(phase * sine), size * math.sin(phase * sine))
    return vectors
