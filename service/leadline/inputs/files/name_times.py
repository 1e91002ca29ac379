"""The time in a file's name."""

import os
import re
from datetime import UTC, datetime, tzinfo

from leadline.inputs.files.times import ClockChangeError, iso_time, unix_ns, utc_moment, zone_named
from leadline.inputs.recording import Mark, Warn
from leadline.model.errors import LeadlineError, quote

# Hours alone are no zone where minutes seem to follow in a spelling of the recorder's own, as in +05_30.
_HOURS_ALONE = r"\d\d?(?![\d:]|[-_.](?:30|45)(?!\d))"
_OFFSET = r"[-+\N{MINUS SIGN}](?:\d\d?:\d\d|\d{4}|" + _HOURS_ALONE + ")"
_ZONE = rf"(?:UTC|GMT)?{_OFFSET}|Z|(?:UTC|GMT)(?![-+]\d)"
_DAY_S = 86_400.0
# For each of strptime's fields: what it looks like at its full width, and the seconds that it counts.
_FIELDS = {
    "Y": (r"\d{4}", 366 * _DAY_S),
    "y": (r"\d\d", 366 * _DAY_S),
    "m": (r"\d\d", 31 * _DAY_S),
    "b": ("[a-z]{3}", 31 * _DAY_S),
    "B": ("[a-z]{3,9}", 31 * _DAY_S),
    "d": (r"\d\d", _DAY_S),
    "j": (r"\d{3}", _DAY_S),
    "p": ("[ap]m", _DAY_S),
    "z": (_ZONE, _DAY_S),
    "H": (r"\d\d", 3600.0),
    "I": (r"\d\d", 3600.0),
    "M": (r"\d\d", 60.0),
    "S": (r"\d\d", 1.0),
    "s": (r"\d{10}(?:\d{3}){0,3}", 1.0),  # Unix seconds, or their thousandths, millionths or billionths
    "f": (r"\d{1,9}", 0.001),
}
# Without one of these beside it, a field would give a wrong time.
_NEEDS = {"d": "mbB", "I": "p", "p": "I", "M": "HI", "S": "M", "f": "Ss"}
_UTC_FOLLOWS = re.compile(r"(?:Z|_?UTC)(?![a-z]|[-+]\d)", re.IGNORECASE)
_OFFSET_FOLLOWS = re.compile(r"(?:_?UTC[-+]|\+)\d[\d:]*")


def check_time_format(form: str) -> str:
    letters = re.findall(r"%(.?)", form, re.DOTALL)
    if unknown := [letter for letter in letters if letter not in _FIELDS]:
        raise LeadlineError(f"{quote('%' + unknown[0])} is not among %{' %'.join(_FIELDS)}")
    if repeated := [letter for letter in letters if letters.count(letter) > 1]:
        raise LeadlineError(f"%{repeated[0]} comes twice: months are %m, and minutes %M")
    if "s" in letters:
        if set(letters) - {"s", "f"}:
            raise LeadlineError("%s is a whole Unix time, and takes only %f beside it: seconds are %S")
    elif not ({"Y", "y"} & set(letters) and {"d", "j"} & set(letters)):
        raise LeadlineError(f"it needs a year and a day, as in %Y%m%d_%H%M%S, unlike {quote(form)}")
    for letter in letters:
        if letter in _NEEDS and not set(_NEEDS[letter]) & set(letters):
            hint = ": hours are %H, or %I with %p for AM and PM" if letter in "Ip" else ""
            raise LeadlineError(f"%{letter} needs %{' or %'.join(_NEEDS[letter])} beside it{hint}")
    return form


def time_in_name(path: str, form: str, warn: Warn, zone: tzinfo = UTC) -> Mark:
    """The first time in the file's name that has this form. With a / in it, the folders count too."""
    name = os.path.abspath(path).replace(os.sep, "/") if "/" in form else os.path.basename(path)
    pieces = re.split("%(.)", form)
    pattern = "".join(
        f"(?P<{piece}>{_FIELDS[piece][0]})" if n % 2 else re.escape(piece) for n, piece in enumerate(pieces)
    )
    # A serial number may run into the time, so that is tried only if no time stands clear of other digits.
    for clear in (True, False):
        search = rf"(?=(?<!\d){pattern}(?!\d))" if clear else f"(?={pattern})"
        marks = [
            mark for found in re.finditer(search, name, re.IGNORECASE) if (mark := _mark(found, zone, warn))
        ]
        if others := [mark for mark in marks if mark.time_ns != marks[0].time_ns]:
            several = f"its name could mean {iso_time(marks[0].time_ns)} or {iso_time(others[-1].time_ns)}"
            if not clear:
                raise LeadlineError(f"{several}: add the text around the time to --time-from-name")
            warn(f"{several}, and the first is taken")
        if marks:
            return marks[0]
    raise LeadlineError(f"its name holds no time of the form {quote(form)}")


def _mark(found: re.Match[str], zone: tzinfo, warn: Warn) -> Mark | None:
    """None if the digits are no time."""
    fields = found.groupdict()
    rest = found.string[max(map(found.end, fields)) :]
    precision_s = min(_FIELDS[letter][1] for letter in fields)
    fraction = fields.get("s", "")[10:] + fields.pop("f", "")
    try:
        if "s" in fields:
            moment = utc_moment(int(fields["s"][:10]) * 10**9)
        else:
            if "z" in fields:
                zone = zone_named(fields.pop("z"))
            elif _UTC_FOLLOWS.match(rest):
                zone = UTC
            moment = datetime.strptime(" ".join(fields.values()), " ".join(f"%{key}" for key in fields))
        time_ns = unix_ns(moment, zone) + int(fraction[:9].ljust(9, "0"))
    except ClockChangeError:
        raise
    except ValueError:
        return None
    if "z" not in found.groupdict() and (offset := _OFFSET_FOLLOWS.match(rest)):
        warn(
            f"the {quote(offset[0])} in its name is not taken as a zone: for that, add %z to --time-from-name"
        )
    return Mark(0, time_ns, max(10.0 ** -len(fraction), 0.001) if fraction else precision_s)
