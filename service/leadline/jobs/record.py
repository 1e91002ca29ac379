"""`leadline record`: blocks from sockets to a file, raw from an array or repaired from a daemon."""

import logging
import math
import time
from pathlib import Path
from typing import NamedTuple

from leadline.inputs.files.block_file import BlockWriter
from leadline.messages import wire
from leadline.messages.keys import Keys
from leadline.messages.logs import Throttle
from leadline.messages.transport import Receiver
from leadline.model.errors import LeadlineError
from leadline.report.summary import counted
from leadline.report.terminal import Terminal

log = logging.getLogger(__name__)

_PATIENCE_S = 3.0  # ample for a connection to be made
_MOST_STREAMS_FOLLOWED = 4096  # for gaps; all are recorded
_RAW, _REPAIRED = wire.topic(wire.BLOCKS), wire.topic(wire.REPAIRED)


class _Last(NamedTuple):
    """Of a stream's blocks."""

    seq: int
    is_repaired: bool


def record_blocks(
    path: Path,
    sources: list[str],
    streams: list[str],
    keys: Keys | None,
    *,
    append: bool,
    most_blocks: int | None,
    seconds: float | None,
) -> None:
    terminal, throttle = Terminal(), Throttle(log)
    recorded = missed = malformed = 0
    last_of: dict[str, _Last] = {}
    topics = [*wire.topics(wire.BLOCKS, streams), *wire.topics(wire.REPAIRED, streams)]
    block = None
    with (
        Receiver(sources, topics, keys) as receiver,
        BlockWriter(path, append=append) as writer,
        terminal.until_interrupted(is_live=True),
    ):
        terminal.say(f"recording {', '.join(sources)} to {path}")
        end_s = time.monotonic() + (math.inf if seconds is None else seconds)
        check_at_s = time.monotonic() + _PATIENCE_S
        while recorded != most_blocks and (now_s := time.monotonic()) < end_s:
            if now_s >= check_at_s:
                check_at_s = math.inf
                _explain_silence(receiver, has_blocks=recorded > 0)
            if not (frames := receiver.receive(min(end_s, check_at_s) - now_s)):
                continue
            if is_repaired := frames[0].startswith(_REPAIRED):  # saved as any block, so any release reads it
                frames[0] = _RAW + frames[0].removeprefix(_REPAIRED)
            try:
                block = wire.decode_block(frames)
            except LeadlineError as error:
                malformed += 1
                throttle.warning("malformed", f"passed over a message: {error}")
                continue
            last = last_of.get(block.stream, _Last(block.seq, is_repaired))
            if last.is_repaired != is_repaired:
                raise LeadlineError(
                    f"{block.stream} comes both raw and repaired: record each to its own file"
                )
            writer.write(frames)
            recorded += 1
            if (gap := block.seq - last.seq - 1) > 0:
                missed += gap
                fate = "had no repair, or never arrived" if is_repaired else "never arrived"
                throttle.warning("gap", f"{counted(gap, 'block')} of {block.stream} {fate}")
            if block.stream in last_of or len(last_of) < _MOST_STREAMS_FOLLOWED:
                last_of[block.stream] = _Last(block.seq, is_repaired)
    if block is None:
        if not append:
            path.unlink(missing_ok=True)  # made just now, and it would stand in the way of the next try
        wanted = f" of {' or '.join(streams)}" if streams else ""
        raise LeadlineError(f"no block{wanted} came from {', '.join(sources)}, so nothing was saved")
    terminal.say(f"recorded {counted(recorded, 'block')}; {missed} missed, {malformed} malformed")


def _explain_silence(receiver: Receiver, *, has_blocks: bool) -> None:
    for link in receiver.links:
        if not link.connected:
            log.warning("no publisher answers at %s yet; still trying", link.address)
        elif not has_blocks:
            log.warning(
                "%s answers, but no block has come from it yet (a daemon needs --publish-repaired); "
                "still waiting",
                link.address,
            )
