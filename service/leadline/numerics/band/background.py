"""A band's background: noise that varies smoothly with angle, over each sensor's own.

Neighbouring bins form a cell and share one covariance B. Its power over the sine is a broken line with a few
knots, which are too far apart to imitate a source. Vectors are rows, as the samples are, so B is E[x^H x].
"""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.band.aperture import Aperture
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, phasors
from leadline.numerics.tables import shared

CELL_WIDTH = 0.04  # of its frequency
CELL_SHIFT = 0.25  # beamwidths: a cell may always be so wide that endfire moves by this much
CELL_VALUES = 2**21  # in all the cells' matrices, beyond which cells are widened
KNOT_BEAMS = 2.0  # the least distance between knots
FEWEST_SPANS, MOST_SPANS = 2, 16  # between the knots
PLACES_PER_WAVELENGTH = 64  # to which positions on no grid are rounded
ROUGHNESS = 0.3  # of the background's directional part may be misfit
BOLDNESS = 1.5  # the exponent of a step. Under 2 it converges, and parts that overlap do so sooner
FAINTEST_PART = 1e-3  # of the background, so that each part can grow again


class Cells:
    """`parts` are (cells, parts, lags): the correlations of white noise, and of the power about each knot."""

    def __init__(self, aperture: Aperture) -> None:
        top = aperture.top
        pitch = top.pitch or math.tau / PLACES_PER_WAVELENGTH
        slots = np.rint(top.phases / pitch).astype(int) if top.slots is None else top.slots
        lags, lag_of = np.unique(-np.subtract.outer(slots, slots), return_inverse=True)
        self.lag_of, self.lags = lag_of.reshape(len(slots), -1), len(lags)

        widths = np.maximum(CELL_WIDTH, CELL_SHIFT * aperture.beamwidths) * aperture.frequencies_hz
        counts = np.cumsum(np.minimum(aperture.step_hz / widths, 1))
        most = CELL_VALUES / max(top.sensors**2, self.lags * MOST_SPANS)
        numbers = ((counts - counts[0]) * min(most / counts[-1], 1) + 1e-6).astype(int)
        _, self.starts, self.cell_of = np.unique(numbers, return_index=True, return_inverse=True)
        self.bins = [slice(*ends) for ends in pairwise([*self.starts.tolist(), len(numbers)])]
        self.lasts = np.array([bins.stop - 1 for bins in self.bins])

        spans = np.clip(1 / (KNOT_BEAMS * aperture.beamwidths[self.lasts]), FEWEST_SPANS / 2, MOST_SPANS / 2)
        self.spans = 2 * spans.astype(int)
        self.parts = np.zeros((len(self.bins), self.spans.max() + 1, self.lags), np.complex64)
        for cell, last in enumerate(self.lasts):
            count = self.spans[cell]
            self.parts[cell, : count + 1] = _knot_correlations(lags * pitch * aperture.ratios[last], count)
        self.has_knot = np.arange(self.parts.shape[1]) <= self.spans[:, None]

    def sums(self, values: Reals) -> Reals:
        return np.asarray(np.add.reduceat(values, self.starts))


cells_of = shared(8)(Cells)


