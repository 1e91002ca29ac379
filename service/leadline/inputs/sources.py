"""From the names that a user gives to recordings: files, folders, and files that belong together."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from leadline.inputs.files import block_file
from leadline.inputs.files.dating import dated
from leadline.inputs.files.formats import sigmf
from leadline.inputs.files.joining import end_to_end, side_by_side
from leadline.inputs.files.name_times import time_in_name
from leadline.inputs.files.names import natural_order, recordings_in
from leadline.inputs.files.reading import is_live, naming_os_errors, open_input
from leadline.inputs.files.stretches import first_time_ns, time_at
from leadline.inputs.files.times import iso_time, unix_ns
from leadline.inputs.front_end.blocks import Run, make_runs
from leadline.inputs.front_end.pulses import parse_pulse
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
        return dated(opened, self.paths[0], self.array, warn)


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

    def absolute(self) -> "Source":
        """The same recording, for a process that stands in another folder."""
        array = self.array
        if array.pulse and parse_pulse(array.pulse) is None:
            array = array.model_copy(update={"pulse": str(Path(array.pulse).absolute())})
        parts = tuple(tuple(str(Path(path).absolute()) for path in part) for part in self.parts)
        return replace(self, parts=parts, array=array)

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
                opened = dated(found, self.paths[0], self.array, warn)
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


def sources_of(names: list[str], array: ArraySettings, say: Warn) -> list[Source]:
    paths = _without_described([path for name in names for path in _expanded(name, array, say)])
    if array.time_from_name and any(map(is_live, paths)):
        raise LeadlineError("--time-from-name is for files: date a live input with --start-time")
    if len(paths) < 2 or not (array.continuous or array.file_per_channel):
        return [Source.of(path, array) for path in paths]
    if any(map(is_live, paths)):
        raise LeadlineError("--continuous and --file-per-channel join files, and not live inputs")
    _check_distinct(paths)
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
    described = _described(found)
    others = [other for other in others if os.path.realpath(os.path.join(name, other)) not in described]
    if others:
        say(f"in {name}, these are not read: {_listed(others)}")
    return found or [name]  # which fails in its turn


def _described(paths: list[str]) -> set[str]:
    """The files that SigMF descriptions among these stand for."""
    datasets = (sigmf.dataset_of(Path(path)) for path in paths if path.lower().endswith(sigmf.META))
    return {os.path.realpath(dataset) for dataset in datasets if dataset}


def _without_described(paths: list[str]) -> list[str]:
    """A folder or a wildcard names both files of a SigMF pair."""
    described = _described(paths)
    return [
        path for path in paths if path.lower().endswith(sigmf.META) or os.path.realpath(path) not in described
    ]


def _check_distinct(paths: list[str]) -> None:
    for path, same in groupby(sorted(map(os.path.realpath, paths))):
        if len(list(same)) > 1:
            raise LeadlineError(f"{path} is given twice")


def _by_time(paths: list[str], array: ArraySettings) -> list[tuple[str, ...]]:
    if not array.time_from_name:
        raise LeadlineError("--continuous with --file-per-channel needs --time-from-name, to group the files")
    groups: dict[int, list[str]] = {}
    for path in natural_order(paths):
        try:
            named = time_in_name(path, array.time_from_name, lambda _: None, array.zone)
        except LeadlineError as error:
            raise LeadlineError(f"{path}: {error}") from None
        groups.setdefault(named.time_ns, []).append(path)
    return [tuple(group) for _, group in sorted(groups.items())]


def _listed(paths: list[str]) -> str:
    more = f" and {len(paths) - _MOST_LISTED} more" * (len(paths) > _MOST_LISTED)
    return ", ".join(map(os.path.basename, paths[:_MOST_LISTED])) + more


def following_on(sources: list[Source], *, undated_from_now: bool = False) -> Iterable[Source]:
    """With one start time shared out: each undated recording starts where the one before it ended, and
    those that state their times keep their distances.
    """
    next_ns = earlier_ns = None
    shifts_ns: dict[bool, int] = {}  # of times in UTC, and of those with no zone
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
        start_ns = next_ns or (
            unix_ns(given, source.array.zone) if given and given != "now" else time.time_ns()
        )
        is_timed = head.is_dated or (head.has_local_time and bool(given))
        is_copied = head.has_local_time and stated_ns == earlier_ns  # by the program that cut one file up
        if is_timed and not is_copied:
            start_ns = stated_ns + shifts_ns.setdefault(head.is_dated, start_ns - stated_ns)
        earlier_ns = stated_ns
        end_ns = time_at(head.marks[-1], head.length or 0, rate_hz) if head.marks else None
        lasts_ns = round((head.length or 0) / rate_hz * 1e9) if rate_hz else 0
        next_ns = start_ns + (lasts_ns if end_ns is None else end_ns - stated_ns)
        yield _starting(source, iso_time(start_ns))


def _starting(source: Source, start_time: str) -> Source:
    return replace(source, array=source.array.model_copy(update={"start_time": start_time}))
