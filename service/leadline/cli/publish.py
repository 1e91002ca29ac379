"""`leadline publish`."""

import math
from typing import Annotated, Any

import typer

from leadline.cli import options
from leadline.cli.array_options import Inputs, Quiet, with_array_flags
from leadline.model.errors import LeadlineError


@with_array_flags
def publish(
    inputs: Inputs,
    array_flags: dict[str, Any],
    config: options.Config = None,
    sink: Annotated[
        str | None,
        options.option(
            "--sink", "The address to bind (tcp://127.0.0.1:5550).", prefix="PUBLISH_", metavar="ADDRESS"
        ),
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="TIMES", help="The pace, as a multiple of real time (1).")
    ] = None,
    fast: Annotated[bool, typer.Option("--fast", help="As fast as the subscribers can take it.")] = False,
    quiet: Quiet = False,
    key: options.Key = None,
    allow: options.Allow = None,
) -> None:
    """Send recordings or live samples to a daemon as blocks."""
    from leadline.inputs.settings import ArraySettings
    from leadline.jobs.publish import publish_inputs
    from leadline.messages.addresses import BLOCKS_ADDRESS
    from leadline.model.config import load

    if speed is not None and fast:
        raise LeadlineError("choose one of --speed and --fast")
    if speed is not None and not speed > 0:
        raise LeadlineError(f"--speed must be above 0, not {speed:g}; --fast is full speed")
    status = publish_inputs(
        inputs,
        load(ArraySettings, "array", config, **array_flags),
        sink or BLOCKS_ADDRESS,
        options.load_keys(config, key, allow),
        speed=math.inf if fast else speed or 1,
        quiet=quiet,
    )
    raise typer.Exit(status)
