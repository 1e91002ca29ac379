"""The unbroken stretches of a recording, with their times, within the part that was asked for."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from leadline.inputs.files.names import iso_time, unix_ns
from leadline.inputs.recording import Chunk, Mark, Progress, Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.model.errors import LeadlineError

LEAST_GAP_S = 0.05  # a computer's clock stamps samples this unevenly, and a shorter loss spoils no block
CLOCK_ERROR = 1e-4  # of an ordinary crystal


@dataclass(frozen=True)
class Stretch:
    """Samples `first` up to `stop`, which is None at an unknown end. Live, `start_ns` may be None: now."""

    first: int
    stop: int | None
    start_ns: int | None
    skipped: int = 0  # of its samples, before the first

    @property
    def length(self) -> int | None:
        return None if self.stop is None else self.stop - self.first


class Cutter:
    """Gives the samples of stretches, which must be asked for in order."""

    def __init__(self, chunks: Iterable[Chunk], stop: int | None, progress: Progress) -> None:
        self._chunks, self._stop, self._progress = iter(chunks), stop, progress
        self._held: Chunk | None = None
        self._at = 0

    def chunks(self, stretch: Stretch) -> Iterator[Chunk]:
        while stretch.stop is None or self._at < stretch.stop:
            chunk, self._held = next(self._chunks, None) if self._held is None else self._held, None
            if chunk is None:
                return
            if stretch.stop is not None and len(chunk) > (wanted := stretch.stop - self._at):
                chunk, self._held = chunk[:wanted], chunk[wanted:]
            kept, self._at = chunk[max(stretch.first - self._at, 0) :], self._at + len(chunk)
            if self._stop:
                self._progress(min(self._at / self._stop, 1))
            if len(kept):
                yield kept

    def finish(self) -> None:
        """Lets the reader come to its end, where it reports what it found wrong."""
        for _ in self._chunks:
            pass


def time_at(mark: Mark, sample: int, rate_hz: float | None) -> int:
    """The time of a sample, counted from a mark."""
    elapsed_s = (sample - mark.sample) / (rate_hz or math.inf)
    return mark.time_ns + round(max(-(2**34), min(elapsed_s, 2**34)) * 1e9)  # times further off are refused


def first_time_ns(recording: Recording, rate_hz: float | None) -> int:
    marks = recording.marks
    return time_at(([m for m in marks if m.sample <= 0] or marks[:1])[-1], 0, rate_hz) if marks else 0


def stretches_of(
    recording: Recording, array: ArraySettings, rate_hz: float | None, warn: Warn
) -> list[Stretch]:
    starts = _starts(recording, rate_hz, warn)
    origin_ns = _origin_ns(recording, array, starts[0].time_ns, warn)
    if (array.skip_s or array.duration_s) and not rate_hz:
        raise LeadlineError("--skip and --duration need the sample rate: add --sample-rate HZ")
    first = round(min((array.skip_s or 0) * (rate_hz or 0), 2**62))
    length = None if recording.may_go_on else recording.length
    if length is not None and first >= length:
        raise LeadlineError(f"--skip passes its end, which is at {length / (rate_hz or 1):g} s")
    stop = first + max(round(min(array.duration_s * (rate_hz or 0), 2**62)), 1) if array.duration_s else None

    found = []
    for start, end in zip(starts, [*(mark.sample for mark in starts[1:]), length], strict=True):
        kept = Stretch(
            max(first, start.sample), min((n for n in (stop, end) if n is not None), default=None), None
        )
        if kept.length is None or kept.length > 0:
            since_ns = time_at(start, kept.first, rate_hz) - starts[0].time_ns
            start_ns = None if origin_ns is None else origin_ns + since_ns
            found.append(replace(kept, start_ns=start_ns, skipped=kept.first - start.sample))
    return found


def _origin_ns(recording: Recording, array: ArraySettings, stated_ns: int, warn: Warn) -> int | None:
    """The time of the first sample, or None if that is whenever it comes."""
    if not array.start_time:
        if recording.unused_time and not recording.is_dated:
            warn(
                f"{recording.unused_time} is not used: date the samples with --start-time or --time-from-name"
            )
        return stated_ns if recording.is_dated else 0
    if array.start_time == "now":
        return None if recording.length is None and len(recording.marks) < 2 else time.time_ns()
    if recording.is_dated and abs(unix_ns(array.start_time) - stated_ns) >= 1000:
        warn(f"using the start time that was given, and not the file's {iso_time(stated_ns)}")
    return unix_ns(array.start_time)


def _starts(recording: Recording, rate_hz: float | None, warn: Warn) -> list[Mark]:
    """Where each stretch begins. Within one, times follow the count of samples, and so never step back."""
    starts, steps_s = [Mark(0, first_time_ns(recording, rate_hz), 0)], []
    marks = [mark for mark in recording.marks if 0 < mark.sample < (recording.length or math.inf)]
    if marks and not rate_hz:
        warn("its later times are not used, since the sample rate is not known")
    if not marks or not rate_hz:
        return starts
    first, drift_s = replace(starts[0], precision_s=recording.marks[0].precision_s), 0.0
    for before, mark in pairwise([first, *marks]):
        # A mark with no error was counted from the one before it, and so shares that one's.
        precision_s = mark.precision_s and max(before.precision_s, mark.precision_s)
        elapsed_s = (mark.sample - before.sample) / rate_hz
        step_s = (mark.time_ns - before.time_ns) / 1e9 - elapsed_s
        if mark.is_break or abs(step_s) > max(precision_s, LEAST_GAP_S) + CLOCK_ERROR * elapsed_s:
            starts.append(mark)
            steps_s.append(step_s)
        elif abs(off_s := (mark.time_ns - time_at(starts[-1], mark.sample, rate_hz)) / 1e9) >= max(
            precision_s, 2 / rate_hz, 0.002
        ):
            drift_s = max(drift_s, off_s, key=abs)
    if steps_s:
        step = f"a gap of {steps_s[0]:g} s" if steps_s[0] >= 0 else f"a step back of {-steps_s[0]:g} s"
        others = f", and {len(steps_s) - 1} more breaks later" * (len(steps_s) > 1)
        warn(f"there is {step} after {starts[1].sample / rate_hz:g} s of samples{others}")
    if drift_s:
        warn(
            f"the stated times run up to {abs(drift_s):.3g} s {'ahead of' if drift_s > 0 else 'behind'} the "
            "count of samples, which the blocks' times follow: check --sample-rate"
        )
    return starts
