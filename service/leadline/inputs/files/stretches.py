"""The unbroken stretches of a recording, with their times, within the part that was asked for."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from leadline.inputs.files.times import iso_time, unix_ns
from leadline.inputs.recording import Chunk, Mark, Progress, Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.model.errors import LeadlineError

LEAST_GAP_S = 0.05  # a computer's clock stamps samples this unevenly, and a shorter loss spoils no block
LONGEST_HIDDEN_GAP_S = 1.0  # however coarse its stated time, no file is dated more than this before it
CLOCK_ERROR = 1e-4  # of an ordinary crystal


@dataclass(frozen=True)
class Stretch:
    """Samples `first` up to `stop`, which is None at an unknown end. Live, `start_ns` may be None: now."""

    first: int
    stop: int | None
    start_ns: int | None
    skipped: int = 0  # of its samples, before the first
    since_ns: int = 0  # from the recording's first sample to its own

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
            found.append(
                replace(kept, start_ns=start_ns, skipped=kept.first - start.sample, since_ns=since_ns)
            )
    return found


def _origin_ns(recording: Recording, array: ArraySettings, stated_ns: int, warn: Warn) -> int | None:
    """The time of the first sample, or None if that is whenever it comes."""
    if not array.start_time:
        if recording.unused_time and not recording.is_dated:
            flags = "--time-zone" if recording.has_local_time else "--start-time or --time-from-name"
            warn(f"{recording.unused_time} is not used: date the samples with {flags}")
        return stated_ns if recording.is_dated else 0
    if array.start_time == "now":
        return None if recording.length is None and len(recording.marks) < 2 else time.time_ns()
    given_ns = unix_ns(array.start_time, array.zone)
    if recording.is_dated and abs(given_ns - stated_ns) >= 1000:
        warn(f"using the start time that was given, and not the file's {iso_time(stated_ns)}")
    return given_ns


def _starts(recording: Recording, rate_hz: float | None, warn: Warn) -> list[Mark]:
    """Where each stretch begins. Within one, times follow the count of samples, and so never step back."""
    first = Mark(
        0, first_time_ns(recording, rate_hz), recording.marks[0].precision_s if recording.marks else 0
    )
    marks = [mark for mark in recording.marks if 0 < mark.sample < (recording.length or math.inf)]
    if marks and not rate_hz:
        warn("its later times are not used, since the sample rate is not known")
    if not marks or not rate_hz:
        return [first]
    starts, drift_s = [], 0.0
    for run in _runs([first, *marks], rate_hz):
        precision_s = max(mark.precision_s for mark in run)
        allowed_s = _allowed_lead_s(run, precision_s, rate_hz)
        starts.append(run[0])
        for mark in run[1:]:
            lead_s = _lead_s(starts[-1], mark, rate_hz)
            if lead_s > allowed_s + _clock_error_s(starts[-1], mark, rate_hz):
                starts.append(mark)
            elif abs(lead_s) >= max(precision_s, 2 / rate_hz, 0.002):
                drift_s = max(drift_s, lead_s, key=abs)
    if len(starts) > 1:
        warn(_breaks(starts, rate_hz))
    if drift_s:
        warn(
            f"the stated times run up to {abs(drift_s):.3g} s {'ahead of' if drift_s > 0 else 'behind'} the "
            "count of samples, which the blocks' times follow: check --sample-rate"
        )
    return starts


def _runs(marks: list[Mark], rate_hz: float) -> list[list[Mark]]:
    """The marks, parted wherever two neighbours prove a break."""
    runs = [[marks[0]]]
    for before, mark in pairwise(marks):
        # A mark with no error was counted from the one before it, and so shares that one's.
        precision_s = mark.precision_s and max(before.precision_s, mark.precision_s)
        allowed_s = max(precision_s, LEAST_GAP_S) + _clock_error_s(before, mark, rate_hz)
        if mark.is_break or abs(_lead_s(before, mark, rate_hz)) > allowed_s:
            runs.append([])
        runs[-1].append(mark)
    return runs


def _allowed_lead_s(run: list[Mark], precision_s: float, rate_hz: float) -> float:
    """How far a stated time may be ahead of the count of samples with no gap before it.

    Rounding explains some lead, but not one that grows beyond the precision: that recorder pauses.
    """
    leads_s = [_lead_s(run[0], mark, rate_hz) - _clock_error_s(run[0], mark, rate_hz) for mark in run]
    growth_s = max(
        lead_s - least_s for lead_s, least_s in zip(leads_s, accumulate(leads_s, min), strict=True)
    )
    if growth_s >= precision_s:
        return LEAST_GAP_S
    return max(min(precision_s, LONGEST_HIDDEN_GAP_S), LEAST_GAP_S)


def _lead_s(start: Mark, mark: Mark, rate_hz: float) -> float:
    """How much later a mark's time is than the count of samples from `start` makes it."""
    return (mark.time_ns - start.time_ns) / 1e9 - (mark.sample - start.sample) / rate_hz


def _clock_error_s(start: Mark, mark: Mark, rate_hz: float) -> float:
    return CLOCK_ERROR * (mark.sample - start.sample) / rate_hz


def _breaks(starts: list[Mark], rate_hz: float) -> str:
    first, second, *later = starts
    step_s = _lead_s(first, second, rate_hz)
    step = f"a gap of {step_s:g} s" if step_s >= 0 else f"a step back of {-step_s:g} s"
    text = f"there is {step} after {second.sample / rate_hz:g} s of samples"
    if later:
        text += f", and {len(later)} more breaks later"
    if 0 < step_s < second.precision_s:
        text += f", by times that are only good to {second.precision_s:g} s"
    return text
