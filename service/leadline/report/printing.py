"""Results on standard output, as readable lines, JSON Lines or CSV."""

import csv
import json
import sys
from typing import Literal

from leadline.messages import wire
from leadline.model.errors import LeadlineError
from leadline.model.result import Result
from leadline.report.lines import clock, is_dated, printable, readable

Style = Literal["lines", "json", "csv"]

_BLOCK_COLUMNS = ("file", "stream", "seq", "time_ns", "time", "frequency_hz", "status", "ambiguous", "failed")
_BEARING_COLUMNS = (
    "angle_deg",
    "std_deg",
    "power_db",
    "track",
    "snr_db",
    "low_hz",
    "high_hz",
    "message",
    "path_of",
)
_ECHO_COLUMNS = (
    "range_m",
    "angle_deg",
    "range_std_m",
    "std_deg",
    "snr_db",
    "track",
    "range_rate_m_s",
    "message",
)
_LOCATION_COLUMNS = ("range_m", "depth_m", "range_std_m", "depth_std_m", "match", "track", "message")


class Printer:
    """If `headings`, readable lines come under the name of their input."""

    def __init__(self, style: Style, *, headings: bool = False) -> None:
        self._style = style
        self._headings = headings
        self._last_name: str | None = None
        self._columns: tuple[str, ...] = ()

    def add(self, name: str, result: Result) -> None:
        try:
            if self._style == "json":
                print(json.dumps({"file": name} | wire.result_map(result), allow_nan=False))
            elif self._style == "csv":
                self._add_rows(name, result)
            else:
                if self._headings and name != self._last_name:
                    print(f"{printable(name)}:")
                print(readable(result))
            sys.stdout.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise LeadlineError(f"cannot write the results: {error.strerror}") from None
        self._last_name = name

    def _add_rows(self, name: str, result: Result) -> None:
        """A row for each thing found, or one with those cells empty."""
        (columns, found), writer = _found(result), csv.writer(sys.stdout, lineterminator="\n")
        if columns != self._columns:
            writer.writerow([*_BLOCK_COLUMNS, *columns])
        for each in found or [{}]:
            cells = each | {"message": _text(result.message)}
            writer.writerow([*_block_cells(name, result), *(cells.get(column, "") for column in columns)])
        self._columns = columns


def _found(result: Result) -> tuple[tuple[str, ...], list[dict[str, object]]]:
    """In an ocean the bearings are those of paths, and the places are what is wanted."""
    if result.locations is not None:
        return _LOCATION_COLUMNS, [vars(location) for location in result.locations]
    if result.echoes is not None:
        return _ECHO_COLUMNS, [vars(echo) for echo in result.echoes]
    edges = "low_hz", "high_hz"
    return _BEARING_COLUMNS, [
        vars(b) | dict(zip(edges, b.band_hz or (), strict=False)) for b in result.bearings
    ]


def _block_cells(name: str, result: Result) -> tuple[object, ...]:
    return (
        _text(name),
        _text(result.stream),
        result.seq,
        result.time_ns,
        clock(result.time_ns) if is_dated(result.time_ns) else result.time_ns / 1e9,
        result.frequency_hz,
        result.status,
        str(result.ambiguous).lower(),
        " ".join(f"{failure.channel}:{failure.cause}" for failure in result.failed),
    )


def _text(cell: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    cell = printable(cell)
    return "'" + cell if cell != "-" and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