class Background:
    """On the live channels. `powers` are (cells, 1 + knots), white noise first, and add up to 1 in each cell.
    `own` is each channel's white noise over the usual.
    """

    def __init__(self, cells: Cells, live: Indices, powers: Reals | None, own: Reals | None = None) -> None:
        self.cells, self.live = cells, live
        self._has_part = np.c_[np.ones(len(cells.bins), bool), cells.has_knot]
        if powers is None or powers.shape != self._has_part.shape:
            powers = np.c_[cells.spans + 1.0, cells.has_knot]
        powers = self._has_part * np.maximum(powers, FAINTEST_PART * powers.max(axis=1, keepdims=True))
        self.powers = powers / powers.sum(axis=1, keepdims=True)
        self.own = np.ones(len(live)) if own is None else own
        self._lag_of = cells.lag_of[np.ix_(live, live)]

        correlations = (self.powers[:, None, 1:].astype(np.float32) @ cells.parts)[:, 0]
        self.roots = np.empty((len(cells.bins), len(live), len(live)), np.complex64)
        for cell, row in enumerate(correlations):
            covariance = row[self._lag_of]
            covariance.flat[:: len(live) + 1] += self.powers[cell, 0] * self.own
            self.roots[cell] = lapack.ctrtri(lapack.cpotrf(covariance, lower=True)[0], lower=True)[0]
        self.inverses = self.roots.conj().mT @ self.roots
        diagonals = self.inverses.diagonal(axis1=1, axis2=2).real
        self.precisions = diagonals.mean(axis=1)[cells.cell_of]  # by bin: for an error on one channel
        self.traces = (len(live) + self.powers[:, 0] * (self.own - 1).sum())[cells.cell_of]

    def solved(self, rows: Array) -> Array:
        """(bins, rows, live) times the inverse of B."""
        solved = np.empty_like(rows)
        for bins, inverse in zip(self.cells.bins, self.inverses, strict=True):
            np.matmul(rows[bins].reshape(-1, len(inverse)), inverse, out=solved[bins].reshape(-1, len(inverse)))
        return solved

    def beams(self, aperture: Aperture, sines: Reals) -> Array:
        """(cells, sines): its power in each adaptive beam, over white noise's."""
        return np.asarray(len(self.live) / aperture.beams(self.roots, self.live, sines, self.cells.lasts))

    def stepped(self, heard: Array, nulled: Array) -> tuple["Background", float]:
        """After a multiplicative step of the likelihood, whose slope for a part P is tr(W S W P) - tr(W P).

        `heard` are the samples times W, and the outer products of `nulled` are what the sources take from W.
        With it, the RMS change in the logarithms of the parts, beyond the change that they share.
        """
        count, slopes = len(self.live), np.empty((2, *self.inverses.shape), np.complex64)
        for cell, bins in enumerate(self.cells.bins):
            filtered, lost = heard[bins].reshape(-1, count), nulled[bins].reshape(-1, count)
            slopes[0, cell] = filtered.conj().T @ filtered
            slopes[1, cell] = (bins.stop - bins.start) * self.inverses[cell] - lost.conj().T @ lost
        diagonals = slopes.diagonal(axis1=2, axis2=3).real.clip(0) * self.powers[:, :1] * self.own
        by_lag = (slopes.reshape(-1, count**2) @ self._lag_sums).reshape(2, len(self.powers), -1, 1)
        knots = (self.cells.parts @ by_lag.conj())[..., 0].real.clip(0) * self.powers[:, 1:]
        measured, expected = np.concatenate([diagonals.sum(axis=2, keepdims=True), knots], axis=2) + 1e-12
        own = self.own * (diagonals[0].sum(axis=0) + 1e-12) / (diagonals[1].sum(axis=0) + 1e-12)
        own = np.maximum(own / np.median(own), 1)
        ratios = measured / expected * (expected.sum(axis=1) / measured.sum(axis=1))[:, None]
        change = math.sqrt(np.average(np.log(ratios) ** 2, weights=np.maximum(measured, expected)))
        return Background(self.cells, self.live, self.powers * ratios**BOLDNESS, own), change

    @lazy
    def _lag_sums(self) -> sparse.csr_array:
        pairs = self._lag_of.size
        return sparse.csr_array(
            (np.ones(pairs, np.float32), self._lag_of.ravel(), np.arange(pairs + 1)), (pairs, self.cells.lags)
        )


def _knot_correlations(phases: Reals, spans: int) -> Array:
    """(knots, lags): the transforms of unit power that falls evenly from each knot to its neighbours."""
    turns = np.where(phases == 0, 1e-4, phases) * 2 / spans
    half = (1 - np.cos(turns) + 1j * (turns - np.sin(turns))) / turns**2
    shapes = np.tile(2 * half.real + 0j, (spans + 1, 1))
    shapes[0], shapes[-1] = 2 * half, 2 * half.conj()
    return np.asarray(shapes * phasors(np.outer(np.linspace(-1, 1, spans + 1), phases)))
