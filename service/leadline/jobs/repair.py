"""`leadline repair`: a recording to a repaired one, and an account of what was changed."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from leadline.inputs.files.stretches import Cutter
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Chunk
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import sources_of
from leadline.jobs.channel_filler import Change, ChannelFiller
from leadline.jobs.compiling import announce_compiling
from leadline.model.errors import LeadlineError, channel_ranges
from leadline.report.sample_files import check_output, write_samples
from leadline.report.terminal import Terminal

UNPREDICTABLE = 0.7  # of a channel's size: such an error is half of its power
MOST_SPELLS = 200  # that are listed


@dataclass
class _Spell:
    """A time in which one channel had one fault."""

    position: int
    cause: str
    start_s: float
    end_s: float
    squared_errors: list[float]  # their sum and their number, or none for a channel that was only turned

    @property
    def error(self) -> float | None:
        return math.sqrt(self.squared_errors[0] / self.squared_errors[1]) if self.squared_errors[1] else None


class _Account:
    def __init__(self) -> None:
        self.spells: list[_Spell] = []
        self._open: dict[int, _Spell] = {}
        self._time_s = 0.0

    def add(self, changes: dict[int, Change], seconds: float) -> None:
        self._open = {
            n: spell for n, spell in self._open.items() if n in changes and changes[n].cause == spell.cause
        }
        for n, (cause, error) in changes.items():
            if n not in self._open:
                self._open[n] = _Spell(n, cause, self._time_s, self._time_s, [0, 0])
                self.spells.append(self._open[n])
            spell = self._open[n]
            spell.end_s += seconds
            if error is not None:
                spell.squared_errors = [spell.squared_errors[0] + error**2, spell.squared_errors[1] + 1]
        self._time_s += seconds

    def lines(self) -> Iterator[str]:
        for spell in sorted(self.spells, key=lambda each: (each.position, each.start_s))[:MOST_SPELLS]:
            error = spell.error
            done = (
                "turned"
                if error is None
                else "left alone, with too few sound channels"
                if error == math.inf
                else f"filled in, with an expected error of {error:.0%}"
            )
            when = f"{spell.start_s:.1f} to {spell.end_s:.1f} s"
            yield f"channel {spell.position}, {when}, {spell.cause}: {done}"
        if len(self.spells) > MOST_SPELLS:
            yield f"and {len(self.spells) - MOST_SPELLS} more changes"
        if not self.spells:
            yield "no channel had failed, so nothing was changed"

    def unpredictable(self) -> set[int]:
        return {spell.position for spell in self.spells if (spell.error or 0) > UNPREDICTABLE}


def repair_input(names: list[str], path: Path, array: ArraySettings, *, overwrite: bool, quiet: bool) -> int:
    """Returns the exit status."""
    source, *others = sources_of(names, array, Terminal().say)
    if others:
        raise LeadlineError(
            "repair takes one recording: join several files with --continuous or --file-per-channel"
        )
    if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in source.paths):
        raise LeadlineError(f"{path} is the input: write the repaired recording under another name")
    check_output(path, overwrite=overwrite)
    if array.from_snapshots:
        raise LeadlineError("repair takes raw samples: for snapshots, use `leadline process --save-repaired`")
    terminal, account = Terminal(progress_bar=not (quiet or source.is_live)), _Account()

    def work() -> Iterator[None]:
        with ExitStack() as closing:
            recording = source.open(closing, terminal.warn)
            # The copy states no times, so there is none to warn of.
            setups = Setup.of(replace(recording, unused_time=""), array, terminal.warn)
            setup, stop = setups[0], setups[-1].stretch.stop
            cutter = Cutter(recording.chunks, stop, terminal.progress)
            if recording.is_dated or len(setups) > 1:
                terminal.warn("the repaired copy holds the samples alone, without their times and gaps")

            def pieces() -> Iterator[Chunk]:
                chunks = (chunk for each in setups for chunk in each.chunks(cutter))
                for piece, changes in ChannelFiller(setup).pieces(chunks):
                    account.add(changes, len(piece) / setup.rate_hz)
                    yield piece
                if stop == recording.length:
                    cutter.finish()

            write_samples(
                path,
                pieces(),
                setup.rate_hz,
                stop or recording.length,
                bits=recording.bits,
                channels_first=recording.is_channels_first,
            )
        yield

    announce_compiling()
    with threadpool_limits(1), terminal.until_interrupted(is_live=False):
        for _ in terminal.follow(source.name, work()):
            for line in () if quiet else account.lines():
                terminal.say(line)
            if poor := account.unpredictable():
                terminal.warn(
                    f"the field cannot be predicted well at channels {channel_ranges(poor)}: "
                    "what was filled in there is mostly a guess"
                )
    return terminal.finish()
