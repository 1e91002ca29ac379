"""Starting the three processes, and following their results."""

import math
import socket
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, nullcontext
from pathlib import Path

from rich.console import Console
from rich.live import Live

from leadline.demo import display
from leadline.demo.tether import Child
from leadline.messages import wire
from leadline.messages.client import RESULT_BACKLOG
from leadline.messages.transport import Receiver
from leadline.messages.truth import TOPIC, RecentTruths, TruthMessage, decode_truth
from leadline.model.errors import LeadlineError
from leadline.model.result import Result
from leadline.view import page_url

SCENARIO = Path(__file__).with_name("scenario.toml")
TABLE_EVERY_S = 0.2  # digits that change faster cannot be read
LINE_EVERY_S = 1.0
WATCH_EVERY_S = 0.2  # how soon the end of a child, or of the time allowed, is noticed
LAST_RESULT_S = 10.0  # how long the answer to a finite scenario's last block is awaited


def demonstrate(scenario: Path | None, seconds: float | None, http: str | None) -> None:
    """Run until stopped, or for `seconds` from the first result."""
    # Never the default ports: a real daemon waiting on those would take the simulated array for its own.
    blocks, bearings, metrics, page = _free_addresses(4)
    blocks, bearings, page = f"tcp://{blocks}", f"tcp://{bearings}", http or page
    url = page_url(page)
    console = Console(markup=False, highlight=False)
    with (
        Child("leadline-sim", "--sink", blocks, "--", str(scenario or SCENARIO)) as simulator,
        Child("leadline", "serve", "--source", blocks, "--sink", bearings, "--http", metrics) as daemon,
        Child("leadline", "view", "--source", bearings, "--truth", blocks, "--http", page) as view,
        Receiver(
            [blocks, bearings], [wire.topic(TOPIC), wire.topic(wire.BEARINGS)], backlog=RESULT_BACKLOG
        ) as receiver,
    ):
        console.out(f"The operator's page:  {url}")
        console.out(f"The bearing stream:   {bearings}")
        console.out(f"The daemon's metrics: http://{metrics}/metrics")
        console.out(f"{_what_comes_first()} Ctrl-C stops everything.")
        children = {"simulator": simulator, "daemon": daemon, "view": view}
        _show(_follow(receiver, children, seconds or math.inf), console)


def _free_addresses(count: int) -> list[str]:
    with ExitStack() as held:
        servers = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{server.getsockname()[1]}" for server in servers]


def _what_comes_first() -> str:
    from leadline.numerics.processor import (
        kernels_are_cached,  # loads numba, so not before the children start
    )

    if kernels_are_cached():
        return "Starting."
    return "Compiling the kernels, on this first run only: about a minute."


def _follow(
    receiver: Receiver, children: Mapping[str, Child], seconds: float
) -> Iterator[tuple[Result, TruthMessage]]:
    """Each result with its truth, until the time is up or a finite scenario has been played out."""
    truths, unpaired = RecentTruths(), deque[Result](maxlen=RESULT_BACKLOG)
    end_s = math.inf
    last_sent_seq, last_answered_seq, heard_s = -1, -1, time.monotonic()
    while time.monotonic() < end_s:
        is_played_out = children["simulator"].exit_status() == 0
        for name, child in children.items():
            if name != "simulator" or child.exit_status() != 0:
                _check(name, child)
        if not (frames := receiver.receive(WATCH_EVERY_S)):
            is_answered = last_answered_seq >= last_sent_seq or time.monotonic() > heard_s + LAST_RESULT_S
            if is_played_out and is_answered:
                return
            continue
        heard_s = time.monotonic()
        if frames[0].startswith(wire.topic(TOPIC)):
            truths.add(truth := decode_truth(frames))
            last_sent_seq = truth.seq
        else:
            unpaired.append(wire.decode_result(frames))
            end_s = min(end_s, heard_s + seconds)
        while unpaired and unpaired[0].seq <= last_sent_seq:
            result = unpaired.popleft()
            last_answered_seq = result.seq
            if its_truth := truths.of(result):
                yield result, its_truth


def _check(name: str, child: Child) -> None:
    if (status := child.exit_status()) is not None:
        cause = (
            child.last_words() if status > 0 else f"it got signal {-status}" if status else "it was told to"
        )
        raise LeadlineError(f"the {name} stopped: {cause}")


def _show(pairs: Iterator[tuple[Result, TruthMessage]], console: Console) -> None:
    score, due_s = display.Score(), 0.0
    every_s = TABLE_EVERY_S if console.is_interactive else LINE_EVERY_S
    # Refreshed from this thread, so that a terminal which has gone away ends the demonstration.
    with Live(console=console, auto_refresh=False) if console.is_interactive else nullcontext() as live:
        try:
            for result, truth in pairs:
                score.add(result, truth)
                if time.monotonic() < due_s:
                    continue
                due_s = time.monotonic() + every_s
                if live:
                    live.update(display.screen(result, truth, score), refresh=True)
                else:
                    console.out(display.line(result, truth))
        finally:
            if not live and due_s:
                console.out(str(score))
