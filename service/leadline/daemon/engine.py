"""From messages to results, with every block accounted for. It knows no socket and no thread."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from leadline.daemon.answer import Answer
from leadline.daemon.backlog import Backlog
from leadline.daemon.locating import locating_bytes
from leadline.daemon.memory import working_bytes
from leadline.daemon.places import Job, Places, is_slow
from leadline.daemon.pool import HelperPool
from leadline.daemon.processors import Processors
from leadline.daemon.settings import ServeSettings
from leadline.daemon.tally import StreamTally, Tally
from leadline.messages import wire
from leadline.messages.logs import Throttle
from leadline.model.errors import LeadlineError, quote
from leadline.model.kinds import AnyBlock
from leadline.model.settings import Settings

if TYPE_CHECKING:
    from leadline.numerics.processor import Processor

log = logging.getLogger(__name__)

_SMALL_MB = 64  # a block that needs no more never waits for memory
_HELPER_PATIENCE_S = 5.0  # even the hardest of quick blocks takes less


class Engine:
    def __init__(
        self,
        settings: ServeSettings,
        processing: Settings,
        new_processor: "Callable[[], Processor]",
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.tally = Tally()
        self.backlog = Backlog(settings.queue_mb * 2**20, settings.max_wait_s, self._count_drop)
        self.processors = Processors(new_processor, settings.state_mb * 2**20)
        self._settings, self._processing = settings, processing
        self.helpers = HelperPool(patience_s=min(_HELPER_PATIENCE_S, settings.stuck_after_s / 2))
        self.places = Places(settings.workers, self.helpers)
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
        if (needed_mb := self._working_mb(block)) > self._settings.work_mb:
            shape = " x ".join(map(str, block.samples.shape))
            cause = f"it may need {needed_mb:.0f} MiB, over the limit of {self._settings.work_mb} (--work-mb)"
            self.refuse("too_much_work", f"rejected a block of {block.stream}, {shape}: {cause}")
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

    def next_stream(self) -> str | None:
        """One whose block may start now."""
        free_mb = self._settings.work_mb - sum(job.working_mb for job in self.places.in_hand.values())
        for block in self.backlog.in_turn(self._clock()):
            if not self.places.has_room(block, self._is_slow(block)):
                continue
            if self._working_mb(block) <= max(free_mb, _SMALL_MB):
                return block.stream
            free_mb = 0  # what comes free is kept for this block, or lesser ones could starve it
        return None

    def take(self) -> Job | None:
        if (stream := self.next_stream()) is None:
            return None
        block, received_s = self.backlog.take(stream)
        slow = self._is_slow(block)
        helper = None if slow else self.places.helper_for(block)
        job = Job(
            block=block,
            received_s=received_s,
            taken_s=self._clock(),
            state=self.processors.of(stream),
            is_slow=slow,
            working_mb=self._working_mb(block),
            helper=helper,
            wants_repaired=self._settings.publish_repaired,
        )
        self.places.enter(job)
        return job

    def finish(self, job: Job) -> None:
        """Count a job that has run, and let its stream's next block start."""
        stream, spent_s = job.block.stream, self._clock() - job.taken_s
        self.places.leave(job, spent_s)
        self.backlog.charge(stream, spent_s)
        self.tally.busy_s += spent_s
        self.tally.streams[stream].spent_s = spent_s
        if job.answer:
            self._count(job.block, job.answer)
            self.processors.keep(stream, job.state, spent_s, job.working_mb)
            if job.working_mb > _SMALL_MB:
                self.processors.weigh_shared()
            self._trim()
        else:
            self.processors.forget(stream)  # its state may be half updated
            self.tally.rejected["error"] += 1
            message = f"block {job.block.seq} of {stream} failed, so the stream starts afresh"
            self._throttle.log(logging.ERROR, "error", message, job.error)

    def count_unsent_repair(self, block: AnyBlock) -> None:
        self.tally.repaired_unsent += 1
        cause = "a subscriber to repaired blocks is far behind"
        self._throttle.warning("unsent", f"repaired block {block.seq} of {block.stream} is not sent: {cause}")

    def sweep(self) -> None:
        """Forget the streams that have fallen silent, and review the helpers and the memory."""
        limit_s = self._settings.forget_after_s
        for name, stream in list(self.tally.streams.items()):
            is_due = self._clock() - stream.last_block_s > limit_s
            if is_due and name not in self.backlog and name not in self.places.in_hand:
                del self.tally.streams[name]
                self.processors.forget(name)
                self.backlog.forget(name)
                self._throttle.log(logging.INFO, "idle", f"forgot stream {name}: no block for {limit_s:g} s")
        self.places.review(self._clock())
        self.processors.weigh_shared()
        self._trim()

    def close(self) -> None:
        """End the helpers, and count every block that has no answer yet as dropped."""
        self.helpers.close()
        self.backlog.drop_all()
        for job in self.places.in_hand.values():
            self._count_drop(job.block)

    def _working_mb(self, block: AnyBlock) -> float:
        return (working_bytes(block, self._processing) + locating_bytes(block)) / 2**20

    def _is_slow(self, block: AnyBlock) -> bool:
        return is_slow(block, self.tally.streams[block.stream].spent_s)

    def _trim(self) -> None:
        for stream in self.processors.trim():
            self.tally.resets += 1
            full = f"the streams' processors hold over {self._settings.state_mb} MiB (--state-mb)"
            self._throttle.warning("state", f"stream {stream} starts afresh: {full}")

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

    def _count(self, block: AnyBlock, answer: Answer) -> None:
        tally, stream = self.tally, self.tally.streams[block.stream]
        tally.processed += 1
        tally.statuses[answer.status] += 1
        tally.bearings += answer.bearings
        tally.echoes += answer.echoes
        tally.locations += len(answer.locations)
        tally.latency_s.observe(answer.latency_s)
        if answer.repaired_by:
            tally.repairs[answer.repaired_by] += 1
        if answer.repaired_by == "completion":
            tally.starts["warm" if answer.warm else "cold"] += 1
            tally.iterations.observe(answer.iterations)
        stream.processed += 1
        stream.channels, stream.failed_channels = block.sensors, answer.failed_channels
        stream.bearings, stream.echoes = answer.bearings, answer.echoes
        stream.locations = len(answer.locations)
        stream.match = answer.locations[0].match if answer.locations else 0.0
        if answer.calibration:
            stream.gain_error_db, stream.phase_error_deg = answer.calibration
