"""A result as one line for a person to read."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from leadline.model.errors import channel_ranges
from leadline.model.result import Bearing, Echo, FailedChannel, Location, Result

_ECHOES_SHOWN = 8
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# No recording is a year long, so an earlier time counts from the start of one that has no date.
_DATED_FROM_NS = 365 * 86_400 * 10**9


def readable(result: Result) -> str:
    """The time, stream, block number, places, bearings and failed channels, safe to print on a terminal."""
    parts = [clock(result.time_ns), f"{result.stream} #{result.seq}"]
    parts += [
        f"{place(each)} (match {each.match:.2f}, track {each.track})" for each in result.locations or ()
    ]
    parts += [_bearing(bearing) for bearing in result.bearings]
    loudest = sorted(result.echoes or (), key=lambda echo: -echo.snr_db)[:_ECHOES_SHOWN]
    parts += [_echo(echo) for echo in result.echoes or () if echo in loudest]
    if unshown := len(result.echoes or ()) - len(loudest):
        parts.append(f"and {unshown} fainter")
    if not (result.bearings or result.echoes or result.locations):
        parts.append(result.status.replace("_", " ") + (f": {result.message}" if result.message else ""))
    elif remarks := [*["may be aliases"] * result.ambiguous, *filter(None, [result.message])]:
        parts.append(f"({'; '.join(remarks)})")
    if result.failed:
        parts.append("failed: " + _failures(result.failed))
    return printable("  ".join(parts))


def is_dated(time_ns: int) -> bool:
    """Whether this is a time of day, and not an offset into a recording with no known start."""
    return time_ns >= _DATED_FROM_NS


def clock(time_ns: int) -> str:
    """UTC to the millisecond, or seconds into an undated recording."""
    if not is_dated(time_ns):
        return f"{time_ns / 1e9:9.3f} s"
    moment = _EPOCH + timedelta(microseconds=time_ns // 1000)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def hertz(frequency_hz: float, band_hz: tuple[float, float] | None) -> str:
    if not band_hz:
        return f"{frequency_hz:g} Hz"
    return "-".join(f"{edge_hz:.0f}" if edge_hz >= 10 else f"{edge_hz:.2g}" for edge_hz in band_hz) + " Hz"


def metres(length_m: float, std_m: float) -> str:
    """To the first figure of its deviation, or to whole metres."""
    decimals = min(max(-math.floor(math.log10(std_m or 1e-6)), 0), 6)
    return f"{length_m:.{decimals}f} m"


def place(location: Location) -> str:
    away, deep = (
        f"{metres(length_m, std_m).removesuffix(' m')} ±{metres(std_m, std_m)}"
        for length_m, std_m in (
            (location.range_m, location.range_std_m),
            (location.depth_m, location.depth_std_m),
        )
    )
    return f"{away} away, {deep} deep"


def printable(text: str) -> str:
    """Someone else's text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _bearing(bearing: Bearing) -> str:
    angle = f"{bearing.angle_deg:+.2f}° ±{max(bearing.std_deg, 0.01):.2f}"
    band = f", {hertz(0, bearing.band_hz)}" if bearing.band_hz else ""
    path = "" if bearing.path_of is None else f", a path of {bearing.path_of}"
    return f"{angle} ({bearing.power_db:+.1f} dB{band}, track {bearing.track}{path})"


def _echo(echo: Echo) -> str:
    rate = "" if echo.range_rate_m_s is None else f", {echo.range_rate_m_s:+.1f} m/s"
    place = f"{metres(echo.range_m, echo.range_std_m)} {echo.angle_deg:+.2f}°"
    return f"{place} ({echo.snr_db:.0f} dB{rate}, track {echo.track})"


def _failures(failed: Iterable[FailedChannel]) -> str:
    by_cause: dict[str, list[int]] = {}
    for failure in failed:
        by_cause.setdefault(failure.cause, []).append(failure.channel)
    return "; ".join(f"{channel_ranges(channels)} {cause}" for cause, channels in by_cause.items())
