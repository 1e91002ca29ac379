"""`leadline view`: one thread subscribes and another serves the page, until a signal."""

import asyncio
import logging
import signal
import threading
from collections.abc import Sequence

from leadline.messages import wire
from leadline.messages.client import RESULT_BACKLOG
from leadline.messages.keys import Keys
from leadline.messages.logs import Throttle
from leadline.messages.transport import Receiver
from leadline.messages.transport.receiver import EXPLANATIONS, Event
from leadline.messages.truth import TOPIC
from leadline.model.errors import LeadlineError
from leadline.view.board import Board
from leadline.view.server import serving

log = logging.getLogger(__name__)

_WAKE_S = 0.1  # how soon an idle subscriber sees that it is to stop


async def show(
    sources: Sequence[str], simulators: Sequence[str], streams: Sequence[str], http: str, keys: Keys | None
) -> None:
    board, throttle, stopping = Board(sources), Throttle(log), threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)

    def note_connection(address: str, event: Event) -> None:
        board.note_connection(address, event == "connected")
        level = logging.INFO if event == "connected" else logging.WARNING
        throttle.log(level, event, EXPLANATIONS[event] % address)

    def subscribe() -> None:
        while not stopping.is_set():
            try:
                if frames := receiver.receive(_WAKE_S):
                    board.take(frames)
            except LeadlineError as error:
                throttle.warning("malformed", f"passed over a message: {error}")

    with Receiver(
        [*sources, *simulators],
        [*wire.topics(wire.BEARINGS, streams), *wire.topics(TOPIC, streams), wire.STATUS_TOPIC],
        keys,
        backlog=RESULT_BACKLOG,
        max_frame_bytes=wire.MAX_RESULT_BYTES,
        on_event=note_connection,
    ) as receiver:
        async with serving(board, http):
            await asyncio.to_thread(subscribe)
