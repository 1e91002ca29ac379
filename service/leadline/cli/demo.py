"""`leadline demo`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from leadline.model.errors import LeadlineError
from leadline.model.stopping import TERMINATE


def demo(
    seconds: Annotated[float | None, typer.Option(help="Stop this long after the first result.")] = None,
    scenario: Annotated[
        list[Path] | None, typer.Option(help="A simulator's TOML file to play instead. Repeatable.")
    ] = None,
    http: Annotated[str | None, typer.Option(help="HOST:PORT of the page (a free loopback port).")] = None,
) -> None:
    """Run simulated arrays, the daemon and the operator's page, and compare the results with the truth."""
    if seconds is not None and not seconds > 0:
        raise LeadlineError(f"--seconds must be more than 0, not {seconds:g}")
    for number in TERMINATE:
        signal.signal(number, lambda *_: sys.exit())  # unwinds, which gives the terminal its cursor back

    from leadline.demo.show import SCENARIOS, demonstrate

    demonstrate(scenario or SCENARIOS, seconds, http)
