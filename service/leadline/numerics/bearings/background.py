"""The background: power that varies smoothly over the real angles, as a sum of overlapping Gaussian bumps."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import linalg, ndimage, optimize

from leadline.numerics.geometry import Geometry, Indices, Reals, midpoints
from leadline.numerics.simd.hermitian import Matrix

# A bump's deviation in beamwidths. It leaves the longest lags of the covariance to the plane waves, and on
# few live channels that must be a few lags more, or a wave and a bump could not be told apart.
BUMP_BEAMS, SPARED_LAGS = 0.55, 3.5
NARROWEST_BUMP = 0.065  # in sine, about 4 degrees: on any array, something narrower is a contact
BUMP_STEP = 1.25  # deviations between neighbours, at which their sum is flat
POINTS_PER_BEAM, FEWEST_POINTS = 2, 16  # in the sum over angle
CLUTTER_BEAMS = 2.0  # on either side: how far an edge or a patch's stray scatterers reach
FASTEST_FALL = 8.0  # of a power in one step, which keeps Q well away from singular
DAMPING = 1e-4  # of the step's equations, since white noise can equal a sum of bumps


class Background:
    """One array's bumps. A background is a power for each, which is its part of one sensor's power."""

    def __init__(self, geometry: Geometry, live: int) -> None:
        span = 2 * geometry.endfire
        beams = BUMP_BEAMS * live / max(live - SPARED_LAGS, 0.5)
        self.width = max(beams * geometry.beamwidth, NARROWEST_BUMP * geometry.endfire)
        self.count = max(round(span / (BUMP_STEP * self.width)), 1) + 1
        self._centres = np.linspace(-geometry.endfire, geometry.endfire, self.count)
        points = max(FEWEST_POINTS, math.ceil(POINTS_PER_BEAM * span / geometry.beamwidth))
        self.sines = geometry.endfire * midpoints(points)
        self._steering, self._shapes = geometry.steering(self.sines), self._bumps(self.sines) / points
        self._points_per_beam = points * geometry.beamwidth / span
        self._window = 2 * round(CLUTTER_BEAMS * self._points_per_beam) + 1
        self._ends: Literal["wrap", "nearest"] = (
            "wrap" if geometry.period < span + geometry.beamwidth else "nearest"
        )
        scanned = self._bumps(geometry.scan_sines).T * (np.abs(geometry.scan_sines) <= geometry.endfire)
        # A background gains about half the sum of squares of these times the scan's excess, in a snapshot.
        beams_each = np.diff(geometry.scan_sines[:2]).sum() / geometry.beamwidth
        self.averages = np.ascontiguousarray(
            scanned * np.sqrt(beams_each / scanned.sum(axis=1, keepdims=True).clip(1e-300))
        )

    def adopt(self, powers: Reals) -> Reals:
        """A model's powers, noise first, from a background that may have had another number of bumps."""
        if len(powers) == self.count + 1:
            return powers
        centres = np.linspace(self._centres[0], self._centres[-1], len(powers) - 1)
        return np.append(powers[0], np.interp(self._centres, centres, powers[1:]))

    def covariance(self, powers: Reals) -> Matrix:
        return np.asarray((self._steering * (self._shapes @ powers)) @ self._steering.conj().T)

    def directional_power(self, powers: Reals) -> Reals:
        """At `sines`, the power in one beamwidth, less the part that is the same at every angle."""
        density = self._shapes @ powers * self._points_per_beam
        return np.asarray(density - density.min())

    def clutter(self, powers: Reals, sines: Reals) -> Reals:
        """The most directional power in a beamwidth on either side of each sine, as in a greatest-of CFAR."""
        greatest = ndimage.maximum_filter1d(self.directional_power(powers), self._window, mode=self._ends)
        return np.interp(sines, self.sines, greatest)

    def scoring_step(
        self, sample: Matrix, live: Indices, noise: Reals, inverse: Matrix, within: Matrix, powers: Reals
    ) -> tuple[Reals, float]:
        """Fisher's step in `powers`, and the nats a snapshot that it should gain.

        The first power multiplies the sensors' `noise`. `inverse` is R^-1, and `within` @ its adjoint is the
        part of R^-1 within the waves' subspace, where P follows any change.
        """
        # A sensor's own noise is one more direction, whose steering vector is 1 at that sensor alone.
        directions = np.hstack([np.eye(len(live)), self._steering[live]])
        shapes = np.zeros((directions.shape[1], len(powers)))
        shapes[: len(live), 0], shapes[len(live) :, 1:] = noise, self._shapes
        filters, inside = inverse @ directions, within.conj().T @ directions
        overlaps = directions.conj().T @ filters
        gradient = (
            np.einsum("ng,ng->g", filters.conj(), sample @ filters) - overlaps.diagonal()
        ).real @ shapes
        information = shapes.T @ (_power(overlaps) - _power(inside.conj().T @ inside)) @ shapes

        units = np.maximum(information.diagonal(), 1e-300) ** -0.5
        values, vectors = linalg.eigh(information * np.outer(units, units), check_finite=False, driver="evd")
        roots = np.sqrt(np.maximum(values, 0) + DAMPING)
        factor, falls = roots[:, None] * vectors.T, (powers / FASTEST_FALL - powers) / units
        target = (gradient * units) @ vectors / roots - factor @ falls
        change = (falls + optimize.nnls(factor, target, maxiter=100 * len(powers))[0]) * units
        return change, float(gradient @ change - change @ information @ change / 2)

    def _bumps(self, sines: Reals) -> Reals:
        """(sines, bumps), adding up to 1 at each sine."""
        exponents = -0.5 * (np.subtract.outer(sines, self._centres) / self.width) ** 2
        bumps = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return np.asarray(bumps / bumps.sum(axis=1, keepdims=True))


background_of = lru_cache(maxsize=64)(Background)


def _power(matrix: Matrix) -> Reals:
    return matrix.real**2 + matrix.imag**2
