"""When a block's channels fall into groups of different level: which of them hear the sea?"""

import numpy as np

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.narrowband.effort import Effort
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.observation import Observation, Screened
from leadline.numerics.simd.tiles import Tiles

FALSE_ALARM_RATE = 0.01
BROADSIDE = 0.2  # beamwidths
# Of a group's strongest beam. Groups are 8 dB apart, so a loud one's own noise leaves it a sixth at most.
SHARED = 0.2


def hearing_groups(
    tiles: Tiles, geometry: Geometry, groups: list[list[int]], levels_db: list[float]
) -> list[list[int]]:
    """Those that clearly hear a plane wave. Electrical noise that a group shares is a wave from broadside
    whose waveform the others lack, and counts only if there is nothing else.
    """
    block = Screened(tiles, tiles.snapshots, geometry, FALSE_ALARM_RATE, Effort())
    levelled = Calibration.nominal(geometry.sensors)
    for group, level_db in zip(groups, levels_db, strict=True):
        levelled.gains[group] = 10 ** (level_db / 20)

    def observe(channels: list[int]) -> Observation:
        return Observation(block, np.array(sorted(channels)), levelled, np.empty(0), 1.0)

    def is_heard_by(group: list[int], other: list[int]) -> bool:
        covariance = observe(group + other).tamed.covariance
        own, cross = (covariance[np.ix_(group, channels)].sum() for channels in (group, other))
        strongest = geometry.scan.power(covariance[np.ix_(other, other)], np.array(other)).max()
        return bool(abs(cross) ** 2 > SHARED * own.real * strongest)

    waves = [(group, sine) for group in groups if (sine := _clear_wave(observe(group))) is not None]
    at_sea = [
        group
        for group, sine in waves
        if abs(sine) > BROADSIDE * geometry.beamwidth
        or any(is_heard_by(group, other) for other, _ in waves if other is not group)
    ]
    return at_sea or [group for group, _ in waves]


def _clear_wave(heard: Observation) -> float | None:
    scan = Model(heard, np.empty(0), None).scan
    return scan.sine if scan.gain > 2 * heard.wave_cost else None
