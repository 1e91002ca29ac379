"""The range-depth surfaces that a result carries for people to look at."""

import numpy as np

from leadline.model.band import Band
from leadline.model.kinds import AnyBlock
from leadline.model.result import Surface
from leadline.numerics.array.steering import Reals
from leadline.numerics.ocean import field
from leadline.numerics.ocean.matching import Matcher
from leadline.numerics.single import Array, at_unit_peak

RANGES, DEPTHS = 240, 64


def surface_of(block: AnyBlock, matcher: Matcher, adjustments: Reals) -> Surface:
    """At the matcher's frequencies."""
    chart, waveguide = matcher.chart, matcher.waveguide
    nearest_m, furthest_m = chart.searched_range_m
    ranges_m = nearest_m + (furthest_m - nearest_m) * (np.arange(RANGES) + 0.5) / RANGES
    depths_m = chart.depth_m * (np.arange(DEPTHS) + 0.5) / DEPTHS

    modes = waveguide.solve(adjustments).modes
    received = matcher.received(modes, adjustments)
    match = field.surface(modes, received, matcher.wavefronts[:, None], ranges_m, depths_m)
    match[:, depths_m > modes.depth_m] = 0

    charted = waveguide.solve(0 * adjustments).modes
    upright = charted.shapes(np.array(block.depths_m))
    rows = _snapshots_at(block, waveguide.omegas / (2 * np.pi))
    plain_match = field.surface(charted, upright, rows, ranges_m, depths_m)
    return Surface((nearest_m, furthest_m), chart.depth_m, chart.sound_speed_profile, match, plain_match)


def _snapshots_at(block: AnyBlock, frequencies_hz: Reals) -> Array:
    """(frequencies, snapshots, channels)."""
    if not isinstance(block, Band):
        return at_unit_peak(block.samples[None])
    bins = np.rint((frequencies_hz - block.first_hz) / block.step_hz).astype(int)
    return at_unit_peak(block.samples[:, bins.clip(0, block.samples.shape[1] - 1)].transpose(1, 0, 2))
