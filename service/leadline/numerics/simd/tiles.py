"""A block laid out for the kernels: (tiles, sensors) arrays whose elements each hold 16 snapshots.

Snapshot m is lane m // tiles of tile m % tiles. So a tile is an even sample of the whole block,
and the snapshot after any other is the same lane of the next tile.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.lanes import COMPLEX, LANES, REAL, LaneArray, power, splat, sqrt

Samples = NDArray[np.complexfloating[Any, Any]]
Channels = NDArray[np.uintp]  # unsigned, so that indexing by them needs no test for a negative index

# A sample this far above the typical one is garbage, and its power would soon overflow float32.
LARGEST = 1e12
LOUDEST = 1e5  # 100 dB over the typical sample
PROBES = 127  # samples looked at to find the block's order of magnitude


class Tiles(NamedTuple):
    x: LaneArray  # COMPLEX: the samples divided by `scale`, and 0 where `mask` is
    mask: LaneArray  # REAL: 1 for a usable sample, 0 for any other and for padding
    snapshots: int
    scale: float


def tile(samples: Samples, observed: NDArray[np.bool_]) -> Tiles:
    """Lay out (snapshots, sensors) samples at a typical size of 1, masking unobserved and non-finite ones."""
    samples = np.ascontiguousarray(samples, _native(samples.dtype)).view()
    samples.flags.writeable = (
        False  # blocks off the wire are read-only, and numba compiles once for each kind
    )
    x, mask, scale = _tile(samples, observed)
    return Tiles(x, mask, len(samples), scale)


def untile(x: LaneArray, snapshots: int, scale: float, dtype: np.dtype[Any]) -> Samples:
    """The (snapshots, columns) array of COMPLEX tiles, times `scale`."""
    samples = np.empty((snapshots, x.shape[1]), _native(dtype))
    _untile(x, scale, samples)
    return samples


def _native(dtype: np.dtype[Any]) -> type[np.complexfloating[Any, Any]]:
    return np.complex64 if dtype.itemsize == 8 else np.complex128


@step
def _typical_size(samples: Samples, observed: NDArray[np.bool_]) -> float:
    sensors = samples.shape[1]
    for probes in (PROBES, samples.size):  # all samples only if every probe is missing
        logs, count, spacing = 0.0, 0, max(samples.size // probes, 1)
        while math.gcd(spacing, sensors) > 1:  # or the probes would visit only some of the channels
            spacing += 1
        for index in range(0, samples.size, spacing):
            m, n = divmod(index, sensors)
            size = abs(np.complex128(samples[m, n]))
            if observed[m, n] and 1e-300 < size < math.inf:
                logs += math.log(size)
                count += 1
        if count:
            return math.exp(logs / count)
    return 1.0


@kernel
def _tile(samples: Samples, observed: NDArray[np.bool_]) -> tuple[LaneArray, LaneArray, float]:
    snapshots, sensors = samples.shape
    tiles = max(2, -(-snapshots // LANES))
    x, mask = np.zeros((tiles, sensors), COMPLEX), np.zeros((tiles, sensors), REAL)
    scale = _typical_size(samples, observed)
    for t in range(tiles):
        for lane, m in enumerate(range(t, snapshots, tiles)):
            for n in range(sensors):
                re, im = samples[m, n].real / scale, samples[m, n].imag / scale
                if observed[m, n] and abs(re) + abs(im) < LARGEST:
                    x[t, n].re[lane], x[t, n].im[lane], mask[t, n].re[lane] = re, im, 1
    return x, mask, scale


def amplified(tiles: Tiles, gain: float) -> Tiles:
    """Multiplied in place, and limited to the size that the kernels' float32 products can hold."""
    _amplify(tiles.x, gain)
    return Tiles(tiles.x, tiles.mask, tiles.snapshots, tiles.scale / gain)


@kernel
def _amplify(x: LaneArray, gain: float) -> None:
    for t in range(len(x)):
        for n in range(x.shape[1]):
            x[t, n] = x[t, n] / max(splat(1 / gain), sqrt(power(x[t, n])) * (1 / LOUDEST))


@kernel
def scale_channels(
    x: LaneArray, gains: NDArray[np.complex128], channels: NDArray[np.intp], divide: bool
) -> LaneArray:
    """A copy with these channels multiplied, or divided, by their gains."""
    scaled = x.copy()
    for n in channels:
        gain = 1 / gains[n] if divide else gains[n]
        for t in range(len(x)):
            scaled[t, n] = x[t, n] * gain
    return scaled


@kernel
def _untile(x: LaneArray, scale: float, samples: Samples) -> None:
    for t in range(len(x)):
        for lane, m in enumerate(range(t, len(samples), len(x))):
            for n in range(x.shape[1]):
                samples[m, n] = complex(x[t, n].re[lane] * scale, x[t, n].im[lane] * scale)
