"""A bound socket that publishes to whoever subscribes."""

import errno
import logging
import math
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import zmq

from leadline.messages.addresses import is_local
from leadline.messages.keys import Keys, allow_list, secure_server
from leadline.messages.transport.gate import Gate
from leadline.messages.transport.sockets import new_socket
from leadline.model.errors import LeadlineError

log = logging.getLogger(__name__)

LIVE_BACKLOG = 256  # 4 MB of 100 x 20 blocks, and room for a burst of one block from every stream
_LOSSLESS_BACKLOG = 16  # we wait when it is full, so more would only cost memory
QUEUE_BYTES = 64 * 2**20
_LEAST_BACKLOG = 2
_RECONNECT_S = 0.3  # ZeroMQ's subscribers try again after 0.1 to 0.2 s
_MAX_INBOUND_BYTES = 4096  # subscribers send only handshakes and topics
_SENDS_BETWEEN_READS = 256  # subscriptions pile up unless they are read now and then
_WAKE_S = 0.25  # on Windows, Ctrl-C is seen only between waits
_MORE = int(zmq.SNDMORE)


class _Unsent:
    """The messages that ZeroMQ still holds for some subscriber, of those that were tracked."""

    def __init__(self) -> None:
        self._messages: list[tuple[zmq.MessageTracker, int]] = []

    def track(self, frames: Sequence[bytes]) -> Sequence[bytes | zmq.Frame]:
        """Returns the frames to send in their place."""
        last = zmq.Frame(frames[-1], track=True, copy=False)
        assert last.tracker
        self._messages.append((last.tracker, sum(map(len, frames))))
        return [*frames[:-1], last]

    def is_full(self) -> bool:
        self._messages = [(tracker, size_bytes) for tracker, size_bytes in self._messages if not tracker.done]
        return sum(size_bytes for _, size_bytes in self._messages) > QUEUE_BYTES

    def wait_for_oldest(self, timeout_s: float) -> None:
        tracker, _ = self._messages[0]
        with suppress(zmq.NotDone):
            tracker.wait(timeout_s)


