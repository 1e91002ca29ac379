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
from leadline.model.stopping import ANY_STOP
from leadline.view.board import Board
from leadline.view.server import serving

log = logging.getLogger(__name__)

_WAKE_S = 0.1  # how soon an idle subscriber sees that it is to stop


async def show(
    sources: Sequence[str], simulators: Sequence[str], streams: Sequence[str], http: str, keys: Keys | None
) -> None:
    board, throttle, stopping = Board(sources), Throttle(log), threading.Event()
    for number in ANY_STOP:  # not through the loop, which on Windows takes no signals
        signal.signal(number, lambda *_: stopping.set())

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

    topics = [topic for kind in (wire.BEARINGS, wire.ECHOES, TOPIC) for topic in wire.topics(kind, streams)]
    with Receiver(
        [*sources, *simulators],
        [*topics, wire.STATUS_TOPIC],
        keys,
        backlog=RESULT_BACKLOG,
        max_frame_bytes=wire.MAX_RESULT_BYTES,
        on_event=note_connection,
    ) as receiver:
        async with serving(board, http):
            subscribing = asyncio.create_task(asyncio.to_thread(subscribe))
            while not subscribing.done():  # a handler runs only when this thread wakes
                await asyncio.wait([subscribing], timeout=_WAKE_S)
            await subscribing
