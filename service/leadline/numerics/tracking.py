"""Tracks: a constant-velocity Kalman filter for each contact's bearing, and for an echo's range.

Time is in seconds, and bearings are in beamwidths. A block is short enough for its sources to stay in their
beams, so how fast a bearing may change is stated for one period of the stream's blocks.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from leadline.numerics.contacts import Contact, Range

MISSED_BLOCKS = 10  # in a row are the most that a track survives
HIDDEN_BLOCKS = 200  # is the longest that a track may hide in another's contact as they cross
CONFIRMED_HITS = 3  # a younger track knows too little of its speed to coast through a crossing
FIRST_SPEED_STD = 0.2  # beamwidths a block
# The change of speed in one block: a little for any source, and more for a fast one.
LEAST_ACCELERATION, ACCELERATION_PER_SPEED = 1e-4, 0.02
FIRST_RANGE_RATE_STD_M_S, ACCELERATION_M_S2 = 4.0, 0.5  # the gate then holds a fast boat
GATE_STDS, GATE = 4.0, 0.5  # a contact further off than both together is another source
WIDEST_GATE = 2.0  # beamwidths
LEAST_STD = 2e-3  # beamwidths: no source moves as smoothly as a noise-free bearing would suggest
LEVEL_STD_DB, LEVEL_SMOOTHING = 2.0, 0.2
# Bearings this close pull on each other or merge. Their tracks then hold course, and heed them little.
CROWDED, CROWDED_ACCELERATION = 0.4, 0.1
OUTSIDE_GATE = 1e6  # nats


class TrackPoint(NamedTuple):
    """What a contact's track says of it."""

    id: int
    range_rate_m_s: float | None


class Interval(NamedTuple):
    """From the last block to this one."""

    elapsed_s: float
    period_s: float  # of the stream's blocks


class _Measurement(NamedTuple):
    bearing: float
    std: float
    level_db: float
    range: Range | None


@dataclass(slots=True)
class _Filter:
    """Kalman's, for one coordinate and its rate of change."""

    position: float
    position_variance: float
    speed_variance: float = math.nan  # until the first step
    speed: float = 0.0
    covariance: float = 0.0

    def predict(self, elapsed_s: float, first_speed_std: float, speed_diffusion: float) -> None:
        if math.isnan(self.speed_variance):
            self.speed_variance = first_speed_std**2
        drift = speed_diffusion * elapsed_s
        self.position += self.speed * elapsed_s
        self.position_variance += elapsed_s * (
            2 * self.covariance + elapsed_s * (self.speed_variance + drift / 3)
        )
        self.covariance += elapsed_s * (self.speed_variance + drift / 2)
        self.speed_variance += drift

    def update(self, position: float, variance: float, period_s: float) -> None:
        innovation = position - self.position
        manoeuvre = innovation**2 - GATE_STDS**2 * (self.position_variance + variance)
        if manoeuvre > 0:  # it took a few blocks, so the speed has changed too
            self.position_variance += manoeuvre
            self.covariance += manoeuvre / (8 * period_s)
            self.speed_variance += manoeuvre / (4 * period_s) ** 2
        total = self.position_variance + variance
        self.position += self.position_variance / total * innovation
        self.speed += self.covariance / total * innovation
        self.speed_variance -= self.covariance**2 / total
        self.covariance *= variance / total
        self.position_variance *= variance / total


