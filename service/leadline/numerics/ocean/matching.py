"""One source's wavefront against the modes: the cost of a place in an ocean, and its local minimum.

With the match B at each frequency, and the adjustments u in their deviations, the cost in nats is

    freedom * mean(log(1 - B + LEAST_MISFIT)) + |u|² / 2.

That is the likelihood when each frequency has its own unknown amplitude and misfit, so one at which the
wavefront is noise, or another source's, counts for little. What a real ocean leaves unexplained lies among
the modes and is alike at nearby frequencies, so `freedom` is far fewer than the values that are matched.
"""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.ocean import field
from leadline.numerics.ocean.field import FAINTEST, Hydrophones
from leadline.numerics.ocean.modes import NUDGE, Modes, Solution, Waveguide
from leadline.numerics.ocean.unknowns import ARRAY_SHIFT, BOW, FURTHEST, OF_ARRAY, TILT
from leadline.numerics.single import Array, power

LEAST_MISFIT = 0.01  # no ocean that is the same at every range explains a real wavefront better
MAX_RANGES, MAX_DEPTHS = 2000, 300  # of the grid
CHECKED_PLACES = 64  # of a rough surface get their true match
# A channel is left out if its misfit passes so many medians, plus this share of a channel's power.
OUTLYING, LEAST_OUTLYING = 3.0, 0.4
MAX_STEPS, CONVERGED_NATS = 10, 0.05
SAME_RANGE, SAME_DEPTH = 0.06, 0.04  # shares of the range and of the water's depth: nearer is one place


class Guess(NamedTuple):
    """A place in an ocean."""

    nats: float
    range_m: float
    depth_m: float
    adjustments: Reals

    def is_near(self, other: "Guess", water_m: float) -> bool:
        is_same_range = abs(math.log(self.range_m / other.range_m)) < SAME_RANGE
        return is_same_range and abs(self.depth_m - other.depth_m) < SAME_DEPTH * water_m


class Fit(NamedTuple):
    guess: Guess
    solution: Solution
    fields: Array  # (frequencies, hydrophones)
    amplitudes: Array  # (frequencies, 1), at which they best explain the wavefronts
    residuals: Array

    @property
    def misfits(self) -> Reals:
        return np.asarray(power(self.residuals).sum(axis=1))


