"""The one thread that receives, processes and publishes, and what others may ask about it."""

import gc
import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from leadline.daemon.engine import Engine
from leadline.daemon.settings import ServeSettings
from leadline.messages import wire
from leadline.messages.keys import Keys
from leadline.messages.logs import Throttle
from leadline.messages.transport import Receiver
from leadline.messages.transport.receiver import BLOCK_BACKLOG, EXPLANATIONS, Event
from leadline.model.settings import Settings

if TYPE_CHECKING:
    from leadline.numerics.processor import Processor

log = logging.getLogger(__name__)

IDLE_AFTER_S = 10.0  # longer than a block of an ordinary array
_WAKE_S = 0.1  # how soon an idle worker sees that it is to stop
_SWEEP_S = 1.0  # between searches for idle streams
_TURN_S = 0.002  # of processing: quick blocks go in batches, which spares polls and caches
_DRAIN_TURNS = 4  # in a flood the newest block is behind all the others, so reading gets most of the time
_MAX_DRAIN_S = 0.5  # or a flood after a slow block would pass for a stuck worker
_REFILL_SHARE = 0.02  # of that time: ZeroMQ's thread reads a few blocks far sooner than we process one


class Worker:
    """Receiving and processing take turns: as two threads they would lose more to the GIL than they gain."""

    def __init__(
        self,
        settings: ServeSettings,
        processing: Settings,
        keys: Keys | None,
        publish: Callable[[Sequence[bytes]], None],
        refused_keys: Callable[[], int],
    ) -> None:
        self.refused_keys = refused_keys
        self.engine = Engine(settings, self._new_processor)
        self._settings = settings
        self._processing = processing
        self._publish = publish
        self._throttle = Throttle(log)
        self._receiver = Receiver(settings.source, [], keys, on_event=self._note_connection)
        self._stopping = threading.Event()
        self._beat_s: float | None = None

    def run(self, on_ready: Callable[[], None]) -> None:
        with self._receiver:
            _prepare()
            # Not before now, so that a publisher which waits for a subscriber waits for the kernels too.
            for prefix in wire.topics(wire.BLOCKS, self._settings.stream):
                self._receiver.subscribe(prefix)
            self._beat_s = time.monotonic()
            on_ready()
            self._serve()
            self.engine.backlog.drop_all()

    def stop(self) -> None:
        self._stopping.set()

    @property
    def state(self) -> str:
        now_s, last_block_s = time.monotonic(), self.engine.tally.last_block_s
        if self._stopping.is_set():
            return "stopping"
        if self._beat_s is None:
            return "starting"
        if now_s - self._beat_s > self._settings.stuck_after_s:
            return "stuck"
        return "idle" if last_block_s is None or now_s - last_block_s > IDLE_AFTER_S else "serving"

    @property
    def connections(self) -> dict[str, bool]:
        return {link.address: link.connected for link in self._receiver.links}

    def status(self) -> dict[str, Any]:
        """The status message of docs/wire.md."""
        streams = list(self.engine.tally.streams.items())
        now_s = time.monotonic()
        return {
            "v": wire.VERSION,
            "time_ns": time.time_ns(),
            "state": self.state,
            "shard": str(self._settings.shard),
            "sources": [{"address": address, "connected": up} for address, up in self.connections.items()],
            "streams": [
                {"stream": name, "seq": stream.last_seq, "silent_s": round(now_s - stream.last_block_s, 3)}
                for name, stream in streams
            ],
            "blocks": self.engine.tally.outcomes(),
        }

    def _serve(self) -> None:
        sweep_at_s = answered_in_s = 0.0
        while not self._stopping.is_set():
            self._drain(min(_DRAIN_TURNS * max(_TURN_S, answered_in_s), _MAX_DRAIN_S))
            self._beat_s = started_s = time.monotonic()
            while self.engine.backlog:
                if frames := self.engine.answer():
                    self._publish(frames)
                if time.monotonic() > started_s + _TURN_S:
                    break
            answered_in_s = time.monotonic() - started_s
            if started_s > sweep_at_s:
                sweep_at_s = started_s + _SWEEP_S
                self.engine.forget_idle_streams()

    def _drain(self, budget_s: float) -> None:
        """Move what has arrived to our backlog, which loses the oldest where ZeroMQ would lose the newest."""
        frames = self._receiver.receive(0 if self.engine.backlog else _WAKE_S)
        end_s, taken = time.monotonic() + budget_s, 0
        while frames:
            self.engine.admit(frames)
            taken += 1
            if time.monotonic() > end_s:
                return
            frames = self._receiver.receive(0)
            if not frames and taken >= BLOCK_BACKLOG:  # ZeroMQ's queue was full, so more may be behind it
                time.sleep(_REFILL_SHARE * budget_s)
                frames, taken = self._receiver.receive(0), 0

    def _note_connection(self, address: str, event: Event) -> None:
        message = EXPLANATIONS[event] % address
        if event == "oversized":
            self.engine.refuse("oversized", message)
        else:
            self._throttle.log(logging.INFO if event == "connected" else logging.WARNING, event, message)

    def _new_processor(self) -> "Processor":
        from leadline.numerics.processor import Processor

        return Processor(self._processing)


def _prepare() -> None:
    # Imported here, so that the ports are bound and signals are handled while numba loads.
    from threadpoolctl import threadpool_limits

    from leadline.numerics.processor import kernels_are_cached, prepare_kernels

    if not kernels_are_cached():
        log.info("compiling the kernels, which can take a minute; later starts load them from the cache")
    prepare_kernels()
    threadpool_limits(1)  # our matrices are too small to gain from threads
    gc.freeze()  # or each full collection would pause to walk numba's objects
