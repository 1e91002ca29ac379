"""`leadline publish`: inputs to blocks on a socket, at the pace of their samples or at full speed."""

import math
import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

from leadline.inputs.reading import is_live, read_blocks
from leadline.inputs.recording import Warn
from leadline.inputs.settings import ArraySettings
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
    live, lossless = any(map(is_live, names)), speed > 1
    terminal = Terminal(len(names), progress_bar=not (quiet or live))
    sender = Sender(address, keys, lossless=lossless)
    sent = unheard = 0

    def await_subscriber() -> None:
        if not sender.wait_for_subscriber(_ANY_BLOCK, 0):
            terminal.say(f"waiting for a subscriber on {address}")
            sender.wait_for_subscriber(_ANY_BLOCK)

    try:
        with threadpool_limits(1), terminal.until_interrupted(live):
            for name in names:
                if is_live(name) and not sent:  # a file is opened first, so that its faults show at once
                    await_subscriber()
                blocks = read_blocks(name, array, terminal.warn, terminal.progress, undated_from_now=True)
                pacer = _Pacer(speed * _LIVE_SLACK if is_live(name) else speed)
                follows_clock = is_live(name) and speed == 1 and array.start_time in (None, "now")
                drift = _DriftCorrector(terminal.warn)
                for block in terminal.follow(name, blocks):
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
    """Spaces a stream's consecutive blocks as their times are spaced. A gap or a restart is not sat out."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._last: dict[str, tuple[int, int, float]] = {}

    def wait(self, block: AnyBlock) -> None:
        due_s = time.monotonic()
        if block.stream in self._last:
            seq, time_ns, last_due_s = self._last[block.stream]
            if block.seq == seq + 1 and block.time_ns >= time_ns:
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
