"""Which fitted points are echoes in their own right, and not what a louder one has left."""

import numpy as np

from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.single import Array

SAME_BEAMS, SAME_CELLS = 1.3, 2.5  # a weaker peak so near to an echo is part of the same object
CUT_SIDELOBE = 0.1  # of an echo's power: the highest sidelobe, if only a part of it is heard


def is_own_echo(points: Points, is_cut: Array, imager: Imager) -> Array:
    """After one matched filter. An echo `is_cut` if it is not heard whole."""
    weak, loud, is_in_line = _pairs(points, imager)
    is_same = np.abs(points.peaks[weak] - points.peaks[loud]) < SAME_CELLS * imager.resolution
    is_sidelobe = is_cut[loud] & (points.powers[weak] < CUT_SIDELOBE * points.powers[loud])
    return ~np.isin(np.arange(points.size), weak[is_in_line & (is_same | is_sidelobe)])


def is_own_echo_in_bank(points: Points, resolution_m_s: float, imager: Imager) -> Array:
    """After a bank of filters. An echo may leave as much as a tone's sidelobes, wherever it overlaps."""
    weak, loud, is_in_line = _pairs(points, imager)
    shifts = np.abs(points.rates_m_s[weak] - points.rates_m_s[loud]) / resolution_m_s
    gaps = np.abs(points.peaks[weak] - points.peaks[loud]) / imager.resolution
    shares = points.powers[weak] / points.powers[loud]
    is_same = (shifts < 1) & (gaps < SAME_CELLS)
    is_ghost = is_same | (shares < np.minimum((np.pi * shifts + 1) ** -2, CUT_SIDELOBE))
    return ~np.isin(np.arange(points.size), weak[is_ghost & is_in_line])


def _pairs(points: Points, imager: Imager) -> tuple[Array, Array, Array]:
    """The weaker and the louder of each pair that overlaps in time, and whether they share a bearing."""
    is_pair = np.less.outer(points.powers, points.powers)
    is_pair &= np.abs(np.subtract.outer(points.peaks, points.peaks)) < imager.pulse_cells
    weak, loud = np.nonzero(is_pair)
    return weak, loud, np.abs(points.sines[weak] - points.sines[loud]) < SAME_BEAMS * imager.beamwidth
