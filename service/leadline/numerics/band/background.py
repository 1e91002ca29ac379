"""A band's background: noise that varies smoothly with angle, over each sensor's own.

Neighbouring bins form a cell and share one covariance B. Its power over the sine is a broken line with a few
knots, which are too far apart to imitate a source. Vectors are rows, as the samples are, so B is E[x^H x].
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.band.aperture import Aperture
from leadline.numerics.single import Array, phasors
from leadline.numerics.tables import shared

CELL_WIDTH = 0.04  # of its frequency
CELL_SHIFT = 0.25  # beamwidths: a cell may always be so wide that endfire moves by this much
CELL_SNAPSHOTS = 200  # are enough to fit a cell by
CELL_VALUES = 2**19  # in all the cells' matrices, beyond which cells are widened
KNOT_BEAMS = 3.0  # the least distance between knots. There are also this many sensors for each
FEWEST_SPANS, MOST_SPANS = 2, 8  # between the knots
PLACES_PER_WAVELENGTH = 64  # to which positions on no grid are rounded
ROUGHNESS = 0.3  # of the background's directional part may be misfit
BOLDNESS = 1.5  # the exponent of a step. Under 2 it converges, and parts that overlap do so sooner
FASTEST = 4.0  # of a step's ratios
LEAST_WHITE = 0.15  # of the directional part. As diagonal loading does, it keeps slight misfits slight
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

        spans = np.minimum(2 / aperture.beamwidths[self.lasts], top.sensors) / KNOT_BEAMS
        self.spans = 2 * np.rint(spans.clip(FEWEST_SPANS, MOST_SPANS) / 2).astype(int)
        self.parts = np.zeros((len(self.bins), self.spans.max() + 1, self.lags), np.complex64)
        for cell, last in enumerate(self.lasts):
            count = self.spans[cell]
            self.parts[cell, : count + 1] = _knot_correlations(lags * pitch * aperture.ratios[last], count)
        self.has_knot = np.arange(self.parts.shape[1]) <= self.spans[:, None]

    def sums(self, values: Reals) -> Reals:
        return np.asarray(np.add.reduceat(values, self.starts))


cells_of = shared(8)(Cells)


class _Lags(NamedTuple):
    """Of the pairs of live channels."""

    index: Indices  # (live, live), among the cells' lags
    order: Indices  # that sorts the pairs by it
    starts: Indices  # of each lag in that order
    present: Indices


@shared(8)
def _lags_of(cells: Cells, live: tuple[int, ...]) -> _Lags:
    index = cells.lag_of[np.ix_(live, live)]
    order = np.argsort(index, axis=None, kind="stable")
    present, starts = np.unique(index.take(order), return_index=True)
    return _Lags(index, order, starts, present)


class Background:
    """On the live channels. `powers` are (cells, 1 + knots), white noise first, and add up to 1 in each cell.
    """

    def __init__(self, cells: Cells, live: Indices, powers: Reals | None) -> None:
        self.cells, self.live = cells, live
        self._has_part = np.c_[np.ones(len(cells.bins), bool), cells.has_knot]
        if powers is None or powers.shape != self._has_part.shape:
            powers = np.c_[cells.spans + 1.0, cells.has_knot]
        powers = self._has_part * np.maximum(powers, FAINTEST_PART * powers.max(axis=1, keepdims=True))
        powers[:, 0] = np.maximum(powers[:, 0], LEAST_WHITE * powers[:, 1:].sum(axis=1))
        self.powers = powers / powers.sum(axis=1, keepdims=True)
        self._lags = _lags_of(cells, tuple(live.tolist()))

        correlations = (self.powers[:, None, 1:].astype(np.float32) @ cells.parts)[:, 0]
        self.roots = np.empty((len(cells.bins), len(live), len(live)), np.complex64)
        for cell, row in enumerate(correlations):
            covariance = row.take(self._lags.index)
            covariance.flat[:: len(live) + 1] += self.powers[cell, 0]
            self.roots[cell] = lapack.ctrtri(lapack.cpotrf(covariance, lower=True)[0], lower=True)[0]
        self.inverses = self.roots.conj().mT @ self.roots
        diagonals = self.inverses.diagonal(axis1=1, axis2=2).real
        self.precisions = diagonals.mean(axis=1)[cells.cell_of]  # by bin: for an error on one channel

    def solved(self, rows: Array) -> Array:
        """(bins, rows, live) times the inverse of B."""
        solved = np.empty_like(rows)
        for bins, inverse in zip(self.cells.bins, self.inverses, strict=True):
            np.matmul(rows[bins].reshape(-1, len(inverse)), inverse, out=solved[bins].reshape(-1, len(inverse)))
        return solved

    def beams(self, aperture: Aperture, sines: Reals) -> Array:
        """(cells, sines): its power in each adaptive beam, over white noise's."""
        return np.asarray(len(self.live) / aperture.beams(self.roots, self.live, sines, self.cells.lasts))

    def sampled(self, snapshots: int) -> Indices:
        """Enough of each cell's bins to judge it by."""
        strides = [math.ceil((bins.stop - bins.start) * snapshots / CELL_SNAPSHOTS) for bins in self.cells.bins]
        return np.concatenate([np.arange(bins.start, bins.stop, stride) for bins, stride in zip(self.cells.bins, strides, strict=True)])

    def stepped(self, residuals: Array, nulled: Array, bins: Indices) -> tuple["Background", float]:
        """After a multiplicative step of the likelihood, whose slope for a part P is tr(W S W P) - tr(W P).
        With it, the RMS change in the logarithms of the parts.

        The outer products of `nulled` are what the sources take from W in these `bins`.
        """
        count, slopes = len(self.live), np.empty((2, *self.inverses.shape), np.complex64)
        edges = np.searchsorted(bins, [*self.cells.starts, len(self.cells.cell_of)])
        for cell, (first, stop) in enumerate(pairwise(edges)):
            heard = residuals[first:stop].reshape(-1, count) @ self.inverses[cell]
            lost = nulled[first:stop].reshape(-1, count)
            slopes[0, cell] = heard.conj().T @ heard
            slopes[1, cell] = float(stop - first) * self.inverses[cell] - lost.conj().T @ lost
        white = np.trace(slopes, axis1=2, axis2=3).real.clip(0)[..., None] * self.powers[:, :1]
        by_lag = np.add.reduceat(slopes.reshape(2, len(self.powers), -1).take(self._lags.order, axis=2), self._lags.starts, axis=2)
        knots = (self.cells.parts.take(self._lags.present, axis=2) @ by_lag.conj()[..., None])[..., 0].real.clip(0) * self.powers[:, 1:]
        measured, expected = np.concatenate([white, knots], axis=2) + 1e-12
        ratios = measured / expected * (expected[:, 1:].sum(axis=1) / measured[:, 1:].sum(axis=1))[:, None]
        powers = self.powers * ratios.clip(1 / FASTEST, FASTEST) ** BOLDNESS
        stepped = Background(self.cells, self.live, powers)
        changes = np.log((stepped.powers + 1e-9) / (self.powers + 1e-9))
        return stepped, math.sqrt(np.average(changes**2, weights=np.maximum(measured, expected)))


def _knot_correlations(phases: Reals, spans: int) -> Array:
    """(knots, lags): the transforms of unit power that falls evenly from each knot to its neighbours."""
    turns = np.where(phases == 0, 1e-4, phases) * 2 / spans
    half = (1 - np.cos(turns) + 1j * (turns - np.sin(turns))) / turns**2
    shapes = np.tile(2 * half.real + 0j, (spans + 1, 1))
    shapes[0], shapes[-1] = 2 * half, 2 * half.conj()
    return np.asarray(shapes * phasors(np.outer(np.linspace(-1, 1, spans + 1), phases)))
