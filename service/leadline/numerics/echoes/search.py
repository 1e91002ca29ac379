"""Echoes, strongest first. Each is fitted to the live channels and subtracted, with the sidelobes that
failed channels would raise. So the echo is completed across those channels, as the point that it is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from leadline.numerics.array.steering import Indices
from leadline.numerics.echoes import threshold
from leadline.numerics.echoes.compression import NEAR_SIDELOBES
from leadline.numerics.echoes.fitting import Residuals
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.echoes.steady import COMMON_CELLS
from leadline.numerics.single import Array, power

MAX_ROUNDS, MAX_ECHOES = 5, 1000
NEAR_CELLS = 3.0  # resolution cells. So near in range, a round takes only the strongest peak of all beams
RANGE_SIDELOBES = 4.0  # times the pulse's own: a peak within a pulse's length of a higher one waits its turn
UNFITTED = 1e-4  # of a real echo's power may be left beside it once it has been subtracted
COMMON_LEFT, COMMON_BEAMS = 2e-3, 2.5  # of the common noise may be left, this near to broadside
HIGH_SNR = 100.0  # over the background: an echo that one step does not fit well enough
MOST_UNFOLDED = 8  # peaks in a round
SHOWS = 0.3  # of the background: far range sidelobes so high must be subtracted too


class Found(NamedTuple):
    points: Points
    image: Array  # the map of what they leave
    is_cut_short: bool  # so that weaker echoes may be missing


def search(residuals: Residuals, imager: Imager, false_echoes: float) -> Found:
    """In compressed samples."""
    image, _ = focused(residuals.values, residuals, imager)
    detector, found, is_cut_short = (
        _Detector(image, residuals, imager, false_echoes),
        Points.joined([]),
        False,
    )
    for round_ in range(MAX_ROUNDS):
        cells, beams = detector.peaks()
        if not len(cells):
            break
        steps = 3 if (image[cells, beams] > HIGH_SNR * detector.background[cells, beams]).any() else 1
        points = _unfolded(Points.at(cells, imager.sines[beams]), image[cells, beams], residuals, imager)
        points = residuals.affordable(points, steps)
        points = residuals.fitted(points.chosen(slice(MAX_ECHOES - found.size)), steps)
        is_cut_short, taken = points.size < len(cells), (cells[: points.size], beams[: points.size])
        snrs = points.powers / detector.background[taken]
        is_loud = snrs * imager.far_sidelobe > SHOWS
        changed = residuals.subtract(points.chosen(is_loud))
        changed |= residuals.subtract(points.chosen(~is_loud), NEAR_SIDELOBES)
        refocused, where = focused(residuals.values, residuals, imager, changed)
        image[where] = refocused
        if not round_:  # the echoes and their sidelobes have been in the background, and in its tails
            detector.measure_again(taken[0][snrs >= min(HIGH_SNR, snrs.max())], taken[0][is_loud])
        found = Points.joined([found, points._replace(backgrounds=detector.background[taken].astype(float))])
        is_cut_short |= residuals.budget.is_spent or found.size == MAX_ECHOES
        if is_cut_short:
            break
        detector.allow_for(found, changed)
    is_echo = stand_out(found, image, detector.gaussian, len(residuals.live), imager)
    # The others are put back. They may be errors in the channels' gains, which the regression is to show.
    residuals.put_back(found.chosen(~is_echo), NEAR_SIDELOBES)
    return Found(found.chosen(is_echo), image, is_cut_short)


def _unfolded(points: Points, powers: Array, residuals: Residuals, imager: Imager) -> Points:
    """A wide band smears the grating lobe of an echo from outside the sector. So a peak that leaves most of a
    loud sound unexplained is sought again at all bearings.
    """
    if imager.sines[-1] == 1:
        return points
    reach = min(math.ceil(imager.geometry.aperture_m / (4 * imager.cell_m)), residuals.values.shape[1])
    offsets = np.arange(-reach, reach + 1)
    for n, cell in enumerate(points.peaks[:MOST_UNFOLDED].astype(int).tolist()):
        around = np.arange(cell - imager.pulse_cells - 2 * reach, cell + imager.pulse_cells + 2 * reach)
        heard = power(residuals.values.take(around, axis=1, mode="clip")[residuals.live]).mean(axis=0)
        loudness = heard[len(heard) // 2]
        if powers[n] < loudness / 2 and loudness > threshold.STANDS_OUT * np.median(heard):
            cells = np.unique((cell + offsets).clip(0, residuals.values.shape[1] - 1))
            if (work := len(cells) * len(imager.all_sines) * len(residuals.live)) < residuals.budget.left:
                residuals.budget.left -= work
                image = imager.delay_and_sum(
                    residuals.values, residuals.live, residuals.first_m, cells, imager.all_sines
                )
                if image.max() > 2 * powers[n]:
                    row, beam = np.unravel_index(image.argmax(), image.shape)
                    points.peaks[n], points.sines[n] = cells[row], imager.all_sines[beam]
    return points


def stand_out(points: Points, image: Array, gaussian: float, channels: int, imager: Imager) -> Array:
    """Which still do once they have been fitted, in the `image` of what they leave.

    Where the seabed begins, and beside an echo on channels whose gains are off, the background is higher than
    it seemed. Few values measure it there, so the threshold is that of a cell-averaging CFAR with so few.
    """
    local = threshold.at_own_range(image, points, imager)
    values = 1 / (1 / channels + 1 / threshold.PATTERN_VALUES)
    is_higher = local > points.backgrounds * (1 + 2 / math.sqrt(values))
    is_speckle = is_higher & (points.powers < values * math.expm1(gaussian / values) * local)
    return np.asarray((points.snrs > gaussian / 2) & ~is_speckle)


def focused(
    z: Array, residuals: Residuals, imager: Imager, wanted: Array | None = None
) -> tuple[Array, Indices]:
    image, cells = imager.focus(z, residuals.live, residuals.first_m, wanted)
    residuals.budget.left -= imager.focusing_work(cells, residuals.first_m)
    return image, cells


def first_in_range(tops: Array, near: int, imager: Imager) -> Indices:
    """The cells whose `tops` are neither `near` a higher one nor its range sidelobes, highest first."""
    is_first = (tops > 0) & (tops == ndimage.maximum_filter1d(tops, 2 * near + 1))
    is_first &= tops > min(RANGE_SIDELOBES * imager.far_sidelobe, 0.5) * ndimage.maximum_filter1d(
        tops, 2 * imager.pulse_cells + 1
    )
    cells = np.flatnonzero(is_first)
    return cells[np.argsort(-tops[cells])]


class _Detector:
    """The thresholds of a map that changes in place."""

    def __init__(self, image: Array, residuals: Residuals, imager: Imager, false_echoes: float) -> None:
        self._image, self._imager, self._near = image, imager, math.ceil(NEAR_CELLS * imager.resolution)
        self.gaussian = threshold.gaussian_factor(image.size, imager, false_echoes)
        self.background = threshold.background(image, imager)
        self._levels = self.background * threshold.factors(image / self.background, self.gaussian)
        # Until it is subtracted, an echo raises its own ring.
        self._floors = self._rings = threshold.rings(image, imager) * self.gaussian / 2
        common = residuals.common
        window = round(min(COMMON_CELLS * imager.resolution, 2 * len(common)))
        left = ndimage.uniform_filter1d(power(residuals.given[residuals.live].mean(axis=0)), window)
        self._common_floors = self.gaussian * COMMON_LEFT * left * (common / (1 - common).clip(1e-6)) ** 2

    def peaks(self) -> tuple[Indices, Indices]:
        """The cells and beams of those that one round can take, highest first."""
        image, imager = self._image, self._imager
        rows = np.flatnonzero((image > self._levels).any(axis=1))
        over = np.where(image[rows] > np.maximum(self._levels[rows], self._floors[rows]), image[rows], 0)
        is_ahead = np.abs(imager.sines) < COMMON_BEAMS * imager.beamwidth
        over[:, is_ahead] *= over[:, is_ahead] > self._common_floors[rows, None]
        tops = np.zeros(len(image), np.float32)
        tops[rows] = over.max(axis=1)
        cells = first_in_range(tops, self._near, imager)
        return cells, over[np.searchsorted(rows, cells)].argmax(axis=1)

    def measure_again(self, cells: Indices, loud: Indices) -> None:
        """Around the echoes at these cells. What the `loud` ones leave is no background to other ranges."""
        count, reach = len(self._image), self._imager.pulse_cells
        margin = threshold.ZONE_VALUES // self._image.shape[1] + 2 * reach
        rows = np.arange(max(cells.min() - margin, 0), min(cells.max() + margin, count))
        self._measure(rows)
        is_covered = ndimage.maximum_filter1d(np.isin(rows, loud), 2 * reach + 1)
        if 0 < is_covered.mean() < 0.5:
            self._measure(rows[~is_covered])

    def _measure(self, rows: Indices) -> None:
        image = self._image[rows]
        self.background[rows] = background = threshold.background(image, self._imager)
        self._levels[rows] = background * threshold.factors(image / background, self.gaussian)

    def allow_for(self, found: Points, changed: Array) -> None:
        """What is left where echoes have been subtracted."""
        image = self._image
        self._rings[changed] = threshold.rings(image[changed], self._imager) * self.gaussian
        cells, loudest = (
            np.rint(found.peaks).astype(int).clip(0, len(image) - 1),
            np.zeros(len(image), np.float32),
        )
        np.maximum.at(loudest, cells, found.powers)
        unfitted = UNFITTED * ndimage.maximum_filter1d(loudest, 4 * self._near + 1)
        self._floors = np.maximum(self._rings, unfitted[:, None]).repeat(image.shape[1], axis=1)
        threshold.raise_to_sidelobes(self._floors[None], image[None], found, self.gaussian, self._imager)
