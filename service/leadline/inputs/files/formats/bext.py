"""The times in a Broadcast WAV's `bext` chunk."""

import re
import struct
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

_TIMES = struct.Struct("<10s8sQ")  # OriginationDate, OriginationTime and TimeReference
_TIMES_AT = 320
_DAY = timedelta(days=1)
_LONGEST_COUNT_S = 366 * 86_400  # a count may run on past midnight, but a longer one is only filler
_ACROSS_MIDNIGHT = timedelta(hours=6)  # the clock may be read when a long file is closed


@dataclass(frozen=True)
class Bext:
    """Recorders leave any of these blank. `clock` is when the file was made, which may not be its start."""

    day: date | None
    clock: time | None
    since_midnight_s: float | None  # of the first sample

    @classmethod
    def of(cls, body: bytes, rate_hz: float) -> Self:
        day_text, clock_text, samples = _TIMES.unpack_from(body, _TIMES_AT)
        try:
            year, month, day_of_month = map(int, re.findall(rb"\d+", day_text))
            day = date(year, month, day_of_month)
        except (ValueError, OverflowError):
            day = None
        try:
            hour, minute, second = map(int, re.findall(rb"\d+", clock_text))
            clock = time(hour, minute, second)
        except ValueError:
            clock = None
        since_midnight_s = samples / rate_hz
        return cls(day, clock, since_midnight_s if 0 < since_midnight_s < _LONGEST_COUNT_S else None)

    @property
    def made(self) -> datetime | None:
        return None if self.day is None or self.clock is None else datetime.combine(self.day, self.clock)

    @property
    def start(self) -> datetime | None:
        if self.day is None or self.since_midnight_s is None:
            return self.made
        start = datetime.combine(self.day, time()) + timedelta(seconds=self.since_midnight_s)
        for other in (start - _DAY, start + _DAY):
            if self.made and abs(other - self.made) < _ACROSS_MIDNIGHT:
                return other
        return start


def bext_moved(body: bytes, seconds: float, old_rate_hz: float, rate_hz: float) -> bytes:
    """The chunk of a copy that starts this much later, and may state another sample rate."""
    bext = Bext.of(body, old_rate_hz)
    day_text, clock_text, samples = _TIMES.unpack_from(body, _TIMES_AT)
    if bext.start:
        start = bext.start + timedelta(seconds=seconds)
        day_text, clock_text = f"{start:%Y-%m-%d}".encode(), f"{start:%H:%M:%S}".encode()
        samples = round((start - datetime.combine(start, time())).total_seconds() * rate_hz)
    elif bext.since_midnight_s:
        samples = round((bext.since_midnight_s + seconds) * rate_hz)
    return body[:_TIMES_AT] + _TIMES.pack(day_text, clock_text, samples) + body[_TIMES_AT + _TIMES.size :]