class Matcher:
    """`wavefronts` are (frequencies, hydrophones), of which only the `trusted` hydrophones are matched.

    A `stronger` source's wavefronts are projected out of these and of every field, since sources that sound
    together are not measured quite apart.
    """

    def __init__(
        self,
        waveguide: Waveguide,
        hydrophones: Hydrophones,
        wavefronts: Array,
        trusted: Array,
        stronger: Array | None = None,
    ) -> None:
        self.waveguide, self.chart = waveguide, waveguide.unknowns.chart
        self._all_hydrophones, self._all_wavefronts = hydrophones, wavefronts
        self._all_stronger = 0 * wavefronts if stronger is None else stronger
        self.trust(trusted)
        modes = self.chart.modes_per_hz() * waveguide.omegas.mean() / math.tau
        resolved = min(modes * np.ptp(hydrophones.depths_m) / self.chart.depth_m + 1, wavefronts.shape[1] - 1)
        self.freedom = float(resolved) * math.sqrt(len(wavefronts))

        # Steps of half the finest fringe. Far away the steep modes have died out, and the fringes are wider.
        nearest_m, furthest_m = self.chart.searched_range_m
        ranges = min(math.ceil((furthest_m - nearest_m) * waveguide.wavenumber_spread / math.pi), MAX_RANGES)
        self._ranges_m = np.linspace(nearest_m**0.75, furthest_m**0.75, ranges + 2) ** (4 / 3)
        depths = min(math.ceil(self.chart.depth_m * waveguide.vertical_wavenumber), MAX_DEPTHS) + 4
        self._depth_shares = (np.arange(depths) + 0.5) / depths
        most_modes = self.chart.modes_per_hz() * waveguide.omegas.max() / math.tau
        grid_work = len(self._ranges_m) * (depths + 200) * (most_modes + 10) / 2
        self.trial_work: float = (
            len(wavefronts) * (grid_work + 8 * waveguide.size**3 + 300 * waveguide.size**2) + 4e6
        )

    def trust(self, trusted: Array) -> None:
        self.trusted, self.hydrophones = trusted, self._all_hydrophones.only(trusted)
        self._stronger = _at_unit_length(self._all_stronger[:, trusted])
        self.wavefronts = _at_unit_length(_without(self._stronger, self._all_wavefronts[:, trusted]))

    def fitting_channels(self, guess: Guess) -> Array:
        """Which hydrophones this place explains, over all the frequencies. The strongest source decides."""
        if self._stronger.any():
            return self.trusted
        measured = self._all_wavefronts
        misfits = power(measured - self._on_every_channel(guess)) / (
            power(measured[:, self.trusted]).mean(axis=1, keepdims=True) + FAINTEST
        )
        by_channel = misfits.mean(axis=0)
        return np.asarray(by_channel < OUTLYING * np.median(by_channel) + LEAST_OUTLYING)

    def gains(self, guess: Guess) -> Array:
        """Each hydrophone's, over what this place predicts for it."""
        return _amplitudes(self._on_every_channel(guess).T, self._all_wavefronts.T)[:, 0]

    def _on_every_channel(self, guess: Guess) -> Array:
        """The place's field, at the amplitudes that the trusted hydrophones give."""
        everyone = Matcher(self.waveguide, self._all_hydrophones, self._all_wavefronts, self.trusted | True)
        fields = everyone.fit(guess).fields
        return np.asarray(
            fields * _amplitudes(fields[:, self.trusted], self._all_wavefronts[:, self.trusted])
        )

    def received(self, modes: Modes, adjustments: Reals) -> Array:
        """Each mode on the array, as (frequencies, hydrophones, modes)."""
        depths_m, offsets_m = self._array(adjustments)
        received = modes.shapes(depths_m) * field.delays(modes, offsets_m)
        return _without(self._stronger[:, None], received.mT).mT if self._stronger.any() else received

    def peaks(self, solution: Solution, count: int) -> list[Guess]:
        """The best places of the grid in this ocean, best first."""
        modes, adjustments = solution.modes, solution.adjustments
        grid = self._ranges_m, self._depth_shares * modes.depth_m
        ranges_m, depths_m, matches = field.likely_places(
            modes, self.received(modes, adjustments), self.wavefronts, *grid, CHECKED_PLACES
        )
        nats = self._nats(1 - matches.clip(0, 1), adjustments)
        order = np.argsort(nats)[: 1 if count == 1 else None]
        guesses = [Guess(float(nats[n]), float(ranges_m[n]), float(depths_m[n]), adjustments) for n in order]
        return distinct(guesses, self.chart.depth_m, count)

    def fit(self, guess: Guess) -> Fit:
        """At this very guess."""
        solution = self.waveguide.solve(guess.adjustments)
        modes = solution.modes
        fields = (self.received(modes, guess.adjustments) @ _excited(modes, guess).mT)[..., 0]
        amplitudes = _amplitudes(fields, self.wavefronts)
        residuals = self.wavefronts - amplitudes * fields
        nats = float(self._nats(power(residuals).sum(axis=1), guess.adjustments))
        return Fit(guess._replace(nats=nats), solution, fields, amplitudes, residuals)

    def refined(self, guess: Guess, steps: int = MAX_STEPS) -> Fit:
        """By Levenberg and Marquardt's method, over the place and the ocean together."""
        fit, damping = self.fit(guess), 1.0
        gradient, curvature = self.slopes(fit)
        for _ in range(steps):
            # The place is free to follow the ocean, along the valley in which range trades against depth.
            damped = curvature + damping * np.diag(
                np.r_[1e-4 * curvature.diagonal()[:2], np.ones(len(gradient) - 2)]
            )
            step = -np.linalg.solve(damped, gradient)
            if -gradient @ step < 2 * CONVERGED_NATS:
                break
            tried = self.fit(self._moved(fit.guess, step))
            if tried.guess.nats < fit.guess.nats:
                fit, damping = tried, damping / 4
                gradient, curvature = self.slopes(fit)
            else:
                damping = 8 * damping + 1
        return fit

    def slopes(self, fit: Fit) -> tuple[Reals, Reals]:
        """The cost's gradient and Gauss-Newton curvature, by log range, depth and then the adjustments."""
        changes = _without(self._stronger, self._field_changes(fit) * fit.amplitudes)
        changes = _without(_at_unit_length(fit.fields), changes)  # the amplitudes take up that part
        scales = np.sqrt(2 * self.freedom / len(fit.fields) / (fit.misfits + LEAST_MISFIT))[:, None]
        jacobian = (changes * scales).reshape(len(changes), -1)
        gradient = (
            np.r_[0, 0, fit.guess.adjustments] - (jacobian.conj() @ (fit.residuals * scales).ravel()).real
        )
        prior = np.r_[1, self.chart.depth_m**-2, np.ones(len(changes) - 2)]  # the place lies in the water
        return gradient, (jacobian.conj() @ jacobian.T).real + np.diag(prior)

    def _field_changes(self, fit: Fit) -> Array:
        """(variables, frequencies, hydrophones)."""
        guess, modes, stds = fit.guess, fit.solution.modes, self.waveguide.unknowns.stds
        depths_m, offsets_m = self._array(guess.adjustments)
        shapes, delays, excited = (
            modes.shapes(depths_m),
            field.delays(modes, offsets_m),
            _excited(modes, guess),
        )

        def fields(shapes: Reals, excited: Array) -> Array:
            return np.asarray(((shapes * delays) @ excited.mT)[..., 0])

        by_range = fields(shapes, -1j * modes.wavenumbers[:, None] * excited)
        now, nudged = fields(shapes, excited), self.waveguide.nudged(fit.solution)
        changes = np.empty((2 + len(stds), *fit.fields.shape), complex)
        deeper = guess._replace(depth_m=guess.depth_m + NUDGE)
        changes[0] = by_range * guess.range_m
        changes[1] = (fields(shapes, _excited(modes, deeper)) - now) / NUDGE
        of_ocean = changes[2:]
        lowered = modes.shapes(depths_m + NUDGE * stds[ARRAY_SHIFT])
        of_ocean[ARRAY_SHIFT] = (fields(lowered, excited) - now) / NUDGE
        of_ocean[[TILT, BOW]] = by_range * (stds[[TILT, BOW], None] * self.hydrophones.leans_m)[:, None]
        of_ocean[OF_ARRAY:] = (fields(nudged.shapes(depths_m), _excited(nudged, guess)) - now) / NUDGE
        return changes

    def _array(self, adjustments: Reals) -> tuple[Reals, Reals]:
        """Each hydrophone's depth, and how much further it is from the source than the centre."""
        changes = adjustments * self.waveguide.unknowns.stds
        return self.hydrophones.depths_m + changes[ARRAY_SHIFT], changes[
            [TILT, BOW]
        ] @ self.hydrophones.leans_m

    def _nats(self, misfits: Reals, adjustments: Reals) -> Reals:
        return np.asarray(
            self.freedom * np.log(misfits + LEAST_MISFIT).mean(axis=0) + adjustments @ adjustments / 2
        )

    def _moved(self, guess: Guess, step: Reals) -> Guess:
        adjustments = (guess.adjustments + step[2:]).clip(-FURTHEST, FURTHEST)
        water_m = self.waveguide.unknowns.water_m(adjustments)
        range_m = np.clip(guess.range_m * math.exp(np.clip(step[0], -1, 1)), *self.chart.searched_range_m)
        depth_m = np.clip(guess.depth_m + step[1], 0.002 * water_m, 0.998 * water_m)
        return Guess(math.inf, float(range_m), float(depth_m), adjustments)


def _at_unit_length(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + FAINTEST))


def _without(directions: Array, vectors: Array) -> Array:
    return np.asarray(vectors - directions * np.vecdot(directions, vectors)[..., None])


def _amplitudes(fields: Array, wavefronts: Array) -> Array:
    return np.asarray(np.vecdot(fields, wavefronts) / (power(fields).sum(axis=1) + FAINTEST))[:, None]


def _excited(modes: Modes, guess: Guess) -> Array:
    """Each mode's amplitude at the array's centre, as (..., frequencies, 1, modes)."""
    return modes.shapes(np.array([guess.depth_m])) * field.travelled(modes, np.array([guess.range_m]))


def distinct(guesses: list[Guess], water_m: float, count: int) -> list[Guess]:
    """The best so many, of which no two are one place."""
    kept: list[Guess] = []
    for guess in sorted(guesses, key=lambda each: each.nats):
        if len(kept) < count and not any(guess.is_near(other, water_m) for other in kept):
            kept.append(guess)
    return kept
