"""A subscription whose waiting messages are bounded in bytes, for a publisher that may send any size."""

import threading
from collections import deque
from typing import Self

from leadline.messages.transport.receiver import Receiver

_ZEROMQ_BACKLOG = 2  # ZeroMQ counts messages, whatever their size
_FRAME_OVERHEAD_BYTES = 128  # so that empty frames are bounded too
_WAKE_S = 0.1


class Inbox:
    """A thread takes every topic from `address` until `limit_bytes` wait. The rest stay at the publisher."""

    def __init__(self, address: str, limit_bytes: int) -> None:
        self._receiver = Receiver(address, [b""], backlog=_ZEROMQ_BACKLOG)
        self._waiting: deque[list[bytes]] = deque()
        self._free_bytes, self._is_closed = limit_bytes, False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._fill, name="inbox", daemon=True)
        self._thread.start()

    def receive(self, timeout_s: float) -> list[bytes] | None:
        """The frames of the next message, or None once the time is up."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._waiting, timeout_s):
                return None
            frames = self._waiting.popleft()
            self._free_bytes += _size_bytes(frames)
            self._changed.notify()
        return frames

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join()
        self._receiver.close()

    def _fill(self) -> None:
        while not self._is_closed:
            if frames := self._receiver.receive(_WAKE_S):
                with self._changed:
                    self._waiting.append(frames)
                    self._free_bytes -= _size_bytes(frames)
                    self._changed.notify()
                    self._changed.wait_for(lambda: self._free_bytes > 0 or self._is_closed)


def _size_bytes(frames: list[bytes]) -> int:
    return sum(len(frame) + _FRAME_OVERHEAD_BYTES for frame in frames)
