"""The frequency that the sound in a block of snapshots really has, by the method of reassignment.

A tone that is d hertz from the frequency asked for gives a snapshot y, and i d y under the derivative of the
window. That holds in the window's sidelobes too, so it also shows what has leaked in from outside the band.
"""

import numpy as np

from leadline.inputs.recording import Chunk
from leadline.model.block import MAX_BINS, bin_sums, periodogram_taper


def bin_frequencies_hz(snapshots: Chunk, derivatives: Chunk, frequency_hz: float) -> tuple[float, ...]:
    """The mean frequency in each part of the snapshots' own spectrum. Both are (snapshots, channels)."""
    usable = np.isfinite(snapshots) & np.isfinite(derivatives)
    taper = periodogram_taper(len(snapshots))
    plain, sloped = (np.where(usable, values, 0).astype(complex) for values in (snapshots, derivatives))
    # Each channel has one vote, however loud it is.
    weights = taper / np.abs(plain).mean(axis=0).clip(1e-150)
    plain, sloped = np.fft.fft(plain * weights, axis=0), np.fft.fft(sloped * weights, axis=0)
    bins = min(len(snapshots), MAX_BINS)
    moments, powers = (bin_sums((values * plain.conj()).sum(axis=1), bins) for values in (sloped, plain))
    offsets_hz = np.nan_to_num(moments.imag / powers.real.clip(1e-300))
    return tuple((frequency_hz + offsets_hz).clip(frequency_hz / 100, frequency_hz * 100).tolist())
