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
_MAX_INBOUND_BYTES = 4096  # subscribers send only handshakes and topics
_SENDS_BETWEEN_READS = 256  # subscriptions pile up unless they are read now and then
_WAKE_S = 0.25  # on Windows, Ctrl-C is seen only between waits
_MORE = int(zmq.SNDMORE)


class Sender:
    """Binds `address`. A subscriber `backlog` messages behind misses some; if `lossless`, `send` waits."""

    def __init__(
        self, address: str, keys: Keys | None = None, *, lossless: bool = False, backlog: int = LIVE_BACKLOG
    ) -> None:
        self._context = zmq.Context()  # its own, because a context has only one gate
        self._gate: Gate | None = None
        self._subscriptions: set[bytes] = set()
        self._sent = 0
        self._socket = new_socket(self._context, zmq.XPUB, address)
        self._socket.maxmsgsize = _MAX_INBOUND_BYTES
        self._socket.xpub_nodrop = lossless
        self._socket.sndtimeo = round(1000 * _WAKE_S)
        # Never changed later: lowering it on a live connection can block that connection for ever.
        self._socket.sndhwm = _LOSSLESS_BACKLOG if lossless else backlog
        try:
            if keys:
                self._gate = Gate(self._context, allow_list(keys))
                secure_server(self._socket, keys)
            self._bind(address, secured=keys is not None)
        except BaseException:
            self.close()
            raise

    def send(self, frames: Sequence[bytes]) -> None:
        for n, frame in enumerate(frames, 1):  # a third of the cost of send_multipart
            while True:
                with suppress(zmq.Again):
                    self._socket.send(frame, _MORE * (n < len(frames)))
                    break
        self._sent += 1
        if self._sent % _SENDS_BETWEEN_READS == 0:
            self._read_subscriptions()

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

    def _bind(self, address: str, secured: bool) -> None:
        exposed = not is_local(address) and not secured
        if address.startswith("ipc://") and _is_taken(Path(address.removeprefix("ipc://"))):
            raise LeadlineError(f"cannot bind {address}: Address already in use")
        try:
            self._socket.bind(address.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            cause = "the host is not an address of this machine" if error.errno == errno.ENODEV else None
            raise LeadlineError(f"cannot bind {address}: {cause or zmq.strerror(error.errno or 0)}") from None
        if exposed:
            log.warning(
                "%s is open beyond this machine without keys: anyone who reaches it can read it", address
            )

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
