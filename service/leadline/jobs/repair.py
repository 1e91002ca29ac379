"""`leadline repair`: a recording to a repaired one, and an account of what was changed."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from leadline.inputs.files.formats.sigmf import dataset_of
from leadline.inputs.files.reading import naming_os_errors
from leadline.inputs.files.stretches import Cutter
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Chunk, Recording
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source, sources_of
from leadline.jobs.channel_filler import ChannelFiller
from leadline.jobs.compiling import announce_compiling
from leadline.model.errors import LeadlineError, channel_ranges
from leadline.report.changes import Changes
from leadline.report.copies import write_copy
from leadline.report.sample_files import check_output, whole_or_nothing
from leadline.report.terminal import Terminal


def repair_input(
    names: list[str],
    path: Path,
    array: ArraySettings,
    *,
    changes_path: Path | None,
    overwrite: bool,
    quiet: bool,
) -> int:
    """Returns the exit status."""
    source, *others = sources_of(names, array, Terminal().say)
    if others:
        raise LeadlineError(
            "repair takes one recording: join several files with --continuous or --file-per-channel"
        )
    _check_is_no_input(path, source)
    check_output(path, overwrite=overwrite)
    if changes_path:
        _check_is_no_input(changes_path, source)
        check_output(changes_path, (".csv",), overwrite=overwrite)
    if array.from_snapshots:
        raise LeadlineError("repair takes raw samples: for snapshots, use `leadline process --save-repaired`")
    terminal = Terminal(progress_bar=not (quiet or source.is_live))

    announce_compiling()
    with threadpool_limits(1), terminal.until_interrupted(is_live=False):
        for changes in terminal.follow(source.name, _written(source, path, terminal)):
            _report(changes, changes_path, terminal)
    return terminal.finish()


def _check_is_no_input(path: Path, source: Source) -> None:
    datasets = [str(dataset) for name in source.paths if (dataset := dataset_of(Path(name)))]
    inputs = [name for name in (*source.paths, *datasets) if os.path.exists(name)]
    if os.path.exists(path) and any(map(path.samefile, inputs)):
        raise LeadlineError(f"{path} is the input: write the repaired recording under another name")


def _written(source: Source, path: Path, terminal: Terminal) -> Iterator[Changes]:
    """The changes, once the copy is whole. Only after that does a part that was left out fail the run."""
    with ExitStack() as closing:
        recording = source.open(closing, terminal.warn)
        # A time that cannot date the samples is still copied, or named as lost.
        setups = Setup.of(replace(recording, unused_time=""), source.array, terminal.warn)
        changes = Changes(setups[0].rate_hz, setups[0].wiring.inputs)
        write_copy(path, recording, setups, _mended(recording, setups, changes, terminal), terminal.warn)
        yield changes


def _mended(
    recording: Recording, setups: list[Setup], changes: Changes, terminal: Terminal
) -> Iterator[Chunk]:
    stop = setups[-1].stretch.stop
    cutter = Cutter(recording.chunks, stop, terminal.progress)
    filler = ChannelFiller(setups[0])
    with naming_os_errors():  # or they would pass for a failed write
        for setup in setups:
            for piece, changed in filler.pieces(setup.chunks(cutter)):
                changes.add(changed, len(piece))
                yield piece
        if stop == recording.length:
            cutter.finish()
    if not changes.length:
        raise LeadlineError("it holds no samples")
    filler.finish()


def _report(changes: Changes, path: Path | None, terminal: Terminal) -> None:
    for line in changes.lines():
        terminal.say(line)
    if poor := changes.unpredictable():
        terminal.warn(
            f"the field cannot be predicted well at channels {channel_ranges(poor)}: "
            "what was filled in there is mostly a guess"
        )
    if path:
        with whole_or_nothing(path) as file:
            file.write(changes.as_csv().encode())
