"""The daemon's main thread: it starts the worker, reports on it every second, and stops it on a signal."""

import logging
import os
import queue
import signal
import threading
from collections.abc import Callable, Sequence

from leadline.daemon.memory import share_one_heap
from leadline.daemon.settings import ServeSettings
from leadline.daemon.systemd import notify
from leadline.daemon.web import serving_http
from leadline.daemon.worker import Worker
from leadline.messages import wire
from leadline.messages.keys import Keys
from leadline.messages.transport import Sender
from leadline.model.settings import Settings
from leadline.model.stopping import ANY_STOP

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 1.0
_FINISH_S = 5.0  # for the block in hand, and inside the 10 s that Docker allows
_SINK_BACKLOG = 2000  # messages held for a subscriber that is behind, if they are small enough
_FLUSH_S = 1.0  # for results still on their way to subscribers


def serve(settings: ServeSettings, processing: Settings, keys: Keys | None) -> int:
    """Run until SIGTERM or SIGINT, and return the exit status."""
    share_one_heap()
    news: queue.SimpleQueue[str] = queue.SimpleQueue()  # unlike an Event, safe in a signal handler
    for number in ANY_STOP:
        signal.signal(number, lambda *_: news.put("signal"))
    sink, sink_lock = Sender(settings.sink, keys, backlog=_SINK_BACKLOG), threading.Lock()

    def publish(frames: Sequence[bytes]) -> None:
        with sink_lock:
            sink.send(frames)

    def offer(frames: Sequence[bytes]) -> bool:
        with sink_lock:
            return sink.offer(frames)

    def work() -> None:
        try:
            worker.run(on_ready=lambda: news.put("ready"))
        except BaseException:
            log.exception("the worker failed")
            news.put("failure")

    worker = Worker(settings, processing, keys, publish, offer, lambda: sink.refused_keys)
    thread = threading.Thread(target=work, name="worker", daemon=True)
    with serving_http(settings.http, worker):
        thread.start()
        exit_status = _supervise(settings, worker, news, publish)
        patience_s = _FINISH_S if worker.state in ("idle", "serving") else 0
        notify("STOPPING=1")
        worker.stop()
        thread.join(patience_s)
        worker.close()
        publish(wire.encode_status(worker.status()))
    log.info(
        "stopped: %s", ", ".join(f"{count} {end}" for end, count in worker.engine.tally.outcomes().items())
    )
    sink_lock.acquire()  # for good: a late worker must not touch the closed socket
    sink.close(_FLUSH_S)
    if thread.is_alive():
        os._exit(exit_status)  # a normal exit could crash under a thread that is compiling or in a kernel
    return exit_status


def _supervise(
    settings: ServeSettings,
    worker: Worker,
    news: queue.SimpleQueue[str],
    publish: Callable[[Sequence[bytes]], None],
) -> int:
    previous_state = "starting"
    while True:
        try:
            event = news.get(timeout=_STATUS_EVERY_S)
        except queue.Empty:
            event = ""
        if event in ("signal", "failure"):
            return int(event == "failure")
        if event == "ready":
            sources = ", ".join(settings.source)
            log.info(
                "ready: blocks from %s, results on %s, metrics on http://%s/metrics",
                sources,
                settings.sink,
                settings.http,
            )
            notify("READY=1")
        status = worker.status()
        publish(wire.encode_status(status))
        if status["state"] != "stuck":
            notify(f"WATCHDOG=1\nSTATUS={status['state']}")
        elif previous_state != "stuck":
            log.error("the worker has been on one block for over %g s", settings.stuck_after_s)
        previous_state = status["state"]
