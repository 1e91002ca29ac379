"""Which fitted points are echoes in their own right, and not what a louder one has left."""

import numpy as np

from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.echoes.search import UNFITTED
from leadline.numerics.single import Array

SAME_BEAMS, SAME_CELLS = 1.3, 2.5  # a weaker peak so near to an echo is part of the same object
SIDELOBE = 0.02  # of an echo's power: the highest range sidelobe, if the pulse is not quite the replica
CUT_SIDELOBE = 0.1  # the same for an echo of which only a part is heard
TWIN = 0.2  # of a peak's power, in its mirror image about a louder echo, makes it a sidelobe


def restored(image: Array, points: Points, imager: Imager) -> Array:
    """What the echoes left, in place, with each one put back as a main lobe alone."""
    reach = 3 * imager.resolution
    for peak, sine, size in zip(points.peaks, points.sines, points.powers, strict=True):
        cells = np.arange(max(int(peak - reach), 0), min(int(peak + reach) + 1, len(image)))
        in_range, across = (cells - peak) / imager.resolution, (imager.sines - sine) / imager.beamwidth
        image[cells] += size * np.exp(-3.3 * np.add.outer(in_range**2, across**2))
    return image


def is_own_echo(points: Points, image: Array, is_cut: Array, imager: Imager) -> Array:
    """After one matched filter. `image` is the restored map, and an echo `is_cut` if it is not heard whole.

    A sweep that differs from its replica has range sidelobes that no point can fit. They come in pairs,
    either side of the echo and on its bearing, which two objects seldom do.
    """
    weak, loud = _on_one_bearing(points, imager, max(imager.pulse_cells, SAME_CELLS * imager.resolution))
    gaps, shares = points.peaks[weak] - points.peaks[loud], points.powers[weak] / points.powers[loud]
    mirrors = points.peaks[loud] - gaps
    reach = round(imager.resolution)
    cells = (np.rint(mirrors).astype(int)[:, None] + np.arange(-reach, reach + 1)).clip(0, len(image) - 1)
    beams = np.searchsorted(imager.sines, points.sines[weak]).clip(0, len(imager.sines) - 1)
    has_twin = image[cells, beams[:, None]].max(axis=1) > TWIN * points.powers[weak]
    is_ghost = np.abs(gaps) < SAME_CELLS * imager.resolution
    is_ghost |= (shares < SIDELOBE) & (has_twin | (mirrors < 0) | (mirrors >= len(image)))
    is_ghost |= (shares < CUT_SIDELOBE) & is_cut[loud]
    return ~np.isin(np.arange(points.size), weak[is_ghost])


def is_own_echo_in_bank(points: Points, resolution_m_s: float, imager: Imager) -> Array:
    """After a bank of filters. An echo may leave as much as a tone's sidelobes, at any range that it covers."""
    weak, loud = _on_one_bearing(points, imager, imager.pulse_cells, beams=np.inf)
    shifts = np.abs(points.rates_m_s[weak] - points.rates_m_s[loud]) / resolution_m_s
    gaps = np.abs(points.peaks[weak] - points.peaks[loud]) / imager.resolution
    shares = points.powers[weak] / points.powers[loud]
    is_same = (shifts < 1) & (gaps < SAME_CELLS)
    is_ghost = is_same | (shares < np.minimum((np.pi * shifts + 1) ** -2, CUT_SIDELOBE))
    is_ghost &= np.abs(points.sines[weak] - points.sines[loud]) < SAME_BEAMS * imager.beamwidth
    return ~np.isin(np.arange(points.size), weak[is_ghost | (shares < UNFITTED)])


def _on_one_bearing(
    points: Points, imager: Imager, cells: float, beams: float = SAME_BEAMS
) -> tuple[Array, Array]:
    """The weaker and the louder of each pair that is within so many cells and beamwidths."""
    is_pair = np.less.outer(points.powers, points.powers)
    is_pair &= np.abs(np.subtract.outer(points.peaks, points.peaks)) < cells
    is_pair &= np.abs(np.subtract.outer(points.sines, points.sines)) < beams * imager.beamwidth
    weak, loud = np.nonzero(is_pair)
    return weak, loud
