"""The blocks in hand, and where the next may run.

Slow blocks spend their time in kernels, which release the GIL, so each takes a thread. Quick blocks have one
thread of their own, which slow ones never take. Once they keep that busy, they move to helper processes.
"""

import logging
import pickle
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from leadline.daemon.answer import Answer, answer
from leadline.daemon.helper import Helper
from leadline.daemon.pool import HelperPool
from leadline.daemon.processors import State
from leadline.model.block import Block
from leadline.model.kinds import AnyBlock

log = logging.getLogger(__name__)

# A block is slow if it is past either size, or if its stream's last one took this long.
QUICK_SENSORS, QUICK_SAMPLES, QUICK_S = 128, 2**17, 0.25
_BUSY_SHARE = 0.6  # of the time, in processing. Reading and publishing take much of the rest


@dataclass
class Job:
    """A block in hand. `run` touches nothing that another stream uses."""

    block: AnyBlock
    received_s: float
    taken_s: float
    state: State
    is_slow: bool
    working_mb: float  # at most
    helper: Helper | None
    wants_repaired: bool
    answer: Answer | None = None
    error: Exception | None = None

    def run(self, clock: Callable[[], float]) -> None:
        try:
            if self.helper:
                packed = self.state if isinstance(self.state, bytes) else pickle.dumps(self.state, -1)
                if reply := self.helper.ask(packed, self.block, self.received_s, self.wants_repaired):
                    self.state, self.answer = reply
                    return
            self.state = processor = pickle.loads(self.state) if isinstance(self.state, bytes) else self.state
            self.answer = answer(processor, self.block, self.received_s, self.wants_repaired, clock)
        except Exception as error:
            self.error = error


def is_slow(block: AnyBlock, last_spent_s: float) -> bool:
    if block.ocean:  # any of its blocks may hold a search of the ocean
        return True
    return block.sensors > QUICK_SENSORS or block.samples.size > QUICK_SAMPLES or last_spent_s > QUICK_S


class Places:
    def __init__(self, workers: int, helpers: HelperPool) -> None:
        self.in_hand: dict[str, Job] = {}
        self._helpers = helpers
        self._workers, self._slow, self._is_own_free = workers, 0, True
        self._quick_s: defaultdict[str, float] = defaultdict(float)
        self._reviewed_s = 0.0

    def has_room(self, block: AnyBlock, is_slow: bool) -> bool:
        if block.stream in self.in_hand:
            return False
        if is_slow:
            return self._slow < self._workers >= len(self.in_hand)
        if not self._has_helpers_for(block):
            return self._is_own_free
        has_core = len(self.in_hand) < self._workers or len(self.in_hand) == self._slow
        return has_core and self.helper_for(block) is not None

    def helper_for(self, block: AnyBlock) -> Helper | None:
        """A free one for this quick block, unless it is to run here."""
        busy = [job.helper for job in self.in_hand.values()]
        free = (helper for helper in self._helpers.ready if helper not in busy)
        return next(free, None) if self._has_helpers_for(block) else None

    def will_be_free(self, now_s: float, within_s: float) -> bool:
        """Whether a block in hand should end soon, since it is quick and has not been long."""
        return any(not job.is_slow and now_s < job.taken_s + within_s for job in self.in_hand.values())

    def enter(self, job: Job) -> None:
        self.in_hand[job.block.stream] = job
        self._slow += job.is_slow
        self._is_own_free &= job.is_slow or job.helper is not None

    def leave(self, job: Job, spent_s: float) -> None:
        del self.in_hand[job.block.stream]
        self._slow -= job.is_slow
        self._is_own_free |= not (job.is_slow or job.helper)
        if isinstance(job.block, Block) and not job.is_slow:
            self._quick_s[job.block.stream] += spent_s

    def review(self, now_s: float) -> None:
        """Ask for more helpers if quick blocks have kept all their places busy since the last review."""
        places = max(self._helpers.wanted, 1)
        is_busy = sum(self._quick_s.values()) > _BUSY_SHARE * places * (now_s - self._reviewed_s)
        if is_busy and places < min(self._workers, len(self._quick_s)):
            log.info(
                "quick blocks keep %d of %d workers busy: starting helper processes", places, self._workers
            )
            self._helpers.wanted = places + 1
        self._quick_s.clear()
        self._reviewed_s = now_s

    def _has_helpers_for(self, block: AnyBlock) -> bool:
        """Bands and pings remember too much to travel, and one helper alone is slower than none."""
        return isinstance(block, Block) and len(self._helpers.ready) > 1
