"""The part of a ping in which echoes can be heard: after the direct pulse, and before the samples run out."""

import math

import numpy as np
from scipy import fft, ndimage

from leadline.model.ping import Ping
from leadline.numerics.single import Array, power

MATCHED = 0.25  # of a channel's energy while the pulse lasts. Even a clipped pulse leaves more to the replica
DEAFENING = 30.0  # times the power that follows it: a pulse that need not match
RINGING = 4.0  # times that power
SETTLING = 2  # samples, for a receiver's filters
CHANNELS = 9  # are enough to listen to


def deaf_samples(samples: Array, replica: Array, ping: Ping) -> int:
    """How many of the first of (channels, samples) the direct pulse fills. None, unless it is heard."""
    sent = replica[round(min(ping.delay_s * ping.sample_rate_hz, len(replica))) :]
    spread = math.ceil(min(ping.crossing_s * ping.sample_rate_hz, samples.shape[1]))
    deaf = len(sent) + spread + SETTLING
    if not (sent.any() and len(samples)) or deaf >= samples.shape[1]:
        return 0
    some = samples[:: -(-len(samples) // CHANNELS), : 2 * deaf].astype(complex)
    during, after = some[:, :deaf], some[:, deaf:]
    length = fft.next_fast_len(deaf + SETTLING)
    lags = np.arange(-SETTLING, spread + SETTLING + 1)
    matched = fft.ifft(fft.fft(during, length) * fft.fft(sent, length).conj()).take(lags, axis=1, mode="wrap")
    energies = power(during).sum(axis=1)
    is_matched = power(matched).max(axis=1) > MATCHED * energies * power(sent).sum()
    is_louder = energies / len(sent) > 2 * np.median(power(after), axis=1)
    is_deafening = energies / len(sent) > DEAFENING * power(after).mean(axis=1)
    return deaf + _ringing(after) if np.mean(is_matched & is_louder | is_deafening) > 0.5 else 0


def _ringing(after: Array) -> int:
    """The samples in which the projector and the receivers still ring: their sound is loud, and dies away."""
    powers = np.median(power(after), axis=0)
    envelope = ndimage.maximum_filter1d(powers, 2 * SETTLING, origin=-SETTLING)
    is_ringing = (envelope > RINGING * np.median(powers))[:-SETTLING] & (
        envelope[SETTLING:] < 0.9 * envelope[:-SETTLING]
    )
    return int(np.append(is_ringing, False).argmin())


def heard_samples(samples: Array) -> int:
    """Of (channels, samples), without the zeros that fill out a ping which was cut short."""
    return int(np.flatnonzero(samples.any(axis=0)).max(initial=0)) + 1
