"""/metrics, /healthz and /readyz, on threads of their own so that they answer while the worker is stuck."""

import contextlib
import json
import logging
import socket
import sys
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from prometheus_client import generate_latest

from leadline.daemon import metrics
from leadline.daemon.worker import Worker
from leadline.messages.addresses import host_and_port, is_loopback
from leadline.model.errors import LeadlineError

log = logging.getLogger(__name__)

_FAILING_STATES = {"/healthz": ("stuck",), "/readyz": ("starting", "stuck", "stopping")}
_POLL_S = 0.2  # how soon the server sees that it is to stop


class _Server(ThreadingTCPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would let two daemons share the port
    daemon_threads = True

    def __init__(self, host: str, port: int, worker: Worker) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.worker = worker
        self.registry = metrics.registry(worker)
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10  # a client that says nothing cannot keep its thread

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            page = generate_latest(self.server.registry)
            self._reply(HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", page)
        elif path in _FAILING_STATES:
            status = self.server.worker.status()
            code = (
                HTTPStatus.SERVICE_UNAVAILABLE if status["state"] in _FAILING_STATES[path] else HTTPStatus.OK
            )
            self._reply(code, "application/json", json.dumps(status).encode() + b"\n")
        else:
            self._reply(
                HTTPStatus.NOT_FOUND, "text/plain", b"The pages are /metrics, /healthz and /readyz.\n"
            )

    do_HEAD = do_GET

    def _reply(self, code: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_: object, **__: object) -> None:
        """Probes and scrapes would fill the log."""


@contextlib.contextmanager
def serving_http(address: str, worker: Worker) -> Iterator[None]:
    host, port = host_and_port(address)
    try:
        server = _Server(host, port, worker)
    except OSError as error:
        raise LeadlineError(f"cannot bind {address}: {error.strerror}") from None
    if not is_loopback(host):
        log.warning(
            "http://%s is open beyond this machine: anyone who reaches it can read the metrics", address
        )
    threading.Thread(target=server.serve_forever, args=(_POLL_S,), name="http", daemon=True).start()
    with server:
        try:
            yield
        finally:
            server.shutdown()
