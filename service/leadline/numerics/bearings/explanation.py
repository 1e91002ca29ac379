"""One way to explain a block, by these waves on these channels, and what it leaves unexplained."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leadline.numerics.bearings import beams
from leadline.numerics.bearings.beams import Scan
from leadline.numerics.bearings.waves.fit import Waves, fit
from leadline.numerics.geometry import Geometry, spread
from leadline.numerics.health.check import Verdicts, check
from leadline.numerics.health.screen import Screening
from leadline.numerics.simd.lanes import COMPLEX
from leadline.numerics.simd.tiles import Tiles, amplify

CLEARLY = 2.0  # times the threshold: a surprise that chance never gives
MISMATCH = 0.03  # of the noise's power. Beyond it the completion repairs better than plane waves do
LEAST_MISMATCH = 1e-5  # of the typical power: what is left when there is no noise at all
# A narrow width would write off as outliers the channels that the model fails to reach. So it is kept
# above this share of the model's worst error on a good channel.
PATIENCE = 0.5
MAX_WIDTH_CHANGES = 3


@dataclass(slots=True)
class Explanation:
    live: list[int]
    waves: Waves | None
    verdicts: Verdicts
    scan: Scan
    threshold: float  # the surprise that makes a beam an arrival

    @property
    def slopes(self) -> list[float]:
        return self.waves.slopes.tolist() if self.waves else []

    def accused(self, eager: bool) -> dict[int, float]:
        """The live channels that are doubtful, or else that stand out as failed, with their errors."""
        channels = [*self.verdicts.failed, *self.verdicts.doubtful] if eager else self.verdicts.failed
        return {n: self.verdicts.errors[n] for n in channels if n in self.live}

    @property
    def is_wanting(self) -> bool:
        """The residuals hold another arrival."""
        return self.scan.surprise > self.threshold

    @property
    def is_clearly_wanting(self) -> bool:
        return self.scan.surprise > CLEARLY * self.threshold

    @property
    def mismatch(self) -> float:
        """The model's own error, where 1 is the most that plane waves are allowed."""
        return self.verdicts.mismatch / (
            MISMATCH * (self.waves.noise if self.waves else 0.0) + LEAST_MISMATCH
        )

    @property
    def is_plane(self) -> bool:
        """The plane waves leave nothing but noise."""
        return not self.is_clearly_wanting and self.mismatch <= 1


class Evidence(NamedTuple):
    """A screened block."""

    tiles: Tiles
    geometry: Geometry
    screening: Screening
    false_alarm_rate: float

    def explain(
        self, live: list[int], slopes: list[float], width: float, mismatch: float = 0.0
    ) -> Explanation:
        """Fit waves from these slopes and this width, expecting this worst error of the model."""
        tiles, geometry, snapshots = self.tiles, self.geometry, self.screening.snapshots
        threshold = _threshold(geometry, live, self.false_alarm_rate)
        if not slopes:
            return Explanation(
                live, None, Verdicts(), _scan_samples(tiles, snapshots, geometry, live), threshold
            )
        channels = np.array(live, np.uintp)
        block = tiles.x, tiles.mask, channels, snapshots
        start, wanted = np.array(slopes), PATIENCE * mismatch
        for _ in range(MAX_WIDTH_CHANGES):
            narrowest = wanted
            waves = Waves(*fit(*block, start, width, narrowest, geometry.steepest))
            verdicts = check(tiles, waves, self.screening, channels)
            start, width, wanted = waves.slopes, waves.width, PATIENCE * verdicts.worst_mismatch
            if wanted < 4 * width and (narrowest < width / 2 or narrowest < 4 * wanted):
                break
        model = waves.waveforms, waves.steering
        scan = Scan(*beams.scan(*block, *model, geometry.scan_grid, geometry.real_share, narrowest))
        return Explanation(live, waves, verdicts, scan, threshold)


def has_arrival(tiles: Tiles, geometry: Geometry, live: list[int], level_db: float) -> bool:
    """Whether these channels, of this level, hear a plane wave."""
    x = tiles.x.copy()
    amplify(x, 10 ** (-level_db / 20))
    scan = _scan_samples(tiles._replace(x=x), tiles.snapshots, geometry, live)
    return scan.surprise > CLEARLY * _threshold(geometry, live, 0.01)


def _threshold(geometry: Geometry, live: list[int], false_alarm_rate: float) -> float:
    """The surprise that noise exceeds in that share of blocks, by Rice's count of the beams' upcrossings."""
    return math.log((1 + math.sqrt(2) * geometry.real_share * spread(live)) / false_alarm_rate)


def _scan_samples(tiles: Tiles, snapshots: int, geometry: Geometry, live: list[int]) -> Scan:
    block = tiles.x, tiles.mask, np.array(live, np.uintp), snapshots
    no_model = np.empty((len(tiles.x), 0), COMPLEX), np.empty((0, geometry.sensors), np.complex64)
    return Scan(*beams.scan(*block, *no_model, geometry.scan_grid, geometry.real_share, 0.0))
