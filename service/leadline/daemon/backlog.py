"""Blocks that wait for a worker: bounded in bytes and in age, and fair between streams."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from leadline.daemon.memory import waiting_bytes
from leadline.model.kinds import AnyBlock


@dataclass
class _Lane:
    waiting: deque[tuple[AnyBlock, float]] = field(default_factory=deque)
    size_bytes: int = 0


class Backlog:
    """One queue a stream. The stream that has had the least of the workers' time goes next."""

    def __init__(self, limit_bytes: int, max_wait_s: float, on_drop: Callable[[AnyBlock], None]) -> None:
        self.size_bytes = 0
        self._limit_bytes = limit_bytes
        self._max_wait_s = max_wait_s
        self._on_drop = on_drop
        self._lanes: dict[str, _Lane] = {}  # only those with a block waiting
        self._spent_s: dict[str, float] = {}
        self._least_spent_s = 0.0

    def __bool__(self) -> bool:
        return bool(self._lanes)

    def __contains__(self, stream: str) -> bool:
        return stream in self._lanes

    def put(self, block: AnyBlock, received_s: float) -> None:
        if (lane := self._lanes.get(block.stream)) is None:
            lane = self._lanes[block.stream] = _Lane()
            # A stream saves up no time while it is quiet.
            self._spent_s[block.stream] = max(self._spent_s.get(block.stream, 0.0), self._least_spent_s)
        lane.waiting.append((block, received_s))
        lane.size_bytes += (size_bytes := waiting_bytes(block))
        self.size_bytes += size_bytes
        while self.size_bytes > self._limit_bytes and self.size_bytes > size_bytes:
            self._on_drop(self._pop(max(self._lanes, key=self._expendability))[0])

    def in_turn(self, now_s: float) -> Iterator[AnyBlock]:
        """Each stream's next block, from the one whose turn it is."""
        for stream in sorted(self._lanes, key=self._spent_s.__getitem__):
            yield self._drop_old(stream, now_s)

    def _drop_old(self, stream: str, now_s: float) -> AnyBlock:
        """Returns the block that is then next. A stream's newest block is never too old."""
        waiting = self._lanes[stream].waiting
        while len(waiting) > 1 and now_s - waiting[0][1] > self._max_wait_s:
            self._on_drop(self._pop(stream)[0])
        return waiting[0][0]

    def take(self, stream: str) -> tuple[AnyBlock, float]:
        """Its next block, and when that was received."""
        self._least_spent_s = min(map(self._spent_s.__getitem__, self._lanes))
        return self._pop(stream)

    def charge(self, stream: str, spent_s: float) -> None:
        self._spent_s[stream] += spent_s

    def forget(self, stream: str) -> None:
        del self._spent_s[stream]

    def drop_all(self) -> None:
        while self._lanes:
            self._on_drop(self._pop(next(iter(self._lanes)))[0])

    def _expendability(self, stream: str) -> tuple[bool, int]:
        """The largest queue loses first, and a stream's last block only when no stream has two."""
        lane = self._lanes[stream]
        return len(lane.waiting) > 1, lane.size_bytes

    def _pop(self, stream: str) -> tuple[AnyBlock, float]:
        lane = self._lanes[stream]
        block, received_s = lane.waiting.popleft()
        lane.size_bytes -= (size_bytes := waiting_bytes(block))
        self.size_bytes -= size_bytes
        if not lane.waiting:
            del self._lanes[stream]
        return block, received_s
