"""Publishing blocks and subscribing to results from Python."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

from leadline.messages import wire
from leadline.messages.addresses import BEARINGS_ADDRESS, BLOCKS_ADDRESS
from leadline.messages.keys import Keys
from leadline.messages.logs import Throttle
from leadline.messages.transport import Receiver, Sender
from leadline.model.errors import LeadlineError
from leadline.model.kinds import AnyBlock
from leadline.model.result import Result

log = logging.getLogger(__name__)

_FLUSH_S = 5.0  # ample for a full backlog, yet a stalled subscriber cannot hold up the exit for long
RESULT_BACKLOG = 1000  # a second of the daemon at full speed


class Publisher:
    """Binds `address` and sends blocks to the daemons and recorders that connect to it.

    A subscriber that falls 256 blocks or 64 MiB behind misses some. If `lossless`, `send` waits for it
    instead, which suits a file but lets one stalled subscriber hold up the rest.
    """

    def __init__(
        self, address: str = BLOCKS_ADDRESS, keys: Keys | None = None, *, lossless: bool = False
    ) -> None:
        self._sender = Sender(address, keys, lossless=lossless)

    def wait_for_subscriber(self, timeout_s: float | None = None) -> bool:
        """Whether anyone subscribes to blocks within the time. Blocks sent before then reach no one."""
        return self._sender.wait_for_subscriber(wire.topic(wire.BLOCKS), timeout_s)

    def send(self, block: AnyBlock) -> None:
        self._sender.send(wire.encode_block(block))

    def send_frames(self, frames: Sequence[bytes]) -> None:
        """Send any other message. Its first frame is its topic."""
        self._sender.send(frames)

    def close(self) -> None:
        """Close, once what was sent has left or five seconds have passed."""
        self._sender.close(_FLUSH_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._sender.close(0 if failure else _FLUSH_S)


class Subscriber:
    """Connects to one or more daemons and yields their results, of all streams or only of `streams`.

    The results of pings come too if `echoes` is set.
    """

    def __init__(
        self,
        addresses: str | Iterable[str] = BEARINGS_ADDRESS,
        streams: str | Iterable[str] = (),
        keys: Keys | None = None,
        *,
        echoes: bool = False,
    ) -> None:
        names = [streams] if isinstance(streams, str) else list(streams)
        self._receiver = Receiver(
            addresses,
            [*wire.topics(wire.BEARINGS, names), *wire.topics(wire.ECHOES, names) * echoes],
            keys,
            backlog=RESULT_BACKLOG,
            max_frame_bytes=wire.MAX_RESULT_BYTES,
        )
        self._throttle = Throttle(log)

    def receive(self, timeout_s: float | None = None) -> Result | None:
        """The next result, or None once the time is up. A malformed message is logged and passed over."""
        deadline_s = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while frames := self._receiver.receive(deadline_s - time.monotonic()):
            try:
                return wire.decode_result(frames)
            except LeadlineError as error:
                self._throttle.warning("malformed", f"passed over a message: {error}")
            if time.monotonic() > deadline_s:
                break
        return None

    def __iter__(self) -> Iterator[Result]:
        return iter(self.receive, None)

    def close(self) -> None:
        self._receiver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
