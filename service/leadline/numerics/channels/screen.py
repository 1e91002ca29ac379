"""The first look at a block: faults that need no model of the sea, and the level of the good channels."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import pairwise
from math import hypot, log10
from statistics import median_high
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.model.result import NO_LEVEL_DB
from leadline.numerics.channels import levels
from leadline.numerics.simd.tiles import Tiles

LEAST_USABLE = 0.9  # of what the good channels have. Shorter gaps are masked, and the channel stays in use
SHORTEST_GAP = 4  # samples
LOUD_DB = 14.0  # a channel that is less loud is calibrated, unless the check finds its own noise loud
SILENT_DB = -20.0  # healthy channels sit in nulls of 15 dB
FAINT_DB = -15.0  # is suspect too, if no channel's level lies between it and the others'
STUCK_DB = -20.0  # change between snapshots, for its level, against the good channels'
GAP_DB = 8.0  # between levels, beyond which channels are of different kinds
CHANCE = 4.0  # standard errors by which a level may be off
RAILED = 0.05  # of the samples at the very largest value
FEWEST_IN_GROUP = 3

# Of these groups of channels, at these levels in dB, the ones that hear the sea.
Hearing = Callable[[list[list[int]], list[float]], list[list[int]]]


class Measures(NamedTuple):
    """By channel: counts of samples, and the means in dB of their power and of their change."""

    finite: list[float]
    usable: list[float]
    level_db: list[float]
    error_db: list[float]
    activity_db: list[float]
    railed: list[float]

    def group_level_db(self, group: list[int]) -> float:
        return median_high([self.level_db[n] for n in group])

    def change_db(self, channel: int) -> float:
        return self.activity_db[channel] - self.level_db[channel]


@dataclass(slots=True)
class Screening:
    """`failed` channels are known to be. The others are `tested` against the arrivals, and are `trusted`
    meanwhile unless they are `faint`.
    """

    measures: Measures
    failed: dict[int, str]
    snapshots: int  # that the good channels have
    level_db: float = 0.0  # of the good channels, in the units of the tiles
    tested: list[int] = field(default_factory=list)
    faint: list[int] = field(default_factory=list)  # so low that only a null would excuse them

    @property
    def trusted(self) -> list[int]:
        return [n for n in self.tested if n not in self.faint]

    def is_over(self, channel: int, excess_db: float) -> bool:
        """Whether it is this much louder than the good channels, beyond chance."""
        return self.excess_db(channel) > hypot(excess_db, CHANCE * self.measures.error_db[channel])

    def excess_db(self, channel: int) -> float:
        return self.measures.level_db[channel] - self.level_db

    def channel_levels_db(self) -> NDArray[np.float64]:
        """Every channel's `excess_db`, as a result gives it."""
        pairs = zip(self.measures.level_db, self.measures.usable, strict=True)
        return np.array(
            [max(db - self.level_db, NO_LEVEL_DB) if count else NO_LEVEL_DB for db, count in pairs]
        )


def screen(tiles: Tiles, flagged: Collection[int], hearing: Hearing, last_db: float | None) -> Screening:
    """`hearing` and the last block's level help to tell the good channels when many are not."""
    measures = Measures(*levels.measure(tiles.x, tiles.mask).tolist())
    failed = dict.fromkeys(map(int, flagged), "flagged")
    usable = {n: count for n, count in enumerate(measures.usable) if n not in failed}
    counts = sorted(filter(None, usable.values()), reverse=True)
    most = counts[len(counts) // 4] if counts else 0  # a stuck channel has no gaps when all the others do
    fewest = max(0, min(LEAST_USABLE * most, most - SHORTEST_GAP))
    channels = [n for n, count in usable.items() if count > fewest]
    for n in usable.keys() - channels:
        is_non_finite = tiles.snapshots - measures.finite[n] > measures.finite[n] - usable[n]
        failed[n] = "non_finite" if is_non_finite else "dropouts" if usable[n] else "silent"
    if not channels:
        return Screening(measures, failed, int(most))
    if _are_alike(measures, channels, most):
        return Screening(measures, failed, int(most), measures.group_level_db(channels), channels)

    chance_db = CHANCE * median_high([measures.error_db[n] for n in channels])
    last_db = None if last_db is None else last_db - 20 * log10(tiles.scale)
    good = _good_group(measures, _groups(measures, channels, GAP_DB + chance_db), hearing, last_db)
    screening = Screening(measures, failed, int(most), measures.group_level_db(good))
    _compare(screening, channels, set(good), chance_db)
    return screening


def _are_alike(measures: Measures, channels: list[int], snapshots: float) -> bool:
    """The common case, in which no comparison could find anything."""
    for column in (measures.level_db, measures.activity_db):
        values = [column[n] for n in channels]
        if max(values) - min(values) > GAP_DB:
            return False
    return max([measures.railed[n] for n in channels]) <= max(RAILED * snapshots, 4)


def _groups(measures: Measures, channels: list[int], gap_db: float) -> list[list[int]]:
    """Split at the gaps in activity, most active first. Unlike level, it sets stuck channels apart too."""
    ranked = sorted(channels, key=measures.activity_db.__getitem__, reverse=True)
    groups = [ranked[:1]]
    for above, below in pairwise(ranked):
        if measures.activity_db[above] - measures.activity_db[below] > gap_db:
            groups.append([])
        groups[-1].append(below)
    return groups


def _good_group(
    measures: Measures, groups: list[list[int]], hearing: Hearing, last_db: float | None
) -> list[int]:
    """The good channels need not be the majority."""
    largest = max(groups, key=len)
    sizeable = [group for group in groups if len(group) >= max(FEWEST_IN_GROUP, len(largest) / 5)]
    if len(sizeable) < 2:
        return largest
    # Stuck channels agree with each other as well as a tone at broadside makes them.
    unstuck = [group for group in sizeable if measures.change_db(group[0]) > 3 * STUCK_DB]
    if heard := hearing(unstuck, [measures.group_level_db(group) for group in unstuck]):
        # The loudest, unless it is a few channels with more gain.
        return min(heard, key=lambda group: len(group) < len(largest) / 2)
    moving = [group for group in sizeable if measures.change_db(group[0]) > STUCK_DB] or sizeable
    if last_db is None:
        return max(moving, key=len)
    return min(moving, key=lambda group: abs(measures.group_level_db(group) - last_db))


def _compare(screening: Screening, channels: list[int], good: set[int], chance_db: float) -> None:
    measures = screening.measures
    change_db = median_high([measures.change_db(n) for n in good])
    # A steady tone keeps every channel at its largest value.
    railed = max(
        RAILED * screening.snapshots, 4 * sorted([measures.railed[n] for n in channels])[len(channels) // 4]
    )
    for n in channels:
        excess_db = screening.excess_db(n)
        if excess_db < (SILENT_DB - chance_db if n in good else -hypot(FAINT_DB, chance_db)):
            screening.faint.append(n)
        elif measures.change_db(n) < change_db + STUCK_DB - chance_db:
            screening.failed[n] = "stuck"
        elif measures.railed[n] > railed:
            screening.failed[n] = "clipping"
        elif excess_db > hypot(LOUD_DB, chance_db):
            screening.failed[n] = "loud"
    screening.tested = [n for n in channels if n not in screening.failed]
