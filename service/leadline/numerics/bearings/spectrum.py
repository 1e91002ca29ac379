"""The beam spectrum of a result: the power of a plane wave that would give each beam, in dB."""

import numpy as np

from leadline.numerics.bearings.beams import diagonal_sums, evaluate, limit_power
from leadline.numerics.bearings.waves.steering import Reals
from leadline.numerics.geometry import Geometry
from leadline.numerics.health.levels import DB_PER_OCTAVE
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.lanes import COMPLEX, LANES, LaneArray, largest, log2, real, splat
from leadline.numerics.simd.tiles import Channels, Tiles

DEPTH = 1e-5  # of the strongest beam: float32 shows nothing true below
SPIKE = 8.0  # times the typical power


def spectrum_db(samples: LaneArray, snapshots: int, channels: int, geometry: Geometry) -> Reals:
    decibels = _decibels(samples, geometry.spectrum_grid, snapshots * channels**2)
    return decibels[: len(geometry.spectrum_slopes)]


def noise_spectrum_db(tiles: Tiles, live: list[int], geometry: Geometry) -> Reals:
    """With no arrival there is no repaired block: this is of the live channels, with their spikes limited."""
    limited = _limited(tiles.x, np.array(live, np.uintp))
    return spectrum_db(limited, tiles.snapshots, len(live), geometry)


@kernel
def _limited(x: LaneArray, live: Channels) -> LaneArray:
    limited = np.zeros(x.shape, COMPLEX)
    for t in range(len(x)):
        for n in live:
            limited[t, n] = limit_power(x[t, n] + 0.0, SPIKE)
    return limited


@kernel
def _decibels(samples: LaneArray, grid: LaneArray, gain: int) -> Reals:
    beams, strongest = evaluate(diagonal_sums(samples), grid), splat(1e-30)
    for g in range(len(grid)):
        strongest = max(strongest, real(beams[g]))
    floor, decibels = splat(DEPTH * largest(strongest)), np.empty(len(grid) * LANES)
    for g in range(len(grid)):
        beams[g] = DB_PER_OCTAVE * log2(max(real(beams[g]), floor) * (1.0 / gain)) + 0j
        for lane in range(LANES):
            decibels[g * LANES + lane] = beams[g].re[lane]
    return decibels
