"""`leadline process`."""

import gc
from pathlib import Path
from typing import Annotated, Any

import typer

from leadline.cli import options
from leadline.cli.array_options import Inputs, Quiet, with_array_flags
from leadline.model.errors import LeadlineError


@with_array_flags
def process(
    inputs: Inputs,
    array_flags: dict[str, Any],
    config: options.Config = None,
    as_json: options.Json = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV, a row for each bearing, echo or place.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png",
            help="Draw the record, channel health and range-depth surface, or a ping's map.",
        ),
    ] = None,
    save_repaired: Annotated[
        Path | None, typer.Option(metavar="FILE.npy", help="Save the repaired snapshots.")
    ] = None,
    save_map: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Save the last ping's map.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Let --save-repaired and --save-map replace files.")
    ] = False,
    scheduler: Annotated[
        str | None, options.option("--scheduler", "Spread files over this Dask cluster.", metavar="ADDRESS")
    ] = None,
    quiet: Quiet = False,
    sources: options.Sources = None,
    max_sources: options.MaxSources = None,
    false_alarm_rate: options.FalseAlarmRate = None,
    refit: options.Refit = None,
    repair: options.Repair = None,
    warm_start: options.WarmStart = None,
    max_iterations: options.MaxIterations = None,
) -> None:
    """Find bearings, places or echoes, and failed channels in recordings or live samples."""
    from leadline.inputs.settings import ArraySettings
    from leadline.model.config import load
    from leadline.model.settings import Settings

    if as_json and as_csv:
        raise LeadlineError("choose one of --json and --csv")
    array = load(ArraySettings, "array", config, **array_flags)
    settings = load(
        Settings,
        "processor",
        config,
        sources=sources,
        max_sources=max_sources,
        false_alarm_rate=false_alarm_rate,
        refit=refit,
        repair=repair,
        warm_start=warm_start,
        max_iterations=max_iterations,
    )

    gc.disable()  # searching the libraries' objects as they load would add a fifth to the start
    from leadline.jobs.process import process_inputs

    gc.freeze()
    gc.enable()

    status = process_inputs(
        inputs,
        array,
        settings,
        style="json" if as_json else "csv" if as_csv else "lines",
        plot_path=plot,
        repaired_path=save_repaired,
        map_path=save_map,
        overwrite=overwrite,
        scheduler=scheduler,
        quiet=quiet,
    )
    raise typer.Exit(status)
