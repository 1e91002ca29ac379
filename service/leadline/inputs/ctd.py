"""A sound speed profile from a CTD's or a velocimeter's table, as instruments and spreadsheets save it."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from leadline.model.errors import LeadlineError, quote
from leadline.model.ocean import WATER_SPEEDS_M_S

MAX_BYTES = 2**24
FOOT_M, DECIBAR_M = 0.3048, 0.992
STRAY = 0.2  # of the rows may be no water, as when the probe is in the air. More are in the wrong units

# What a column's name holds, once it is in small letters with spaces between its words.
_NAMES = {
    "speed": r"sound|^(svs?|sv[cdw]m|ssp?|sos|c|speed|vel|velocity|svel|celerity)\b",
    "depth": r"^(?!bottom|max|bot ).*\bdepth|^(z|dep|dep[sf]m|deph)\b",
    "pressure": r"pressure|^(p|pres|press|prdm|prsm|prm)\b",
    "temperature": r"^(?!pot).*\btemp|^(t|t090c|tv290c|t068c)\b",
    "salinity": r"salin|^(s|sal|psal|sal00)\b",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_SEABIRD_NAME = re.compile(r"^# name \d+ = (.*)$", re.M)

Column = NDArray[np.float64]


def read_cast(path: Path) -> list[tuple[float, float]]:
    """(depth, speed) in order of depth. Of a cast that goes down and up again, the way down is taken."""
    try:
        columns = _columns(_text(path))
        return _profile(*_depths_and_speeds(columns))
    except LeadlineError as error:
        raise LeadlineError(f"sound_speed_profile: {path}: {error}") from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise LeadlineError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_BYTES:
        raise LeadlineError(f"it is over {MAX_BYTES} bytes: average the cast in bins of depth")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    else:
        text = raw.decode("utf-8-sig", "replace")  # other encodings differ only in the signs of units
    if "\0" in text:
        raise LeadlineError("it is not text: save it as CSV")
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("\x1a", "")


def _columns(text: str) -> dict[str, Column]:
    """The columns that matter, by what they hold, in metres and seconds."""
    lines = text.splitlines()
    delimiter = _delimiter(lines)
    rows = [(n + 1, _cells(line, delimiter)) for n, line in enumerate(lines)]
    names, rows = _heading(rows, _SEABIRD_NAME.findall(text))
    places = _places(names)
    table = []
    for line, cells in rows:
        wanted = [cells[n] if n < len(cells) else "" for n in places.values()]
        values = [_number(cell) for cell in wanted]
        if (
            not re.search(r"\d", wanted[0])
            or wanted == [names[n] for n in places.values()]
            or _is_comment(cells)
        ):
            continue  # units, a repeated heading or a total
        if any(cells[len(names) :]):
            raise LeadlineError(
                f"line {line} has more values than there are columns: are there decimal commas?"
            )
        for cell, value in zip(wanted, values, strict=True):
            if value is None and cell.lower() not in _BLANKS:
                raise LeadlineError(f"line {line}: {quote(cell)} is not a number")
        if None not in values:
            table.append(values)
    if not table:
        raise LeadlineError("it has no rows of numbers")
    units = rows[0][1] if not any(map(_number, rows[0][1])) else []
    labels = [" ".join([names[n], *units[n : n + 1]]).lower() for n in places.values()]
    scales = [FOOT_M if re.search(r"(?<![a-z])(ft|feet|foot|fps)(?![a-z])", label) else 1 for label in labels]
    return dict(zip(places, (np.array(table) * scales).T, strict=True))


def _delimiter(lines: list[str]) -> str:
    """That of most rows of numbers. With a tab or a semicolon, commas are decimal."""
    numeric = [line for line in lines if re.search(r"\d.*\d", line) and not line.startswith(("#", "*", "%"))]
    found = Counter(next((each for each in "\t;|," if each in line.strip()), " ") for line in numeric)
    return found.most_common(1)[0][0] if found else ","


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        return re.findall(
            r"\S+(?:\s+[(\[][^)\]]*[)\]])?", re.sub(r"(?i)sound\s+", "sound_", line.lstrip("#% "))
        )
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _heading(
    rows: list[tuple[int, list[str]]], names: list[str]
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The columns' names, and the rows under them. Two columns need none."""
    first = next((n for n, (_, cells) in enumerate(rows) if _count_numbers(cells) >= 2), len(rows))
    if names:
        return names, rows[first:]
    for n in reversed(range(len(rows[: first + 50]))):
        if _places_in(rows[n][1]):
            return rows[n][1], [row for row in rows[n + 1 :] if any(row[1])]
    if first < len(rows) and len(numbers := [_number(cell) for cell in rows[first][1] if cell]) == 2:
        is_speed_first = _is_water(np.array(numbers[0], float)) and not _is_water(np.array(numbers[1], float))
        return ["speed", "depth"] if is_speed_first else ["depth", "speed"], rows[first:]
    raise LeadlineError(
        "no heading names the depth or pressure, and the sound speed or the temperature and salinity"
    )


