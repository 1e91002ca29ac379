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
ROUGHNESS = 0.4  # of the background's directional part may be misfit
LEAST_WHITE = 0.15  # of the background. As diagonal loading does, it keeps slight misfits slight
FEW_CHANNELS = 48  # are enough to give the likelihood's curvature
DAMPING = 0.02  # of a step, between parts that sound alike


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
        self.parts = np.zeros((len(self.bins), self.spans.max() + 2, self.lags), np.complex64)
        self.parts[:, 0] = lags == 0
        for cell, last in enumerate(self.lasts):
            count = self.spans[cell]
            self.parts[cell, 1 : count + 2] = _knot_correlations(lags * pitch * aperture.ratios[last], count)
        self.has_part = np.arange(self.parts.shape[1]) < self.spans[:, None] + 2

    def sums(self, values: Reals) -> Reals:
        return np.asarray(np.add.reduceat(values, self.starts))


cells_of = shared(8)(Cells)


class _Lags(NamedTuple):
    """Of the pairs of live channels."""

    of_pairs: Indices  # (live, live), among the cells' lags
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
    """On the live channels. `powers` are (cells, 1 + knots), white noise first, and add up to 1 in each cell
    before the white noise is raised to its least.
    """

    def __init__(self, cells: Cells, live: Indices, powers: Reals | None) -> None:
        self.cells, self.live = cells, live
        if powers is None or powers.shape != cells.has_part.shape:
            powers = np.eye(1, cells.has_part.shape[1]).repeat(len(cells.bins), axis=0)
        self.powers = powers
        self._lags = _lags_of(cells, tuple(live.tolist()))

        correlations = (powers[:, None].astype(np.float32) @ cells.parts)[:, 0]
        self.roots = np.empty((len(cells.bins), len(live), len(live)), np.complex64)
        for cell, row in enumerate(correlations):
            covariance = row.take(self._lags.of_pairs)
            self.roots[cell] = lapack.ctrtri(lapack.cpotrf(covariance, lower=True)[0], lower=True)[0]
        self.inverses = self.roots.conj().mT @ self.roots
        diagonals = self.inverses.diagonal(axis1=1, axis2=2).real
        self.precisions = diagonals.mean(axis=1)[cells.cell_of]  # by bin: for an error on one channel

    def solved(self, rows: Array) -> Array:
        """(bins, rows, live) times the inverse of B."""
        solved = np.empty(rows.shape, np.complex64)
        for bins, inverse in zip(self.cells.bins, self.inverses, strict=True):
            np.matmul(
                rows[bins].reshape(-1, len(inverse)), inverse, out=solved[bins].reshape(-1, len(inverse))
            )
        return solved

    def beams(self, aperture: Aperture, sines: Reals) -> Array:
        """(cells, sines): its power in each adaptive beam, over white noise's."""
        return np.asarray(len(self.live) / aperture.beams(self.roots, self.live, sines, self.cells.lasts))

    def sampled(self, snapshots: int) -> Indices:
        """Enough of each cell's bins to judge it by."""
        strides = [
            math.ceil((bins.stop - bins.start) * snapshots / CELL_SNAPSHOTS) for bins in self.cells.bins
        ]
        return np.concatenate(
            [
                np.arange(bins.start, bins.stop, stride)
                for bins, stride in zip(self.cells.bins, strides, strict=True)
            ]
        )

    def stepped(self, residuals: Array, nulled: Array, bins: Indices) -> tuple["Background", float]:
        """After a step up the likelihood, whose slope for a part P is tr(W S W P) - tr(W P).
        With it, the RMS relative change in its eigenvalues.

        The outer products of `nulled` are what the sources take from W in these `bins`.
        """
        count, slopes = len(self.live), np.empty((2, *self.inverses.shape), np.complex64)
        edges = np.searchsorted(bins, [*self.cells.starts, len(self.cells.cell_of)])
        for cell, (first, stop) in enumerate(pairwise(edges)):
            heard = residuals[first:stop].reshape(-1, count) @ self.inverses[cell]
            lost = nulled[first:stop].reshape(-1, count)
            slopes[0, cell] = heard.conj().T @ heard
            slopes[1, cell] = float(stop - first) * self.inverses[cell] - lost.conj().T @ lost
        by_lag = np.add.reduceat(
            slopes.reshape(2, len(edges) - 1, -1).take(self._lags.order, axis=2), self._lags.starts, axis=2
        )
        parts = self.cells.parts.take(self._lags.present, axis=2)
        measured, expected = (parts @ by_lag.conj()[..., None])[..., 0].real / np.diff(edges)[:, None]
        scale = (self.powers * measured).sum(axis=1) / (self.powers * expected).sum(axis=1)
        information = self._information()
        powers = _bounded_step(
            self.powers, measured / (scale[:, None] + 1e-9) - expected, information, self.cells.has_part
        )
        powers[:, 0] += 1e-9
        powers /= powers.sum(axis=1, keepdims=True)
        powers[:, 0] = np.maximum(powers[:, 0], LEAST_WHITE)
        change = np.einsum("ci,cij,cj->", powers - self.powers, information, powers - self.powers)
        return Background(self.cells, self.live, powers), math.sqrt(max(change, 0) / count / len(powers))

    def _information(self) -> Reals:
        """(cells, parts, parts): tr(W P W Q). It grows in step with the channels, so a few will do."""
        index = self._lags.of_pairs[:FEW_CHANNELS, :FEW_CHANNELS]
        parts = self.cells.parts.take(index, axis=2)
        whitened = (
            np.linalg.inv(np.einsum("cp,cpnm->cnm", self.powers.astype(np.float32), parts))[:, None] @ parts
        )
        flat, turned = (each.reshape(*parts.shape[:2], -1) for each in (whitened, whitened.mT))
        return np.asarray((flat @ turned.mT).real * (len(self.live) / len(index)), float)


def _bounded_step(powers: Reals, slopes: Reals, information: Reals, is_free: Array) -> Reals:
    """Fisher's scoring in each cell. Powers that go below zero are put there, and the rest solved again."""
    identity = np.eye(powers.shape[1])
    damped = information * (1 + DAMPING * identity)
    targets = slopes + (damped @ powers[..., None])[..., 0]
    for _ in range(3):
        equations = np.where(is_free[:, :, None] & is_free[:, None, :], damped, identity)
        powers = np.asarray(np.linalg.solve(equations, (is_free * targets)[..., None])[..., 0], float)
        is_free = is_free & (powers > 0)
    return np.asarray(powers.clip(0))


def _knot_correlations(phases: Reals, spans: int) -> Array:
    """(knots, lags): the transforms of unit power that falls evenly from each knot to its neighbours."""
    turns = np.where(phases == 0, 1e-4, phases) * 2 / spans
    half = (1 - np.cos(turns) + 1j * (turns - np.sin(turns))) / turns**2
    shapes = np.tile(2 * half.real + 0j, (spans + 1, 1))
    shapes[0], shapes[-1] = 2 * half, 2 * half.conj()
    return np.asarray(shapes * phasors(np.outer(np.linspace(-1, 1, spans + 1), phases)))
