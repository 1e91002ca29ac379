"""The list of what `leadline repair` changed, for a person and as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

UNPREDICTABLE = 0.7  # of a channel's size: such an error is half of its power
MOST_PRINTED = 200
JOINED_S = 1.0  # like changes that are no further apart are listed as one

_COLUMNS = [
    "channel",
    "input",
    "first_sample",
    "samples",
    "start_s",
    "end_s",
    "cause",
    "action",
    "expected_error",
    "affected_samples",
]


@dataclass(frozen=True, kw_only=True)
class Change:
    """What was done to `count` of one channel's samples, from `first` to before `stop`."""

    position: int
    cause: str
    action: Literal["filled", "turned", "left"]
    first: int
    stop: int
    count: int
    error: float = 0.0  # that is expected of a fill, as a share of the channel's size

    def joined(self, later: "Change") -> "Change":
        count = self.count + later.count
        error = math.sqrt((self.count * self.error**2 + later.count * later.error**2) / count)
        return replace(self, stop=later.stop, count=count, error=error)


class Changes:
    """`inputs` has the output's column for each position."""

    def __init__(self, rate_hz: float, inputs: list[int]) -> None:
        self._rate_hz, self._inputs = rate_hz, inputs
        self._alike: dict[tuple[int, str, str], list[Change]] = {}
        self.length = 0

    def add(self, changes: Iterable[Change], samples: int) -> None:
        """Those in the next so many samples, counted from the first of them."""
        for change in changes:
            placed = replace(change, first=self.length + change.first, stop=self.length + change.stop)
            alike = self._alike.setdefault((change.position, change.cause, change.action), [])
            if alike and placed.first - alike[-1].stop <= JOINED_S * self._rate_hz:
                alike[-1] = alike[-1].joined(placed)
            else:
                alike.append(placed)
        self.length += samples

    def lines(self) -> Iterator[str]:
        changes = self._in_order()
        for change in changes[:MOST_PRINTED]:
            when = f"{change.first / self._rate_hz:.1f} to {change.stop / self._rate_hz:.1f} s"
            yield f"channel {change.position}, {when}, {change.cause}: {self._done(change)}"
        if len(changes) > MOST_PRINTED:
            yield f"and {len(changes) - MOST_PRINTED} more changes, which --save-changes lists"
        if not changes:
            yield "no channel had failed, so nothing was changed"
        elif all(change.action == "left" for change in changes):
            yield "nothing was changed"

    def as_csv(self) -> str:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(_COLUMNS)
        for change in self._in_order():
            place = change.position, self._inputs[change.position], change.first, change.stop - change.first
            times_s = change.first / self._rate_hz, change.stop / self._rate_hz
            error = f"{change.error:.3f}" if change.action == "filled" else ""
            table.writerow([*place, *times_s, change.cause, change.action, error, change.count])
        return text.getvalue()

    def unpredictable(self) -> set[int]:
        return {change.position for change in self._in_order() if change.error > UNPREDICTABLE}

    def _done(self, change: Change) -> str:
        if change.cause == "swapped":
            return "left alone: give the inputs' true order with --channels"
        done = {
            "filled": f"filled in, with an expected error of {change.error:.0%}",
            "turned": "turned",
            "left": "left alone, since no fill is expected to be better",
        }[change.action]
        if change.count == 1:
            return f"1 sample {done}"
        if change.count < max(change.stop - change.first, 0.1 * self._rate_hz):  # the times do not show it
            return f"{change.count} samples {done}"
        return done

    def _in_order(self) -> list[Change]:
        changes = (change for alike in self._alike.values() for change in alike)
        return sorted(changes, key=lambda change: (change.position, change.first))
