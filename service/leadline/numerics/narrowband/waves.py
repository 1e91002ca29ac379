"""A model's waves. A plane wave has one term, and a wave with a width has a few (see `array.steering`)."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.simd.hermitian import Matrix


class Wave(NamedTuple):
    sine: float
    terms: int = 1


Waves = tuple[Wave, ...]


class Terms(NamedTuple):
    """How some waves' terms are laid out, as the columns of a matrix."""

    owners: Indices  # the wave of each term
    degrees: Indices
    spans: tuple[slice, ...]  # the terms of each wave


def terms_of(waves: Waves) -> Terms:
    return _terms(tuple([wave.terms for wave in waves]))


@cache
def _terms(counts: tuple[int, ...]) -> Terms:
    owners = np.array([k for k, count in enumerate(counts) for _ in range(count)], np.intp)
    degrees = np.array([degree for count in counts for degree in range(count)], np.intp)
    ends = np.cumsum(counts).tolist()
    return Terms(owners, degrees, tuple(slice(end - n, end) for end, n in zip(ends, counts, strict=True)))


def term_sines(waves: Waves) -> Reals:
    return np.array([wave.sine for wave in waves for _ in range(wave.terms)], float)


def moved(waves: Waves, sines: Iterable[float]) -> Waves:
    return tuple([Wave(sine, wave.terms) for sine, wave in zip(sines, waves, strict=True)])


def replaced(waves: Waves, old: Iterable[int], new: Iterable[Wave] = ()) -> Waves:
    """Without the waves at the places `old`, and with the `new` ones at the end."""
    gone = set(old)
    return (*[wave for k, wave in enumerate(waves) if k not in gone], *new)


def centre_and_width(wave: Wave, covariance: Matrix, geometry: Geometry) -> tuple[float, float]:
    """The mean and the deviation of the sines in a wave, given its terms' covariance. They are the moments of
    the envelope's slope.
    """
    degrees, half_aperture_rad = np.arange(wave.terms), float(np.ptp(geometry.phases)) / 2
    is_in_slope = (degrees > degrees[:, None]) & ((degrees - degrees[:, None]) % 2 == 1)
    derivative = is_in_slope * np.sqrt(np.outer(2 * degrees + 1, 2 * degrees + 1)) / half_aperture_rad
    power = covariance.trace().real + 1e-30
    mean = float((derivative @ covariance).trace().imag / power)
    square = float((derivative @ covariance @ derivative.T).trace().real / power)
    return wave.sine + mean, math.sqrt(max(square - mean**2, 0.0))
