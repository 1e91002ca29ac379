"""The times that recorders write into a WAV's chunks."""

import re
import struct
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from leadline.inputs.files.formats.bext import Bext
from leadline.inputs.files.formats.guano import STRETCHES, guano_fields, guano_start, guano_stretches
from leadline.inputs.files.formats.harp import with_harp
from leadline.inputs.files.times import unix_ns
from leadline.inputs.recording import Mark, Recording, Warn
from leadline.model.errors import quote

_TIME_CHUNKS = (b"harp", b"guan", b"bext", b"auxi", b"wamd", b"iXML", b"LIST")

UNREADABLE = (KeyError, ValueError, OverflowError, struct.error)
_TIMECODE_SLACK_S = 60  # a recorder's clock and its count of samples drift apart by less
_DATE = re.compile(rb"(?:19|20)\d\d[-:/]\d\d[-:/]\d\d(?:[ T]\d\d:\d\d:\d\d)?|\d\d:\d\d:\d\d \d\d/\d\d/\d{4}")


def with_times(recording: Recording, chunks: dict[bytes, bytes], warn: Warn) -> Recording:
    """Dated by the best chunk. A time with no zone only shows gaps, and any other is only reported."""
    if b"harp" in chunks:
        recording = with_harp(recording, chunks[b"harp"], warn)
    guano = guano_fields(chunks.get(b"guan", b""))
    if recording.is_dated and STRETCHES not in guano:
        return recording
    with suppress(*UNREADABLE):
        return _with_guano(recording, guano)
    with suppress(*UNREADABLE):
        return _with_bext(recording, Bext.of(chunks[b"bext"], recording.sample_rate_hz or 1), warn)
    with suppress(*UNREADABLE):
        year, month, _, day, hour, minute, second, milliseconds = struct.unpack_from("<8H", chunks[b"auxi"])
        return _starting(
            recording, "auxi", datetime(year, month, day, hour, minute, second, 1000 * milliseconds), 1
        )
    for name, body in chunks.items():
        if name in _TIME_CHUNKS and (found := _DATE.search(body)):
            return replace(
                recording, unused_time=f"the {quote(found[0].decode())} in its {name.decode()} chunk"
            )
    return recording


def _starting(recording: Recording, chunk: str, start: datetime, precision_s: float) -> Recording:
    marks = (Mark(0, unix_ns(start), precision_s),)
    if start.tzinfo:
        return replace(recording, marks=marks, is_dated=True)
    unused_time = f"the time in its {chunk} chunk, {start}, has no zone and"
    return replace(recording, marks=marks, has_local_time=True, unused_time=unused_time)


def _with_guano(recording: Recording, fields: dict[str, str]) -> Recording:
    stretches = guano_stretches(fields)
    if stretches and "Timestamp" not in fields:
        return replace(recording, marks=stretches)
    recording = _starting(recording, "guan", *guano_start(fields))
    (start,) = recording.marks
    marks = tuple(
        replace(mark, time_ns=start.time_ns + mark.time_ns, precision_s=start.precision_s)
        for mark in stretches
    )
    return replace(recording, marks=marks or recording.marks)


def _with_bext(recording: Recording, bext: Bext, warn: Warn) -> Recording:
    start, made = bext.start, bext.made
    if start is None:
        if bext.since_midnight_s is None:
            raise ValueError
        return replace(recording, marks=(Mark(0, round(bext.since_midnight_s * 1e9), 1e-6),))
    timed = _starting(recording, "bext", start, 1 if bext.since_midnight_s is None else 1e-6)
    lasts_s = (recording.length or 0) / (recording.sample_rate_hz or 1)
    if made and not -_TIMECODE_SLACK_S < (made - start).total_seconds() < lasts_s + _TIMECODE_SLACK_S:
        warn(
            f"its bext chunk was made at {made}, yet its TimeReference is {start}, which is believed: "
            "if that is a timecode and no time of day, date the samples with --start-time or --time-from-name"
        )
    return timed
