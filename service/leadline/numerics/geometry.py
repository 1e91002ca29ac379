"""A uniform line array's slopes, the phase steps from channel to channel, and the angles that they mean."""

import math
from functools import lru_cache

import numpy as np

from leadline.numerics.bearings.beams import phasors
from leadline.numerics.simd.lanes import LANES

SCAN_POINTS_PER_BEAM = 8  # fewer, and the grid can favour a sparse array's sidelobe over its main lobe
GRATING_LOBE = 0.65  # of the main lobe's power. A second source can tip the search into a lobe this high
HALF_WAVELENGTH = 0.5 + 1e-9  # with room for rounding


class Geometry:
    def __init__(self, sensors: int, spacing_wavelengths: float) -> None:
        self.sensors = sensors
        self.spacing_wavelengths = min(max(spacing_wavelengths, 1e-9), 1e9)
        self.endfire = 2 * math.pi * self.spacing_wavelengths
        self.beamwidth = 2 * math.pi / sensors
        self.real_share = min(1.0, self.endfire / math.pi)
        # From half a wavelength up every slope is a real angle, and slopes wrap round.
        self.steepest = self.endfire if self.real_share < 1 else math.inf

        points = LANES * math.ceil(SCAN_POINTS_PER_BEAM * sensors * self.real_share / LANES)
        self.scan_slopes = math.pi * self.real_share * (2 * np.arange(points) + 1 - points) / points
        self.scan_grid = phasors(self.scan_slopes)
        angles_rad = np.linspace(-math.pi / 2, math.pi / 2, 360 * math.ceil(sensors / 64) + 1)
        self.spectrum_slopes = self.endfire * np.sin(angles_rad)
        self.spectrum_grid = phasors(self.spectrum_slopes)

    def angle_deg(self, slope: float) -> float:
        return math.degrees(math.asin(min(max(slope / self.endfire, -1.0), 1.0)))

    def std_deg(self, slope: float, slope_std: float) -> float:
        """Half the longer side of the two-sigma interval, which stays finite at endfire."""
        near, reach = abs(slope), 2 * slope_std
        angle_deg = self.angle_deg(near)
        return max(angle_deg - self.angle_deg(near - reach), self.angle_deg(near + reach) - angle_deg) / 2

    def aliases(self, live: list[int]) -> bool:
        """Whether the live channels hear two real angles alike, or nearly so."""
        return self.spacing_wavelengths > HALF_WAVELENGTH or _has_grating_lobe(tuple(live), 2 * self.endfire)

    def may_wrap(self, slope: float, slope_std: float) -> bool:
        """Whether an arrival is so near one end of the array that it could be at the other."""
        return abs(slope) + 3 * slope_std > 2 * math.pi - self.endfire


geometry_of = lru_cache(maxsize=64)(Geometry)


@lru_cache(maxsize=1024)
def _has_grating_lobe(live: tuple[int, ...], widest_slope: float) -> bool:
    points = 16 * (live[-1] + 1)
    pattern = np.abs(np.fft.rfft(np.bincount(live), points) / len(live)) ** 2
    beyond_main_lobe = np.maximum.accumulate(np.diff(pattern, prepend=2) > 0)
    is_real = 2 * math.pi * np.arange(len(pattern)) / points < widest_slope
    return bool(pattern[beyond_main_lobe & is_real].max(initial=0) > GRATING_LOBE)


def spread(channels: list[int]) -> float:
    """The standard deviation of the channels' positions."""
    return math.sqrt(sum([n * n for n in channels]) / len(channels) - (sum(channels) / len(channels)) ** 2)
