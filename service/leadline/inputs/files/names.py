"""What file names say: their order, their time, and which of a folder's files are recordings."""

import os
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from leadline.inputs.recording import Mark, Warn
from leadline.model.errors import LeadlineError, quote

_AUDIO_SUFFIXES = (".wav", ".w64", ".rf64", ".flac", ".aif", ".aiff", ".caf")
_DATA_SUFFIXES = (".npy", ".mat", ".h5", ".hdf5", ".sio", ".sigmf", ".sigmf-meta", ".leadline")
_RAW_SUFFIXES = (".raw", ".pcm", ".bin", ".dat")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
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
    "z": (r"(?:Z|[-+]\d\d:?\d\d)", _DAY_S),
    "H": (r"\d\d", 3600.0),
    "I": (r"\d\d", 3600.0),
    "M": (r"\d\d", 60.0),
    "S": (r"\d\d", 1.0),
    "f": (r"\d{1,6}", 0.001),
}


def unix_ns(moment: datetime | str) -> int:
    """An ISO 8601 time as Unix nanoseconds. It is UTC unless it names a zone."""
    try:
        parsed = datetime.fromisoformat(moment.strip()) if isinstance(moment, str) else moment
    except ValueError:
        raise LeadlineError(f"{quote(moment)} is not a time such as 2024-05-01T12:00:00Z") from None
    if not 1971 <= parsed.year <= 2200:  # earlier would pass for an offset, later overflows 64 bits
        raise LeadlineError(f"a start time lies between 1971 and 2200, not in {parsed.year}")
    return (parsed.replace(tzinfo=parsed.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000


def iso_time(time_ns: int) -> str:
    return (
        (_EPOCH + timedelta(microseconds=max(-(2**63), min(time_ns, 2**63)) // 1000))
        .isoformat()
        .replace("+00:00", "Z")
    )


def natural_order(names: Iterable[str]) -> list[str]:
    """With numbers by their value, so that 2 comes before 10."""

    def key(name: str) -> list[tuple[int, str]]:
        parts = re.split(r"([0-9]{1,30})", name.casefold())
        return [(int(part), "") if n % 2 else (0, part) for n, part in enumerate(parts)]

    return sorted(sorted(names), key=key)


def recordings_in(folder: str, *, raw: bool) -> tuple[list[str], list[str]]:
    """The folder's recordings in natural order, and the names of whatever else is in it."""
    suffixes = _AUDIO_SUFFIXES + _DATA_SUFFIXES + _RAW_SUFFIXES * raw
    found, others = [], []
    for name in natural_order(os.listdir(folder)):
        path = os.path.join(folder, name)
        if name.startswith(".") or name.lower().endswith(".sigmf-data"):  # hidden, or read by its other half
            continue
        if name.lower().endswith(suffixes) and not os.path.isdir(path):
            found.append(path)
        else:
            others.append(name)
    return found, others


def check_time_format(form: str) -> str:
    letters = re.findall(r"%(.?)", form, re.DOTALL)
    if unknown := [letter for letter in letters if letter not in _FIELDS]:
        raise LeadlineError(f"{quote('%' + unknown[0])} is not among %{' %'.join(_FIELDS)}")
    if repeated := [letter for letter in letters if letters.count(letter) > 1]:
        raise LeadlineError(f"%{repeated[0]} comes twice: months are %m, and minutes %M")
    if not ({"Y", "y"} & set(letters) and {"d", "j"} & set(letters)):
        raise LeadlineError(f"it needs a year and a day, as in %Y%m%d_%H%M%S, unlike {quote(form)}")
    return form


def time_in_name(path: str, form: str, warn: Warn) -> Mark:
    """The first time in the file's name that has this form. With a / in it, the folders count too."""
    name = os.path.abspath(path).replace(os.sep, "/") if "/" in form else os.path.basename(path)
    pieces = re.split("%(.)", form)
    pattern = "".join(_FIELDS[piece][0] if n % 2 else re.escape(piece) for n, piece in enumerate(pieces))
    # A serial number may run into the time, so that is tried only if no time stands clear of other digits.
    for clear in (True, False):
        times_ns = []
        search = rf"(?=(?<!\d)({pattern})(?!\d))" if clear else f"(?=({pattern}))"
        for text in re.findall(search, name, re.IGNORECASE):
            try:
                times_ns.append(unix_ns(datetime.strptime(text, form)))
            except ValueError:
                continue
        if len(set(times_ns)) > 1:
            several = f"its name could mean {iso_time(times_ns[0])} or {iso_time(times_ns[-1])}"
            if not clear:
                raise LeadlineError(f"{several}: add the text around the time to --time-from-name")
            warn(f"{several}, and the first is taken")
        if times_ns:
            return Mark(0, times_ns[0], min(_FIELDS[letter][1] for letter in pieces[1::2]))
    raise LeadlineError(f"its name holds no time of the form {quote(form)}")
