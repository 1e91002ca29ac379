"""A ping's samples without spikes and bursts of interference.

Sound in the water is about equally loud on every channel at each time and frequency. What is far louder on
a few is electrical, and is taken out.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from leadline.model.errors import channel_ranges
from leadline.numerics.channels.screen import Screening
from leadline.numerics.simd.tiles import untile
from leadline.numerics.single import Array, power

SPIKE = 12.0  # times the median channel's power, which Gaussian sound passes once in 4000 samples
BURST = 5.0  # the same for a channel's mean power over three neighbouring frequencies in a frame
CLEAR = 4.0  # times that is never chance. A channel with no such burst is left alone
STEADY_SAMPLES, FRAME = 32, 64  # a loud stretch this long is no spike; and the length of a frame
SPIKY, BURSTING = 5e-3, 0.1  # of a channel's samples, and of its frames: enough to be reported


class Cleaned(NamedTuple):
    samples: Array  # (sensors, samples), at a typical power of 1, and zero where they are missing
    as_it_came: Array
    remarks: list[str]


def clean(screening: Screening) -> Cleaned:
    tiles, tested = screening.tiles, screening.tested
    scale = 10 ** (-screening.level_db / 20)
    x = np.ascontiguousarray(untile(tiles.x, tiles.snapshots, scale, np.dtype(np.complex64)).T)
    np.clip(x.view(np.float32), -1e6, 1e6, out=x.view(np.float32))
    samples, remarks = x.copy(), []
    if len(tested) > 2:
        unspiked, spiky = _without_spikes(x[tested])
        samples[tested], bursting = _without_bursts(unspiked)
        for what, shares, least in (("spikes were", spiky, SPIKY), ("interference was", bursting, BURSTING)):
            if channels := [n for n, share in zip(tested, shares, strict=True) if share > least]:
                noun = "channels" if len(channels) > 1 else "channel"
                remarks.append(f"{what} taken out of {noun} {channel_ranges(channels)}")
    return Cleaned(samples, x, remarks)


def _without_spikes(x: Array) -> tuple[Array, Array]:
    """With each channel's share of spikes."""
    powers = power(x)
    usual = np.maximum(_middle(powers), 1e-12)
    usual = np.maximum(usual, ndimage.uniform_filter1d(usual, STEADY_SAMPLES))
    ratios, starts = powers / usual, np.arange(0, x.shape[1], STEADY_SAMPLES)
    own = np.exp(np.add.reduceat(np.log(ratios + 1e-9), starts, axis=1) / np.diff(starts, append=x.shape[1]))
    is_spike = ratios > SPIKE * np.repeat(own.clip(1), STEADY_SAMPLES, axis=1)[:, : x.shape[1]]
    return np.where(is_spike, 0, x), is_spike.mean(axis=1)


def _without_bursts(x: Array) -> tuple[Array, Array]:
    """In place, with each channel's share of frames that held one."""
    hop, length = FRAME // 2, x.shape[1]
    taper = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME).astype(np.float32)
    padded = np.pad(x, ((0, 0), (hop, hop + -length % hop)))
    spectra = fft.fft(sliding_window_view(padded, FRAME, axis=1)[:, ::hop] * taper, overwrite_x=True)
    powers = power(spectra)
    powers = (powers + np.roll(powers, 1, axis=2))[..., ::2] + powers[
        ..., 1::2
    ]  # around each second frequency
    excess = powers / (BURST * _middle(powers) + 1e-30)
    is_burst = excess.max(axis=2) > CLEAR
    hit = np.flatnonzero(is_burst.any(axis=1))
    excess = np.maximum(excess[hit], 1)  # the further over, the less is left
    divisors = np.stack([excess, np.maximum(excess, np.roll(excess, -1, axis=2))], axis=3).reshape(
        len(hit), *spectra.shape[1:]
    )
    frames = fft.ifft(spectra[hit] / divisors, overwrite_x=True) * taper
    x[hit] = (frames[:, :-1, hop:] + frames[:, 1:, :hop]).reshape(len(hit), (frames.shape[1] - 1) * hop)[
        :, :length
    ]
    return x, is_burst.mean(axis=1)


def _middle(values: Array) -> Array:
    """The median over the first axis. A sort along the last is several times faster than np.median."""
    return np.asarray(np.sort(np.moveaxis(values, 0, -1).copy())[..., (len(values) - 1) // 2])
