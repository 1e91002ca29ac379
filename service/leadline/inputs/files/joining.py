"""Several files as one recording: side by side as its channels, or end to end in time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from leadline.inputs.files.stretches import first_time_ns, time_at
from leadline.inputs.recording import READ_BYTES, Chunk, Mark, Recording, Warn, check_channels, recut
from leadline.inputs.sample_type import SampleType, common_type
from leadline.model.errors import LeadlineError


class Part(Protocol):
    """A file, or the files of one time's channels."""

    @property
    def name(self) -> str: ...

    def open(self, closing: ExitStack, warn: Warn) -> Recording: ...


def side_by_side(parts: Sequence[Part], closing: ExitStack, warn: Warn) -> Recording:
    check_channels(len(parts))
    recordings = [_opened(part, closing, warn) for part in parts]
    first = recordings[0]
    for part, recording in zip(parts, recordings, strict=True):
        if difference := _difference(replace(recording, channels=first.channels), first):
            raise LeadlineError(f"{part.name} and {parts[0].name} are not of one recording: {difference}")
    dated = [(each.marks[0], part) for each, part in zip(recordings, parts, strict=True) if each.is_dated]
    if other := next((part for mark, part in dated if mark.time_ns != dated[0][0].time_ns), None):
        warn(f"{other.name} and {dated[0][1].name} state different times, yet are taken to start together")
    lengths = {
        each.length: part for each, part in zip(recordings, parts, strict=True) if each.length is not None
    }
    if len(lengths) > 1:
        warn(
            f"{lengths[min(lengths)].name} has {min(lengths)} samples and {lengths[max(lengths)].name} has "
            f"{max(lengths)}: all are taken to start together, and a channel that has ended counts as silent"
        )
    channels = check_channels(sum(recording.channels for recording in recordings))
    common = _common_type(recordings, warn)

    def chunks() -> Iterator[Chunk]:
        readers = [recut(each.chunks, max(READ_BYTES // channels, 1)) for each in recordings]
        while True:
            pieces = [next(reader, None) for reader in readers]
            if not (heard := [piece for piece in pieces if piece is not None]):
                return
            dtype = (
                common.dtype if common.is_stated else np.result_type(common.dtype, *heard)
            )  # NaN, if cut off
            rows, column = np.full((channels, max(map(len, heard))), common.zero, dtype), 0
            for piece, each in zip(pieces, recordings, strict=True):
                if piece is not None:
                    rows[column : column + each.channels, : len(piece)] = each.sample_type.joined(
                        piece, common
                    ).T
                column += each.channels
            yield rows.T

    is_known = all(each.length is not None for each in recordings)
    length = max(lengths) if is_known else None
    return replace(
        first, chunks=chunks(), channels=channels, sample_type=common, length=length, is_one_wav=False
    )


def end_to_end(
    parts: Sequence[Part], rate_hz: float | None, warn: Warn, fail: Warn
) -> tuple[Recording, list[Part]]:
    """With the parts in the order used: that of their times, if all are dated. One is open at a time.

    A part that cannot be read, or is unlike the first, is left out and reported to `fail`.
    """
    heads: list[tuple[Part, Recording | None]] = []
    first = None
    for part in parts:
        try:
            head = head_of(part)
            first = first or head
            if difference := _difference(head, first):
                raise LeadlineError(f"it is unlike the files before it: {difference}")
            heads.append((part, replace(head, wav_chunks=None)))  # those of many files would fill memory
        except LeadlineError as error:
            fail(f"{part.name} is left out: {error}")
            heads.append((part, None))
    if first is None:
        raise LeadlineError("none of its files can be read")
    rate_hz = rate_hz or first.sample_rate_hz
    used = [(part, head) for part, head in heads if head]
    if is_dated := all(head.is_dated for _, head in used):
        used.sort(key=lambda pair: first_time_ns(pair[1], rate_hz))
    elif any(head.is_dated for _, head in used):
        undated = next(part for part, head in used if not head.is_dated)
        warn(f"{undated.name} states no time, unlike others, and is taken to adjoin its neighbour")
    if not is_dated and len(used) < len(heads):
        warn("the length of what is left out is not known, so the times after it may be early")

    common = _common_type([head for _, head in used], warn)

    def chunks() -> Iterator[Chunk]:
        for part, head in used:
            with ExitStack() as closing:
                for chunk in _exactly(_opened(part, closing, warn).chunks, head):
                    yield head.sample_type.joined(chunk, common)

    joined = one_after_another([head for _, head in (used if is_dated else heads)], rate_hz)
    with ExitStack() as closing:
        wav_chunks = _opened(used[0][0], closing, lambda _: None).wav_chunks
    joined = replace(joined, chunks=chunks(), sample_type=common, wav_chunks=wav_chunks)
    return joined, [part for part, _ in used]


def one_after_another(heads: Sequence[Recording | None], rate_hz: float | None) -> Recording:
    """All but the samples of these parts joined. None stands for one that is missing."""
    present = [head for head in heads if head]
    return replace(
        present[0],
        length=sum(head.length or 0 for head in present),
        marks=_marks(heads, rate_hz),
        is_dated=any(head.is_dated for head in present),
        is_one_wav=False,
    )


def head_of(part: Part) -> Recording:
    """All but its samples, which are counted if it does not state their number."""
    with ExitStack() as closing:
        recording = part.open(closing, lambda _: None)
        length = sum(map(len, recording.chunks)) if recording.length is None else recording.length
    return replace(recording, chunks=(), length=length)


def _opened(part: Part, closing: ExitStack, warn: Warn) -> Recording:
    """Its warnings and failures bear its name."""
    try:
        return part.open(closing, partial(_named, warn, part.name))
    except LeadlineError as error:
        raise LeadlineError(f"{part.name}: {error}") from None


def _named(warn: Callable[[str], None], name: str, message: str) -> None:
    warn(f"{name}: {message}")


def _difference(one: Recording, other: Recording) -> str:
    for key, unit in (
        ("channels", "channels"),
        ("sample_rate_hz", "samples a second"),
        ("centre_frequency_hz", "Hz as the centre frequency"),
    ):
        if getattr(one, key) != getattr(other, key):
            values = (
                f"{value:.10g}" if value else "none stated" for value in (vars(one)[key], vars(other)[key])
            )
            return f"{' against '.join(values)} {unit}"
    if one.is_complex != other.is_complex:
        return "real against complex samples"
    if one.sample_type.is_stated != other.sample_type.is_stated:
        return "samples with a full scale against a matrix that states none"
    return ""


def _common_type(recordings: Sequence[Recording], warn: Warn) -> SampleType:
    types = [recording.sample_type for recording in recordings]
    common, names = common_type(types), sorted(set(map(str, types)))
    if len(names) > 1:
        assumed = "one full scale" if common.is_stated else "the same units"
        warn(
            f"its files hold {' and '.join(names)}, which are taken to have {assumed}, "
            f"and are read as {common}"
        )
    return common


def _marks(heads: Sequence[Recording | None], rate_hz: float | None) -> tuple[Mark, ...]:
    """A part whose times cannot be set beside those before it follows on from them."""
    is_dated = any(head and head.is_dated for head in heads)
    marks: list[Mark] = []
    offset, is_broken, earlier_ns = 0, False, None
    for head in heads:
        if head is None:
            is_broken = offset > 0
            continue
        own, last = head.marks or (Mark(0, 0, 0),), marks[-1] if marks else None
        start_ns = first_time_ns(head, rate_hz)
        own = (
            replace(own[0], sample=0, time_ns=start_ns),
            *(m for m in own if 0 < m.sample < (head.length or 0)),
        )
        if head.has_local_time and start_ns == earlier_ns:  # files that were cut from one keep its time
            is_comparable = False
        elif is_dated:  # a time with no zone cannot be set beside UTC
            is_comparable = head.is_dated
        else:
            is_comparable = bool(head.marks and last and start_ns > last.time_ns)
        if last or is_comparable or not is_dated:
            shift_ns = time_at(last, offset, rate_hz) - start_ns if last and not is_comparable else 0
            marks += [
                Mark(m.sample + offset, m.time_ns + shift_ns, m.precision_s, is_broken and not m.sample)
                for m in own
            ]
        offset, is_broken, earlier_ns = offset + (head.length or 0), False, start_ns
    return tuple(marks)


def _exactly(chunks: Iterable[Chunk], head: Recording) -> Iterator[Chunk]:
    """Cut or filled with silence to the length first seen, so that the files after it keep their times."""
    left = head.length or 0
    for chunk in chunks:
        yield chunk[:left]
        left = max(left - len(chunk), 0)
    while left:
        rows = min(left, READ_BYTES // head.channels)
        yield np.full((rows, head.channels), head.sample_type.zero, head.sample_type.dtype)
        left -= rows