class Sender:
    """Binds `address`. A subscriber that is `backlog` messages or QUEUE_BYTES behind misses some.
    If `lossless`, `send` waits for it instead.

    ZeroMQ bounds a queue by its count of messages, so that count is set from the size of the first ones.
    Lowering it later could block a sound connection for ever, and a newcomer gets the count that was set at
    the bind. So if large messages pile up, the socket is opened anew, and the subscribers that are still
    reading come back.
    """

    def __init__(
        self, address: str, keys: Keys | None = None, *, lossless: bool = False, backlog: int = LIVE_BACKLOG
    ) -> None:
        self._address, self._keys, self._is_lossless = address, keys, lossless
        self._gate: Gate | None = None
        is_exposed = not is_local(address) and not keys
        self._open(_LOSSLESS_BACKLOG if lossless else backlog)
        if is_exposed:
            log.warning(
                "%s is open beyond this machine without keys: anyone who reaches it can read it", address
            )

    def send(self, frames: Sequence[bytes]) -> None:
        parts: Sequence[bytes | zmq.Frame] = frames
        if (size_bytes := sum(map(len, frames))) * self._first_backlog > QUEUE_BYTES:
            parts = self._make_room(frames, size_bytes)
        self._write(parts)

    def offer(self, frames: Sequence[bytes]) -> bool:
        """Send a message for which no queue may be shortened and no socket opened anew, since that would cost
        the subscribers of other topics. False, with nothing sent, while QUEUE_BYTES of such messages wait.
        """
        if sum(map(len, frames)) * self._first_backlog <= QUEUE_BYTES:
            self._write(frames)
        elif self._offered.is_full():
            return False
        else:
            self._write(self._offered.track(frames))
        return True

    def wait_for_subscriber(self, prefix: bytes, timeout_s: float | None = None) -> bool:
        """Whether, within the time, someone subscribes to any topic that starts with `prefix`."""
        deadline_s = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while True:
            self._read_subscriptions()
            if any(topic.startswith(prefix) or prefix.startswith(topic) for topic in self._subscriptions):
                return True
            if (left_s := deadline_s - time.monotonic()) <= 0:
                return False
            self._socket.poll(math.ceil(1000 * min(left_s, 1)))

    def close(self, flush_s: float = 0) -> None:
        """Close, giving subscribers up to `flush_s` to take what is still queued."""
        self._socket.close(linger=round(1000 * flush_s))
        closing = threading.Thread(target=self._context.term, name="closing", daemon=True)
        closing.start()
        while closing.is_alive():
            closing.join(_WAKE_S)

    @property
    def refused_keys(self) -> int:
        return self._gate.refused if self._gate else 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, backlog: int) -> None:
        self._context = zmq.Context()  # its own, because a context has only one gate
        self._subscriptions: set[bytes] = set()
        self._large = _Unsent()  # too large for the backlog
        self._offered = _Unsent()
        self._sent = 0
        self._socket = new_socket(self._context, zmq.XPUB, self._address)
        self._socket.maxmsgsize = _MAX_INBOUND_BYTES
        self._socket.xpub_nodrop = self._is_lossless
        self._socket.sndtimeo = round(1000 * _WAKE_S)
        self._socket.sndhwm = self._backlog = self._first_backlog = backlog
        try:
            if self._keys:
                self._gate = Gate(self._context, allow_list(self._keys), self.refused_keys)
                secure_server(self._socket, self._keys)
            self._bind(self._address)
        except BaseException:
            self.close()
            raise

    def _write(self, parts: Sequence[bytes | zmq.Frame]) -> None:
        for n, part in enumerate(parts, 1):  # a third of the cost of send_multipart
            while True:
                with suppress(zmq.Again):
                    self._socket.send(part, _MORE * (n < len(parts)))
                    break
        self._sent += 1
        if self._sent % _SENDS_BETWEEN_READS == 0:
            self._read_subscriptions()

    def _make_room(self, frames: Sequence[bytes], size_bytes: int) -> Sequence[bytes | zmq.Frame]:
        """For a message that the backlog was not set for. Returns its frames, as they are to be sent."""
        backlog = max(QUEUE_BYTES >> size_bytes.bit_length(), _LEAST_BACKLOG)
        if backlog >= self._first_backlog:
            return frames
        if self._sent < backlog < self._backlog:  # no connection can have passed it yet
            self._socket.sndhwm = self._backlog = backlog
        while self._is_lossless and self._large.is_full():
            self._large.wait_for_oldest(_WAKE_S)
        if self._large.is_full():
            log.warning(
                "a subscriber to %s is far behind: opening it again to bound its queue", self._address
            )
            self.close(_WAKE_S)
            self._open(backlog)
            time.sleep(_RECONNECT_S)
            self._read_subscriptions()
            return frames
        return self._large.track(frames)

    def _bind(self, address: str) -> None:
        if address.startswith("ipc://") and _is_taken(Path(address.removeprefix("ipc://"))):
            raise LeadlineError(f"cannot bind {address}: Address already in use")
        try:
            self._socket.bind(address.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            cause = "the host is not an address of this machine" if error.errno == errno.ENODEV else None
            raise LeadlineError(f"cannot bind {address}: {cause or zmq.strerror(error.errno or 0)}") from None

    def _read_subscriptions(self) -> None:
        while self._socket.poll(0):
            message = self._socket.recv()
            if message.startswith(b"\x01"):
                self._subscriptions.add(message[1:])
            else:
                self._subscriptions.discard(message[1:])


def _is_taken(path: Path) -> bool:
    """ZeroMQ deletes whatever is at an ipc path, be it a live socket or someone's file."""
    if not path.is_socket():
        return path.exists()
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0
