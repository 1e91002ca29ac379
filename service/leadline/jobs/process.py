"""`leadline process`: inputs to results, a closing summary, and the files that were asked for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import following_on, sources_of
from leadline.jobs.analysis import Analysis
from leadline.model.errors import LeadlineError
from leadline.model.settings import Settings
from leadline.report.echo_maps import MapFile
from leadline.report.printing import Printer, Style
from leadline.report.repaired import RepairedFiles
from leadline.report.summary import Summary
from leadline.report.terminal import Terminal


def process_inputs(
    names: list[str],
    array: ArraySettings,
    settings: Settings,
    *,
    style: Style,
    plot_path: Path | None,
    repaired_path: Path | None,
    map_path: Path | None,
    overwrite: bool,
    scheduler: str | None,
    quiet: bool,
) -> int:
    """Returns the exit status. Interrupted, it still gives the summary and plot of what was done."""
    sources = sources_of(names, array, Terminal().say)
    summary, plot = Summary(), None
    if plot_path:
        with _needs_extra("--plot", "plot"):
            from leadline.report.plot import Plot
        plot = Plot(plot_path)
    paths = [path for source in sources for path in source.paths]
    repaired = (
        RepairedFiles(repaired_path, paths, by_input=len(sources) > 1, overwrite=overwrite)
        if repaired_path
        else None
    )
    maps = MapFile(map_path, overwrite=overwrite) if map_path else None
    outputs = [
        each for each in (repaired, summary, plot, maps, Printer(style, headings=len(sources) > 1)) if each
    ]

    analysis = Analysis(settings, keep_repaired=repaired is not None)
    sources = list(following_on(sources))
    results_of, live = analysis.results, any(source.is_live for source in sources)
    terminal = Terminal(len(sources), progress_bar=not (quiet or live))
    with ExitStack() as closing:
        if scheduler:
            with _needs_extra("--scheduler", "dask"):
                from leadline.jobs.cluster import Cluster
            results_of = closing.enter_context(Cluster(scheduler, analysis, sources)).results
        closing.enter_context(threadpool_limits(1))  # the products are small: more threads only spin
        closing.enter_context(terminal.until_interrupted(live))
        for source in sources:
            for result in terminal.follow(source.name, results_of(source, terminal.warn, terminal.progress)):
                for output in outputs:
                    output.add(source.name, result)

    if not quiet:
        summary.show(terminal.console)
        for path in repaired.paths if repaired else ():
            terminal.say(f"repaired snapshots are in {path}")
    if plot:
        plot.save()
    if maps:
        maps.save()
    return terminal.finish()


@contextmanager
def _needs_extra(flag: str, extra: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError:
        raise LeadlineError(
            f"{flag} needs the {extra} extra: in Leadline's folder, pip install '.[{extra}]'"
        ) from None
