"""A ping's samples without spikes and bursts of interference.

Sound in the water is about equally loud on every channel at each time and frequency. What is far louder on
a few is electrical, and is taken out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from leadline.model.errors import channel_ranges
from leadline.model.ping import Ping
from leadline.numerics.channels.screen import Screening
from leadline.numerics.echoes.deafness import deaf_samples, heard_samples
from leadline.numerics.simd.tiles import untile
from leadline.numerics.single import Array, power

SPIKE = 12.0  # times the median channel's power, which Gaussian sound passes once in 4000 samples
BURST = 5.0  # the same for a channel's mean power over three neighbouring frequencies in a frame
CLEAR = 4.0  # times that is never chance. A channel with no such burst is left alone
STEADY_SAMPLES, FRAME = 32, 64  # a loud stretch this long is no spike; and the shortest frame
NEIGHBOURS, ALIKE = 4, 4.0  # all but one of so many channels hear an echo within this factor of its power
SPIKY, BURSTING = 5e-3, 0.1  # of a channel's samples, and of its frames: enough to be reported


class Cleaned(NamedTuple):
    samples: Array  # (sensors, samples) in units of `scale`, and zero where they are missing
    as_it_came: Array
    scale: float
    deaf: int  # samples that the direct pulse filled, which are zero too
    remarks: list[str]


def clean(ping: Ping, screening: Screening, replica: Array) -> Cleaned:
    tiles, places_m = screening.tiles, ping.channel_positions_m
    tested, level = sorted(screening.tested, key=places_m.__getitem__), 10 ** (screening.level_db / 20)
    x = np.ascontiguousarray(untile(tiles.x, tiles.snapshots, 1 / level, np.dtype(np.complex64)).T)
    np.clip(x.view(np.float32), -1e6, 1e6, out=x.view(np.float32))
    x = x[:, : heard_samples(x[tested])]
    samples, deaf, remarks = x.copy(), deaf_samples(x[tested], replica, ping), []
    samples[:, :deaf] = 0
    if len(tested) > 2:
        crossing = min(ping.crossing_s * ping.sample_rate_hz, x.shape[1])
        unspiked, spiky = _without_spikes(samples[tested, deaf:], crossing)
        samples[tested, deaf:], bursting = _without_bursts(unspiked, crossing)
        for what, shares, least in (("spikes were", spiky, SPIKY), ("interference was", bursting, BURSTING)):
            if channels := sorted(n for n, share in zip(tested, shares, strict=True) if share > least):
                noun = "channels" if len(channels) > 1 else "channel"
                remarks.append(f"{what} taken out of {noun} {channel_ranges(channels)}")
    return Cleaned(samples, x, level * tiles.scale, deaf, remarks)


def _without_spikes(x: Array, crossing: float) -> tuple[Array, Array]:
    """With each channel's share of spikes. Sound takes `crossing` samples to run along the array."""
    powers = power(x)
    usual = np.maximum(_middle(powers), 1e-12)
    usual = np.maximum(usual, ndimage.uniform_filter1d(usual, STEADY_SAMPLES))
    ratios, starts = powers / usual, np.arange(0, x.shape[1], STEADY_SAMPLES)
    own = np.exp(np.add.reduceat(np.log(ratios + 1e-9), starts, axis=1) / np.diff(starts, append=x.shape[1]))
    is_spike = ratios > SPIKE * np.repeat(own.clip(1), STEADY_SAMPLES, axis=1)[:, : x.shape[1]]
    channels, times = np.nonzero(is_spike)
    is_spike[channels, times] = ~_neighbours_hear(powers, channels, times, crossing)
    return np.where(is_spike, 0, x), is_spike.mean(axis=1)


def _neighbours_hear(powers: Array, channels: Array, times: Array, crossing: float) -> Array:
    """Whether these samples are of a short echo, which passes along the array a few channels at a time."""
    count = min(NEIGHBOURS + 1, len(powers))
    neighbours = (channels - count // 2).clip(0, len(powers) - count)[:, None] + np.arange(count)
    reach = math.ceil(min(NEIGHBOURS * crossing / len(powers), STEADY_SAMPLES))
    loudest = np.zeros(neighbours.shape, np.float32)
    for lag in range(-reach, reach + 1):
        np.maximum(
            loudest, powers[neighbours, (times + lag).clip(0, powers.shape[1] - 1)[:, None]], out=loudest
        )
    return np.asarray((loudest > powers[channels, times, None] / ALIKE).sum(axis=1) >= max(count - 1, 3))


def _without_bursts(x: Array, crossing: float) -> tuple[Array, Array]:
    """In place, with each channel's share of frames that held one."""
    hop, length = 2 ** math.ceil(math.log2(max(FRAME / 2, crossing))), x.shape[1]
    taper = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
    padded = np.pad(x, ((0, 0), (hop, hop + -length % hop)))
    spectra = fft.fft(sliding_window_view(padded, 2 * hop, axis=1)[:, ::hop] * taper, overwrite_x=True)
    powers = power(spectra)
    # Around each second frequency.
    powers = (powers + np.roll(powers, 1, axis=2))[..., ::2] + powers[..., 1::2]
    usual = _middle(powers)
    usual = np.maximum(
        usual, _middle(usual.T)[:, None] / BURST
    )  # a filter's skirts hold too little to judge by
    # An echo that is in the next frame on most channels has already begun on some.
    usual = np.maximum(
        usual, min(crossing / hop, 1) ** 2 / BURST * ndimage.maximum_filter1d(usual, 3, axis=0)
    )
    excess = powers / (BURST * usual + 1e-30)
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
