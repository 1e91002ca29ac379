"""Echoes, strongest first. Each is fitted to the live channels and subtracted, with the sidelobes that
failed channels would raise. So the echo is completed across those channels, as the point that it is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.regression import Regression
from leadline.numerics.echoes import threshold
from leadline.numerics.echoes.fitting import Residuals, regression
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.echoes.steady import COMMON_CELLS
from leadline.numerics.single import Array, power

MAX_ROUNDS, MAX_ECHOES = 5, 1000
NEAR_CELLS = 3.0  # resolution cells. So near in range, a round takes only the strongest peak of all beams
RANGE_SIDELOBE = 3e-3  # of a peak's power, within a pulse's length of it
UNFITTED = 5e-4  # of a real echo's power may be left beside it once it has been subtracted
COMMON_LEFT, COMMON_BEAMS = 2e-3, 2.5  # of the common noise may be left, this near to broadside
HIGH_SNR = 300.0  # over the background: an echo whose far range sidelobes must be subtracted too
NEAR_SIDELOBES = 4.0  # resolution cells either side, which is enough for a fainter one


class Found(NamedTuple):
    points: Points
    image: Array  # the map of what they leave
    regression: Regression | None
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
        is_loud = image[cells, beams] > HIGH_SNR * detector.background[cells, beams]
        steps = 3 if is_loud.any() else 1
        points = residuals.affordable(Points.at(cells, imager.sines[beams]), steps)
        points = residuals.fitted(points.chosen(slice(MAX_ECHOES - found.size)), steps)
        is_cut_short, taken = points.size < len(cells), (cells[: points.size], beams[: points.size])
        snrs = points.powers / detector.background[taken]
        changed = residuals.subtract(points.chosen(snrs > HIGH_SNR))
        changed |= residuals.subtract(points.chosen(snrs <= HIGH_SNR), NEAR_SIDELOBES)
        refocused, where = focused(residuals.values, residuals, imager, changed)
        image[where] = refocused
        if not round_:  # the echoes and their sidelobes have been in the background, and in its tails
            detector.measure_again(taken[0][snrs >= min(HIGH_SNR, snrs.max())])
        found = Points.joined([found, points._replace(backgrounds=detector.background[taken].astype(float))])
        is_cut_short |= residuals.budget.is_spent or found.size == MAX_ECHOES
        if is_cut_short:
            break
        detector.allow_for(found, changed)
    found = found.chosen(found.snrs > detector.gaussian / 2)
    measured = (
        regression(residuals.given, residuals.values, found.peaks, residuals.live) if found.size else None
    )
    return Found(found, image, measured, is_cut_short)


def focused(
    z: Array, residuals: Residuals, imager: Imager, wanted: Array | None = None
) -> tuple[Array, Indices]:
    image, cells = imager.focus(z, residuals.live, residuals.first_m, wanted)
    residuals.budget.left -= imager.focusing_work(cells, residuals.first_m)
    return image, cells


def first_in_range(tops: Array, near: int, imager: Imager) -> Indices:
    """The cells whose `tops` are neither `near` a higher one nor its range sidelobes, highest first."""
    is_first = (tops > 0) & (tops == ndimage.maximum_filter1d(tops, 2 * near + 1))
    is_first &= tops > RANGE_SIDELOBE * ndimage.maximum_filter1d(tops, 2 * imager.pulse_cells + 1)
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
        self._floors = threshold.rings(image, imager) * self.gaussian / 2
        common = residuals.common
        left = ndimage.uniform_filter1d(power(residuals.given[residuals.live].mean(axis=0)), COMMON_CELLS)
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

    def measure_again(self, cells: Indices) -> None:
        image, imager = self._image, self._imager
        margin = threshold.ZONE_VALUES // image.shape[1] + 2 * imager.pulse_cells
        again = slice(max(cells.min() - margin, 0), cells.max() + margin)
        self.background[again] = background = threshold.background(image[again], imager)
        self._levels[again] = background * threshold.factors(image[again] / background, self.gaussian)

    def allow_for(self, found: Points, changed: Array) -> None:
        """What is left where echoes have been subtracted."""
        self._floors[changed] = threshold.rings(self._image[changed], self._imager) * self.gaussian
        loudest = np.zeros(len(changed), np.float32)
        np.maximum.at(loudest, np.rint(found.peaks).astype(int).clip(0, len(changed) - 1), found.powers)
        unfitted = UNFITTED * ndimage.maximum_filter1d(loudest, 4 * self._near + 1)
        self._floors = np.maximum(self._floors, unfitted[:, None])
