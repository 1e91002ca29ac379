"""The times in a Broadcast WAV's `bext` chunk."""

import re
import struct
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

_TIMES = struct.Struct("<10s8sQ")  # OriginationDate, OriginationTime and TimeReference
_TIMES_AT = 320
_DAY = timedelta(days=1)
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
        return cls(day, clock, samples / rate_hz if 0 < samples < 2**63 else None)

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
