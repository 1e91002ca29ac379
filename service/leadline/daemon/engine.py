"""From messages to results, with every block accounted for. It knows no socket and no thread."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from leadline.daemon.backlog import Backlog
from leadline.daemon.settings import ServeSettings
from leadline.daemon.tally import StreamTally, Tally
from leadline.messages import wire
from leadline.messages.logs import Throttle
from leadline.model.errors import LeadlineError, quote
from leadline.model.kinds import AnyBlock
from leadline.model.result import Result

if TYPE_CHECKING:
    from leadline.numerics.processor import Processor

log = logging.getLogger(__name__)


class Engine:
    def __init__(
        self,
        settings: ServeSettings,
        new_processor: "Callable[[], Processor]",
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.tally = Tally()
        self.backlog = Backlog(settings.queue_mb * 2**20, settings.max_wait_s, self._count_drop)
        self._settings = settings
        self._processors: defaultdict[str, Processor] = defaultdict(new_processor)
        self._clock = clock
        self._throttle = Throttle(log, clock)

    def admit(self, frames: Sequence[bytes]) -> None:
        """Queue the block in `frames`, or count why not. Other shards' blocks are not counted."""
        shard = self._settings.shard
        if shard.total > 1 and not shard.owns(wire.stream_of(frames[0])):
            return
        try:
            block = wire.decode_block(frames)
        except LeadlineError as error:
            self.refuse("malformed", f"rejected a message on {quote(frames[0][:80])}: {error}")
            return
        if (stream := self.tally.streams.get(block.stream)) is not None:
            self._check_sequence(block, stream.last_seq)
        elif len(self.tally.streams) < self._settings.max_streams:
            stream = self.tally.streams[block.stream] = StreamTally(last_block_s=self._clock())
            self._throttle.log(logging.INFO, "new", f"new stream {block.stream}: {block.sensors} sensors")
        else:
            full = f"there are already {self._settings.max_streams} streams (--max-streams)"
            self.refuse("too_many_streams", f"rejected a block of {block.stream}: {full}")
            return
        self.tally.received += 1
        stream.last_seq = block.seq
        stream.last_block_s = self.tally.last_block_s = self._clock()
        self.backlog.put(block, stream.last_block_s)

    def refuse(self, reason: str, message: str) -> None:
        """Count a message that never reaches the backlog."""
        self.tally.received += 1
        self.tally.rejected[reason] += 1
        self._throttle.warning(reason, message)

    def answer(self) -> list[bytes] | None:
        """Process the next block of the backlog: its result's frames, or None if that failed."""
        started_s = self._clock()
        block, received_s = self.backlog.take(started_s)
        try:
            result = self._processors[block.stream].process(block)
            result = replace(result, latency_s=self._clock() - received_s)
            frames = wire.encode_result(result)
        except Exception as error:
            self._processors.pop(block.stream, None)  # its state may be half updated
            self.tally.rejected["error"] += 1
            message = f"block {block.seq} of {block.stream} failed, so the stream starts afresh"
            self._throttle.log(logging.ERROR, "error", message, error)
            return None
        finally:
            spent_s = self._clock() - started_s
            self.backlog.charge(block.stream, spent_s)
            self.tally.busy_s += spent_s
        self._count_result(result)
        return frames

    def forget_idle_streams(self) -> None:
        limit_s = self._settings.forget_after_s
        for name, stream in list(self.tally.streams.items()):
            if self._clock() - stream.last_block_s > limit_s and name not in self.backlog:
                del self.tally.streams[name]
                self._processors.pop(name, None)
                self.backlog.forget(name)
                self._throttle.log(logging.INFO, "idle", f"forgot stream {name}: no block for {limit_s:g} s")

    def _check_sequence(self, block: AnyBlock, last_seq: int) -> None:
        if block.seq > last_seq + 1:
            self.tally.gaps += 1
            self.tally.missed += block.seq - last_seq - 1
            self._throttle.warning(
                "gap", f"stream {block.stream} jumped from block {last_seq} to {block.seq}"
            )
        elif block.seq <= last_seq:
            self.tally.restarts += 1
            self._throttle.log(
                logging.INFO, "restart", f"stream {block.stream} restarted at block {block.seq}"
            )

    def _count_drop(self, block: AnyBlock) -> None:
        self.tally.dropped += 1
        self.tally.streams[block.stream].dropped += 1
        self._throttle.warning("dropped", f"dropped block {block.seq} of {block.stream} unprocessed")

    def _count_result(self, result: Result) -> None:
        tally, stream = self.tally, self.tally.streams[result.stream]
        tally.processed += 1
        tally.statuses[result.status] += 1
        tally.bearings += len(result.bearings)
        tally.latency_s.observe(result.latency_s)
        if result.rank:  # an empty sea has nothing to complete
            tally.starts["warm" if result.warm else "cold"] += 1
            tally.iterations.observe(result.iterations)
            tally.repairs[result.repaired_by] += 1
        stream.processed += 1
        stream.channels = result.sensors
        stream.failed_channels = len(result.failed)
        stream.bearings, stream.echoes = len(result.bearings), len(result.echoes or ())
        tally.echoes += stream.echoes
        if channels := len(result.gain_db):
            stream.gain_error_db = math.sqrt(result.gain_db @ result.gain_db / channels)
            stream.phase_error_deg = math.sqrt(result.phase_deg @ result.phase_deg / channels)
