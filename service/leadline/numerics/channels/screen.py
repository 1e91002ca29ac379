"""The first look at any kind of block: faults that need no model, and the level of the good channels."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import hypot, log10
from statistics import median_high
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.model.band import Band
from leadline.model.kinds import AnyBlock
from leadline.model.result import NO_LEVEL_DB
from leadline.numerics.channels import levels
from leadline.numerics.channels.coherence import groups_in_the_water
from leadline.numerics.simd.tiles import Samples, Tiles, tile, untile
from leadline.numerics.tables import shared

SCREENED_BINS = 32  # of a band. A channel's level is then moved by 1 dB at most by a line of hum
LEAST_USABLE = 0.9  # of what the good channels have. Shorter gaps are masked, and the channel stays in use
SHORTEST_GAP = 4  # samples
LOUD_DB = 14.0  # a channel that is less loud is calibrated, unless the verdict finds its own noise loud
SILENT_DB = -20.0  # healthy channels sit in nulls of 15 dB
FAINT_DB = -15.0  # is suspect too, if no channel's level lies between it and the others'
STUCK_DB = -20.0  # change between samples, for its level, against the good channels'
GAP_DB = 8.0  # between levels, beyond which channels are of different kinds
CHANCE = 4.0  # standard errors by which a level may be off
RAILED = 0.05  # of the samples at the very largest value
FEWEST_IN_GROUP = 3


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
    """`failed` channels are known to be. The others are `tested` against the model, and are `trusted`
    meanwhile unless they are `faint`.
    """

    tiles: Tiles  # the samples that were screened, with unusable ones masked
    measures: Measures
    failed: dict[int, str]
    usable: int  # samples that the good channels have
    has_changed: bool  # the stream's samples have not all been the same
    level_db: float = 0.0  # of the good channels, in the units of the tiles
    tested: list[int] = field(default_factory=list)
    faint: list[int] = field(default_factory=list)  # so low that only a null would excuse them
    amplified: list[int] = field(default_factory=list)  # a group of their own above the good ones

    @property
    def trusted(self) -> list[int]:
        return [n for n in self.tested if n not in self.faint]

    def excess_db(self, channel: int) -> float:
        return self.measures.level_db[channel] - self.level_db

    def is_over(self, channel: int, excess_db: float) -> bool:
        """Whether it is this much louder than the good channels, beyond chance."""
        return self.excess_db(channel) > hypot(excess_db, CHANCE * self.measures.error_db[channel])

    def levels_db(self) -> NDArray[np.float64]:
        """Every channel's `excess_db`, as a result gives it."""
        pairs = zip(self.measures.level_db, self.measures.usable, strict=True)
        return np.array(
            [max(db - self.level_db, NO_LEVEL_DB) if count else NO_LEVEL_DB for db, count in pairs]
        )


class Screen:
    """One stream's. The last block's level helps to tell the good channels when many are not."""

    def __init__(self) -> None:
        self._level_db: float | None = None
        self._has_changed = False

    def apply(self, block: AnyBlock) -> Screening:
        samples, known = _series_of(block)
        series = samples.reshape(-1, block.sensors)
        tiles = tile(series, _unflagged(series.shape, block.dead))
        self._has_changed = levels.mask_frozen(tiles.x, tiles.mask, tiles.snapshots, self._has_changed)
        measures = Measures(*levels.measure(tiles.x, tiles.mask).tolist())
        failed, usable = _with_gaps(measures, known, series)
        screening = Screening(tiles, measures, failed, usable, self._has_changed)
        channels = [n for n in range(block.sensors) if n not in failed]
        if not channels:
            return screening

        if _are_alike(measures, channels, usable):
            screening.level_db, screening.tested = measures.group_level_db(channels), channels
        else:
            chance_db = CHANCE * median_high([measures.error_db[n] for n in channels])
            groups = _groups(measures, channels, GAP_DB + chance_db)
            good = self._good_group(screening, groups, len(samples))
            screening.level_db = measures.group_level_db(good)
            _compare(screening, channels, set(good), chance_db)
        for n, cause in known.items():  # a dead channel's last bit flickers between two values
            if cause == "clipping" and screening.levels_db()[n] < SILENT_DB:
                failed[n] = "silent"
        self._level_db = screening.level_db + 20 * log10(tiles.scale)
        return screening

    def _good_group(self, screening: Screening, groups: list[list[int]], frequencies: int) -> list[int]:
        """The good channels need not be the majority."""
        measures, tiles, largest = screening.measures, screening.tiles, max(groups, key=len)
        sizeable = [group for group in groups if len(group) >= max(FEWEST_IN_GROUP, len(largest) / 5)]
        if len(sizeable) < 2:
            return largest
        # Stuck channels agree with each other as well as a tone at broadside makes them.
        unstuck = [group for group in sizeable if measures.change_db(group[0]) > 3 * STUCK_DB]
        samples = untile(tiles.x, tiles.snapshots, 1.0, np.dtype(complex))
        if coherent := groups_in_the_water(samples.reshape(frequencies, -1, samples.shape[1]), unstuck):
            # The loudest, unless it is a few channels with more gain.
            return min(coherent, key=lambda group: len(group) < len(largest) / 2)
        changing = [group for group in sizeable if measures.change_db(group[0]) > STUCK_DB] or sizeable
        if self._level_db is None:
            return max(changing, key=len)
        last_db = self._level_db - 20 * log10(tiles.scale)
        return min(changing, key=lambda group: abs(measures.group_level_db(group) - last_db))


