"""Arithmetic on large arrays in single precision, which bands and pings share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def phasors(phases: Array) -> Array:
    """exp(i phases) in single precision, many times faster than by the complex exponential."""
    phases = phases.astype(np.float32, copy=False)
    values = np.empty(phases.shape, np.complex64)
    values.real, values.imag = np.cos(phases), np.sin(phases)
    return values


def power(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


def summed_power(values: Array) -> Array:
    """Over the middle axis of a complex64 array, in one pass."""
    parts = np.ascontiguousarray(values).view(np.float32)
    squares = np.einsum("brn,brn->bn", parts, parts)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])
