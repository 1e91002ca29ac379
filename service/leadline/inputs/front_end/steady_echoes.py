"""How much later one ping's echoes come than the last one's, if they are the same echoes."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from leadline.inputs.front_end.arrivals import fine_peak
from leadline.inputs.recording import Chunk
from leadline.numerics.single import power

LOUDEST = (
    100.0  # times its stretch's median power is the most that a cell counts, so that each echo has one vote
)
STRETCH_PULSES = 4  # pulse lengths, over which the median is taken
CERTAIN = 6.0  # deviations of the correlation between unrelated pings
PEAK_CELLS = 16  # either side of a peak, to interpolate it by


class Lag(NamedTuple):
    cells: float
    is_shared: bool  # by echoes at different ranges. One echo alone may be a target that moves


def levelled(compressed: Chunk, pulse: int) -> Chunk:
    """(channels, cells) over their background, with loud echoes limited. A `pulse` is so many cells."""
    powers = power(compressed)
    scales = 1 / (np.median(powers[:, :: pulse // 8 + 1], axis=1) + 1e-300)
    scales *= scales < LOUDEST**2 * np.quantile(scales, 0.25)  # a dead channel has no vote
    powers = scales @ powers / len(powers)
    stretches = np.array_split(powers, max(len(powers) // (STRETCH_PULSES * pulse), 1))
    background = np.concatenate([np.full(len(each), np.median(each)) for each in stretches])
    weights = (background + powers / LOUDEST + 1e-30) ** -0.5
    return np.asarray(compressed * np.outer(np.sqrt(scales), weights), np.complex64)


def lag_between(earlier: Chunk, later: Chunk, pulse: int, resolution: float) -> Lag | None:
    """Of two `levelled` pings. `resolution` is in cells."""
    length = fft.next_fast_len(earlier.shape[1] + later.shape[1])
    correlation = fft.ifft((fft.fft(later, length) * fft.fft(earlier, length).conj()).sum(axis=0))
    sizes = np.abs(correlation)
    peak = int(sizes.argmax())
    lag = peak if peak < later.shape[1] else peak - length
    first, stop = max(-lag, 0), min(earlier.shape[1], later.shape[1] - lag)
    if stop <= first:
        return None
    earlier, later = earlier[:, first:stop], later[:, first + lag : stop + lag]
    votes = ((later * earlier.conj()).sum(axis=0) * np.exp(-1j * np.angle(correlation[peak]))).real
    # Unrelated pings correlate by chance, and the more so if their channels are alike.
    chance = np.median(
        np.abs(correlation.take(np.arange(-len(votes) // 4, len(votes) // 4 + 1) + peak, mode="wrap"))
    )
    chance = max(chance, np.sqrt(len(earlier) * len(votes) * resolution) / 2)
    loudest = int(votes.argmax())
    own = slice(max(loudest - pulse, 0), loudest + pulse + 1)
    is_same_echo = votes[own].max() ** 2 > 0.5 * (
        power(earlier[:, loudest]).sum() * power(later[:, loudest]).sum()
    )
    is_shared = votes.sum() - votes[own].sum() > CERTAIN * chance
    if votes.sum() < CERTAIN * chance or not (is_shared or is_same_echo):
        return None
    half = min(PEAK_CELLS + round(2 * resolution), length // 2)
    around = correlation.take(np.arange(peak - half, peak + half + 1), mode="wrap") * np.hanning(2 * half + 1)
    return Lag(lag - half + fine_peak(fft.fft(around.astype(complex))[:, None]), bool(is_shared))
