"""The power that reverberation alone would seldom reach, in each cell of a map."""

import math

import numpy as np
from scipy import ndimage

from leadline.numerics.echoes.imaging import BEAMS_PER_BEAMWIDTH, Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.single import Array

STRIP = 8  # resolution cells, in which the background is taken as constant
SIDE_STRIPS, SIDE_BEAMS = 8, 2.0  # that are averaged before and after a cell, and to either side
PATTERN_VALUES = 2 * SIDE_BEAMS * STRIP  # independent ones, either side of a beam in one strip
ZONE_VALUES = 2**15  # of the map, whose tails are measured together
TAILS = 0.1, 0.005  # of a zone's cells are over the two levels that give its tails. Echoes are fewer
HIGHEST = 200.0  # over the background, a peak is an echo however many others there are
GEOMETRIC_MEAN = math.exp(-np.euler_gamma)  # of Gaussian reverberation's power, over its mean
SIDELOBE = 0.02  # of an echo's power: the highest sidelobe, if the pulse is not quite the replica
STANDS_OUT = 10.0  # times the mean of such sidelobes, which are smoother than speckle
STEEPEST = 4.0  # times its power two resolution cells away is the most that reverberation has
LIT = 0.8  # of the beams are taken to hold reverberation
DEEPEST = 1e-10  # of the map's peak: single precision shows nothing true below


