"""Times and zones as people and recorders spell them."""

import re
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from leadline.model.errors import LeadlineError, quote

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{NO-BREAK SPACE}", "-- ")
_OFFSET = re.compile(r"(?:UTC|GMT)? *([-+]) *(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_LOCAL_AND_ZONE = re.compile(r"(.*\d[T _]+\d[\d:.,]*) *(Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)")


@lru_cache(maxsize=16)
def zone_named(text: str) -> tzinfo:
    """An offset east of Greenwich, as in +10:00, -0330, +10 or UTC-4, or an IANA name in any letter case."""
    name = text.translate(_TYPESET).strip()
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    offset = _OFFSET.fullmatch(name)
    if offset and int(offset[2]) < 24:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    for known in zoneinfo.available_timezones():
        if known.lower() == name.lower().replace(" ", "_"):
            return zoneinfo.ZoneInfo(known)
    raise LeadlineError(f"{quote(text)} is not an offset such as +10:00, or a zone such as Australia/Sydney")


def parse_time(text: str) -> datetime:
    """An ISO 8601 time, which has a zone only if it states one."""
    plain = text.translate(_TYPESET).strip().upper()
    try:
        if zoned := _LOCAL_AND_ZONE.fullmatch(plain):
            return datetime.fromisoformat(zoned[1]).replace(tzinfo=zone_named(zoned[2]))
        return datetime.fromisoformat(plain)
    except ValueError:
        raise LeadlineError(f"{quote(text)} is not a time such as 2024-05-01T12:00:00Z") from None


class ClockChangeError(LeadlineError):
    """A local time came twice, or not at all."""


def unix_ns(moment: datetime | str, zone: tzinfo = UTC) -> int:
    """A time as Unix nanoseconds. It is in `zone` unless it states its own."""
    moment = parse_time(moment) if isinstance(moment, str) else moment
    if not 1971 <= moment.year <= 2200:  # earlier would pass for an offset, later overflows 64 bits
        raise LeadlineError(f"a start time lies between 1971 and 2200, not in {moment.year}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        before, after = (f"{moment.replace(fold=fold):%z}" for fold in (0, 1))
        if before != after:
            raise ClockChangeError(
                f"the clocks of {zone} changed around {moment:%Y-%m-%d %H:%M:%S}, from {before} to {after}: "
                "give the recorder's own offset as --time-zone"
            )
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def utc_moment(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=max(-(2**63), min(time_ns, 2**63)) // 1000)


def iso_time(time_ns: int) -> str:
    return utc_moment(time_ns).isoformat().replace("+00:00", "Z")
