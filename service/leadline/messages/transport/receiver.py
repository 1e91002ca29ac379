"""Subscriptions to one or more publishers, kept up whatever those do."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Literal, Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from leadline.messages.addresses import check_address
from leadline.messages.keys import Keys, secure_client
from leadline.messages.transport.sockets import new_socket
from leadline.messages.wire import MAX_FRAME_BYTES
from leadline.model.errors import LeadlineError

log = logging.getLogger(__name__)

Event = Literal["connected", "disconnected", "refused", "oversized"]
EXPLANATIONS: dict[Event, str] = {
    "connected": "connected to %s",
    "disconnected": "lost the connection to %s",
    "refused": "the handshake with %s failed: check the address, and the keys at both ends",
    "oversized": "%s sent a frame over the size limit; reconnecting",
}

BLOCK_BACKLOG = 8  # ZeroMQ counts messages, not bytes, and one block may have 32 MB
_RETRY_S = 1.0  # ZeroMQ announces its own retry at once, so this much silence means that it has given up
_CURVE_OVERHEAD_BYTES = 64  # an encrypted frame is 33 bytes longer
_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED


def _warn_of_faults(address: str, event: Event) -> None:
    if event in ("refused", "oversized"):
        log.warning(EXPLANATIONS[event], address)


class Link:
    """The subscription to one address. After a bad handshake or frame ZeroMQ never retries, so we do."""

    def __init__(self, socket: zmq.Socket[bytes], address: str, report: Callable[[str, Event], None]) -> None:
        self.socket = socket
        self.address = address
        self.connected = False
        self.monitor = socket.get_monitor_socket(_WATCHED)
        self._report = report
        self._refused = False
        self._retry_at_s = math.inf

    def connect(self) -> None:
        try:
            self.socket.connect(self.address)
        except zmq.ZMQError as error:
            raise LeadlineError(
                f"cannot connect to {self.address}: {zmq.strerror(error.errno or 0)}"
            ) from None

    def read_event(self) -> None:
        event = recv_monitor_message(self.monitor)["event"]
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected, self._refused = True, False
            self._report(self.address, "connected")
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._retry_at_s = math.inf
        elif event == zmq.EVENT_DISCONNECTED:
            self._retry_at_s = time.monotonic() + _RETRY_S
            if self.connected:
                self._report(self.address, "disconnected")
            elif not self._refused:
                self._refused = True
                self._report(self.address, "refused")
            self.connected = False

    def retry_if_abandoned(self, now_s: float) -> None:
        if now_s < self._retry_at_s or self.monitor.poll(0) or self.socket.poll(0):
            return
        self._retry_at_s = math.inf
        if not self._refused:
            self._report(self.address, "oversized")
        self.socket.disconnect(self.address)
        self.connect()


class Receiver:
    """Connects to `addresses` and takes the messages whose topic starts with one of `prefixes`.

    ZeroMQ holds up to `backlog` messages from each address. `on_event` hears of each change of a connection.
    """

    def __init__(
        self,
        addresses: str | Iterable[str],
        prefixes: Iterable[bytes],
        keys: Keys | None = None,
        *,
        backlog: int = BLOCK_BACKLOG,
        max_frame_bytes: int = MAX_FRAME_BYTES,
        on_event: Callable[[str, Event], None] = _warn_of_faults,
    ) -> None:
        addresses = [addresses] if isinstance(addresses, str) else list(addresses)
        if not addresses:
            raise LeadlineError("there is no address to connect to")
        self.links: list[Link] = []
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._readable: deque[zmq.Socket[bytes]] = deque()
        try:
            for index, address in enumerate(addresses):
                if address in addresses[:index]:
                    raise LeadlineError(f"{address} is given twice")
                socket = new_socket(self._context, zmq.SUB, check_address(address))
                self.links.append(link := Link(socket, address, on_event))
                socket.rcvhwm = backlog
                socket.maxmsgsize = max_frame_bytes + _CURVE_OVERHEAD_BYTES
                if keys:
                    secure_client(socket, keys, index, len(addresses))
                self._poller.register(socket, zmq.POLLIN)
                self._poller.register(link.monitor, zmq.POLLIN)
            for prefix in prefixes:
                self.subscribe(prefix)
            for link in self.links:
                link.connect()
        except BaseException:
            self.close()
            raise
        self._watched = {link.monitor: link for link in self.links}

    def subscribe(self, prefix: bytes) -> None:
        for link in self.links:
            link.socket.subscribe(prefix)

    def receive(self, timeout_s: float | None = None) -> list[bytes] | None:
        """The frames of the next message, taking the addresses in turn, or None once the time is up."""
        deadline_s = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while not self._readable:
            now_s = time.monotonic()
            for link in self.links:
                link.retry_if_abandoned(now_s)
            for socket, _ in self._poller.poll(
                math.ceil(1000 * max(0, min(deadline_s - now_s, _RETRY_S / 4)))
            ):
                if socket in self._watched:
                    self._watched[socket].read_event()
                else:
                    self._readable.append(socket)
            if now_s >= deadline_s and not self._readable:
                return None
        return _read_message(self._readable.popleft())

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _read_message(socket: zmq.Socket[bytes]) -> list[bytes]:
    """As recv_multipart, at half of the cost."""
    frames = [(frame := socket.recv(copy=False)).bytes]
    while frame.more:
        frames.append((frame := socket.recv(copy=False)).bytes)
    return frames
