"""What the page shows of one stream, in bounded memory however fast its results come."""

import base64
import itertools
import statistics
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.messages.truth import TruthMessage, block_of
from leadline.messages.wire import result_map
from leadline.model.result import Result
from leadline.model.settings import MAX_SOURCES
from leadline.report.lines import clock

ROW_S = 0.2  # at most one row of the record in this time: as fast as the page redraws
MAX_ROWS = 1500  # five minutes of a fast stream
BINS = 721  # a quarter of a degree each, under a pixel or two of the record
STEP_DB = 0.25  # one byte then reaches 64 dB under the peak, past the colour scale's range
MIN_STALE_S = 2.0  # a shorter silence may be no more than a busy machine
STALE_INTERVALS = 3  # a slow stream is stale once this many results in a row are overdue
RECENT = 25  # rows or results that the rate, the interval and the latency are taken over

Json = dict[str, Any]


class _Row(NamedTuple):
    time_s: float
    results_so_far: int
    spectrum: Json | None
    tracks: tuple[tuple[int, float], ...]
    true_angles_deg: tuple[float, ...] = ()


class History:
    """One stream's newest result, its figures and its record. Times are those of receipt."""

    def __init__(self, result: Result, truth: TruthMessage | None, now_s: float) -> None:
        self._rows: deque[_Row] = deque(maxlen=MAX_ROWS)
        self._latencies_s: deque[float] = deque(maxlen=RECENT)
        self._results = self._gaps = self._missed_blocks = 0
        self._result = result
        self.add(result, truth, now_s)

    def add(self, result: Result, truth: TruthMessage | None, now_s: float) -> None:
        missed = result.seq - self._result.seq - 1
        if missed > 0:
            self._gaps += 1
            self._missed_blocks += missed
        self._result, self.heard_s = result, now_s
        self._truth: TruthMessage | None = None
        self._results += 1
        self._latencies_s.append(result.latency_s)
        if not self._rows or now_s // ROW_S > self._rows[-1].time_s // ROW_S:
            tracks = tuple((b.track, round(b.angle_deg, 2)) for b in result.bearings[:MAX_SOURCES])
            self._rows.append(_Row(now_s, self._results, _pack(result.spectrum_db), tracks))
            self._row_block = block_of(result)
        if truth:
            self.add_truth(truth)

    def add_truth(self, truth: TruthMessage) -> None:
        """Attach it to the newest result and the newest row, where they are of its block."""
        if block_of(truth) == block_of(self._result):
            self._truth = truth
        if block_of(truth) == self._row_block:
            self._rows[-1] = self._rows[-1]._replace(true_angles_deg=truth.angles_deg[:MAX_SOURCES])

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.heard_s > self._stale_after_s()

    def state(self, now_s: float, after_s: float) -> Json:
        """The stream's part of the page's state, with the rows that came after `after_s`."""
        return {
            "result": result_map(self._result),
            "block_time": clock(self._result.time_ns).strip(),
            "truth": self._truth and self._truth.model_dump(),
            "age_s": now_s - self.heard_s,
            "interval_s": self._interval_s(),
            "blocks_per_s": 0 if self.is_stale(now_s) else self._blocks_per_s(),
            "latency_s": statistics.median_low(self._latencies_s),
            "gaps": self._gaps,
            "missed_blocks": self._missed_blocks,
            "rows": [row._asdict() for row in self._rows if row.time_s > after_s],
        }

    def _recent_steps(self) -> list[tuple[float, int]]:
        """The time and the number of results from each recent row to the next."""
        rows = itertools.islice(reversed(self._rows), RECENT + 1)
        return [
            (new.time_s - old.time_s, new.results_so_far - old.results_so_far)
            for new, old in itertools.pairwise(rows)
        ]

    def _interval_s(self) -> float:
        """The usual time between rows. As a median it is not stretched by an outage."""
        return max(ROW_S, statistics.median_low([step_s for step_s, _ in self._recent_steps()] or [0]))

    def _stale_after_s(self) -> float:
        return max(MIN_STALE_S, STALE_INTERVALS * self._interval_s())

    def _blocks_per_s(self) -> float:
        outage_s = self._stale_after_s()
        steps = [(step_s, count) for step_s, count in self._recent_steps() if step_s <= outage_s]
        return sum(count for _, count in steps) / sum(step_s for step_s, _ in steps) if steps else 0


def _pack(spectrum_db: NDArray[np.float64]) -> Json | None:
    """A spectrum on any grid as BINS bytes: the steps by which each bin lies under the peak."""
    if len(spectrum_db) < 2:
        return None
    positions = np.linspace(0, BINS - 1, len(spectrum_db))
    binned_db = np.interp(np.arange(BINS), positions, spectrum_db)
    np.maximum.at(binned_db, positions.round().astype(int), spectrum_db)  # keeps peaks thinner than a bin
    peak_db = float(binned_db.max())
    steps = ((peak_db - binned_db) / STEP_DB).round().clip(0, 255).astype(np.uint8)
    return {"peak_db": peak_db, "step_db": STEP_DB, "steps": base64.b64encode(steps.tobytes()).decode()}