def _places_in(names: list[str]) -> dict[str, int]:
    """The first column of each kind that is needed, if all are there."""
    words = [" ".join(re.findall(r"[a-z0-9]+", name.lower())) for name in names]
    found: dict[str, int] = {}
    for n, name in enumerate(words):
        if kind := next((kind for kind, pattern in _NAMES.items() if re.search(pattern, name)), None):
            found.setdefault(kind, n)
    kinds = ["depth" if "depth" in found else "pressure"]
    kinds += ["speed"] if "speed" in found else ["temperature", "salinity"]
    return {kind: found[kind] for kind in kinds} if set(kinds) <= found.keys() else {}


def _places(names: list[str]) -> dict[str, int]:
    if not (places := _places_in(names)):
        raise LeadlineError(f"the columns {quote(names)} give no depth, or no sound speed")
    return places


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "*", "%")) or (sum(map(bool, cells)) == 1 and _number(cells[0]) is None)


def _count_numbers(cells: list[str]) -> int:
    return sum(_number(cell) is not None for cell in cells)


def _number(cell: str) -> float | None:
    """With a decimal point or comma. Where there are both, the first parts the thousands."""
    cell = re.sub(r"(?<=\d) ?(m|m/s|dbar|°C|PSU)$|[ ']", "", cell)
    if "," in cell and "." in cell:
        cell = cell.replace(min(",", ".", key=cell.index), "")
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) and abs(float(cell)) < 1e12 else None


def _depths_and_speeds(columns: dict[str, Column]) -> tuple[Column, Column]:
    depths_m = columns["depth"] if "depth" in columns else DECIBAR_M * columns["pressure"]
    if np.median(depths_m) < 0:  # heights
        depths_m = -depths_m
    if "speed" in columns:
        return depths_m, columns["speed"]
    if np.median(columns["temperature"]) > 35:
        raise LeadlineError(f"a temperature of {np.median(columns['temperature']):g} is not in Celsius")
    return depths_m, mackenzie_m_s(columns["temperature"], columns["salinity"], depths_m)


def mackenzie_m_s(celsius: Column, salinity: Column, depths_m: Column) -> Column:
    """The speed of sound in sea water, by Mackenzie's equation of nine terms (1981)."""
    by_temperature = np.polynomial.polynomial.polyval(celsius, (1448.96, 4.591, -5.304e-2, 2.374e-4))
    by_depth = depths_m * (1.630e-2 + depths_m * (1.675e-7 - 7.139e-13 * celsius * depths_m))
    return np.asarray(by_temperature + by_depth + (1.340 - 1.025e-2 * celsius) * (salinity - 35))


def _is_water(speeds_m_s: Column) -> NDArray[np.bool_]:
    return (WATER_SPEEDS_M_S[0] <= speeds_m_s) & (speeds_m_s <= WATER_SPEEDS_M_S[1])


def _profile(depths_m: Column, speeds_m_s: Column) -> list[tuple[float, float]]:
    is_water = _is_water(speeds_m_s)
    if np.mean(~is_water[depths_m >= 1]) > STRAY if (depths_m >= 1).any() else not is_water.any():
        low, high = WATER_SPEEDS_M_S
        raise LeadlineError(
            f"sound in water runs at {low} to {high} m/s, unlike {np.median(speeds_m_s[~is_water]):g}: "
            "is it in other units?"
        )
    is_water &= depths_m >= 0
    depths_m, speeds_m_s = depths_m[is_water], speeds_m_s[is_water]
    if not len(depths_m):
        raise LeadlineError("it has no rows from under the surface")
    down = slice(depths_m.argmax() + 1)
    is_return_trip = (
        max(depths_m[0], depths_m[-1]) < depths_m.max() / 2 and 2 * down.stop >= len(depths_m) > 20
    )
    if is_return_trip:
        depths_m, speeds_m_s = depths_m[down], speeds_m_s[down]
    levels_m, level_of = np.unique(depths_m, return_inverse=True)
    means_m_s = np.bincount(level_of, speeds_m_s) / np.bincount(level_of)
    return list(zip(levels_m.tolist(), means_m_s.tolist(), strict=True))
