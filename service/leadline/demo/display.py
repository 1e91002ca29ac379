"""True against estimated bearings, places and faults: a table for a terminal, or a line for anything else."""

import math
from collections.abc import Iterable

from rich.console import Group
from rich.table import Table
from rich.text import Text

from leadline.messages.truth import TruthMessage
from leadline.model.errors import channel_ranges
from leadline.model.result import Bearing, Echo, Location, Result
from leadline.report.lines import place, readable

MATCH_DEG = 3.0  # further off than this, a bearing is not that source's
MATCH_RANGE, MATCH_DEPTH_M = 0.1, 6.0  # the same for a place. The first is a share of its range
LEAST_STD_DEG = 0.001  # a smaller deviation would be printed as zero

Contact = Bearing | Echo
Pair = tuple[float | None, Contact | None]


def pair_up(true_angles_deg: Iterable[float], bearings: Iterable[Contact]) -> list[Pair]:
    """Each source with its bearing, the closest pairs first served; then the bearings left over."""
    angles_deg, spare = sorted(true_angles_deg, reverse=True), list(bearings)
    found: dict[int, Contact] = {}
    candidates = [(abs(b.angle_deg - angle), n, b) for n, angle in enumerate(angles_deg) for b in spare]
    for miss_deg, n, bearing in sorted(candidates, key=lambda candidate: candidate[0]):
        if miss_deg <= MATCH_DEG and n not in found and bearing in spare:
            found[n] = bearing
            spare.remove(bearing)
    return [*((angle, found.get(n)) for n, angle in enumerate(angles_deg)), *((None, b) for b in spare)]


def location_of(true_place_m: tuple[float, float], result: Result) -> Location | None:
    range_m, depth_m = true_place_m
    for location in result.locations or ():
        if (
            abs(location.range_m / range_m - 1) < MATCH_RANGE
            and abs(location.depth_m - depth_m) < MATCH_DEPTH_M
        ):
            return location
    return None


class Score:
    """How the estimates have done so far."""

    def __init__(self) -> None:
        self._blocks = self._sources = self._found = self._false = 0
        self._squared_error = 0.0
        self._places = self._located = 0

    def add(self, result: Result, truth: TruthMessage) -> None:
        self._blocks += 1
        if result.locations is not None:  # its bearings are those of paths, which have no truth
            self._places += len(truth.places_m)
            self._located += sum(bool(location_of(place_m, result)) for place_m in truth.places_m)
            return
        self._sources += len(truth.angles_deg)
        for angle_deg, bearing in pair_up(truth.angles_deg, result.echoes or result.bearings):
            if angle_deg is None:
                self._false += 1
            elif bearing:
                self._found += 1
                self._squared_error += (bearing.angle_deg - angle_deg) ** 2

    def __str__(self) -> str:
        if self._places:
            return f"{self._blocks} blocks: {self._located} of {self._places} places found"
        error = f", RMS error {math.sqrt(self._squared_error / self._found):.3f}°" if self._found else ""
        found = f"{self._found} of {self._sources} bearings found"
        return f"{self._blocks} blocks: {found}, {self._false} false{error}"


def line(result: Result, truth: TruthMessage) -> str:
    angles = " ".join(f"{angle_deg:+.2f}°" for angle_deg in truth.angles_deg) or "none"
    failed = channel_ranges(fault.channel for fault in truth.failed) or "none"
    true = (
        f"places: {'; '.join(map(_true_place, truth.places_m))}" if truth.places_m else f"bearings: {angles}"
    )
    return f"{readable(result)}\n    true {true}  truly failed: {failed}"


def _true_place(place_m: tuple[float, float]) -> str:
    return f"{place_m[0]:.0f} m away, {place_m[1]:.0f} m deep"


def screen(result: Result, truth: TruthMessage, score: Score) -> Group:
    """One stream's part of the table."""
    heading = Text.assemble((result.stream, "bold reverse"), f": {score}")
    status = Text(
        f"  {result.message or result.status.replace('_', ' ')}", "dim", no_wrap=True, overflow="ellipsis"
    )
    has_status = result.message or result.status != "ok"
    found = _bearings(result, truth) if result.locations is None else _places(result, truth)
    return Group(heading, found, _channels(result, truth), *[status] * bool(has_status))


def _places(result: Result, truth: TruthMessage) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 2), show_header=False)
    for place_m in truth.places_m:
        table.add_row("True place ", _true_place(place_m))
    for location in result.locations or ():
        table.add_row("Estimated", Text(f"{place(location)}, match {location.match:.2f}", "bold"))
    table.add_row("Paths", " ".join(f"{bearing.angle_deg:+.1f}°" for bearing in result.bearings) or "none")
    if result.repaired_by == "completion":
        start = "warm" if result.warm else "cold"
        table.add_row("Repair", f"l1 completion, {start}, rank {result.rank}, iterations {result.iterations}")
    return table


def _bearings(result: Result, truth: TruthMessage) -> Table:
    table = Table(box=None, header_style="dim")
    for title in (
        "True",
        "Estimated",
        "Error",
        "± 1 std",
        "Level" if result.echoes is None else "Range",
        "Track",
    ):
        table.add_column(title, justify="right", min_width=9)
    for angle_deg, contact in pair_up(truth.angles_deg, result.echoes or result.bearings):
        true = "none" if angle_deg is None else f"{angle_deg:+.2f}°"
        if contact is None:
            table.add_row(true, "missed", style="yellow")
            continue
        table.add_row(
            true,
            Text(f"{contact.angle_deg:+.2f}°", "bold"),
            "" if angle_deg is None else f"{contact.angle_deg - angle_deg:+.3f}°",
            f"{contact.std_deg:.3f}°" if contact.std_deg >= LEAST_STD_DEG else f"<{LEAST_STD_DEG}°",
            f"{contact.range_m:.1f} m" if isinstance(contact, Echo) else f"{contact.power_db:+.1f} dB",
            str(contact.track),
            style="yellow" if angle_deg is None else "",
        )
    return table


def _channels(result: Result, truth: TruthMessage) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 2), show_header=False)
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    kinds = {fault.channel: fault.kind for fault in truth.failed}
    causes = {failure.channel: failure.cause for failure in result.failed}
    for title, failed in (("True faults", kinds), ("Found", causes)):
        marks = (("X", "bold red") if n in failed else ("o", "green") for n in range(result.sensors))
        groups = (
            f"{channel_ranges(n for n in failed if failed[n] == name)} {name}"
            for name in dict.fromkeys(failed.values())
        )
        table.add_row(title, Text.assemble(*marks), Text("; ".join(groups) or "none"))
    return table
