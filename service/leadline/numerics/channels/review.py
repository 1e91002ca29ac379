"""Which channels one block's model is fitted to, and with which gains."""

from typing import TYPE_CHECKING

import numpy as np

from leadline.model.errors import channel_ranges
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.calibration import Calibration, differ, learn_delays, learn_gains, learn_noise
from leadline.numerics.channels.probation import Health
from leadline.numerics.channels.regression import Regression, phase_variance
from leadline.numerics.channels.screen import Screening
from leadline.numerics.channels.verdict import Verdicts, judge

if TYPE_CHECKING:
    from leadline.numerics.estimator import Search

WORST_SHARE = 0.5  # channels with this much of the worst one's error go out too. The rest may be its victims
APPEALABLE = frozenset({"incoherent", "loud"})  # the channel's own waveform may be that of the next source
APPEAL_STEPS = 2  # of the search, in which that source can be found
MAX_CALIBRATIONS = 6  # in one block


class ChannelReview:
    """The next fit is to use the `live` channels and the `calibration`. The last one gave the `verdicts`,
    and with it the stream has `learnt` a calibration.
    """

    def __init__(self, search: "Search", screening: Screening, health: Health, prior: Calibration) -> None:
        self._search, self._screening, self._prior = search, screening, prior
        self.verdicts, self.learnt = Verdicts(), prior
        self._measured: Regression | None = None
        self._calibrations, self._has_changed = 0, False
        trusted = screening.trusted
        self._accused_steps: dict[int, int] = {}
        self._suspected: set[int] = set()
        self._on_retrial = health.due_for_retrial()
        self._barred = set(health.on_probation() - self._on_retrial)  # from coming back in this block
        live = [n for n in trusted if n not in self._barred]
        # With too few to judge them by, they could never return.
        if self._barred and search.refusal(len(live)) and not search.refusal(len(trusted)):
            live, self._barred = trusted, set()
        self.live: Indices = np.array(live, np.intp)
        self.calibration = self._first_guess()

    def revise(self, measured: Regression | None) -> bool:
        """Take in what a fit shows. Says whether the channels or their gains have changed."""
        if measured is not self._measured or self._has_changed:
            self._measured = measured
            self.verdicts = (
                judge(measured, self.calibration, self.live, self._screening) if measured else Verdicts()
            )
        self._has_changed = self._exclude() or self._calibrate() or self._readmit()
        return self._has_changed

    def remarks(self) -> list[str]:
        if kept := [n for n in self.verdicts.failed if n in self.live]:
            return [
                f"too few channels are left to drop {channel_ranges(sorted(kept))}, which may have failed"
            ]
        return []

    def phase_variance(self, frequency_hz: float) -> float:
        """Of the live channels' own phase errors, in square radians."""
        gains, delays_s = self.calibration.gains, self.calibration.delays_s
        if not (measured := self._measured):
            return float(np.var(np.angle(gains[self.live])))
        if not delays_s.any():
            return phase_variance(*measured.response, gains, self.live)
        unwrapped = (np.angle(gains) - 2 * np.pi * frequency_hz * delays_s)[self.live]
        whole = phase_variance(*measured.response, self.calibration.at(frequency_hz), self.live)
        return max(whole, float(unwrapped @ unwrapped) / max(len(self.live) - 2, 1))

    def _first_guess(self) -> Calibration:
        """Channels that stand apart by their level have more gain, which a search would take for many
        paths.
        """
        amplified = [
            n for n in self._screening.amplified if n in self.live and abs(self._prior.gains[n]) < 1.5
        ]
        if not amplified:
            return self._prior
        gains = self._prior.gains.copy()
        gains[amplified] = [10 ** (self._screening.excess_db(n) / 20) for n in amplified]
        return self._prior._replace(gains=gains)

    def _exclude(self) -> bool:
        if not self.verdicts.failed and not self._on_retrial:
            self._accused_steps = {}
            return False
        live = self.live.tolist()
        errors = {n: self.verdicts.errors[n] for n in self.verdicts.failed if n in live}
        worst = {n for n, error in errors.items() if error >= WORST_SHARE * max(errors.values())}
        self._accused_steps = {n: self._accused_steps.get(n, 0) + 1 for n in errors}
        if not self._search.is_settled:
            worst = {
                n
                for n in worst
                if self._accused_steps[n] > APPEAL_STEPS or self.verdicts.failed[n] not in APPEALABLE
            }
        if not worst and self._search.is_settled:
            worst = set(self._on_retrial.intersection(live) - self.verdicts.sound)
        if not worst or self._search.refusal(len(live) - len(worst)):
            return False
        self._suspected |= worst - self._on_retrial
        self.live = np.setdiff1d(self.live, list(worst))
        self.calibration = self._first_guess()
        return True

    def _calibrate(self) -> bool:
        search, measured, applied = self._search, self._measured, self.calibration
        self.learnt = applied
        if measured and search.may_learn_gains:
            delays = measured.delays if self._calibrations < MAX_CALIBRATIONS // 2 else None
            if delays and (timed := learn_delays(applied, delays, self.live, search.geometry)):
                self._prior = self.learnt = self.calibration = timed  # the gains follow from the next fit
                self._calibrations += 1
                return True
            self.learnt = learn_gains(self._prior, applied, measured, self.live, search.geometry)
        if measured and search.may_learn_noise:
            self.learnt = learn_noise(self._prior, applied, self.learnt, measured, self.live)
        if self._calibrations == MAX_CALIBRATIONS or not differ(self.calibration, self.learnt):
            return False
        self.calibration, self._calibrations = self.learnt, self._calibrations + 1
        return True

    def _readmit(self) -> bool:
        """The channels left out on a suspicion that the final model does not bear out."""
        if len(self.live) == len(self._screening.tested) or not self._search.is_settled:
            return False
        cleared = self.verdicts.sound | self.verdicts.in_null | self._suspected
        cleared = cleared.difference(self.live.tolist(), self._barred, self.verdicts.failed)
        if not cleared:
            return False
        self._barred |= cleared  # each may return once in a block, so the review comes to an end
        self.live = np.union1d(self.live, list(cleared))
        return True
