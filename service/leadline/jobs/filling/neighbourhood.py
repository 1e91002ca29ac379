"""Mending channels from their neighbours. A long array is taken in parts, so the work grows as it does."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft, ndimage

from leadline.inputs.front_end.bands import Transform
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Chunk
from leadline.jobs.filling.evidence import FEWEST_LIVE, Evidence
from leadline.jobs.filling.field import Corrections, Field
from leadline.jobs.filling.masks import Mask, runs_with
from leadline.jobs.filling.misfit import Misfit, swapped_channels
from leadline.jobs.filling.suspects import PATCHY, Suspects
from leadline.numerics.array.steering import Indices
from leadline.numerics.band.prediction import Predictor
from leadline.report.changes import UNPREDICTABLE

MISPLACED = ("reversed", "incoherent", "crosstalk")  # as swapped channels seem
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
        clipped = evidence.clipped[members]
        missing = (damaged & ~evidence.hopeless) | evidence.spikes[members]

        def past_the_rails(values: Chunk) -> Chunk:
            """A clipped sample was at least as large as it was recorded."""
            return np.where(clipped & (((values - recorded) * recorded).real < 0), recorded, values)

        blanked, corrections = np.where(missing & ~clipped, 0, recorded), evidence.suspects.corrections
        basis = np.flatnonzero(np.isin(members, evidence.suspects.basis))
        swapped = self._swapped(blanked, basis, evidence.suspects)
        basis = np.setdiff1d(basis, swapped)
        field = self._fitted(blanked, basis, corrections)
        whole = past_the_rails(field.completed(recorded, missing))
        if missing[basis].mean(axis=1).max() > REFIT:
            field = self._fitted(whole, basis, corrections)
            whole = past_the_rails(field.completed(recorded, missing))
        misfit = Misfit(field, recorded, whole, damaged, self._crossing)
        faults = []
        for n, position in enumerate(members.tolist()):
            if n in swapped:
                faults.append(Fault(position, "swapped", "left", np.ones_like(evidence.hopeless)))
            elif evidence.is_in_doubt(position):
                faults += _faults_of(n, position, misfit, evidence)

        bad, values = np.zeros_like(damaged), misfit.predicted
        for fault in faults:
            if fault.action == "filled":
                bad[members == fault.position] |= fault.where
        if (bad != missing)[basis].any():
            whole = past_the_rails(field.completed(recorded, bad))
            values = field.predicted(whole)
        values[basis] = whole[basis]
        values, row_of = past_the_rails(values), {position: n for n, position in enumerate(members.tolist())}
        return [
            fault._replace(values=values[row_of[fault.position]])
            for fault in faults
            if fault.position in self._targets and fault.where.any()
        ]

    def _swapped(self, samples: Chunk, basis: Indices, suspects: Suspects) -> Indices:
        """The processor may blame only one of a swapped pair, and learn a gain or a delay for the other."""
        in_line = np.argsort(self._travel_s[self._members])
        is_blamed = [
            suspects.causes.get(position) in MISPLACED for position in self._members[in_line].tolist()
        ]
        learnt_s = (suspects.corrections.delays_s - self._setup.wiring.delays_s)[self._members[in_line]]
        is_late = np.abs(learnt_s - np.median(learnt_s)) * self._setup.rate_hz > 1
        doubted: Indices = in_line[ndimage.binary_dilation(is_blamed) | is_late]
        others = np.setdiff1d(basis, doubted)
        if not len(doubted) or len(others) < FEWEST_LIVE:
            return doubted[:0]
        given = Corrections(self._setup.wiring.correction, self._setup.wiring.delays_s)
        return swapped_channels(self._fitted(samples, others, given), samples, doubted)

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

    def _fitted(self, samples: Chunk, basis: Indices, corrections: Corrections) -> Field:
        return Field(samples, basis, corrections.of(self._members), self._predictor, self._transform)


def _faults_of(n: int, position: int, misfit: Misfit, evidence: Evidence) -> Iterator[Fault]:
    """No sample has two. `n` is the channel's row in `misfit`."""
    cause, error = evidence.suspects.causes.get(position), float(misfit.field.errors[n])
    if cause == "flagged":
        yield Fault(position, cause, "filled", np.ones_like(evidence.hopeless), error)
        return
    for kind, where in evidence.damage[position].items():
        is_as_good = kind in ("silent", "dropouts") and evidence.at_rest[position]
        is_left = evidence.hopeless | (is_as_good and not misfit.field.is_predictable[n])
        yield Fault(position, kind, "filled", where & ~is_left, error)
        yield Fault(position, kind, "left", where & is_left)
    rest = ~evidence.damaged[position]
    if not rest.any():
        return

    signs, wrong = np.ones(len(rest)), np.zeros_like(rest)
    if cause == "reversed":
        signs[misfit.reversed(n)] = -1
        is_explained = bool((signs < 0).any())
    elif cause and misfit.is_faithful(n):
        is_explained, cause = False, "weak" if cause in PATCHY else cause
    elif cause:
        # A patchy cause says nothing against the other samples, so only their level can condemn them.
        wrong = misfit.faint(n) | (misfit.loud(n) if cause in PATCHY else misfit.wrong(n))
        wrong &= rest & ~evidence.hopeless
        is_explained = bool(wrong.any()) or cause in PATCHY
    if cause and not is_explained:
        yield Fault(position, cause, "left", rest)
        return
    crackle = np.zeros_like(rest)
    if evidence.spikes[position].any():  # on a channel with none, an outlier is the prediction's
        crackle = misfit.crackle(n, signs) & ~wrong & ~evidence.hopeless
        if error > UNPREDICTABLE:  # any loud sound is then an outlier
            crackle = runs_with(evidence.spikes[position], crackle)
    yield Fault(position, "crackle", "filled", crackle, error)
    if cause:
        yield Fault(position, cause, "turned", rest & (signs < 0) & ~crackle)
        yield Fault(position, cause, "filled", wrong, error)
