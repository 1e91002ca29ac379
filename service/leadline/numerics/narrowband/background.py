"""The background: power that varies smoothly over the real angles, as a sum of overlapping Gaussian bumps."""

import math

import numpy as np

from leadline.numerics.array.geometry import Geometry, midpoints
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.narrowband.scoring import scoring_step
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.tables import shared

BUMP_BEAMS = 0.55  # a bump's deviation. It leaves the longest lags of the covariance to the plane waves
# On a long array the bumps stay this wide, in beamwidths, or they would absorb faint sources. That floor is
# kept between two sines, 2.5 and 4 degrees at broadside: anything narrower is a contact on any array.
FLOOR_BEAMS, FLOOR_SINES = 0.8, (0.044, 0.065)
SPARED_LAGS = 1.5  # more, which on few sensors keeps a talker in a room from passing for a bump
BUMP_STEP = 1.25  # deviations between neighbours, at which their sum is flat
# Gain errors scatter about this share of a background over all sines. Without it, a dense array's model would
# trust the silence beyond endfire far too much.
SCATTERED = 0.02
POINTS_PER_BEAM, FEWEST_POINTS = 2, 16  # in the sum over angle
CLUTTER_BEAMS = 2.0  # on either side: how far an edge or a patch's stray scatterers reach


class Background:
    """One array's bumps. A background is a power for each, which is its part of one sensor's power."""

    def __init__(self, geometry: Geometry) -> None:
        span = 2 * geometry.endfire
        floor = np.clip(FLOOR_BEAMS * geometry.beamwidth, *np.multiply(FLOOR_SINES, geometry.endfire))
        self.width = max(
            BUMP_BEAMS * geometry.sensors / max(geometry.sensors - SPARED_LAGS, 0.5) * geometry.beamwidth,
            float(floor),
        )
        self.count = max(round(span / (BUMP_STEP * self.width)), 1) + 1
        self._centres = np.linspace(-geometry.endfire, geometry.endfire, self.count)
        points = max(FEWEST_POINTS, math.ceil(POINTS_PER_BEAM * span / geometry.beamwidth))
        self.sines = geometry.endfire * midpoints(points)
        self._steering, self._shapes = geometry.steering(self.sines), self._bumps(self.sines) / points
        self._scattered = SCATTERED * max(1 - span / (geometry.sensors * geometry.beamwidth), 0.0)
        self._beams = self._steering.conj().T
        self._points_per_beam = points * geometry.beamwidth / span
        self._neighbours = self._neighbours_in(geometry)
        scanned = self._bumps(geometry.scan.sines).T * (np.abs(geometry.scan.sines) <= geometry.endfire)
        # A background gains about half the sum of squares of these times the scan's excess, in a snapshot.
        beams_each = np.diff(geometry.scan.sines[:2]).sum() / geometry.beamwidth
        self.averages = np.ascontiguousarray(
            scanned * np.sqrt(beams_each / scanned.sum(axis=1, keepdims=True).clip(1e-300))
        )

    def adopt(self, powers: Reals) -> Reals:
        """A model's powers, noise first. A drift in sound speed may have changed the number of bumps."""
        if len(powers) == self.count + 1:
            return powers
        centres = np.linspace(self._centres[0], self._centres[-1], len(powers) - 1)
        return np.append(powers[0], np.interp(self._centres, centres, powers[1:]))

    def covariance(self, powers: Reals) -> Matrix:
        covariance: Matrix = (self._steering * (self._shapes @ powers)) @ self._beams
        covariance.flat[:: len(covariance) + 1] *= 1 + self._scattered
        return covariance

    def clutter(self, powers: Reals, sines: Reals) -> Reals:
        """The greatest power in a beam on either side of each sine, less what is the same at every angle.
        An array of few beams has none beside a source's own.
        """
        if len(self.sines) < (2 * CLUTTER_BEAMS + 1) * self._points_per_beam:
            return np.zeros(len(sines))
        density = self._shapes @ powers * self._points_per_beam
        greatest: Reals = density[self._neighbours].max(axis=0) - density.min()
        return np.interp(sines, self.sines, greatest)

    def scoring_step(
        self, sample: Matrix, live: Indices, noise: Reals, inverse: Matrix, within: Matrix, powers: Reals
    ) -> tuple[Reals, float]:
        """Fisher's step in `powers`, and the nats a snapshot that it should gain."""
        return scoring_step(
            sample, inverse, within, noise, self._steering.take(live, 0), self._shapes, powers
        )

    def _neighbours_in(self, geometry: Geometry) -> Indices:
        """(neighbours, points)."""
        points = len(self.sines)
        reach = min(round(CLUTTER_BEAMS * self._points_per_beam), points)
        around = np.add.outer(np.arange(-reach, reach + 1), np.arange(points))
        wraps = geometry.period < 2 * geometry.endfire + geometry.beamwidth
        return np.asarray(around % points if wraps else around.clip(0, points - 1))

    def _bumps(self, sines: Reals) -> Reals:
        """(sines, bumps), adding up to 1 at each sine."""
        exponents = -0.5 * (np.subtract.outer(sines, self._centres) / self.width) ** 2
        bumps = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return np.asarray(bumps / bumps.sum(axis=1, keepdims=True))


background_of = shared(64)(Background)
