"""Mending some channels from their neighbours. A long array is taken in parts, so the work grows as it does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft

from leadline.inputs.front_end.bands import Transform
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Chunk
from leadline.jobs.filling.field import Field
from leadline.jobs.filling.masks import Mask
from leadline.jobs.filling.misfit import Misfit
from leadline.jobs.filling.suspects import PATCHY, Suspects
from leadline.numerics.array.steering import Indices
from leadline.numerics.band.prediction import Predictor

WHOLE_ARRAY = 48  # channels, up to which all predict each other. The work grows as their cube
PART, MARGIN, FEWEST_IN_BASIS = 24, 8, 24  # channels: mended together, on each side of those, and sound
WINDOW_CROSSINGS, LONG_WINDOW = 8, 1024  # a window of more than both predicts no better
REFIT = 0.01  # of a channel's samples: so many missing ones have misled the first fit


class Fault(NamedTuple):
    position: int
    cause: str
    action: Literal["filled", "turned", "left"]
    where: Mask
    error: float = 0.0
    values: Chunk | None = None  # to fill in from


@dataclass
class Evidence:
    """A piece's centred (positions, samples), and what is known against them."""

    samples: Chunk
    damage: list[dict[str, Mask]]  # by position and cause
    damaged: Mask  # all of that
    hopeless: Mask  # the times at which too few channels are sound to predict from
    spikes: Mask  # which may yet be sound
    suspects: Suspects

    def is_in_doubt(self, position: int) -> bool:
        return bool(position in self.suspects.causes or self.damage[position] or self.spikes[position].any())


class Neighbourhood:
    """Mends its `targets`. It remembers the sound, so that each fit starts from the last."""

    def __init__(self, targets: Indices, setup: Setup, transform: Transform) -> None:
        self._targets, self._setup = np.setdiff1d(targets, setup.wiring.empty), setup
        self._travel_s = np.array(setup.travel_s)
        self._given_transform = transform
        self._members: Indices = np.empty(0, np.intp)

    @classmethod
    def all_of(cls, setup: Setup, transform: Transform) -> list["Neighbourhood"]:
        in_line = np.argsort(setup.travel_s)
        parts = 1 if len(in_line) <= WHOLE_ARRAY else math.ceil(len(in_line) / PART)
        return [cls(targets, setup, transform) for targets in np.array_split(in_line, parts)]

    def faults(self, evidence: Evidence) -> list[Fault]:
        if not any(map(evidence.is_in_doubt, self._targets.tolist())):
            return []
        self._choose_members(evidence.suspects.basis)
        members = self._members
        recorded, damaged = evidence.samples[members], evidence.damaged[members]
        known_zeros = damaged & evidence.hopeless
        missing = (damaged | evidence.spikes[members]) & ~known_zeros

        field = self._fitted(np.where(missing, 0, recorded), evidence.suspects)
        whole = field.completed(recorded, missing)
        if missing[field.basis].mean(axis=1).max() > REFIT:
            field = self._fitted(whole, evidence.suspects)
            whole = field.completed(recorded, missing)
        misfit = Misfit(field, recorded, whole, damaged, self._crossing)
        faults = list(self._judged(misfit, evidence))

        bad = np.zeros_like(damaged)
        for fault in faults:
            if fault.action == "filled":
                bad[members == fault.position] |= fault.where
        values = misfit.predicted
        if (bad != missing)[field.basis].any():
            whole = field.completed(recorded, bad)
            values = field.predicted(whole)
        values[field.basis] = whole[field.basis]
        rows = np.searchsorted(members, [fault.position for fault in faults])
        return [
            fault._replace(values=values[n], error=float(field.errors[n]))
            if fault.action == "filled"
            else fault
            for n, fault in zip(rows, faults, strict=True)
            if fault.position in self._targets and fault.where.any()
        ]

    def _judged(self, misfit: Misfit, evidence: Evidence) -> Iterator[Fault]:
        members, causes = self._members.tolist(), evidence.suspects.causes
        misplaced = [
            n for n, position in enumerate(members) if causes.get(position) in ("reversed", "incoherent")
        ]
        swapped = {n for pair in combinations(misplaced, 2) if misfit.are_swapped(*pair) for n in pair}
        for n, position in enumerate(members):
            if n in swapped:
                yield Fault(position, "swapped", "left", np.ones_like(evidence.hopeless))
            elif evidence.is_in_doubt(position):
                yield from _faults_of(n, position, misfit, evidence)

    def _choose_members(self, basis: Indices) -> None:
        """The targets and the channels nearest to them, until enough are sound."""
        own_s = self._travel_s[self._targets]
        distances_s = np.maximum(own_s.min() - self._travel_s, self._travel_s - own_s.max())
        nearest = np.argsort(distances_s, kind="stable")
        enough = np.searchsorted(np.isin(nearest, basis).cumsum(), FEWEST_IN_BASIS) + 1
        members = np.sort(nearest[: max(enough, np.count_nonzero(distances_s <= 0) + 2 * MARGIN)])
        if np.array_equal(members, self._members):
            return
        self._members, setup = members, self._setup
        self._crossing = math.ceil(np.ptp(self._travel_s[members]) * setup.rate_hz)
        long_enough = max(2 ** round(math.log2(WINDOW_CROSSINGS * self._crossing)), LONG_WINDOW)
        window = min(self._given_transform.window, long_enough)
        self._transform = replace(self._given_transform, window=window, hop=window // 2)
        offsets_hz = (fft.fftfreq if self._transform.is_complex else fft.rfftfreq)(window, 1 / setup.rate_hz)
        positions_m = tuple((self._travel_s[members] * setup.sound_speed_m_s).tolist())
        self._predictor = Predictor(
            positions_m, setup.sound_speed_m_s, self._transform.centre_hz + offsets_hz
        )

    def _fitted(self, samples: Chunk, suspects: Suspects) -> Field:
        basis = np.flatnonzero(np.isin(self._members, suspects.basis))
        return Field(samples, basis, suspects.corrections[self._members], self._predictor, self._transform)


def _faults_of(n: int, position: int, misfit: Misfit, evidence: Evidence) -> Iterator[Fault]:
    """No sample has two. `n` is the channel's row in `misfit`."""
    cause, everywhere = evidence.suspects.causes.get(position), np.ones_like(evidence.hopeless)
    if cause == "flagged":
        yield Fault(position, cause, "filled", everywhere)
        return
    for kind, where in evidence.damage[position].items():
        yield Fault(position, kind, "filled", where & ~evidence.hopeless)
        yield Fault(position, kind, "left", where & evidence.hopeless)
    rest = ~evidence.damaged[position]
    if not rest.any():
        return
    if cause == "reversed":
        is_reversed = misfit.reversed(n)
        yield Fault(
            position,
            cause,
            "turned" if is_reversed.any() else "left",
            rest & is_reversed if is_reversed.any() else rest,
        )
        return
    rest &= ~evidence.hopeless
    if cause:
        faint, wrong = misfit.faint(n) & rest, misfit.wrong(n) & rest
        if 2 * faint.sum() > wrong.sum() and cause in PATCHY:
            cause = "weak"
        yield Fault(position, cause, "filled", faint | wrong)
        if not (faint | wrong).any() and cause not in PATCHY:
            yield Fault(position, cause, "left", rest)
        rest &= ~(faint | wrong)
    yield Fault(position, "crackle", "filled", misfit.crackle(n) & rest)
