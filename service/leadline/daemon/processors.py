"""One processor for each stream, with a bound on what they all remember."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from leadline.numerics import tables

if TYPE_CHECKING:
    from leadline.numerics.processor import Processor

State: TypeAlias = "Processor | bytes"  # pickled, if a helper had it last

_WEIGH_EVERY_S = 0.1  # of a stream's processing, so that weighing adds under a hundredth


@dataclass
class _Kept:
    state: State
    size_bytes: int = 0
    unweighed_s: float = 0.0
    working_mb: float = 0.0  # of the block after which it was last weighed


class Processors:
    def __init__(self, new_processor: "Callable[[], Processor]", limit_bytes: int) -> None:
        self.size_bytes = 0
        self._new_processor, self._limit_bytes = new_processor, limit_bytes
        self._kept: dict[str, _Kept] = {}
        self._shared_bytes = 0

    def of(self, stream: str) -> State:
        if stream not in self._kept:
            self._kept[stream] = _Kept(self._new_processor())
        return self._kept[stream].state

    def keep(self, stream: str, state: State, spent_s: float, working_mb: float) -> None:
        """It is weighed now and then, and whenever its blocks have grown."""
        if kept := self._kept.get(stream):
            kept.state, kept.unweighed_s = state, kept.unweighed_s + spent_s
            if kept.unweighed_s >= _WEIGH_EVERY_S or working_mb > kept.working_mb:
                size_bytes = tables.held_bytes(state)
                self.size_bytes += size_bytes - kept.size_bytes
                kept.size_bytes, kept.unweighed_s, kept.working_mb = size_bytes, 0.0, working_mb

    def weigh_shared(self) -> None:
        size_bytes = tables.shared_bytes()
        self.size_bytes += size_bytes - self._shared_bytes
        self._shared_bytes = size_bytes

    def forget(self, stream: str) -> None:
        if kept := self._kept.pop(stream, None):
            self.size_bytes -= kept.size_bytes

    def trim(self) -> list[str]:
        """Come within the limit, and return the streams that must start afresh for it, the largest first."""
        if self.size_bytes > self._limit_bytes:
            tables.forget_shared()  # which costs only time
            self.weigh_shared()
        forgotten = []
        while self.size_bytes > self._limit_bytes and self._kept:
            forgotten.append(max(self._kept, key=lambda stream: self._kept[stream].size_bytes))
            self.forget(forgotten[-1])
        return forgotten