def _series_of(block: AnyBlock) -> tuple[Samples, dict[int, str]]:
    """(frequencies, samples, sensors), and the faults that the block itself names."""
    flagged = dict.fromkeys(map(int, block.dead), "flagged")
    if not isinstance(block, Band):
        return block.samples[None], flagged
    stride = -(-block.samples.shape[1] // SCREENED_BINS)
    return block.samples[:, ::stride].transpose(1, 0, 2), dict(block.faults) | flagged


@shared(16)
def _unflagged(shape: tuple[int, int], dead: tuple[int, ...]) -> NDArray[np.bool_]:
    unflagged = np.ones(shape, bool)
    unflagged[:, list(dead)] = False
    return unflagged


def _with_gaps(measures: Measures, known: dict[int, str], series: Samples) -> tuple[dict[int, str], int]:
    """The known faults with those of channels that lack samples, and how many the good ones have."""
    failed = dict(known)
    usable = {n: count for n, count in enumerate(measures.usable) if n not in failed}
    counts = sorted(filter(None, usable.values()), reverse=True)
    most = counts[len(counts) // 4] if counts else 0  # a stuck channel has no gaps when all the others do
    fewest = max(0, min(LEAST_USABLE * most, most - SHORTEST_GAP))
    for n, count in usable.items():
        if count > fewest:
            continue
        is_whole = measures.finite[n] == len(series)  # `finite` leaves out frozen samples too
        finite = len(series) if is_whole else int(np.isfinite(series[:, n]).sum())
        if len(series) - finite > finite - count:
            failed[n] = "non_finite"
        elif count:
            failed[n] = "dropouts"
        else:
            failed[n] = "stuck" if not is_whole and np.nan_to_num(series[:, n]).any() else "silent"
    return failed, int(most)


def _are_alike(measures: Measures, channels: list[int], usable: float) -> bool:
    """The common case, in which no comparison could find anything."""
    for column in (measures.level_db, measures.activity_db):
        values = [column[n] for n in channels]
        if max(values) - min(values) > GAP_DB:
            return False
    return max([measures.railed[n] for n in channels]) <= max(RAILED * usable, 4)


def _groups(measures: Measures, channels: list[int], gap_db: float) -> list[list[int]]:
    """Split at the gaps in activity, most active first. Unlike level, it sets stuck channels apart too."""
    ranked = sorted(channels, key=measures.activity_db.__getitem__, reverse=True)
    groups = [ranked[:1]]
    for above, below in pairwise(ranked):
        if measures.activity_db[above] - measures.activity_db[below] > gap_db:
            groups.append([])
        groups[-1].append(below)
    return groups


def _compare(screening: Screening, channels: list[int], good: set[int], chance_db: float) -> None:
    measures = screening.measures
    change_db = median_high([measures.change_db(n) for n in good])
    # A steady tone keeps every channel at its largest value.
    usually_railed = sorted([measures.railed[n] for n in channels])[len(channels) // 4]
    most_railed = max(RAILED * screening.usable, 4 * usually_railed)
    for n in channels:
        excess_db = screening.excess_db(n)
        if excess_db < (SILENT_DB - chance_db if n in good else -hypot(FAINT_DB, chance_db)):
            screening.faint.append(n)
        elif measures.change_db(n) < change_db + STUCK_DB - chance_db:
            screening.failed[n] = "stuck"
        elif measures.railed[n] > most_railed:
            screening.failed[n] = "clipping"
        elif excess_db > hypot(LOUD_DB, chance_db):
            screening.failed[n] = "loud"
        elif excess_db > GAP_DB and n not in good:
            screening.amplified.append(n)
    screening.tested = [n for n in channels if n not in screening.failed]
