"""The list of what `leadline repair` changed, for a person and as CSV."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

UNPREDICTABLE = 0.7  # of a channel's size: such an error is half of its power
MOST_PRINTED = 200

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
]


@dataclass
class _Spell:
    """A run of the output's samples in which one channel had one fault."""

    position: int
    cause: str
    action: str
    first: int
    stop: int
    squared_error_sum: float = 0.0  # over its samples

    @property
    def error(self) -> float | None:
        if self.action != "filled":
            return None
        return math.sqrt(self.squared_error_sum / (self.stop - self.first))


class Changes:
    """`inputs` has the output's column for each position."""

    def __init__(self, rate_hz: float, inputs: list[int]) -> None:
        self._rate_hz, self._inputs = rate_hz, inputs
        self._spells: list[_Spell] = []
        self._latest: dict[int, _Spell] = {}
        self._length = 0

    def add(self, changes: Mapping[int, tuple[str, float | None]], samples: int) -> None:
        """Each position's cause and expected error, in the next so many samples."""
        for position, (cause, error) in changes.items():
            action, spell = _action(error), self._latest.get(position)
            if spell is None or (spell.cause, spell.action, spell.stop) != (cause, action, self._length):
                spell = self._latest[position] = _Spell(position, cause, action, self._length, self._length)
                self._spells.append(spell)
            spell.stop += samples
            spell.squared_error_sum += samples * (error or 0) ** 2
        self._length += samples

    def lines(self) -> Iterator[str]:
        for spell in self._in_order()[:MOST_PRINTED]:
            done = spell.action
            if spell.error is not None:
                done = f"filled in, with an expected error of {spell.error:.0%}"
            elif spell.action == "left":
                done = "left alone, with too few sound channels"
            when = f"{spell.first / self._rate_hz:.1f} to {spell.stop / self._rate_hz:.1f} s"
            yield f"channel {spell.position}, {when}, {spell.cause}: {done}"
        if len(self._spells) > MOST_PRINTED:
            yield f"and {len(self._spells) - MOST_PRINTED} more changes, which --save-changes lists"
        if not self._spells:
            yield "no channel had failed, so nothing was changed"

    def as_csv(self) -> str:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(_COLUMNS)
        for spell in self._in_order():
            place = spell.position, self._inputs[spell.position], spell.first, spell.stop - spell.first
            times_s = spell.first / self._rate_hz, spell.stop / self._rate_hz
            error = "" if spell.error is None else f"{spell.error:.3f}"
            table.writerow([*place, *times_s, spell.cause, spell.action, error])
        return text.getvalue()

    def unpredictable(self) -> set[int]:
        return {spell.position for spell in self._spells if (spell.error or 0) > UNPREDICTABLE}

    def _in_order(self) -> list[_Spell]:
        return sorted(self._spells, key=lambda spell: (spell.position, spell.first))


def _action(error: float | None) -> str:
    if error is None:
        return "turned"
    return "left" if error == math.inf else "filled"
