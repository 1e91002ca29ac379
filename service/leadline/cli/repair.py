"""`leadline repair`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from leadline.cli import options
from leadline.cli.array_options import with_array_flags


@with_array_flags
def repair(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="IN...", help="A recording's files or folder, or - for standard input."),
    ],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The .wav or .npy file to write.")],
    array_flags: dict[str, Any],
    config: options.Config = None,
    save_changes: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Save the list of changes.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="No progress bar.")] = False,
) -> None:
    """Write a recording again, with its bad samples filled in and its reversed channels turned."""
    from leadline.inputs.settings import ArraySettings
    from leadline.model.config import load

    array = load(ArraySettings, "array", config, **array_flags)

    from leadline.jobs.repair import repair_input

    raise typer.Exit(
        repair_input(sources, target, array, changes_path=save_changes, overwrite=overwrite, quiet=quiet)
    )
