"""A source that moves within a block is fitted as neighbouring waves that sound one after another."""

import math
from itertools import pairwise

import numpy as np

from leadline.numerics.bearings.waves.fit import Waves

NEIGHBOURING = 1.2  # beamwidths
LATER = 0.15  # of the block, between the middles of two waves' energy. Half of a sweep gives 0.4
CHANCE = 1.5  # over the root of the snapshots: what steady sources differ by, at 3.7 standard deviations


def sweeps(waves: Waves, snapshots: int, beamwidth: float) -> list[list[int]]:
    """The runs of waves that are each one moving source."""
    slopes = waves.slopes.tolist()
    ordered = sorted(range(len(slopes)), key=slopes.__getitem__)
    pairs = [(a, b) for a, b in pairwise(ordered) if slopes[b] - slopes[a] < NEIGHBOURING * beamwidth]
    if not pairs:
        return []
    energies = (waves.waveforms["re"] ** 2 + waves.waveforms["im"] ** 2).sum(axis=0, dtype=float)
    # A lane holds consecutive snapshots, one from each tile.
    times = np.arange(energies.shape[1]) * len(waves.waveforms) / snapshots
    middles = energies @ times / (energies.sum(axis=1) + 1e-30)
    runs: list[list[int]] = []
    for a, b in pairs:
        if abs(middles[b] - middles[a]) > max(LATER, CHANCE / math.sqrt(snapshots)):
            if runs and runs[-1][-1] == a:
                runs[-1].append(b)
            else:
                runs.append([a, b])
    return runs
