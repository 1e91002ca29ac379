"""What an estimator finds in a block. Directions are sines of the angle from broadside."""

from typing import NamedTuple

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.simd.hermitian import Matrix


class Range(NamedTuple):
    range_m: float
    std_m: float
    resolution_m: float
    rate_m_s: float | None = None  # if the echo's own Doppler shift tells it
    coupling_s: float = 0.0  # otherwise the range is too long by this times the rate


class Spectrum(NamedTuple):
    """Of a contact in a band. `band_hz` and `levels_db` are as a `Bearing` gives them."""

    band_hz: tuple[float, float]
    levels_db: tuple[float, ...]
    frequency_ratios: Reals  # each bin's frequency over the geometry's
    weights: Reals  # each bin's part in the evidence for the contact


class Contact(NamedTuple):
    sine: float
    std: float  # of the sine, if the calibration is right
    power_db: float
    snr_db: float
    width: float = 0.0  # the deviation of the sines that its sound comes from
    range: Range | None = None
    spectrum: Spectrum | None = None
    source: int | None = None  # a number that the paths from one source share, if it has several


class Wavefront(NamedTuple):
    """One source as the live channels received it, with none of the learnt calibration applied."""

    live: Indices
    frequencies_hz: Reals  # at which it sounds
    values: Matrix  # (frequencies, live), at unit mean power. Each frequency's common phase is arbitrary
    variances: Reals  # by frequency: of the noise in one of those values
    powers: Reals  # by frequency: the source's, over a channel's mean power
