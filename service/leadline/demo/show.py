"""Starting the three processes, and following their results."""

import math
import socket
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path

from rich.console import Console, Group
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

SCENARIOS = [Path(__file__).with_name(f"{name}.toml") for name in ("vertical", "broadband", "pings")]
TABLE_EVERY_S = 0.2  # digits that change faster cannot be read
LINE_EVERY_S = 1.0
WATCH_EVERY_S = 0.2  # how soon the end of a child, or of the time allowed, is noticed
MAX_WAIT_S = 10  # a laptop may stall for seconds, as when a browser starts, and the daemon soon catches up
LAST_RESULT_S = 10.0  # how long the answer to a finite scenario's last block is awaited


def demonstrate(scenarios: Sequence[Path], seconds: float | None, http: str | None) -> None:
    """Run until stopped, or for `seconds` from the first result."""
    # Never the default ports: a real daemon waiting on those would take the simulated array for its own.
    blocks, bearings, metrics, page = _free_addresses(4)
    blocks, bearings, page = f"tcp://{blocks}", f"tcp://{bearings}", http or page
    url, topics = page_url(page), [wire.topic(kind) for kind in (TOPIC, wire.BEARINGS, wire.ECHOES)]
    serving = ["--source", blocks, "--sink", bearings, "--http", metrics, "--repair", "completion"]
    console = Console(markup=False, highlight=False)
    with (
        Child("leadline-sim", "--sink", blocks, "--", *map(str, scenarios)) as simulator,
        Child("leadline", "serve", *serving, "--max-wait-s", str(MAX_WAIT_S)) as daemon,
        Child("leadline", "view", "--source", bearings, "--truth", blocks, "--http", page) as view,
        Receiver([blocks, bearings], topics, backlog=RESULT_BACKLOG) as receiver,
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


class _Progress:
    """Of one stream. Its results and its truths travel apart, so a result may have to wait."""

    def __init__(self) -> None:
        self.unpaired = deque[Result](maxlen=RESULT_BACKLOG)
        self.sent_seq = self.answered_seq = -1


def _follow(
    receiver: Receiver, children: Mapping[str, Child], seconds: float
) -> Iterator[tuple[Result, TruthMessage]]:
    """Each result with its truth, until the time is up or a finite scenario has been played out."""
    truths, streams = RecentTruths(), defaultdict[str, _Progress](_Progress)
    end_s, heard_s = math.inf, time.monotonic()
    while time.monotonic() < end_s:
        is_played_out = children["simulator"].exit_status() == 0
        for name, child in children.items():
            if name != "simulator" or child.exit_status() != 0:
                _check(name, child)
        if not (frames := receiver.receive(WATCH_EVERY_S)):
            is_answered = all(each.answered_seq >= each.sent_seq for each in streams.values())
            if is_played_out and (is_answered or time.monotonic() > heard_s + LAST_RESULT_S):
                return
            continue
        heard_s = time.monotonic()
        if frames[0].startswith(wire.topic(TOPIC)):
            truths.add(truth := decode_truth(frames))
            stream = streams[truth.stream]
            stream.sent_seq = truth.seq
        else:
            result = wire.decode_result(frames)
            stream = streams[result.stream]
            stream.unpaired.append(result)
            end_s = min(end_s, heard_s + seconds)
        while stream.unpaired and stream.unpaired[0].seq <= stream.sent_seq:
            result = stream.unpaired.popleft()
            stream.answered_seq = result.seq
            if its_truth := truths.of(result):
                yield result, its_truth


def _check(name: str, child: Child) -> None:
    if (status := child.exit_status()) is not None:
        cause = (
            child.last_words() if status > 0 else f"it got signal {-status}" if status else "it was told to"
        )
        raise LeadlineError(f"the {name} stopped: {cause}")


def _show(pairs: Iterator[tuple[Result, TruthMessage]], console: Console) -> None:
    scores, due_s = defaultdict[str, display.Score](display.Score), defaultdict[str, float](float)
    newest: dict[str, tuple[Result, TruthMessage]] = {}
    # Refreshed from this thread, so that a terminal which has gone away ends the demonstration.
    with Live(console=console, auto_refresh=False) if console.is_interactive else nullcontext() as live:
        try:
            for result, truth in pairs:
                scores[result.stream].add(result, truth)
                newest[result.stream] = result, truth
                turn = "" if live else result.stream  # one table shows all the streams
                if time.monotonic() < due_s[turn]:
                    continue
                due_s[turn] = time.monotonic() + (TABLE_EVERY_S if live else LINE_EVERY_S)
                if live:
                    parts = (display.screen(*newest[stream], scores[stream]) for stream in sorted(newest))
                    live.update(Group(*parts), refresh=True)
                else:
                    console.out(display.line(result, truth))
        finally:
            for stream in [] if live else sorted(scores):
                console.out(f"{stream}: {scores[stream]}")
