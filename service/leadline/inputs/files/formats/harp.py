"""The `harp` chunk of a Scripps HARP's x.wav, which lists the time of each write to its disk, in UTC."""

import struct
from dataclasses import replace
from datetime import datetime

from leadline.inputs.files.times import unix_ns
from leadline.inputs.recording import Mark, Recording, Warn

_HEAD_BYTES = 56
_COUNT = struct.Struct("<36xH")
_ENTRY = struct.Struct("<6BH4I8x")


def with_harp(recording: Recording, body: bytes, warn: Warn) -> Recording:
    """With the times of the writes, and the true sample rate."""
    row_bytes = recording.channels * (recording.sample_type.bits or 32) // 8
    try:
        marks, rate_hz, delays_s = _writes(body, recording.channels, row_bytes)
    except (ValueError, struct.error):
        warn("its harp chunk is damaged, so its times and any gaps are not known")
        return recording
    if rate_hz != recording.sample_rate_hz:
        warn(f"using the {rate_hz} Hz of its harp chunk, and not the header's {recording.sample_rate_hz}")
    # Triton, the HARP's own software, reads them and leaves the samples alone. Nothing states their sign.
    if longest_s := max(map(abs, delays_s), default=0):
        warn(
            f"its harp chunk gives the channels delays of up to {longest_s:.3g} s, which are not applied "
            "and bias the bearings: `leadline calibrate --bearing` measures their phases"
        )
    return replace(recording, marks=marks, is_dated=True, sample_rate_hz=rate_hz)


def _writes(body: bytes, channels: int, row_bytes: int) -> tuple[tuple[Mark, ...], int, set[float]]:
    (count,) = _COUNT.unpack_from(body)
    # Version 2 adds a number for each channel to the head, and to each entry.
    by_channel = struct.Struct(f"<{channels if body[0] in (2, ord('2')) else 0}f")
    marks, rates_hz, sample = [], set(), 0
    delays_s: set[float] = set()
    for n in range(count):
        start = _HEAD_BYTES + by_channel.size + n * (_ENTRY.size + by_channel.size)
        entry = _ENTRY.unpack_from(body, start)
        year, month, day, hour, minute, second, milliseconds, _, size, _, rate_hz = entry
        moment = datetime(2000 + year, month, day, hour, minute, second)
        marks.append(Mark(sample, unix_ns(moment) + milliseconds * 10**6, 0.001))
        rates_hz.add(rate_hz)
        delays_s.update(by_channel.unpack_from(body, start + _ENTRY.size))
        sample += size // row_bytes
    if len(rates_hz) != 1 or 0 in rates_hz:
        raise ValueError
    return tuple(marks), rates_hz.pop(), delays_s
