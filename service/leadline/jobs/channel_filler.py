"""A recording's samples, piece by piece, with the bad ones filled in and the reversed channels turned."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from leadline.inputs.front_end.setup import Setup
from leadline.inputs.front_end.tuning import tune_band
from leadline.inputs.recording import Chunk, recut
from leadline.jobs.filling.evidence import FEWEST_LIVE, Evidence, evidence_of
from leadline.jobs.filling.masks import Mask, bridged, runs_of
from leadline.jobs.filling.neighbourhood import Fault, Neighbourhood
from leadline.jobs.filling.suspects import UndecidedError
from leadline.model.errors import LeadlineError
from leadline.report.changes import JOINED_S, Change

MOST_VALUES = 2**23  # samples times channels in a piece
OFFSET = 0.1  # of a channel's deviation: a mean nearer to the type's zero is the sound's own


class ChannelFiller:
    def __init__(self, setup: Setup) -> None:
        array = setup.array.model_copy(update={"frequency_hz": [], "hop": None})
        self._setup = setup = replace(setup, array=array)
        self._wiring, self._type = setup.wiring, setup.recording.sample_type
        transform, snapshots = tune_band(replace(setup, warn=lambda _: None))
        window = transform.window + transform.window % 2
        self._transform = replace(transform, window=window, hop=window // 2)
        if 6 * window * setup.recording.channels > 4 * MOST_VALUES:
            raise LeadlineError(
                f"a window of {window} samples is too long to repair with: give a shorter --window"
            )
        self._piece = self._transform.hop * max(
            min(snapshots, MOST_VALUES // (self._transform.hop * setup.recording.channels)), 4
        )
        self._neighbourhoods = Neighbourhood.all_of(setup, self._transform)
        self._levels: dict[int, float] = {}  # at which each position rested when it was last sound
        self._judged = self._unjudged = 0  # samples

    def pieces(self, chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, list[Change]]]:
        """Each piece of one unbroken stretch as (samples, inputs), and what was changed in it."""
        window, before = self._transform.window, None
        pieces = _without_short_end(recut(chunks, self._piece), self._piece)
        piece = next(pieces, None)
        while piece is not None:
            following = next(pieces, None)
            if len(piece) < window:
                self._unjudged += len(piece)
                yield piece, []
            else:
                after = piece[:0] if following is None else following[:window]
                yield self._mended(piece, piece[:0] if before is None else before, after)
                self._judged += len(piece)
            before, piece = piece[-window:].copy(), following

    def finish(self) -> None:
        """Own up to the stretches that were too short to judge."""
        too_few = f"fewer samples than one window of {self._transform.window}"
        if not self._judged:
            raise LeadlineError(f"there are {too_few}: try a shorter --window")
        if self._unjudged:
            self._setup.warn(f"{self._unjudged} samples are copied unchecked, from stretches of {too_few}")

    def _mended(self, piece: Chunk, before: Chunk, after: Chunk) -> tuple[Chunk, list[Change]]:
        recorded = np.ascontiguousarray(self._wiring.select(np.concatenate([before, piece, after])).T)
        own = slice(len(before), len(before) + len(piece))
        try:
            evidence = evidence_of(recorded, own, self._transform, self._setup)
        except UndecidedError as error:
            at_s = (self._judged + self._unjudged) / self._setup.rate_hz
            raise LeadlineError(f"at {at_s:.1f} s, {error}") from None
        if len(evidence.suspects.basis) < FEWEST_LIVE:
            faults = [fault for fault in _all_left(evidence) if fault.position not in self._wiring.empty]
        else:
            faults = [fault for each in self._neighbourhoods for fault in each.faults(evidence)]
        levels = self._rest_levels(recorded, evidence, faults)

        mended = piece.astype(np.result_type(piece, self._type.dtype)) if faults else piece
        changes: list[Change] = []
        for fault in faults:
            where, level = fault.where[own], levels[fault.position]
            column = mended[:, self._wiring.inputs[fault.position]]
            exact = np.result_type(piece, float)
            if fault.action == "turned":
                column[where] = self._type.stored(2 * level - column[where].astype(exact))
            elif fault.action == "filled" and fault.values is not None:
                column[where] = self._type.stored(
                    level + evidence.size * fault.values[own][where].astype(exact)
                )
            changes += self._listed(fault, where)
        return mended, changes

    def _rest_levels(self, recorded: Chunk, evidence: Evidence, faults: list[Fault]) -> list[float]:
        """By position. A converter may rest anywhere: a 12-bit one in 16 unsigned bits does so at 2048."""
        if recorded.dtype.kind == "c":  # a constant at baseband is sound, and is turned or predicted with it
            return [0.0] * len(recorded)
        is_bad = evidence.damaged | evidence.spikes
        for fault in faults:
            if fault.action == "filled":
                is_bad[fault.position] |= fault.where
        for n in np.flatnonzero(is_bad.mean(axis=1) < 0.5).tolist():
            sound = recorded[n, ~is_bad[n]].astype(float)
            with np.errstate(invalid="ignore", over="ignore"):
                is_offset = abs(sound.mean() - self._type.zero) > OFFSET * sound.std()
            self._levels[n] = float(sound.mean()) if is_offset else self._type.zero
        usual = float(np.median(list(self._levels.values()) or [self._type.zero]))
        return [self._levels.get(n, usual) for n in range(len(recorded))]

    def _listed(self, fault: Fault, where: Mask) -> Iterator[Change]:
        starts, stops = runs_of(bridged(where, int(JOINED_S * self._setup.rate_hz)))
        for first, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            yield Change(
                position=fault.position,
                cause=fault.cause,
                action=fault.action,
                first=first,
                stop=stop,
                count=int(where[first:stop].sum()),
                error=fault.error,
            )


def _all_left(evidence: Evidence) -> Iterator[Fault]:
    for position, cause in evidence.suspects.causes.items():
        yield Fault(position, cause, "left", np.ones_like(evidence.hopeless))


def _without_short_end(pieces: Iterator[Chunk], length: int) -> Iterator[Chunk]:
    """A last piece that is too short to be judged joins the one before."""
    held = next(pieces, None)
    for piece in pieces:
        assert held is not None
        if len(piece) < length // 2:
            held = np.concatenate([held, piece])
        else:
            yield held
            held = piece
    if held is not None:
        yield held
