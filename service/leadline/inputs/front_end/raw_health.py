"""What only raw samples show of a channel: clipping, freezing and crackle. Crackle is also taken out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from leadline.inputs.recording import Chunk

SPIKE = 6.0  # times the mean size of the samples, which is 4.8 deviations of Gaussian sound
NEIGHBOURS = 4  # are asked whether they heard a spike too, so that one which crackles is outvoted
CLICK_SPREAD = 3.0  # a click's peak differs by less between neighbours, wherever it falls between samples
CRACKLING = 5e-4  # of a channel's samples are spikes
CLIPPING = 0.005  # of a channel's samples are held at its largest or smallest value
JUST_INSIDE = 0.98  # of the range of the other samples
PILED = 4  # times as many as at the next values inside. A rounded tone has under 2.5
SHORTEST_FRAME = 32  # samples

_PROBES = 256  # samples give a channel's mean size to 5 %
_GAUSSIAN_RANGE = 14.0  # times the mean size, or 11 deviations, which Gaussian sound does not span

Places = tuple[float, ...]  # of the channels along the line, in samples of sound's travel
Times = NDArray[np.intp]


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


def without_spikes(samples: Chunk, places: Places) -> tuple[Chunk, RawCounts]:
    """(channels, samples) with spikes blanked in place, and what was seen."""
    channels, length = samples.shape
    real = samples.real
    highest, lowest = real.max(axis=1, keepdims=True), real.min(axis=1, keepdims=True)
    at_rail = (real == highest) | (real == lowest)
    railed = np.zeros(channels)
    for n in np.flatnonzero(
        (np.count_nonzero(at_rail, axis=1) > CLIPPING * length) & (highest > lowest)[:, 0]
    ):
        railed[n] = _railed(real[n], at_rail[n])

    with np.errstate(invalid="ignore", over="ignore"):
        middle = np.nan_to_num(samples.mean(axis=1, keepdims=True), posinf=0, neginf=0)
        sizes = np.abs(samples - middle)
        usual, found = _find_spikes(sizes, np.array(places))
        total_sizes = usual * length
    spikes = np.zeros(channels)
    for channel, times in found.items():
        samples[channel, times] = middle[channel]
        spikes[channel] = len(times)
    is_stuck = (highest == lowest)[:, 0] & (samples[:, 0] != 0)
    return samples, RawCounts(length, railed, spikes, total_sizes, is_stuck)


def _railed(values: Chunk, at_rail: NDArray[np.bool_]) -> int:
    """Samples at the extremes are clipped if far fewer lie just inside them, or else if they repeat."""
    inside = values[~at_rail].astype(float)
    if len(inside) and at_rail.sum() > PILED * np.sum(
        np.abs(inside - inside.min() - np.ptp(inside) / 2) >= JUST_INSIDE * np.ptp(inside) / 2
    ):
        return int(at_rail.sum())
    return int(np.count_nonzero(at_rail[1:] & (values[1:] == values[:-1])))


def may_crackle(samples: Chunk) -> bool:
    """A quick look at (samples, channels) with no large DC offset, which spares clean sound the search."""
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.abs(samples) if np.iscomplexobj(samples) else samples
        probes = values[:: math.ceil(len(values) / _PROBES)]
        usual = np.abs(probes - probes.mean(axis=0)).mean(axis=0)
        return bool((np.ptp(values, axis=0) > _GAUSSIAN_RANGE * usual).any())


def _find_spikes(sizes: Chunk, places: Chunk) -> tuple[Chunk, dict[int, Times]]:
    """Each channel's usual size, and the times of its spikes. `sizes` are (channels, samples).

    A spike is on one channel. A loud sound reaches most channels within a crossing of the array, and raises
    the limit for all. A click is too short for that, but the neighbouring channels hear it too.
    """
    length = sizes.shape[1]
    starts = np.arange(0, length, max(math.ceil(np.ptp(places)), SHORTEST_FRAME))
    lengths = np.diff(starts, append=length)
    means = np.nan_to_num(np.add.reduceat(sizes, starts, axis=1) / lengths, posinf=0)
    usual = means.mean(axis=1) + 1e-30
    if not means.any():
        return usual, {}
    sounding = np.flatnonzero(usual >= 0.1 * np.median(usual[means.any(axis=1)]))
    loudness = ndimage.maximum_filter1d(np.median((means / usual[:, None])[sounding], axis=0), 3)
    limits = SPIKE * usual[:, None] * np.maximum(loudness, 1)
    found = {}
    for n in np.flatnonzero((np.maximum.reduceat(sizes, starts, axis=1) > limits).any(axis=1)).tolist():
        times = np.flatnonzero(sizes[n] > np.repeat(limits[n], lengths))
        times = times[np.isfinite(sizes[n, times])]  # the others are missing data, and the processor's
        distances = np.abs(places - places[n])
        others = sounding[sounding != n]
        neighbours = others[np.argsort(distances[others])[:NEIGHBOURS]]
        peaks = [_peaks_near(sizes[m], times, math.ceil(distances[m])) / usual[m] for m in neighbours]
        is_sound = sizes[n, times] / usual[n] < CLICK_SPREAD * np.median(peaks or [0], axis=0)
        found[n] = times[~is_sound]
    return usual, found


def _peaks_near(sizes: Chunk, times: Times, reach: int) -> Chunk:
    """The largest of one channel's sizes within `reach` samples of each time."""
    bounds = np.column_stack([times - reach, times + reach + 1]).clip(0, len(sizes))
    return np.maximum.reduceat(np.append(sizes, 0), bounds.ravel())[::2]
