"""Echoes, strongest first. Each is fitted to the live channels and subtracted, with the sidelobes that
failed channels would raise. So the echo is completed across those channels, as the point that it is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.channels.regression import Regression, from_samples
from leadline.numerics.echoes import threshold
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.steady import COMMON_CELLS
from leadline.numerics.single import Array, power

MAX_ROUNDS, MAX_ECHOES = 5, 1000
NEAR_CELLS = 3.0  # resolution cells. So near in range, a round takes only the strongest peak of all beams
RANGE_SIDELOBE = 3e-3  # of a peak's power, within a pulse's length of it
UNFITTED = 5e-4  # of a real echo's power may be left beside it once it has been subtracted
SAME_BEAMS, SAME_CELLS = 1.3, 2.5  # a weaker peak so near to an echo is part of the same object
COMMON_LEFT, COMMON_BEAMS = 2e-3, 2.5  # of the common noise may be left, this near to broadside
HIGH_SNR = 300.0  # over the background: an echo whose far range sidelobes must be subtracted too
NOISE_CELLS = 256  # give each channel's noise to a quarter of a dB
SLAB_VALUES = 2**20


class Points(NamedTuple):
    """By echo."""

    peaks: Reals  # in fractional cells
    sines: Reals
    amplitudes: Array
    backgrounds: Reals

    @property
    def snrs(self) -> Reals:
        return np.asarray(power(self.amplitudes) / self.backgrounds)

    def chosen(self, which: Array) -> "Points":
        return Points(*(values[which] for values in self))


class EchoSearch:
    """`common` is, by cell, the share of the live channels' mean that has been taken out of `z`."""

    def __init__(self, z: Array, live: Indices, common: Array, imager: Imager, first_m: float) -> None:
        self.residuals, self._live, self.common, self._imager, self._first_m = (
            z.copy(),
            live,
            common,
            imager,
            first_m,
        )
        self._given = z
        left = ndimage.uniform_filter1d(power(z[live].mean(axis=0)), COMMON_CELLS)
        self._common_powers = left * (common / (1 - common).clip(1e-6)) ** 2
        self.image, _ = imager.focus(z, live, first_m)
        self.background = threshold.background(self.image, imager)
        self.is_full = False

    @property
    def subtracted(self) -> Array:
        return np.asarray(self._given - self.residuals)

    def run(self, false_echoes: float) -> Points:
        """`image` is then the map of what the echoes leave."""
        imager, image = self._imager, self.image
        near, gaussian = (
            math.ceil(NEAR_CELLS * imager.resolution),
            threshold.gaussian_factor(image.size, imager, false_echoes),
        )
        found = Points(np.empty(0), np.empty(0), np.empty(0, complex), np.empty(0))
        floors = (
            threshold.rings(image, imager) * gaussian / 2
        )  # until it is subtracted, an echo raises its own ring
        levels = self.background * threshold.factors(image / self.background, gaussian)
        is_ahead = np.abs(imager.sines) < COMMON_BEAMS * imager.beamwidth
        for round_ in range(MAX_ROUNDS):
            tops = np.zeros(len(image), np.float32)
            rows = np.flatnonzero((image > levels).any(axis=1))
            over = np.where(image[rows] > np.maximum(levels[rows], floors[rows]), image[rows], 0)
            over[:, is_ahead] *= over[:, is_ahead] > gaussian * COMMON_LEFT * self._common_powers[rows, None]
            tops[rows] = over.max(axis=1)
            is_first = (tops > 0) & (tops == ndimage.maximum_filter1d(tops, 2 * near + 1))
            is_first &= tops > RANGE_SIDELOBE * ndimage.maximum_filter1d(tops, 2 * imager.pulse_cells + 1)
            cells = np.flatnonzero(is_first)
            self.is_full = len(cells) > (room := MAX_ECHOES - len(found.peaks))
            if not len(cells := cells[np.argsort(-tops[cells])[:room]]):
                break
            beams = over[np.searchsorted(rows, cells)].argmax(axis=1)
            points = self._fitted(cells, beams)
            changed = self._subtract(points)
            refocused, where = imager.focus(self.residuals, self._live, self._first_m, changed)
            image[where] = refocused
            if not round_:  # the echoes and their sidelobes have been in the background, and in its tails
                margin = threshold.ZONE_VALUES // image.shape[1] + 2 * imager.pulse_cells
                clear = cells[points.snrs >= min(HIGH_SNR, points.snrs.max())]
                again = slice(max(clear.min() - margin, 0), clear.max() + margin)
                self.background[again] = threshold.background(image[again], imager)
                levels[again] = self.background[again] * threshold.factors(
                    image[again] / self.background[again], gaussian
                )
                points = points._replace(backgrounds=self.background[cells, beams].astype(float))
            found = Points(*(np.concatenate(pair) for pair in zip(found, points, strict=True)))
            floors[changed] = threshold.rings(image[changed], imager) * gaussian
            loudest = np.zeros(len(image), np.float32)
            np.maximum.at(
                loudest, np.rint(found.peaks).astype(int).clip(0, len(image) - 1), power(found.amplitudes)
            )
            floors = np.maximum(floors, UNFITTED * ndimage.maximum_filter1d(loudest, 4 * near + 1)[:, None])
        self.points = found
        return found

    def _fitted(self, cells: Indices, beams: Indices) -> Points:
        """By Gauss-Newton steps in each echo's range and sine, on the few cells of its main lobe."""
        imager, half = self._imager, math.ceil(1.5 * self._imager.resolution) + self._imager.guard - 4
        peaks, sines = cells.astype(float), imager.sines[beams]
        window = (cells[:, None] + np.arange(-half, half + 1)).clip(0, imager.cells - 1)
        samples = self.residuals[self._live[:, None], window[:, None]].reshape(len(cells), -1)
        nudges = np.array([0.02 * imager.resolution, 0.01 * imager.beamwidth])
        steps = 3 if (self.image[cells, beams] > HIGH_SNR * self.background[cells, beams]).any() else 1
        for step in range(steps + 1):
            model = self._template(peaks, sines, window)[:, self._live].reshape(len(cells), -1)
            size = power(model).sum(axis=1) + 1e-30
            amplitudes = (samples * model.conj()).sum(axis=1) / size
            if step == steps:
                break
            moves = []
            for nudged in (
                (peaks + nudges[0], sines),
                (peaks, sines + nudges[1] * np.where(sines > 0, -1, 1)),
            ):
                slope = (
                    self._template(nudged[0], nudged[1], window)[:, self._live].reshape(len(cells), -1)
                    - model
                )
                slope -= model * ((slope * model.conj()).sum(axis=1) / size)[:, None]
                pull = ((samples * slope.conj()).sum(axis=1) * amplitudes.conj()).real
                moves.append((pull / (power(amplitudes) * power(slope).sum(axis=1) + 1e-30)).clip(-20, 20))
            peaks = peaks + moves[0] * nudges[0]
            sines = (sines + moves[1] * nudges[1] * np.where(sines > 0, -1, 1)).clip(-1, 1)
        return Points(peaks, sines, amplitudes, self.background[cells, beams].astype(float))

    def _template(self, peaks: Reals, sines: Reals, window: Indices) -> Array:
        echoes = self._imager.template(peaks, sines, self._first_m, window)
        return np.asarray(
            echoes - self.common[window][:, None] * echoes[:, self._live].mean(axis=1, keepdims=True)
        )

    def _subtract(self, points: Points) -> Array:
        """From every channel, failed or not. Returns the cells that have changed."""
        imager = self._imager
        changed, is_loud = np.zeros(imager.cells, bool), points.snrs > HIGH_SNR
        for some, half in ((~is_loud, math.ceil(4 * imager.resolution)), (is_loud, imager.pulse_cells)):
            offsets = np.arange(-half - imager.guard, half + imager.guard + 1)
            for batch in np.array_split(
                np.flatnonzero(some), 1 + some.sum() * len(offsets) * len(self.residuals) // SLAB_VALUES
            ):
                cells = np.rint(points.peaks[batch]).astype(int)[:, None] + offsets
                echoes = self._template(
                    points.peaks[batch], points.sines[batch], cells.clip(0, imager.cells - 1)
                )
                for echo, amplitude, first in zip(echoes, points.amplitudes[batch], cells[:, 0], strict=True):
                    span = slice(max(first, 0), max(min(first + len(offsets), imager.cells), 0))
                    self.residuals[:, span] -= amplitude * echo[:, span.start - first : span.stop - first]
                    changed[span] = True
        return changed

    def regression(self, points: Points) -> Regression:
        """On the cells at the echoes' peaks. Some others, spread over the ping, show each channel's noise."""
        peaks = np.rint(points.peaks).astype(int).clip(0, self._imager.cells - 1)
        cells = np.union1d(peaks, np.arange(0, self._imager.cells, -(-self._imager.cells // NOISE_CELLS)))
        observed, residuals = self._given[:, cells].T, self.residuals[:, cells].T
        scales = (np.median(power(residuals[:, self._live]), axis=1, keepdims=True) + 1e-30) ** -0.5
        residuals[:, self._live] /= 1 - 1 / len(self._live)  # as if each channel had been left out of the fit
        predicted = (observed - residuals) * np.isin(cells, peaks)[:, None]
        observed = np.where(predicted != 0, observed, residuals)
        return from_samples(observed * scales, predicted * scales, self._live, float(len(cells)))


def objects(points: Points, imager: Imager) -> Points:
    """One echo for each object: the strongest of those that cannot be told apart."""
    powers = power(points.amplitudes)
    is_near = np.abs(np.subtract.outer(points.peaks, points.peaks)) < SAME_CELLS * imager.resolution
    is_near &= np.abs(np.subtract.outer(points.sines, points.sines)) < SAME_BEAMS * imager.beamwidth
    return points.chosen(np.flatnonzero(~(is_near & np.less.outer(powers, powers)).any(axis=1)))
