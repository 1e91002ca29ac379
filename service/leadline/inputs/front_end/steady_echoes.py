"""How much later one ping's echoes come than the last one's, if they are the same echoes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from leadline.inputs.front_end.arrivals import fine_peak
from leadline.inputs.recording import Chunk
from leadline.numerics.single import power

LOUDEST = 100.0  # times the background is the most that a cell counts, so that each echo has one vote
STRETCH_PULSES = 4  # pulse lengths, over which the background is taken
CERTAIN = 6.0  # times the median correlation, which unrelated pings never reach
MOST_WITNESSES, REACH = 16, 3.0  # echoes that are timed one by one, over so many resolution cells either side
SAME = 0.5  # of its power is shared by an echo and its repeat
AGREES = 0.1  # resolution cells, between the lags of echoes that keep their distance


class Lag(NamedTuple):
    cells: float
    is_shared: bool  # by echoes at different ranges. Otherwise there is only one, which may be a mover


class Echoes:
    """One ping's compressed samples, (channels, cells). A `pulse` and a `resolution` are so many cells."""

    def __init__(self, compressed: Chunk, pulse: int, resolution: float) -> None:
        self._pulse, self._resolution, self._reach = pulse, resolution, math.ceil(REACH * resolution)
        powers = power(compressed).astype(float)
        scales = 1 / (np.median(powers[:, :: pulse // 8 + 1], axis=1) + 1e-30)
        scales *= scales < LOUDEST**2 * np.quantile(scales, 0.25)  # a dead channel has no vote
        powers = scales @ powers / len(powers)
        stretches = np.array_split(powers, max(len(powers) // (STRETCH_PULSES * pulse), 1))
        background = np.concatenate([np.full(len(each), np.median(each)) for each in stretches]) + 1e-30
        ratios = powers / background
        loudest = int(ratios.argmax())
        others = np.delete(ratios, np.s_[max(loudest - pulse, 0) : loudest + pulse + 1])
        self._has_one_echo = bool(others.max(initial=0) < min(ratios[loudest], LOUDEST) / 8)
        weights = np.outer(np.sqrt(scales), (background + powers / LOUDEST) ** -0.5)
        self._values = np.asarray(compressed * weights, np.complex64)

    def lag_after(self, earlier: "Echoes") -> Lag | None:
        before, now = earlier._values, self._values
        length = fft.next_fast_len(before.shape[1] + now.shape[1])
        sizes = np.abs(fft.ifft((fft.fft(now, length) * fft.fft(before, length).conj()).sum(axis=0)))
        chance = np.median(sizes.take(np.arange(-now.shape[1] // 2, now.shape[1] // 2), mode="wrap"))
        peak = int(sizes.argmax())
        if not sizes[peak] > CERTAIN * chance:
            return None
        # What stays where the schedule puts it vouches for the schedule, whatever else moves together.
        lags = self._witnesses(before, 0) if sizes[0] > CERTAIN * chance else np.empty(0)
        if not len(lags := lags[np.abs(lags) < self._resolution / 2]):
            lags = self._witnesses(before, peak if peak < now.shape[1] else peak - length)
        if not len(lags):
            return None
        agree = np.abs(np.subtract.outer(lags, lags)) < AGREES * self._resolution
        most = lags[agree[agree.sum(axis=1).argmax()]]
        if len(most) > 1:
            return Lag(float(most.mean()), is_shared=True)
        return Lag(float(most[0]), is_shared=False) if self._has_one_echo and earlier._has_one_echo else None

    def _witnesses(self, before: Chunk, lag: int) -> Chunk:
        """The lag of each echo that comes again so many cells later, to within a resolution cell."""
        reach = self._reach
        first, stop = max(-lag, 0), min(before.shape[1], self._values.shape[1] - lag)
        before = np.pad(before[:, first:stop], ((0, 0), (2 * reach, 2 * reach)))
        now = np.pad(self._values[:, first + lag : stop + lag], ((0, 0), (2 * reach, 2 * reach)))
        votes = np.abs((now * before.conj()).sum(axis=0))
        peaks = signal.find_peaks(votes, distance=self._pulse + 2 * reach)[0]
        lags = []
        for peak in peaks[np.argsort(-votes[peaks])[:MOST_WITNESSES]]:
            echo = before[:, peak - reach : peak + reach + 1].astype(complex)
            repeats = sliding_window_view(
                now[:, peak - 2 * reach : peak + 2 * reach + 1], 2 * reach + 1, axis=1
            )
            sizes = np.sqrt(power(repeats).sum(axis=(0, 2)) * power(echo).sum() + 1e-30)
            coherences = np.einsum("nlc,nc->l", repeats, echo.conj()) / sizes
            best = int(power(coherences).argmax())
            if power(coherences[best]) > SAME and abs(best - reach) <= reach / 3:
                taper = signal.windows.tukey(len(coherences))
                lags.append(lag - reach + fine_peak(fft.fft(coherences * taper)[:, None]))
        return np.array(lags)
