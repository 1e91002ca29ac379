"""The times that recorders write into a WAV's chunks."""

import re
import struct
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from leadline.inputs.files.names import unix_ns
from leadline.inputs.recording import Mark, Recording, Warn
from leadline.model.errors import quote

TIME_CHUNKS = (b"harp", b"guan", b"bext", b"auxi", b"wamd", b"iXML", b"LIST")

_HARP_HEAD_BYTES, _HARP_ENTRY = 56, struct.Struct("<6BH4I8x")
_BEXT = struct.Struct("<320x10s8sQ")  # the date, the time, and the samples since midnight
_TIMECODE_SLACK_S = 2
_DATE = re.compile(rb"(?:19|20)\d\d[-:/]\d\d[-:/]\d\d(?:[ T]\d\d:\d\d:\d\d)?|\d\d:\d\d:\d\d \d\d/\d\d/\d{4}")


def with_times(recording: Recording, chunks: dict[bytes, bytes], row_bytes: int, warn: Warn) -> Recording:
    """Dated by the best chunk. A time with no zone only shows gaps, and any other is only reported."""
    if b"harp" in chunks:
        try:
            return _harp(recording, chunks[b"harp"], row_bytes, warn)
        except (ValueError, struct.error):
            warn("its harp chunk is damaged, so its times and any gaps are not known")
    for name, read in ((b"guan", _guano), (b"bext", _broadcast), (b"auxi", _auxiliary)):
        with suppress(KeyError, ValueError, OverflowError, struct.error):
            moment, precision_s = read(chunks[name], recording.sample_rate_hz or 1)
            return replace(
                recording,
                marks=(Mark(0, unix_ns(moment), precision_s),),
                is_dated=moment.tzinfo is not None,
                unused_time=f"the time in its {name.decode()} chunk, {moment}, has no zone and",
            )
    for name, body in chunks.items():
        if name in TIME_CHUNKS and (found := _DATE.search(body)):
            return replace(
                recording, unused_time=f"the {quote(found[0].decode())} in its {name.decode()} chunk"
            )
    return recording


def _harp(recording: Recording, body: bytes, row_bytes: int, warn: Warn) -> Recording:
    """A Scripps HARP's x.wav lists the time of each write to its disk, in UTC, with the true sample rate."""
    (count,) = struct.unpack_from("<H", body, 36)
    extra = 4 * recording.channels * (body[0] in (2, ord("2")))  # version 2 has a number for each channel
    marks, rates_hz, sample = [], [], 0
    for n in range(count):
        entry = _HARP_ENTRY.unpack_from(body, _HARP_HEAD_BYTES + extra + n * (_HARP_ENTRY.size + extra))
        year, month, day, hour, minute, second, milliseconds, _, size, _, rate_hz = entry
        moment = datetime(2000 + year, month, day, hour, minute, second)
        marks.append(Mark(sample, unix_ns(moment) + milliseconds * 10**6, 0.001))
        rates_hz.append(rate_hz)
        sample += size // row_bytes
    if len(set(rates_hz)) != 1 or not rates_hz[0]:
        raise ValueError
    if rates_hz[0] != recording.sample_rate_hz:
        warn(f"using the {rates_hz[0]} Hz of its harp chunk, and not the header's {recording.sample_rate_hz}")
    return replace(recording, marks=tuple(marks), is_dated=True, sample_rate_hz=rates_hz[0])


def _guano(body: bytes, rate_hz: float) -> tuple[datetime, float]:
    if not (found := re.search(rb"(?m)^[^\S\n]*Timestamp\s*:\s*([ -~]+)", body)):
        raise KeyError
    return datetime.fromisoformat(found[1].decode().strip()), 0.001 if b"." in found[1] else 1


def _broadcast(body: bytes, rate_hz: float) -> tuple[datetime, float]:
    """The count of samples since midnight is finer, but may be a film's timecode and no time of day."""
    date, clock, samples = _BEXT.unpack_from(body)
    year, month, day, hour, minute, second = map(int, re.findall(rb"\d+", date + b" " + clock))
    moment = datetime(year, month, day, hour, minute, second)
    finer_s = samples / rate_hz - (3600 * hour + 60 * minute + second)
    if samples and abs(finer_s) < _TIMECODE_SLACK_S:
        return moment + timedelta(seconds=finer_s), 1e-6
    return moment, 1


def _auxiliary(body: bytes, rate_hz: float) -> tuple[datetime, float]:
    year, month, _, day, hour, minute, second, milliseconds = struct.unpack_from("<8H", body)
    return datetime(year, month, day, hour, minute, second, 1000 * milliseconds), 1
