"""The search for one source's place and for the ocean together.

The cost has many minima, and on a wrong chart the nearest is seldom the true one. So each round tries some
oceans at random, takes the best place in each, and refines the few best. That runs on a few low frequencies,
whose minima are wide. The places that survive are then refined and ranked on all the frequencies.
"""

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.ocean.matching import MAX_STEPS, Fit, Guess, Matcher, distinct
from leadline.numerics.ocean.unknowns import FURTHEST, TILT

TRIALS, REFINED = 24, 3  # oceans in a round, and the best of them
KEPT = 8  # places, from round to round and from block to block
INHERITED = 0.4  # of a trial's unknowns are the best ocean's, since some are right even at a wrong place
HOPELESS_NATS = 20.0  # behind the best: refining gains less
TILTS = np.linspace(-2.5, 2.5, 15)  # deviations


class Search:
    """`coarse` has the few frequencies and `fine` all. `guesses` are the places to start from, best first."""

    def __init__(self, coarse: Matcher, fine: Matcher, guesses: list[Guess]) -> None:
        self.coarse, self.fine = coarse, fine
        self._guesses, self._water_m = guesses, coarse.chart.depth_m
        self._unknowns = len(coarse.waveguide.unknowns)

    @property
    def round_work(self) -> float:
        """About the multiplications in one round. A step of refining costs as much as two trials."""
        return (TRIALS + 2 * REFINED * MAX_STEPS) * self.coarse.trial_work

    def follow(self) -> None:
        """Add the best places in the best ocean so far, to which the source may have moved."""
        adjustments = self._guesses[0].adjustments if self._guesses else np.zeros(self._unknowns)
        self._guesses = self._guesses + self.coarse.peaks(self.coarse.waveguide.solve(adjustments), 2)

    def explore(self, rounds: range) -> None:
        """A round's number seeds its oceans."""
        guesses = self._ranked(self.coarse, self._guesses) if rounds else []
        for number in rounds:
            trials = [
                self.coarse.peaks(self.coarse.waveguide.solve(adjustments), 1)[0]
                for adjustments in self._drawn(number, guesses[0])
            ]
            found = [self.coarse.refined(each).guess for each in distinct(trials, self._water_m, REFINED)]
            guesses = distinct(guesses + found, self._water_m, KEPT)
            if self._review_channels(self.coarse, guesses[0]):
                guesses = self._ranked(self.coarse, guesses)
        self._guesses = self._guesses + guesses

    def look_around(self, adjustments: Reals) -> None:
        """In an ocean that is known. The array leans differently towards each source."""
        solution, trials = self.coarse.waveguide.solve(adjustments), []
        for tilt in TILTS:
            leaning = adjustments.copy()
            leaning[TILT] = tilt
            trials += self.coarse.peaks(solution._replace(adjustments=leaning), 1)
        self._guesses = self._guesses + distinct(trials, self._water_m, REFINED)

    def conclude(self) -> tuple[Fit, list[Guess]]:
        """The best fit on all the frequencies, and the distinct places, best first."""
        guesses = self._settled(self._guesses)
        if self._review_channels(self.fine, guesses[0]):
            guesses = self._settled(guesses)
        kept = [guess for guess in guesses if guess.nats < guesses[0].nats + 2 * HOPELESS_NATS]
        return self.fine.fit(guesses[0]), kept

    def _settled(self, guesses: list[Guess]) -> list[Guess]:
        guesses = self._ranked(self.fine, guesses)
        for n, guess in enumerate(guesses[: REFINED + 1]):
            if guess.nats < guesses[0].nats + HOPELESS_NATS:
                guesses[n] = self.fine.refined(guess).guess
        return distinct(guesses, self._water_m, KEPT)

    def _ranked(self, matcher: Matcher, guesses: list[Guess]) -> list[Guess]:
        return distinct([matcher.fit(guess).guess for guess in guesses], self._water_m, KEPT)

    def _drawn(self, number: int, best: Guess) -> Reals:
        rng, shape = np.random.default_rng(number), (TRIALS, self._unknowns)
        drawn = rng.standard_normal(shape).clip(-FURTHEST, FURTHEST)
        is_inherited = rng.random(shape) < INHERITED * (number % 2)
        return np.where(is_inherited, best.adjustments, drawn)

    def _review_channels(self, matcher: Matcher, best: Guess) -> bool:
        """Leave out the channels that this place cannot explain. Returns whether they have changed."""
        trusted = matcher.fitting_channels(best)
        has_changed = not np.array_equal(trusted, matcher.trusted)
        self.coarse.trust(trusted)
        self.fine.trust(trusted)
        return has_changed
