"""From the names that a user gives to recordings: files, folders, and files that belong together."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import groupby

from leadline.inputs.files import block_file
from leadline.inputs.files.joining import end_to_end, side_by_side
from leadline.inputs.files.names import iso_time, natural_order, recordings_in, time_in_name, unix_ns
from leadline.inputs.files.reading import is_live, naming_os_errors, open_input
from leadline.inputs.files.stretches import first_time_ns, time_at
from leadline.inputs.front_end.blocks import Run, make_runs
from leadline.inputs.recording import Progress, Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.model.errors import LeadlineError
from leadline.model.kinds import AnyBlock

_MOST_LISTED = 5


@dataclass(frozen=True)
class _Files:
    """One file, or the files that hold the channels of one time."""

    paths: tuple[str, ...]
    array: ArraySettings

    @property
    def name(self) -> str:
        return os.path.basename(self.paths[0]) + " and its other channels" * (len(self.paths) > 1)

    def open(self, closing: ExitStack, warn: Warn) -> Recording:
        if len(self.paths) > 1:
            return side_by_side([_Files((path,), self.array) for path in self.paths], closing, warn)
        with naming_os_errors():
            opened = open_input(self.paths[0], self.array, closing, warn)
        if not isinstance(opened, Recording):
            raise LeadlineError("it holds finished blocks, and not raw samples")
        return _dated(opened, self.paths[0], self.array, warn)


@dataclass(frozen=True)
class Source:
    """One recording. `parts` follow each other in time, and each lists the files that hold its channels."""

    name: str
    parts: tuple[tuple[str, ...], ...]
    array: ArraySettings

    @classmethod
    def of(cls, name: str, array: ArraySettings) -> "Source":
        return cls(name, ((name,),), array)

    @property
    def paths(self) -> list[str]:
        return [path for part in self.parts for path in part]

    @property
    def is_live(self) -> bool:
        return is_live(self.parts[0][0])

    def open(self, closing: ExitStack, warn: Warn) -> Recording:
        """Its raw samples. If files had to be left out, closing it raises a LeadlineError."""
        if len(self.parts) == 1:
            return _Files(self.parts[0], self.array).open(closing, warn)
        failures = 0

        def fail(message: str) -> None:
            nonlocal failures
            failures += 1
            warn(message)

        def report(raised: object, *_: object) -> None:
            if failures and not raised:
                raise LeadlineError(f"{failures} of its {len(self.parts)} parts could not be used")

        parts = [_Files(paths, self.array) for paths in self.parts]
        recording, used = end_to_end(parts, self.array.sample_rate_hz, warn, fail)
        closing.push(report)
        if len(used) == len(parts) and used != parts:
            warn(f"the files are read in the order of their times, from {used[0].name} to {used[-1].name}")
        return recording

    def runs(self, warn: Warn, progress: Progress) -> Iterator[Run]:
        """The blocks of each unbroken stretch. Whatever is wrong is a warning or a LeadlineError."""
        with naming_os_errors(), ExitStack() as closing:
            if len(self.paths) > 1:
                opened = self.open(closing, warn)
            elif isinstance(found := open_input(self.paths[0], self.array, closing, warn), Recording):
                opened = _dated(found, self.paths[0], self.array, warn)
            else:
                if self.array.model_fields_set:
                    warn("it holds finished blocks, so the array's settings are not applied")
                yield Run(_guarded(block_file.read_block_file(found, warn, progress)), 0)
                return
            for run in make_runs(opened, self.array, warn, progress):
                yield Run(_guarded(run.blocks), run.seconds)

    def blocks(self, warn: Warn, progress: Progress) -> Iterator[AnyBlock]:
        for run in self.runs(warn, progress):
            yield from run.blocks


def _guarded(blocks: Iterator[AnyBlock]) -> Iterator[AnyBlock]:
    with naming_os_errors():
        yield from blocks


def _dated(recording: Recording, path: str, array: ArraySettings, warn: Warn) -> Recording:
    """By its name, if that is asked for. The gaps that it states stay."""
    if not array.time_from_name:
        return recording
    named = time_in_name(path, array.time_from_name, warn)
    stated_ns = first_time_ns(recording, array.sample_rate_hz or recording.sample_rate_hz)
    if recording.is_dated:
        if abs(named.time_ns - stated_ns) < named.precision_s * 1e9:
            return recording
        warn(f"using the time in its name, and not the {iso_time(stated_ns)} that it states")
    later = (
        replace(m, time_ns=m.time_ns + named.time_ns - stated_ns) for m in recording.marks if m.sample > 0
    )
    return replace(recording, marks=(named, *later), is_dated=True)


def sources_of(names: list[str], array: ArraySettings, say: Warn) -> list[Source]:
    paths = [path for name in names for path in _expanded(name, array, say)]
    if array.time_from_name and any(map(is_live, paths)):
        raise LeadlineError("--time-from-name is for files: date a live input with --start-time")
    if len(paths) < 2 or not (array.continuous or array.file_per_channel):
        return [Source.of(path, array) for path in paths]
    if any(map(is_live, paths)):
        raise LeadlineError("--continuous and --file-per-channel join files, and not live inputs")
    paths = _without_twins(paths)
    if not array.file_per_channel:
        # A shell puts 10 before 2. Any other order is the user's own.
        is_by_shell = paths in (sorted(paths), sorted(paths, key=str.casefold))
        if is_by_shell and paths != natural_order(paths):
            paths = natural_order(paths)
            say(f"the files are read in natural order: {_listed(paths)}")
        parts: list[tuple[str, ...]] = [(path,) for path in paths]
    else:
        parts = _by_time(paths, array) if array.continuous else [tuple(natural_order(paths))]
        say(f"the channels, from 0, are {', '.join(map(os.path.basename, parts[0]))}")
    name = names[0] if len(names) == 1 else f"{parts[0][0]} and {len(paths) - 1} more"
    return [Source(name, tuple(parts), array)]


def _expanded(name: str, array: ArraySettings, say: Warn) -> list[str]:
    if not os.path.isdir(name):
        return [name]
    found, others = recordings_in(name, raw=array.sample_format is not None)
    if others:
        say(f"in {name}, these are not read: {_listed(others)}")
    return found or [name]  # which fails in its turn


def _without_twins(paths: list[str]) -> list[str]:
    """A wildcard names both files of a SigMF pair."""
    metas = {path.lower() for path in paths if path.lower().endswith(".sigmf-meta")}
    kept = [path for path in paths if path.lower().removesuffix("data") + "meta" not in metas]
    for path, same in groupby(sorted(map(os.path.realpath, kept))):
        if len(list(same)) > 1:
            raise LeadlineError(f"{path} is given twice")
    return kept


def _by_time(paths: list[str], array: ArraySettings) -> list[tuple[str, ...]]:
    if not array.time_from_name:
        raise LeadlineError("--continuous with --file-per-channel needs --time-from-name, to group the files")
    groups: dict[int, list[str]] = {}
    for path in natural_order(paths):
        try:
            groups.setdefault(time_in_name(path, array.time_from_name, lambda _: None).time_ns, []).append(
                path
            )
        except LeadlineError as error:
            raise LeadlineError(f"{path}: {error}") from None
    return [tuple(group) for _, group in sorted(groups.items())]


def _listed(paths: list[str]) -> str:
    more = f" and {len(paths) - _MOST_LISTED} more" * (len(paths) > _MOST_LISTED)
    return ", ".join(map(os.path.basename, paths[:_MOST_LISTED])) + more


def following_on(sources: list[Source], *, undated_from_now: bool = False) -> Iterable[Source]:
    """With one start time shared out: each undated recording starts where the one before it ended, and
    dated ones keep their distances.
    """
    next_ns = shift_ns = None
    for source in sources:
        given, head = source.array.start_time, None
        if not source.is_live and (undated_from_now or (given and len(sources) > 1)):
            with suppress(LeadlineError), ExitStack() as closing:  # it is reported when its turn comes
                head = source.open(closing, lambda _: None)
        if head is None or (head.is_dated and not given):
            is_now = undated_from_now and source.is_live and not given
            yield _starting(source, "now") if is_now else source
            continue
        rate_hz = source.array.sample_rate_hz or head.sample_rate_hz
        stated_ns = first_time_ns(head, rate_hz)
        start_ns = next_ns or (unix_ns(given) if given and given != "now" else time.time_ns())
        if head.is_dated:
            shift_ns = start_ns - stated_ns if shift_ns is None else shift_ns
            start_ns = stated_ns + shift_ns
        end_ns = time_at(head.marks[-1], head.length or 0, rate_hz) if head.marks else None
        lasts_ns = round((head.length or 0) / rate_hz * 1e9) if rate_hz else 0
        next_ns = start_ns + (lasts_ns if end_ns is None else end_ns - stated_ns)
        yield _starting(source, iso_time(start_ns))


def _starting(source: Source, start_time: str) -> Source:
    return replace(source, array=source.array.model_copy(update={"start_time": start_time}))
