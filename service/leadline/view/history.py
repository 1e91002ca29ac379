"""What the page shows of one stream, now or earlier, in bounded memory however fast its results come."""

import bisect
import itertools
import json
import re
import statistics
import zlib
from collections import deque
from typing import NamedTuple

from leadline.messages import wire
from leadline.messages.truth import TruthMessage, block_of
from leadline.model.result import Result
from leadline.model.settings import MAX_SOURCES
from leadline.report.lines import clock
from leadline.view.packing import Json, packed_map, packed_surface, record_line

ROW_S = 0.2  # at most one row of the record in this time: as fast as the page redraws
MAX_ROWS = 1500  # five minutes of a fast stream
ROW_OVERHEAD_BYTES = 400  # Python's own, for a row's objects
MIN_STALE_S = 2.0  # a shorter silence may be no more than a busy machine
STALE_INTERVALS = 3  # a slow stream is stale once this many results in a row are overdue
RECENT = 25  # rows or results that the rate, the interval and the latency are taken over
MAX_REMARKS, MAX_REMARK_LETTERS = 16, 500  # of earlier messages; the result's own is always shown whole
_NUMBERS = re.compile(r"(s )?[ ,.-]*[0-9]+")  # with the plural before them, as in "channels 3,7"


class Query(NamedTuple):
    """What a page asks for."""

    after_s: float = 0.0  # it has the record up to this time
    at_s: float | None = None  # it wants the result of this time, and not the newest
    has_map_s: float | None = None  # it has the map or the surface of this time


class _Row(NamedTuple):
    """All that is large is held as bytes, so that its size is known."""

    time_s: float
    results_so_far: int
    line: bytes  # `record_line`, as JSON
    message: bytes  # the result as it came, compressed
    truth: bytes = b"null"  # as JSON

    @property
    def size_bytes(self) -> int:
        return len(self.line) + len(self.message) + len(self.truth) + ROW_OVERHEAD_BYTES

    def in_record(self) -> Json:
        truth = json.loads(self.truth)
        true_angles_deg = truth["angles_deg"][:MAX_SOURCES] if truth else []
        return {"time_s": self.time_s, "true_angles_deg": true_angles_deg, **json.loads(self.line)}


class History:
    """One stream's newest result, its figures and its record. Times are those of receipt."""

    def __init__(self) -> None:
        self._rows: deque[_Row] = deque()
        self._latencies_s: deque[float] = deque(maxlen=RECENT)
        self._remarks: dict[str, tuple[str, float]] = {}  # the latest of each kind and its time, oldest first
        self._results = self._gaps = self._missed_blocks = self._size_bytes = 0

    def add(self, result: Result, message: bytes, now_s: float) -> None:
        """`message` is the frame that `result` was decoded from."""
        if self._results and (missed := result.seq - self._seq - 1) > 0:
            self._gaps += 1
            self._missed_blocks += missed
        self._seq: int = result.seq
        self._block, self._message, self._truth, self.heard_s = block_of(result), message, b"null", now_s
        self._results += 1
        self._latencies_s.append(result.latency_s)
        self._note_remarks(result.message)
        if not self._rows or now_s // ROW_S > self._rows[-1].time_s // ROW_S:
            line = json.dumps(record_line(result)).encode()
            self._push(_Row(now_s, self._results, line, zlib.compress(message, 1)))
            self._row_block = self._block

    def add_truth(self, truth: TruthMessage) -> None:
        """Attach it to the newest result and the newest row, where they are of its block."""
        if block_of(truth) == self._block:
            self._truth = truth.model_dump_json().encode()
        if block_of(truth) == self._row_block:
            row = self._rows.pop()
            self._size_bytes -= row.size_bytes
            self._push(row._replace(truth=truth.model_dump_json().encode()))

    def trim(self, limit_bytes: int) -> None:
        """Forget the oldest rows until the rest fit. The newest always stays."""
        while len(self._rows) > (MAX_ROWS if self._size_bytes <= limit_bytes else 1):
            self._size_bytes -= self._rows.popleft().size_bytes

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.heard_s > self._stale_after_s()

    def state(self, now_s: float, query: Query) -> Json:
        """The stream's part of the page's state."""
        return {
            **self._shown(query),
            "age_s": now_s - self.heard_s,
            "interval_s": self._interval_s(),
            "blocks_per_s": 0 if self.is_stale(now_s) else self._blocks_per_s(),
            "latency_s": statistics.median_low(self._latencies_s),
            "gaps": self._gaps,
            "missed_blocks": self._missed_blocks,
            "remarks": list(reversed(self._remarks.values())),
            "rows": [row.in_record() for row in self._rows if row.time_s > query.after_s],
        }

    def _shown(self, query: Query) -> Json:
        """The newest result, or the last that is kept from before the time asked for."""
        if query.at_s is None or query.at_s >= self.heard_s:
            time_s, message, truth = self.heard_s, self._message, self._truth
        elif earlier := bisect.bisect(self._rows, query.at_s, key=lambda row: row.time_s):
            row = self._rows[earlier - 1]
            time_s, message, truth = row.time_s, zlib.decompress(row.message), row.truth
        else:
            return {"result": None}
        result = wire.decode_result([b"", message])
        return {
            "result": wire.result_map(result),
            "result_s": time_s,
            "block_time": clock(result.time_ns).strip(),
            "truth": json.loads(truth),
            "map": packed_map(result.map) if result.map and time_s != query.has_map_s else None,
            "surface": packed_surface(result.surface)
            if result.surface and time_s != query.has_map_s
            else None,
        }

    def _push(self, row: _Row) -> None:
        self._rows.append(row)
        self._size_bytes += row.size_bytes

    def _note_remarks(self, message: str) -> None:
        """From every result, so that a warning on a block between two rows still reaches the page."""
        for remark in filter(None, (part[:MAX_REMARK_LETTERS] for part in message.split("; "))):
            kind = _NUMBERS.sub("", remark)  # or one remark with changing numbers would push out the rest
            self._remarks.pop(kind, None)
            self._remarks[kind] = remark, self.heard_s
            if len(self._remarks) > MAX_REMARKS:
                del self._remarks[next(iter(self._remarks))]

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
