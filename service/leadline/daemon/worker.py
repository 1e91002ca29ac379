"""The threads that receive, process and publish, and what others may ask about them."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

from leadline.daemon.engine import Engine
from leadline.daemon.helper import prepare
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
_WAKE_S = 0.1  # how soon an idle thread sees that it is to stop, or that no one is reading
_SWEEP_S = 1.0  # between searches for idle streams
_WATCH_S = 0.25  # between looks at the helpers
_TURN_S = 0.002  # of processing: quick blocks go in batches, which spares polls and caches
_DRAIN_TURNS = 4  # in a flood the newest block is behind all the others, so reading gets most of the time
_MAX_DRAIN_S = 0.5  # or a flood after a slow block would pass for a stuck worker
_REFILL_SHARE = 0.02  # of that time: ZeroMQ's thread reads a few blocks far sooner than we process one


class Worker:
    """Each thread takes turns at reading and processing, and wakes another only if there is work for it.
    A thread that only read would lose more to the GIL than it gained.
    """

    def __init__(
        self,
        settings: ServeSettings,
        processing: Settings,
        keys: Keys | None,
        publish: Callable[[Sequence[bytes]], None],
        offer: Callable[[Sequence[bytes]], bool],
        refused_keys: Callable[[], int],
    ) -> None:
        self.refused_keys = refused_keys
        self.engine = Engine(settings, processing, self._new_processor)
        self._settings = settings
        self._processing = processing
        self._publish = publish
        self._offer = offer
        self._throttle = Throttle(log)
        self._receiver = Receiver(settings.source, [], keys, on_event=self._note_connection)
        self._stopping = threading.Event()
        self.workers = settings.workers
        self._beats_s: list[float] = []
        self._changed = threading.Condition(threading.Lock())  # guards the engine
        self._reading = threading.Lock()
        self._sweep_at_s = 0.0

    def run(self, on_ready: Callable[[], None]) -> None:
        with self._receiver:
            _note_compiling()
            prepare()
            # Not before now, so that a publisher which waits for a subscriber waits for the kernels too.
            for prefix in wire.topics(wire.BLOCKS, self._settings.stream):
                self._receiver.subscribe(prefix)
            threads = self.workers + 1  # one is spare, for quick blocks while the others have slow ones
            self._beats_s = [time.monotonic()] * threads
            on_ready()
            with ThreadPoolExecutor(threads, "worker") as pool:
                running = [pool.submit(self._serve, number) for number in range(threads)]
                # This thread watches the helpers, since all the others may be waiting for them.
                while not wait(running, _WATCH_S, FIRST_COMPLETED).done:
                    with self._changed:
                        self.engine.helpers.review(time.monotonic())
                self.stop()
                with self._changed:
                    self.engine.helpers.close()
            for thread in running:
                thread.result()

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        """Settle the counts, whether or not the threads have ended."""
        self._changed.acquire()  # for good: a late thread must not count its block again
        self.engine.close()

    @property
    def state(self) -> str:
        now_s, last_block_s = time.monotonic(), self.engine.tally.last_block_s
        if self._stopping.is_set():
            return "stopping"
        if not self._beats_s:
            return "starting"
        if now_s - min(self._beats_s) > self._settings.stuck_after_s:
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

    def _serve(self, number: int) -> None:
        answered_in_s = 0.0
        while not self._stopping.is_set():
            self._beats_s[number] = time.monotonic()
            if not self._read(min(_DRAIN_TURNS * max(_TURN_S, answered_in_s), _MAX_DRAIN_S)):
                self._rest()
            self._beats_s[number] = started_s = time.monotonic()
            while self._answer() and time.monotonic() < started_s + _TURN_S:
                pass
            answered_in_s = time.monotonic() - started_s

    def _rest(self) -> None:
        with self._changed:
            if self.engine.next_stream() is None:
                self._changed.wait(_WAKE_S)

    def _answer(self) -> bool:
        """Process one block, if any may start."""
        with self._changed:
            if not (job := self.engine.take()):
                return False
            if job.is_slow or self.engine.next_stream():
                self._changed.notify()
        job.run(time.monotonic)
        with self._changed:
            self.engine.finish(job)
            if job.answer:
                self._publish(job.answer.frames)
                if job.answer.repaired_frames and not self._offer(job.answer.repaired_frames):
                    self.engine.count_unsent_repair(job.block)
        return True

    def _read(self, budget_s: float) -> bool:
        """False if another thread is reading, or soon will be."""
        with self._changed:
            is_idle = self.engine.next_stream() is None
            if is_idle and self.engine.places.will_be_free(time.monotonic(), _WAKE_S):
                return False
        if not self._reading.acquire(blocking=False):
            return False
        try:
            self._drain(_WAKE_S if is_idle else 0, budget_s)
            if time.monotonic() > self._sweep_at_s:
                self._sweep_at_s = time.monotonic() + _SWEEP_S
                with self._changed:
                    self.engine.sweep()
        finally:
            self._reading.release()
        return True

    def _drain(self, patience_s: float, budget_s: float) -> None:
        """Move what has arrived to our backlog, which loses the oldest where ZeroMQ would lose the newest."""
        frames = self._receiver.receive(patience_s)
        end_s, taken = time.monotonic() + budget_s, 0
        while frames:
            with self._changed:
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
            with self._changed:
                self.engine.refuse("oversized", message)
        else:
            self._throttle.log(logging.INFO if event == "connected" else logging.WARNING, event, message)

    def _new_processor(self) -> "Processor":
        from leadline.numerics.processor import Processor

        return Processor(self._processing)


def _note_compiling() -> None:
    from leadline.numerics.processor import kernels_are_cached

    if not kernels_are_cached():
        log.info(
            "compiling the kernels, which can take about a minute; later starts load them from the cache"
        )
