"""Everything that the page shows, kept up to date from the daemons' messages."""

import math
import re
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pydantic import BaseModel

from leadline.messages import wire
from leadline.messages.truth import TOPIC, RecentTruths, TruthMessage, decode_truth
from leadline.model.block import check_stream_name
from leadline.view.history import MAX_ROWS, History, Query
from leadline.view.packing import Json

MAX_STREAMS = 64
HISTORY_BYTES = 256 * 2**20  # shared equally between the streams
GIVES_WAY_AFTER_S = 60.0  # a full board drops only a stream this silent, or streams would evict each other
STATUS_LASTS_S = 3.5  # a daemon reports every second
CONDITIONS = {"starting": "starting", "stuck": "stuck", "stopping": "no_daemon"}  # by the daemon's state


class _ListedStream(BaseModel):
    stream: str


class _Status(BaseModel):
    state: str
    streams: tuple[_ListedStream, ...] = ()


class _Report(NamedTuple):
    state: str = ""
    time_s: float = -math.inf


def _natural_order(name: str) -> list[str | int]:
    """Numbers count by their value, so that bow2 comes before bow10."""
    return [int(part) if n % 2 else part.lower() for n, part in enumerate(re.split(r"([0-9]+)", name))]


class Board:
    """Takes messages from the daemons at `sources` in one thread, and gives the page's state in another.

    Times are of receipt, by `clock`. They start from Unix time, so that they carry on after a restart.
    """

    def __init__(
        self,
        sources: Sequence[str],
        clock: Callable[[], float] = time.monotonic,
        history_bytes: int = HISTORY_BYTES,
    ) -> None:
        self._sources, self._history_bytes = sources, history_bytes
        self._clock, self._offset_s = clock, time.time() - clock()
        self._lock = threading.Lock()
        self._histories: dict[str, History] = {}
        self._truths = RecentTruths()
        self._connected: set[str] = set()
        self._any_report = _Report()
        self._reports: dict[str, _Report] = {}  # by stream, from the daemon that lists it
        self._turned_away_s = -math.inf

    def note_connection(self, address: str, is_connected: bool) -> None:
        with self._lock:
            (self._connected.add if is_connected else self._connected.discard)(address)

    def take(self, frames: Sequence[bytes]) -> None:
        """A result, a status or a truth. Raises LeadlineError if it is malformed."""
        with self._lock:
            if frames[0].startswith(wire.STATUS_TOPIC):
                self._take_status(frames[-1])
            elif frames[0].startswith(wire.topic(TOPIC)):
                self._take_truth(decode_truth(frames))
            else:
                self._take_result(frames)

    def state(self, stream: str | None, query: Query) -> Json:
        """What the page shows of `stream`, or of the first if it is None."""
        with self._lock:
            now_s, streams = self._now_s(), sorted(self._histories, key=_natural_order)
            stream = stream or next(iter(streams), "")
            history = self._histories.get(stream)
            is_live = history and not history.is_stale(now_s)
            return {
                "now_s": now_s,
                "streams": streams,
                "stream": stream or None,
                "condition": "live" if is_live else self._why_not_live(stream, now_s),
                "unreached": [address for address in self._sources if address not in self._connected],
                "is_full": now_s - self._turned_away_s < GIVES_WAY_AFTER_S,
                "max_rows": MAX_ROWS,
                **(history.state(now_s, query) if history else {"result": None, "rows": []}),
            }

    def _now_s(self) -> float:
        return self._clock() + self._offset_s

    def _why_not_live(self, stream: str, now_s: float) -> str:
        if (
            not self._connected.intersection(self._sources)
            or now_s - self._any_report.time_s > STATUS_LASTS_S
        ):
            return "no_daemon"
        report = self._any_report
        if len(self._sources) > 1 and stream in self._histories:
            report = self._reports.get(stream, _Report())
            if now_s - report.time_s > STATUS_LASTS_S:
                return "unserved"  # its daemon is lost, or has restarted and not met it since
        return CONDITIONS.get(report.state, "silent")

    def _take_status(self, frame: bytes) -> None:
        status = wire.decode_map(_Status, frame, "status", wire.MAX_RESULT_BYTES)
        self._any_report = _Report(status.state, self._now_s())
        for stream in self._histories.keys() & (listed.stream for listed in status.streams):
            self._reports[stream] = self._any_report

    def _take_truth(self, truth: TruthMessage) -> None:
        self._truths.add(truth)
        if history := self._histories.get(truth.stream):
            history.add_truth(truth)

    def _take_result(self, frames: Sequence[bytes]) -> None:
        result, now_s = wire.decode_result(frames), self._now_s()
        is_new = check_stream_name(result.stream) not in self._histories
        if is_new and not self._make_room(now_s):
            self._turned_away_s = now_s
            return
        history = History() if is_new else self._histories[result.stream]
        history.add(result, frames[1], now_s)
        self._histories[result.stream] = history
        if truth := self._truths.of(result):
            history.add_truth(truth)
        for each in self._histories.values() if is_new else [history]:  # a new stream shrinks every share
            each.trim(self._history_bytes // len(self._histories))

    def _make_room(self, now_s: float) -> bool:
        if len(self._histories) == MAX_STREAMS:
            quietest = min(self._histories, key=lambda stream: self._histories[stream].heard_s)
            if now_s - self._histories[quietest].heard_s < GIVES_WAY_AFTER_S:
                return False
            del self._histories[quietest]
            self._reports.pop(quietest, None)
        return True
