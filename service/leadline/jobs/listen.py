"""`leadline listen`: results as they come, and a word whenever there is a reason for their absence."""

import logging
import time
from collections.abc import Iterator, Sequence

from leadline.messages import wire
from leadline.messages.client import RESULT_BACKLOG
from leadline.messages.keys import Keys
from leadline.messages.logs import Throttle
from leadline.messages.transport import Receiver
from leadline.messages.transport.receiver import EXPLANATIONS, Event
from leadline.model.errors import LeadlineError
from leadline.model.result import Result

log = logging.getLogger(__name__)

_PATIENCE_S = 3.0  # three status messages
_TROUBLES = {
    "starting": "is starting",
    "idle": "is getting no blocks",
    "stuck": "is stuck on one block",
    "stopping": "has stopped",
}


class _Pace:
    def __init__(self) -> None:
        self.last_s: float | None = None
        self._interval_s = 0.0

    def note(self) -> None:
        now_s = time.monotonic()
        self.last_s, self._interval_s = now_s, now_s - (self.last_s or now_s)

    def is_due_later(self) -> bool:
        return time.monotonic() < (self.last_s or 0.0) + 2 * self._interval_s


def results_from(addresses: Sequence[str], streams: Sequence[str], keys: Keys | None) -> Iterator[Result]:
    throttle = Throttle(log)
    states: dict[str, str] = {}
    pace = _Pace()

    def note_connection(address: str, event: Event) -> None:
        if event != "connected":
            throttle.warning(event, EXPLANATIONS[event] % address)

    def note_status(shard: str, state: str) -> None:
        if state == "idle" and pace.is_due_later():  # a slow stream leaves the daemon idle between blocks
            return
        if state in _TROUBLES and states.get(shard) != state:
            throttle.warning(
                "state", f"{'the daemon' if shard == '0/1' else f'shard {shard}'} {_TROUBLES[state]}"
            )
        states[shard] = state

    prefixes = [*wire.topics(wire.BEARINGS, streams), *wire.topics(wire.ECHOES, streams), wire.STATUS_TOPIC]
    with Receiver(
        addresses,
        prefixes,
        keys,
        backlog=RESULT_BACKLOG,
        max_frame_bytes=wire.MAX_RESULT_BYTES,
        on_event=note_connection,
    ) as receiver:
        unchecked, check_at_s = True, time.monotonic() + _PATIENCE_S
        while True:
            frames = receiver.receive(_PATIENCE_S)
            if unchecked and time.monotonic() > check_at_s:
                unchecked = False
                for link in receiver.links:
                    if not link.connected:
                        log.warning("no daemon answers at %s yet; still trying", link.address)
                    elif not states:
                        log.warning("%s sends no status: is it a daemon's sink?", link.address)
                if streams and pace.last_s is None and "serving" in states.values():
                    log.warning("no result yet for %s, though blocks are served", ", ".join(streams))
            try:
                if frames and frames[0] == wire.STATUS_TOPIC:
                    note_status(*wire.decode_state(frames))
                elif frames:
                    pace.note()
                    yield wire.decode_result(frames)
            except LeadlineError as error:
                throttle.warning("malformed", f"passed over a message: {error}")
