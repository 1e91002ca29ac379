"""Standard error for a person: warnings and failures by input, and a progress bar on a terminal."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from leadline.model.errors import LeadlineError
from leadline.model.stopping import TERMINATE
from leadline.report.lines import printable

Item = TypeVar("Item")

_INTERRUPTED = 130  # as a shell reports Ctrl-C


class Terminal:
    """Follows a run through so many `inputs`, one after another."""

    def __init__(self, inputs: int = 1, *, progress_bar: bool = False) -> None:
        self.console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        self._inputs = inputs
        self._failures = 0
        self._cut_short = False
        self._name = ""
        self._finished = 0
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=self.console,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
            disable=not (progress_bar and sys.stderr.isatty()),
        )
        self._task = self._bar.add_task("", total=inputs)

    def follow(self, name: str, items: Iterator[Item]) -> Iterator[Item]:
        """The `items` of one input. If it fails, that is reported and counted, and the run goes on."""
        self._name = "standard input" if name == "-" else name
        self._bar.update(self._task, description=printable(self._name)[-40:])
        try:
            yield from items
        except LeadlineError as error:
            self._failures += 1
            self.say(f"leadline: {self._name}: {error}")
        self._finished += 1
        self.progress(0)

    def say(self, text: str) -> None:
        self.console.print(printable(text))

    def warn(self, message: str) -> None:
        self.say(f"warning: {self._name}: {message}")

    def progress(self, share: float) -> None:
        self._bar.update(self._task, completed=self._finished + share)

    @contextmanager
    def until_interrupted(self, is_live: bool) -> Iterator[None]:
        """Shows the bar, and ends quietly on Ctrl-C or SIGTERM, which is how a live run normally ends."""
        previous = {number: signal.signal(number, signal.default_int_handler) for number in TERMINATE}
        try:
            with nullcontext() if self._bar.disable else self._bar:
                yield
        except KeyboardInterrupt:
            self._cut_short = not is_live
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def finish(self) -> int:
        """The exit status, after a last word if not every input was done."""
        if self._failures and self._inputs > 1:
            self.say(f"leadline: {self._failures} of {self._inputs} inputs failed")
        if self._cut_short:
            self.say("leadline: interrupted")
            return _INTERRUPTED
        return int(self._failures > 0)
