"""`leadline publish`: inputs to blocks on a socket, at the pace of their samples or at full speed."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from threadpoolctl import threadpool_limits

from leadline.inputs.recording import Warn
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source, following_on, sources_of
from leadline.messages import wire
from leadline.messages.keys import Keys
from leadline.messages.transport import Sender
from leadline.model.errors import LeadlineError
from leadline.model.kinds import AnyBlock
from leadline.report.summary import counted
from leadline.report.terminal import Terminal

_ANY_BLOCK = wire.topic(wire.BLOCKS)
_LIVE_SLACK = 1.01  # no converter's clock is 1 % fast, so pacing holds back only a file in a pipe
_LOST_TIME_S = 5  # live blocks this much later than usual mean lost samples or a slow converter
_FLUSH_S = 5
_LOSSLESS_FLUSH_S = 86_400  # in effect, for as long as a subscriber is still there
_LONGEST_SLEEP_S = 3600


def publish_inputs(
    names: list[str], array: ArraySettings, address: str, keys: Keys | None, *, speed: float, quiet: bool
) -> int:
    """Returns the exit status. `speed` is a multiple of real time; above 1, no subscriber misses a block."""
    if array.from_snapshots and not array.sample_rate_hz and speed < math.inf:
        raise LeadlineError("pacing snapshots needs their rate: add --sample-rate HZ, or --fast")
    sources = sources_of(names, array, Terminal().say)
    live, lossless = any(source.is_live for source in sources), speed > 1
    terminal = Terminal(len(sources), progress_bar=not (quiet or live))
    sender = Sender(address, keys, lossless=lossless)
    sent, unheard, pacer = 0, 0, _Pacer()

    def blocks_of(source: Source) -> Iterator[AnyBlock]:
        for run in source.runs(terminal.warn, terminal.progress):
            pacer.start_run(run.seconds, speed * _LIVE_SLACK if source.is_live else speed)
            yield from run.blocks

    def await_subscriber() -> None:
        if not sender.wait_for_subscriber(_ANY_BLOCK, 0):
            terminal.say(f"waiting for a subscriber on {address}")
            sender.wait_for_subscriber(_ANY_BLOCK)

    try:
        with threadpool_limits(1), terminal.until_interrupted(live):
            for source in following_on(sources, undated_from_now=True):
                if source.is_live and not sent:  # a file is opened first, so that its faults show at once
                    await_subscriber()
                follows_clock = source.is_live and speed == 1 and source.array.start_time == "now"
                drift = _DriftCorrector(terminal.warn)
                for block in terminal.follow(source.name, blocks_of(source)):
                    if lossless or not sent:
                        await_subscriber()
                    pacer.wait(block)
                    unheard += not sender.wait_for_subscriber(_ANY_BLOCK, 0)
                    sender.send(wire.encode_block(drift.corrected(block) if follows_clock else block))
                    sent += 1
            sender.close(_LOSSLESS_FLUSH_S if lossless else _FLUSH_S)
    finally:
        sender.close()
    if unheard or not quiet:
        terminal.say(f"published {counted(sent, 'block')}" + f", {unheard} of them to no one" * bool(unheard))
    return terminal.finish()


class _Pacer:
    """Spaces a stream's consecutive blocks as their times are spaced, and starts a run of blocks when the one
    before it would have ended. A gap or a restart is not sat out.
    """

    def __init__(self) -> None:
        self._speed, self._run_s, self._ends_s = 1.0, 0.0, 0.0
        self._last: dict[str, tuple[int, int, float]] = {}

    def start_run(self, seconds: float, speed: float) -> None:
        self._speed, self._run_s, self._last = speed, seconds / speed, {}

    def wait(self, block: AnyBlock) -> None:
        due_s = time.monotonic()
        if not self._last:
            due_s = max(due_s, self._ends_s)
            self._ends_s = due_s + self._run_s
        elif block.stream in self._last:
            seq, time_ns, last_due_s = self._last[block.stream]
            if block.seq == seq + 1 and block.time_ns >= time_ns and not block.after_gap:
                due_s = last_due_s + (block.time_ns - time_ns) / 1e9 / self._speed
        self._last[block.stream] = block.seq, block.time_ns, due_s
        while (left_s := due_s - time.monotonic()) > 0:
            time.sleep(min(left_s, _LONGEST_SLEEP_S))


class _DriftCorrector:
    """Times come from counting samples. When the count falls behind the system clock, they jump ahead."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._usual_lag_ns: int | None = None
        self._offset_ns = 0

    def corrected(self, block: AnyBlock) -> AnyBlock:
        lag_ns = time.time_ns() - block.time_ns - self._offset_ns
        if self._usual_lag_ns is None:
            self._usual_lag_ns = lag_ns
        lost_ns = lag_ns - self._usual_lag_ns
        if lost_ns > _LOST_TIME_S * 1e9:
            self._warn(f"the samples are {lost_ns / 1e9:.0f} s behind the clock; block times now skip that")
            self._offset_ns += lost_ns
        return replace(block, time_ns=block.time_ns + self._offset_ns)