def background(image: Array, imager: Imager) -> Array:
    """The greatest of the means on a cell's four sides. They are of logarithms, which echoes barely move."""
    strip, stride = max(round(STRIP * imager.resolution), 1), max(int(imager.resolution), 1)
    starts = np.arange(0, len(image), strip)
    logs = np.log(image[::stride] + DEEPEST * image.max() + 1e-30)
    # The fall with range, which all beams share, is taken out first: it is too steep for the wide means.
    trend, span = logs.mean(axis=1), 2 * max(strip // stride, 1) + 1
    trend = np.max(
        [ndimage.uniform_filter1d(trend, span, mode="mirror", origin=n * (span // 2)) for n in (-1, 0, 1)],
        axis=0,
    )
    logs -= trend[:, None]
    firsts = np.minimum(starts // stride, len(logs) - 1)
    strips = np.add.reduceat(logs, firsts) / np.diff(firsts, append=len(logs)).clip(1)[:, None]
    reaches = SIDE_STRIPS, round(SIDE_BEAMS * BEAMS_PER_BEAMWIDTH)
    # The cell's own beam counts too, since noise from one direction draws a narrow ridge.
    greatest = ndimage.uniform_filter(strips, (2 * SIDE_STRIPS + 1, 3), mode="mirror")
    for axis in (0, 1):
        across = ndimage.uniform_filter1d(strips, 2 * reaches[1 - axis] + 1, axis=1 - axis, mode="mirror")
        reach, along = reaches[axis], np.moveaxis(across, axis, 0)
        sums = np.pad(along, ((reach + 1, reach), (0, 0)), "reflect").cumsum(axis=0)
        means = (sums[reach:] - sums[:-reach]) / reach
        sides = np.maximum(means[: len(along)], means[reach + 1 :])
        np.maximum(greatest, np.moveaxis(sides, 0, axis), out=greatest)
    levels = np.repeat(np.exp(trend) / np.float32(GEOMETRIC_MEAN), stride)[: len(image), None]
    return np.asarray(np.repeat(np.exp(greatest), strip, axis=0)[: len(image)] * levels)


def gaussian_factor(cells: int, imager: Imager, false_echoes: float) -> float:
    """The threshold over the background, for so many false echoes in a map of Gaussian reverberation."""
    tries = 4 * cells / (imager.resolution * BEAMS_PER_BEAMWIDTH)  # a peak can lie between the cells
    return math.log(max(tries / false_echoes, 100))


def factors(ratios: Array, gaussian: float) -> Array:
    """(cells, 1): the same for the tails that the map has.

    In each zone of range a Weibull law is laid through two high quantiles, and followed outwards.
    """
    found, (low_nats, high_nats) = [], -np.log(TAILS)
    for zone in np.array_split(ratios, min(max(ratios.size // ZONE_VALUES, 1), len(ratios))):
        values = np.sort(zone[::2], axis=None)
        low, high = (max(float(values[int((1 - share) * len(values))]), 1e-6) for share in TAILS)
        if zone.size < ZONE_VALUES:  # in so small a map the echoes themselves would be the tail
            high = min(high, max(low * high_nats / low_nats, high_nats))
        heaviness = min(max(math.log(high / low) / math.log(high_nats / low_nats), 1.0), 5.0)
        factor = min(max(high * (gaussian / high_nats) ** heaviness, gaussian / 2), HIGHEST)
        found.append(np.full((len(zone), 1), factor, np.float32))
    return np.concatenate(found)


def rings(image: Array, imager: Imager) -> Array:
    """(cells, 1): the mean over all beams near each range, which shows what has no one direction."""
    logs = np.log(image[:, ::2] + 1e-30).mean(axis=1)
    return np.asarray(
        np.exp(ndimage.uniform_filter1d(logs, 2 * math.ceil(imager.resolution) + 1))[:, None] / GEOMETRIC_MEAN
    )


def at_own_range(image: Array, echoes: Points, imager: Imager) -> Array:
    """The mean power at these echoes, in the map of what they leave, however fast it changes with range.

    Its level is that of all beams at the very range, and its pattern in bearing that of a strip. But faulty
    channels leave part of an echo in all beams, which is no background to the loudest echo at that range.
    """
    cells, beams = echoes.peaks, imager.nearest_beams(echoes)
    offsets = np.rint(imager.resolution * np.arange(-STRIP, STRIP + 1) / 2).astype(int)
    rows = (np.rint(cells).astype(int)[:, None] + offsets).clip(0, len(image) - 1)
    reach = round(SIDE_BEAMS * BEAMS_PER_BEAMWIDTH)
    near = (beams[:, None] + np.arange(-reach, reach + 1)).clip(0, image.shape[1] - 1)
    levels = image.mean(axis=1)[rows] + 1e-30
    is_beside = np.abs(offsets) > imager.resolution  # an echo's subtraction leaves a hole at its own range
    pattern = (image[rows[..., None], near[:, None]].mean(axis=2) / levels)[:, is_beside].mean(axis=1)
    ring = np.maximum(levels[:, STRIP], levels[:, STRIP - 1 : STRIP + 2].mean(axis=1))
    beside = np.maximum(levels[:, STRIP - 4], levels[:, STRIP + 4])
    is_under = np.less.outer(echoes.powers, echoes.powers)
    is_under &= np.abs(np.subtract.outer(cells, cells)) < imager.resolution
    is_own = (ring > STEEPEST * beside) & ~is_under.any(axis=1)
    return np.asarray(pattern * np.where(is_own, beside, ring))


def raise_to_sidelobes(levels: Array, images: Array, echoes: Points, gaussian: float, imager: Imager) -> None:
    """In place, around loud echoes that have been subtracted. Both arrays are (filters, cells, beams).

    A pulse that differs from its replica leaves sidelobes that no point can fit. They are spread over its
    length, and so are measured, beam by beam.
    """
    loud = echoes.chosen(SIDELOBE * echoes.snrs > gaussian)
    for cell, size in zip(
        np.rint(loud.peaks).astype(int).clip(0, images.shape[1] - 1), loud.powers, strict=True
    ):
        middle, span = (
            np.s_[:, max(cell - reach, 0) : cell + reach + 1]
            for reach in (math.ceil(imager.pulse_m / imager.cell_m), imager.pulse_cells)
        )
        sidelobes = np.minimum(STANDS_OUT * images[middle].mean(axis=(0, 1)), SIDELOBE * size)
        np.maximum(levels[span], sidelobes, out=levels[span])


def ring_levels(
    image: Array, background: Array, heard: Array, gaussian: float, channels: int, reach: int
) -> Array:
    """Thresholds for where all beams are louder than their backgrounds, as where the seabed begins.

    A peak there must stand out from the median beam, or else explain more of the power that the channels have
    `heard` in its cell than speckle would. What is gone within `reach` cells is an echo's own doing.
    """
    beams = max(min(channels, image.shape[1] / BEAMS_PER_BEAMWIDTH) * LIT, 2)
    rings = np.median(image, axis=1) / math.log(2)
    beside = rings.take(np.arange(len(rings)) + np.array([[-reach], [reach]]), mode="clip").max(axis=0)
    rings = np.where(rings > STEEPEST * beside, beside, rings)[:, None]
    over_median = beams / 2 * math.expm1(2 * gaussian / beams) * rings
    over_speckle = min(-math.expm1(-gaussian / (beams - 1)), LIT) * heard[:, None]
    is_higher = rings > background * (1 + 2 / math.sqrt(beams))
    return np.where(is_higher, np.minimum(over_median, over_speckle), 0)
