"""One file's time, from what it states, its name and the zone that was given."""

from dataclasses import replace

from leadline.inputs.files.name_times import time_in_name
from leadline.inputs.files.stretches import first_time_ns
from leadline.inputs.files.times import ClockChangeError, iso_time, unix_ns, utc_moment
from leadline.inputs.recording import Recording, Warn
from leadline.inputs.settings import ArraySettings


def dated(recording: Recording, path: str, array: ArraySettings, warn: Warn) -> Recording:
    """A name outranks the file's own time, unless the two agree. The gaps that it states stay."""
    in_zone = recording
    if recording.has_local_time and not recording.is_dated and (array.time_zone or array.time_from_name):
        try:
            in_zone = _in_zone(recording, array)
        except ClockChangeError:
            if not (array.start_time or array.time_from_name):
                raise
    if not array.time_from_name:
        return in_zone
    named = time_in_name(path, array.time_from_name, warn, array.zone)
    stated_ns = first_time_ns(in_zone, array.sample_rate_hz or recording.sample_rate_hz)
    if in_zone.is_dated and _agree(named.time_ns, stated_ns, named.precision_s):
        if in_zone.marks[0].precision_s <= named.precision_s:
            return in_zone
    elif recording.is_dated:
        warn(f"using the time in its name, and not the {iso_time(stated_ns)} that it states")
    later = (replace(m, time_ns=m.time_ns + named.time_ns - stated_ns) for m in in_zone.marks if m.sample > 0)
    return replace(recording, marks=(named, *later), is_dated=True, has_local_time=False)


def _agree(named_ns: int, stated_ns: int, precision_s: float) -> bool:
    """A name's time is cut short, or rounded to the second."""
    return -min(precision_s, 1) < (stated_ns - named_ns) / 1e9 < precision_s


def _in_zone(recording: Recording, array: ArraySettings) -> Recording:
    marks = tuple(
        replace(mark, time_ns=unix_ns(utc_moment(mark.time_ns).replace(tzinfo=None), array.zone))
        for mark in recording.marks
    )
    return replace(recording, marks=marks, is_dated=True)
