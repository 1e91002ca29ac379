"""What only raw samples show of a channel: clipping, freezing and crackle. Crackle is also taken out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from leadline.inputs.recording import Chunk

SPIKE = 6.0  # times the mean size of the samples, which is 4.8 deviations of Gaussian sound
CRACKLING = 5e-4  # of a channel's samples are spikes
CLIPPING = 0.005  # of a channel's samples repeat its largest or smallest value
SHORTEST_FRAME = 32  # samples


@dataclass
class RawCounts:
    """Sums over some samples, by channel."""

    samples: int
    railed: NDArray[np.float64]
    spikes: NDArray[np.float64]
    sizes: NDArray[np.float64]
    is_stuck: NDArray[np.bool_]

    def __add__(self, other: "RawCounts") -> "RawCounts":
        sums = self.railed + other.railed, self.spikes + other.spikes, self.sizes + other.sizes
        return RawCounts(self.samples + other.samples, *sums, self.is_stuck & other.is_stuck)

    @property
    def clipping(self) -> NDArray[np.bool_]:
        return self.railed > CLIPPING * self.samples

    @property
    def crackling(self) -> NDArray[np.bool_]:
        return self.spikes > CRACKLING * self.samples + 3


def without_spikes(samples: Chunk, crossing: int) -> tuple[Chunk, RawCounts]:
    """(channels, samples) with spikes limited, and what was seen. Sound crosses the array in `crossing`.

    A loud sound reaches most channels within a crossing, and raises the limit for all. A spike is on one.
    """
    channels, length = samples.shape
    real = samples.real
    highest, lowest = real.max(axis=1, keepdims=True), real.min(axis=1, keepdims=True)
    at_rail = (real == highest) | (real == lowest)
    railed = np.zeros(channels)
    for n in np.flatnonzero(
        (np.count_nonzero(at_rail, axis=1) > CLIPPING * length) & (highest > lowest)[:, 0]
    ):
        railed[n] = np.count_nonzero(at_rail[n, 1:] & (real[n, 1:] == real[n, :-1]))

    with np.errstate(invalid="ignore", over="ignore"):
        middle = np.nan_to_num(samples.mean(axis=1, keepdims=True), posinf=0, neginf=0)
        sizes = np.abs(samples - middle)
        starts = np.arange(0, length, max(crossing, SHORTEST_FRAME))
        lengths = np.diff(starts, append=length)
        means = np.nan_to_num(np.add.reduceat(sizes, starts, axis=1) / lengths, posinf=0)
        usual = means.mean(axis=1, keepdims=True) + 1e-30
        sounding = usual[:, 0] > 0.1 * np.median(usual)
        loudness = ndimage.maximum_filter1d(np.median((means / usual)[sounding], axis=0), 3)
        limits = SPIKE * usual * np.maximum(loudness, 1)
        spikes = np.zeros(channels)
        for n in np.flatnonzero((np.maximum.reduceat(sizes, starts, axis=1) > limits).any(axis=1)):
            limit = np.repeat(limits[n], lengths)
            over = np.flatnonzero(sizes[n] > limit)
            samples[n, over] = middle[n] + (samples[n, over] - middle[n]) * limit[over] / sizes[n, over]
            spikes[n] = len(over)
        total_sizes = usual[:, 0] * length
    is_stuck = (highest == lowest)[:, 0] & (samples[:, 0] != 0)
    return samples, RawCounts(length, railed, spikes, total_sizes, is_stuck)
