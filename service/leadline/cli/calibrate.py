"""`leadline calibrate`."""

from typing import Annotated, Any

import typer

from leadline.cli import options
from leadline.cli.array_options import Inputs, Quiet, with_array_flags
from leadline.model.errors import LeadlineError


@with_array_flags
def calibrate(
    inputs: Inputs,
    array_flags: dict[str, Any],
    config: options.Config = None,
    bearing: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="The strongest source's true bearing, if known.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Print the array's gains, phases, dead channels and order, as a table for the settings file."""
    from leadline.inputs.settings import ArraySettings
    from leadline.model.config import load

    if bearing is not None and not -90 <= bearing <= 90:
        raise LeadlineError(f"--bearing is in degrees from broadside, -90 to 90, not {bearing:g}")
    array = load(ArraySettings, "array", config, **array_flags)

    from leadline.jobs.calibrate import calibrate_inputs

    raise typer.Exit(calibrate_inputs(inputs, array, bearing, quiet=quiet))
