"""Choosing the model of one block: the waves, the background, the channels and their gains.

A model's cost is minus its log likelihood, plus a price for each wave and for a background. The search
starts from the last block's model and makes any move that lowers the cost. A steady block makes none.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.channels.calibration import Calibration, update_gains, update_noise
from leadline.numerics.channels.levels import dropout_channels
from leadline.numerics.channels.probation import HEARD_CAUSES
from leadline.numerics.channels.screen import Screening
from leadline.numerics.channels.verdict import Verdicts, check
from leadline.numerics.narrowband.evidence import (
    FAULT_PRICE,
    QUIET,
    background_price,
    cost,
    is_new_source,
    mimics_gains,
    path_support,
    support,
)
from leadline.numerics.narrowband.model import ONE_WAVEFORM, Model, fit
from leadline.numerics.narrowband.observation import Observation, Screened, Sea
from leadline.numerics.narrowband.subspace import music_sines, reversed_channels

MAX_MOVES = 80  # enough to find the most waves from cold, and a bound on any cycle
MAX_CALIBRATIONS = 4
STRONG = 0.5  # of the noise on one sensor. A weaker wave hides no spike
SAME_PLACE, FAINT_PLACE = 0.2, 0.5  # beamwidths. A wave at the threshold wanders by a fifth of one
RECURRING_DISCOUNT = 4.0  # nats off the price of a wave that the last block had, since no one had to seek it
UNSHARED = 0.3  # of a wave's gain is left when the background is refitted to stand in for it
CROWDED = 1.1  # beamwidths. Three waves in a row this close may be a patch of the background
COUPLED_STEP = (
    0.7  # in a background each gain is measured against its neighbours', and a full step overshoots
)
FAINT = (
    0.03  # of the strongest wave's power. Under spikes, errors in that wave's waveform can mimic a weaker one
)
LOOK_AHEAD = 5  # waves, since each missing path of a source looks like gain errors to the one before
WORST_SHARE = 0.5  # channels this near the worst go out with it; the rest may be its victims


class Start(NamedTuple):
    """Where a search begins: what the last block found."""

    sines: Reals = np.empty(0)
    strong: Sequence[float] = ()
    powers: Reals | None = None
    width: float = 1.0
    runner_up: float = 0.0  # the strongest beam that was not taken
    runner_up_credit: float = 0.0  # nats that it had beyond what the strongest beam of noise has
    sea: Sea | None = None

    @classmethod
    def after(cls, model: Model) -> "Start":
        """A wave that was strong stays so until it is well below the limit, or the search could cycle."""
        loud, used = model.louder_than(STRONG), model.heard.strong.tolist()
        strong = [s for s in model.louder_than(STRONG / 4) if s in loud or _are_among([s], used, model)]
        return cls(model.sines, strong, model.powers, model.heard.width)

    @classmethod
    def after_block(cls, model: Model) -> "Start":
        sea = None if model.powers is None else model.sea
        gain = model.scan.gain / (1 if model.powers is None else UNSHARED)
        credit = gain - model.heard.wave_cost - math.log(model.heard.block.false_alarm_rate)
        return cls(*cls.after(model)[:4], model.scan.sine, min(max(credit, 0.0), RECURRING_DISCOUNT), sea)


def capacity(live: int, sensors: int) -> int:
    """The most waves that the live channels can carry, leaving some over to tell noise by."""
    return 0 if live < min(4, sensors - 1) else max(0, min(2 * live // 3, live - 2, sensors // 2))


class Search:
    """`held` channels are on probation: they are judged but not used. `prior` is the calibration so far."""

    def __init__(
        self, block: Screened, screening: Screening, held: frozenset[int], prior: Calibration, most_waves: int
    ) -> None:
        self._block, self._screening, self._prior, self._most_waves = block, screening, prior, most_waves
        self._barred = set(held)  # channels that cannot come back in this block
        self._dropped: list[float] = []
        self._reseated: set[int] = set()
        self.calibrations = self._switches = 0
        self._last = Start()
        self._judged: tuple[Model, Verdicts] | None = None

    def run(self, trusted: Indices, last: Start) -> Model:
        self._last, model = last, self._observe(trusted, self._prior, last)
        moves: tuple[Callable[[Model], Model | None], ...] = (
            self._exclude_reversed,
            self._retame,
            self._drop_wave,
            self._mend_wavefronts,
            self._grow,
            self._drop_background,
            self._readmit,
        )
        effort = self._block.effort
        for _ in range(MAX_MOVES):
            tries = (move(model) for move in moves if effort.allows_more())
            if not (better := next(filter(None, tries), None)):
                return model
            model = better
        effort.ran_out = True
        return model

    def verdicts(self, model: Model) -> Verdicts:
        if not self._judged or self._judged[0] is not model:
            self._judged = model, self._judge(model)
        return self._judged[1]

    def _judge(self, model: Model) -> Verdicts:
        heard, measured, screening = model.heard, model.regression, self._screening
        lost: list[int] = []
        if heard.robust:
            lost = dropout_channels(*heard.tiles[:2], heard.robust.unseen).nonzero()[0].tolist()
        is_usual = not (lost or measured.is_misfit) and measured.worst_noise_ratio < QUIET
        is_usual = is_usual and not measured.is_sharing
        if is_usual and len(heard.live) == len(screening.tested):
            return Verdicts({})  # the check could find nothing
        verdicts = check(measured, heard.calibration, heard.live, screening, lost)
        if len(model.sines):
            return verdicts
        # Only an arrival can clear these causes, so a background alone must not give them.
        return verdicts._replace(failed={n: c for n, c in verdicts.failed.items() if c not in HEARD_CAUSES})

    def pad(self, model: Model, count: int) -> Model:
        """Add the strongest beams, significant or not, up to `count` waves, unless there is none."""
        while 0 < len(model.sines) < count:
            model = _with_wave(model)
        return model

    def room(self, model: Model) -> int:
        return self._capacity(model.heard.live) - len(model.sines)

    def _capacity(self, live: Indices) -> int:
        return min(self._most_waves, capacity(len(live), self._block.geometry.sensors))

    def _observe(self, live: Indices, calibration: Calibration, start: Start) -> Model:
        most = self._capacity(live)
        heard = Observation(self._block, live, calibration, np.array(start.strong[:most]), start.width)
        sines = start.sines[:most]
        if heard.robust and heard.tamed.is_spiky and len(heard.strong) == len(sines):
            sines = heard.robust.sines
            if start.powers is None:  # those are better than the covariance can make them
                return Model(heard, sines, None)
        return fit(heard, sines, None if start.powers is None else heard.background.adopt(start.powers))

    def _exclude_reversed(self, model: Model) -> Model | None:
        """First of the moves, since the others would take reversed channels for more paths."""
        if not len(model.sines) or not model.regression.is_misfit:
            return None
        heard, start = model.heard, self._last if len(self._last.sines) else Start.after(model)
        kept = np.setdiff1d(heard.live, flipped := reversed_channels(heard, start.sines))
        if not len(flipped) or not self._capacity(kept):
            return None
        gains = heard.calibration.gains.copy()
        gains[flipped] *= -1
        trial = self._observe(heard.live, heard.calibration._replace(gains=gains), start)
        if trial.regression.is_misfit or cost(trial) + FAULT_PRICE * len(flipped) > cost(model):
            return None
        # A source that has jumped can look like every other channel reversed.
        sines = music_sines(model, max(trial.rank, 1))
        moved = self._observe(
            heard.live, heard.calibration, start._replace(sines=sines, strong=sines.tolist())
        )
        return self._observe(kept, self._prior, Start.after(trial)) if moved.regression.is_misfit else None

    def _retame(self, model: Model) -> Model | None:
        """Spikes are sought anew when a wave has become strong, or a strong one has moved or gone."""
        heard, strong, kept = model.heard, model.louder_than(STRONG), model.louder_than(STRONG / 4)
        for sines in (heard.robust.sines if heard.robust else heard.strong, heard.strong):
            used = sines.tolist()
            if (
                len(strong) <= len(used) <= len(kept)
                and _are_among(strong, used, model)
                and _are_among(used, kept, model)
            ):
                return None
        return self._observe(heard.live, heard.calibration, Start.after(model))

    def _drop_wave(self, model: Model) -> Model | None:
        heard, sines, price = model.heard, model.sines, model.heard.wave_cost
        gains = [gain * (1 if model.powers is None else UNSHARED) for gain in model.wave_gains]
        # Half of a split wave, or a copy that gain errors make, can have a large gain and yet not be needed.
        suspects = [k for k in range(len(sines)) if gains[k] < 2 * price or _is_split(model, k)]
        powers = model.wave_powers
        if model.rank < len(sines) or (
            heard.tamed.is_spiky and len(sines) and min(powers) < FAINT * max(powers)
        ):
            suspects.append(powers.index(min(powers)))
        for k in sorted(set(suspects), key=gains.__getitem__)[:2]:
            larger, smaller = model, fit(heard, np.delete(sines, k), model.powers)
            if heard.tamed.is_spiky and sines[k] in model.louder_than(STRONG):  # or it would confirm itself
                smaller = self._observe(heard.live, heard.calibration, Start.after(smaller))
                larger = fit(smaller.heard, np.append(smaller.sines, sines[k]), smaller.powers)
            recurs = smaller.rank < larger.rank and _are_among([sines[k]], self._last.sines.tolist(), model)
            if support(larger, smaller) < price - (RECURRING_DISCOUNT if recurs else 1):
                self._dropped.append(float(sines[k]))
                return smaller
        return None

    def _mend_wavefronts(self, model: Model) -> Model | None:
        """Channels that differ from their prediction mean misplaced waves, missing paths, faults or gains."""
        if not model.regression.is_misfit and not self._accused(model):
            return None
        return (
            self._reseat(model)
            or self._add_waves(model, LOOK_AHEAD, True)
            or self._exclude(model)
            or self._calibrate(model)
        )

    def _reseat(self, model: Model) -> Model | None:
        """On a sparse array one wave at a time can lead to grating lobes. MUSIC places them all at once."""
        if not model.rank or model.rank in self._reseated:
            return None
        if _are_among((sines := music_sines(model, model.rank)).tolist(), model.sines.tolist(), model):
            return None
        if cost(other := fit(model.heard, sines, model.powers)) > cost(model) - 1:
            return None
        self._reseated.add(model.rank)
        return other

    def _accused(self, model: Model) -> dict[int, float]:
        """The live channels that have failed, with their errors."""
        verdicts = self.verdicts(model)
        return {n: verdicts.errors[n] for n in verdicts.failed if n in model.heard.live}

    def _exclude(self, model: Model) -> Model | None:
        if accused := self._accused(model):
            worst = [n for n, error in accused.items() if error >= WORST_SHARE * max(accused.values())]
            if self._capacity(kept := np.setdiff1d(model.heard.live, worst)):
                return self._observe(kept, self._prior, Start.after(model))
        return None

    def _calibrate(self, model: Model) -> Model | None:
        if self.calibrations == MAX_CALIBRATIONS or not _can_calibrate(model):
            return None
        self.calibrations += 1
        self._dropped.clear()
        return self._observe(model.heard.live, self.calibration(model), Start.after(model))

    def calibration(self, model: Model) -> Calibration:
        heard = model.heard
        if not _can_calibrate(model):
            return heard.calibration
        prior, applied, measured, live = self._prior, heard.calibration, model.regression, heard.live
        step = 1.0 if model.powers is None else COUPLED_STEP
        gains = update_gains(*prior[:2], applied.gains, *measured[:2], live, heard.geometry.phases, step)
        own_shares = model.noise * heard.noise * model.inverse.diagonal().real
        noise = update_noise(
            prior.noise, applied.noise, measured.noise_ratios, live, own_shares, heard.snapshots
        )
        return Calibration(*gains, noise)

    def _grow(self, model: Model) -> Model | None:
        if len(model.sines) and model.scan.background_score > model.scan.score:
            return self._add_background(model) or self._add_waves(model)
        return self._add_waves(model) or self._add_background(model)

    def _add_waves(self, model: Model, most: int = 1, as_paths: bool = False) -> Model | None:
        price, surplus, last = model.heard.wave_cost, 0.0, self._last
        if _are_among([model.scan.sine], [last.runner_up], model, FAINT_PLACE):
            price -= last.runner_up_credit
        for _ in range(min(most, self.room(model))):
            if model.scan.gain < price * (1 if model.powers is None else UNSHARED):
                break
            if not self._block.effort.allows_more():
                break
            if _are_among([model.scan.sine], self._dropped, model):
                break
            larger = _with_wave(model)
            if mimics_gains(larger):
                break
            is_path = as_paths and (bool(surplus) or not self._brings_source(larger, model))
            as_path = path_support(larger, model) if is_path else math.inf
            surplus += min(as_path, support(larger, model), *larger.wave_gains[-1:]) - price
            if surplus > 0:
                return larger
            if model.nats - larger.nats < price:
                break
            model = larger
        return None

    def _brings_source(self, larger: Model, smaller: Model) -> bool:
        """A faulty channel brings a waveform of its own too, but a wave would not clear it."""
        return is_new_source(larger, smaller) and not (self._accused(smaller) and self._accused(larger))

    def _add_background(self, model: Model) -> Model | None:
        if model.powers is not None or self._switches > 2:
            return None
        heard, crowded = model.heard, _crowded(model)
        if model.scan.background_score < background_price(model) / 2 and not crowded:
            return None
        powers = np.r_[model.noise, np.zeros(heard.background.count)]
        other = fit(heard, np.delete(model.sines, crowded), powers)
        self._switches += cost(other) < cost(model)
        return other if cost(other) < cost(model) else None

    def _drop_background(self, model: Model) -> Model | None:
        """It may be no more than a few faint waves in white noise."""
        if model.powers is None:
            return None
        other = Model(model.heard, model.sines, None)
        while (gap := cost(other) - cost(model)) > 0:
            if (
                not self.room(other)
                or not gap / 4 < other.scan.gain - model.heard.wave_cost < model.heard.snapshots
            ):
                return None
            other = _with_wave(other)
        return fit(model.heard, other.sines, None)

    def _readmit(self, model: Model) -> Model | None:
        """The channels left out on a suspicion that the final model does not bear out."""
        screening, live = self._screening, model.heard.live
        if len(live) == len(screening.tested):
            return None
        verdicts = self.verdicts(model)
        out = set(screening.tested).difference(live.tolist(), self._barred, verdicts.failed)
        if not (cleared := [n for n in out if verdicts.is_in_null(n) or verdicts.is_sound(n)]):
            return None
        self._barred.update(cleared)
        return self._observe(np.union1d(live, cleared), model.heard.calibration, Start.after(model))


def _can_calibrate(model: Model) -> bool:
    """With more waves for its channels, or a background on very few, the gains could make any model fit."""
    return len(model.heard.live) >= 2 * (len(model.sines) + (1 if model.powers is None else 3))


def _with_wave(model: Model) -> Model:
    return fit(model.heard, np.append(model.sines, model.scan.sine), model.powers)


def _are_among(
    sines: Sequence[float], others: Sequence[float], model: Model, beams: float = SAME_PLACE
) -> bool:
    period, near = model.heard.geometry.period, beams * model.heard.geometry.beamwidth
    return all(any(abs(math.remainder(a - b, period)) < near for b in others) for a in sines)


def _is_split(model: Model, k: int) -> bool:
    sines, period, near = model.sines.tolist(), model.heard.geometry.period, 8 * float(model.waves.stds[k])
    return sum([abs(math.remainder(sine - sines[k], period)) < near for sine in sines]) > 1


def _crowded(model: Model) -> list[int]:
    """The waves that may be a patch of the background."""
    if model.rank < 3:
        return []
    near = model.heard.geometry.beams_apart(model.sines, model.sines) < CROWDED
    members: list[int] = np.flatnonzero(near[:, near.sum(axis=1) > 2].any(axis=1)).tolist()
    return members if members and model.wavefront(members)[1] < ONE_WAVEFORM else []
