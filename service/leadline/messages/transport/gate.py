"""Which CURVE keys a bound socket admits, by ZeroMQ's authentication protocol (ZAP, its RFC 27).

pyzmq's own authenticator needs a kind of asyncio loop that is not Windows' default.
"""

import logging
import threading
from contextlib import suppress

import zmq
from zmq.utils import z85

from leadline.messages.logs import Throttle

log = logging.getLogger(__name__)


class Gate:
    """Answers for every socket of `context`, until that is terminated."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], allowed: set[bytes], refused: int) -> None:
        self.refused = refused
        self._allowed, self._throttle = allowed, Throttle(log)
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._serve, name="gate", daemon=True).start()

    def _serve(self) -> None:
        with self._socket, suppress(zmq.ContextTerminated):
            while True:
                version, request, _, peer, _, mechanism, *credentials = self._socket.recv_multipart()
                key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b"none"
                if not (is_admitted := key in self._allowed):
                    self.refused += 1
                    client = peer.decode(errors="replace") or "this machine"
                    self._throttle.warning(
                        "key", f"turned away the key {key.decode()} from {client}: see --allow"
                    )
                self._socket.send_multipart(
                    [version, request, b"200" if is_admitted else b"400", b"", b"", b""]
                )