class _Track:
    def __init__(self, id: int, first: _Measurement) -> None:
        self.id, self.level_db = id, first.level_db
        self.bearing = _Filter(first.bearing, first.std**2 + LEAST_STD**2)
        self.range = _Filter(first.range.range_m, first.range.std_m**2) if first.range else None
        self.hits, self.missed, self.hidden, self.is_crowded = 1, 0, 0, False

    def predict(self, interval: Interval) -> None:
        elapsed_s, period_s = interval
        speed_change = LEAST_ACCELERATION / period_s + ACCELERATION_PER_SPEED * abs(self.bearing.speed)
        if self.is_crowded:
            speed_change *= CROWDED_ACCELERATION
        self.bearing.predict(elapsed_s, FIRST_SPEED_STD / period_s, speed_change**2 / period_s)
        if self.range:
            self.range.predict(elapsed_s, FIRST_RANGE_RATE_STD_M_S, ACCELERATION_M_S2**2 * period_s)
        self.missed += 1

    def within_range(self, ranges: list[Range]) -> range:
        """The places among these sorted ranges that lie in the gate."""
        assert self.range
        reach_m = 2 * ranges[0].resolution_m + GATE_STDS * math.sqrt(self.range.position_variance)
        nearest_m, furthest_m = self.range.position - reach_m, self.range.position + reach_m
        return range(bisect(ranges, (nearest_m,)), bisect(ranges, (furthest_m,)))

    def cost(self, measured: _Measurement) -> float:
        """Minus the log likelihood, under heavy tails since sources manoeuvre."""
        distance = abs(measured.bearing - self.bearing.position)
        gate = GATE + GATE_STDS * math.sqrt(self.bearing.position_variance + measured.std**2)
        if distance > min(gate, WIDEST_GATE + 2 * measured.std):
            return OUTSIDE_GATE
        variance = self.bearing.position_variance + self._variance(measured)
        squares = distance**2 / variance + ((measured.level_db - self.level_db) / LEVEL_STD_DB) ** 2
        if self.range and measured.range:
            range_variance = self.range.position_variance + measured.range.std_m**2
            squares += (measured.range.range_m - self.range.position) ** 2 / range_variance
            variance *= range_variance
        return math.log(variance) / 2 + 3 * math.log1p(squares / 4)

    def update(self, measured: _Measurement, period_s: float) -> None:
        self.bearing.update(measured.bearing, self._variance(measured), period_s)
        if self.range and measured.range:
            self.range.update(measured.range.range_m, measured.range.std_m**2, period_s)
        if not self.is_crowded:
            self.level_db += LEVEL_SMOOTHING * (measured.level_db - self.level_db)
        self.hits, self.missed, self.hidden = self.hits + 1, 0, 0

    def may_hide_in(self, measured: _Measurement) -> bool:
        """In a contact where it was expected to meet another track, or in one that is wide enough."""
        reach = max(CROWDED if self.is_crowded else 0.0, 2 * measured.std)
        return abs(self.bearing.position - measured.bearing) < reach and self.hidden < HIDDEN_BLOCKS

    def _variance(self, measured: _Measurement) -> float:
        return measured.std**2 + (CROWDED / 2 if self.is_crowded else LEAST_STD) ** 2


class Tracker:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._next_id = 0
        self._current: list[_Track] = []  # the confirmed bearings that were seen lately
        self._period_s = 1.0

    def forget(self) -> None:
        """End every track. Their ids are never given again."""
        self._tracks, self._current = [], []

    def advance(self, interval: Interval) -> None:
        """Move on to the next block. Those that never came, as under overload, are not misses."""
        self._period_s = interval.period_s
        # Clutter never earns many misses.
        self._tracks = [track for track in self._tracks if track.missed <= min(track.hits, MISSED_BLOCKS)]
        for track in self._tracks:
            track.predict(interval)
        confirmed = [track for track in self._tracks if track.hits >= CONFIRMED_HITS and not track.range]
        self._current = current = [track for track in confirmed if track.missed <= CONFIRMED_HITS]
        for track in current:
            near = [abs(other.bearing.position - track.bearing.position) < CROWDED for other in current]
            track.is_crowded = sum(near) > 1

    def identify(self, contacts: Sequence[Contact], beamwidth: float) -> list[TrackPoint]:
        """The track of each of this block's contacts. Echoes are in order of range."""
        measurements = [
            _Measurement(c.sine / beamwidth, math.hypot(c.std, c.width) / beamwidth, c.power_db, c.range)
            for c in contacts
        ]
        owners: dict[int, _Track] = {}
        _assign(measurements, [track for track in self._tracks if track.hits >= CONFIRMED_HITS], owners)
        _assign(measurements, [track for track in self._tracks if track.hits < CONFIRMED_HITS], owners)
        unseen = [track for track in self._current if track not in owners.values()]

        for i, measured in enumerate(measurements):
            if i not in owners:
                owners[i] = _Track(self._next_id, measured)
                self._tracks.append(owners[i])
                self._next_id += 1
            elif hidden := [track for track in unseen if track.may_hide_in(measured)]:
                # The contact is a blend of them all, and would bend any track that followed it.
                for track in (owners[i], *hidden):
                    track.missed, track.hidden = 0, track.hidden + 1
            else:
                owners[i].update(measured, self._period_s)
        tracks = [owners[i] for i in range(len(measurements))]
        return [TrackPoint(t.id, t.range.speed if t.range and t.hits > 1 else None) for t in tracks]


def _assign(measurements: list[_Measurement], tracks: list[_Track], owners: dict[int, _Track]) -> None:
    """Give these tracks the measurements that have no owner yet, at the least total cost."""
    if not tracks or len(owners) == len(measurements):
        return
    costs = np.full((len(measurements), len(tracks)), OUTSIDE_GATE)
    ranges = [measured.range for measured in measurements if measured.range]
    for j, track in enumerate(tracks):
        for i in track.within_range(ranges) if ranges else range(len(measurements)):
            if i not in owners:
                costs[i, j] = track.cost(measurements[i])
    rows, columns = linear_sum_assignment(costs)
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        if costs[i, j] < OUTSIDE_GATE:
            owners[i] = tracks[j]
