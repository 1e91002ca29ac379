"""When each ping was sent: by its direct pulse, or else by steady echoes, or else as the schedule says.

Times are in the recording's samples.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leadline.inputs.front_end.arrivals import Arrival, Listener
from leadline.inputs.front_end.pulse_check import Check, check_pulse
from leadline.inputs.front_end.steady_echoes import Echoes
from leadline.inputs.recording import Chunk
from leadline.model.ping import fastest_m_s

WORST_CLOCK = 2e-3  # of the interval. A ping that is further off has jumped, and not drifted
PRECISION = 0.05  # of the compressed pulse's length: a smaller error may be noise
SOONEST = 0.25  # of the interval: steady echoes put no ping nearer than this to the last
ON_TRUST = "neither the direct pulse nor steady echoes time this ping, so the schedule is taken on trust"


class Tape:
    """A stream of (samples, channels), any stretch of which can be read until it has been dropped."""

    def __init__(self, chunks: Iterator[Chunk]) -> None:
        self._chunks = chunks
        self._held: list[Chunk] = []
        self.first = self._stop = 0  # of the samples that are held

    def reach(self, stop: int) -> int:
        """Read on to this sample. Returns it, or the end if that comes sooner."""
        while self._stop < stop and (chunk := next(self._chunks, None)) is not None:
            self._held.append(chunk)
            self._stop += len(chunk)
        return min(stop, self._stop)

    def read(self, first: int, stop: int) -> Chunk:
        """From a sample that is held, as far as there are any."""
        self.reach(stop)
        pieces, at = [], self.first
        for chunk in self._held:
            pieces.append(chunk[max(first - at, 0) : max(stop - at, 0)])
            at += len(chunk)
        return np.concatenate(pieces) if pieces else np.empty((0, 0))

    def drop(self, stop: int) -> None:
        """Let go of what lies before this sample, reading on to it if need be."""
        while self._held or self.reach(self._stop + 1) > self.first:
            if self.first + len(self._held[0]) > stop:
                return
            self.first += len(self._held.pop(0))


class TimedPing(NamedTuple):
    sent: float
    start: int  # of its `samples`, which end before the next direct pulse
    samples: Chunk
    remarks: list[str]


class _Reference(NamedTuple):
    echoes: Echoes
    delay: float  # of their first cell, after the ping was sent


class Schedule:
    """Follows pings that should be `interval` apart. For a lone ping, that is the longest it may last."""

    def __init__(self, tape: Tape, listener: Listener, interval: float) -> None:
        self._tape, self._listener, self._interval = tape, listener, interval
        self._direct: Arrival | None = None  # the last one
        self._references: list[_Reference] = []  # the oldest ping that still serves, and the last
        self._drift = self._drift_pings = 0.0  # since the last jump
        self._travel = 0.0  # of the direct pulse, from a projector that is not at the array's centre
        self._check = Check()
        self._jump = max(PRECISION * listener.replica.resolution, WORST_CLOCK * interval)

    def arrivals(self, earliest: float, latest: float) -> list[Arrival]:
        """Those of the whole pulse between these times."""
        listener = self._listener
        first = max(math.floor(earliest) - listener.guard, self._tape.first)
        samples = self._tape.read(first, math.ceil(latest) + listener.guard)
        if len(samples) < listener.pulse:
            return []
        # A peak at the recording's start needs zeros before it, to have both its sides.
        lead = min(first - math.floor(earliest) + listener.guard, listener.guard)
        heard = np.pad(listener.heard(samples), ((0, 0), (lead, 0)))
        found = listener.arrivals(listener.compress(heard), first - lead)
        latest = min(latest, first + len(samples) - listener.pulse + 1)
        return [arrival for arrival in found if earliest < arrival.time <= latest]

    def direct_among(self, arrivals: list[Arrival], due: float) -> list[Arrival]:
        """Each comes from the projector, or is like the last direct pulse, or is too soon for an echo."""
        listener, last = self._listener, self._direct
        nearest = listener.crossing + listener.replica.resolution / 4
        return [
            arrival
            for arrival in arrivals
            if arrival.is_from_centre or abs(arrival.time - due) < nearest or (last and arrival.is_like(last))
        ]

    def fault(self, start: int, stop: int) -> list[str]:
        """What is wrong with the stated pulse. It is checked until it has once been heard to match."""
        if not self._check.is_matched:
            samples = self._tape.read(max(start - self._listener.guard, self._tape.first), stop)
            self._check = (
                check_pulse(self._listener, samples) if len(samples) >= self._listener.pulse else Check()
            )
        return [self._check.fault] if self._check.fault else []

    def lone_ping(self, sent: float) -> TimedPing:
        start = max(math.ceil(sent), self._tape.first)
        stop = start + math.floor(self._interval) + 1
        return TimedPing(sent, start, self._tape.read(start, stop), self.fault(start, stop))

    def pings(self, due: float, direct: Arrival | None) -> Iterator[TimedPing]:
        """From the first, which was sent when `due`. Its `direct` pulse shows how long that takes."""
        interval, listener, tape = self._interval, self._listener, self._tape
        if direct:
            self._travel, self._drift_pings = direct.time - due, -1
        while direct or tape.reach(max(math.ceil(due), 0) + 1) > max(math.ceil(due), 0):
            sent, remarks = self._timed(due, direct)
            start, due = max(math.ceil(sent), tape.first), sent + interval
            stop, was_heard = math.ceil(sent) + math.floor(interval), bool(direct)
            # A pulse that comes early ends this ping. One that comes late is not waited for.
            direct = self._next_direct(sent + listener.guard, due + listener.crossing + 1, due)
            if direct:
                stop = min(stop, math.floor(direct.time - listener.crossing / 2))
            if direct and was_heard and (early := due + self._travel - direct.time) > self._jump:
                short_m = early / listener.replica.rate_hz * listener.sound_speed_m_s / 2
                remarks.append(
                    f"the next ping came early: if samples were lost, ranges may be {short_m:.3g} m short"
                )
            yield TimedPing(sent, start, tape.read(start, stop), self.fault(start, stop) + remarks)
            tape.drop(start - 2 * listener.guard)
            direct = direct or self._next_direct(due, due + interval / 2, due)

    def _next_direct(self, earliest: float, latest: float, due: float) -> Arrival | None:
        return next(iter(self.direct_among(self.arrivals(earliest, latest), due)), None)

    def _timed(self, due: float, direct: Arrival | None) -> tuple[float, list[str]]:
        if direct:
            self._direct, self._references = direct, []
            return direct.time - self._travel, self._lateness(
                direct.time - self._travel - due, "the direct pulse"
            )
        if (sent := self._by_steady_echoes(due)) is None:
            return due, [ON_TRUST]
        return sent, self._lateness(sent - due, "steady echoes")

    def _by_steady_echoes(self, due: float) -> float | None:
        listener, start = self._listener, max(math.ceil(due), 0)
        samples = self._tape.read(start, start + math.floor(self._interval))
        if len(samples) < listener.pulse:
            return None
        pulse, resolution = math.ceil(listener.pulse / listener.step), listener.replica.resolution
        echoes = Echoes(listener.compress(listener.heard(samples)), pulse, resolution / listener.step)
        motion = 2 * fastest_m_s(listener.sound_speed_m_s) / listener.sound_speed_m_s * self._interval
        # Errors would add up from each ping to the next, so an old one is used for as long as it serves.
        for reference in self._references:
            if not (lag := echoes.lag_after(reference.echoes)):
                continue
            sent = start + lag.cells * listener.step - reference.delay
            has_jumped = reference is self._references[-1] and abs(sent - due) > motion + resolution
            if (lag.is_shared or has_jumped) and sent - due > (SOONEST - 1) * self._interval:
                self._references = [reference, _Reference(echoes, start - sent)]
                return sent
        self._references = [*self._references[:1], _Reference(echoes, start - due)]
        return None

    def _lateness(self, late: float, witness: str) -> list[str]:
        if abs(late) > self._jump:
            self._drift = self._drift_pings = 0
            late_ms = 1e3 * late / self._listener.replica.rate_hz
            when = f"{abs(late_ms):.3g} ms {'late' if late > 0 else 'early'}"
            return [f"this ping came {when}, by jitter or a jump, and is timed by {witness}"]
        self._drift, self._drift_pings = self._drift + late, self._drift_pings + 1
        if abs(self._drift) < self._listener.replica.resolution / 2:
            return []
        ppm = float(f"{1e6 * self._drift / (self._drift_pings * self._interval):.2g}")
        return [f"the interval is off by {ppm:+g} parts in a million: the drift is followed by {witness}"]
