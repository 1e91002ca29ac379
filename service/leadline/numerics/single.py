"""Arithmetic on large arrays in single precision, which bands and pings share."""

from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
WILD = 1e6  # times the usual peak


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


def at_unit_peak(values: Array) -> Array:
    """Complex (..., channels) over the median channel's peak, so that their powers fit in single precision.
    Non-finite values become zero, and wild ones are clipped.
    """
    values = np.array(values, np.result_type(values, np.complex64), order="C")
    values[~np.isfinite(values)] = 0
    parts = values.view(values.real.dtype)
    peaks = np.abs(parts).reshape(-1, parts.shape[-1]).max(axis=0).reshape(-1, 2).max(axis=1)
    with np.errstate(over="ignore"):
        parts /= median_low(peaks[peaks > 0].tolist() or [1.0])
    np.clip(parts, -WILD, WILD, out=parts)
    return values
