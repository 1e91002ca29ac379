"""A band as the model sees it: each bin at unit power, and loud snapshots turned down."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from leadline.model.band import Band
from leadline.numerics.band.aperture import Aperture, aperture_of
from leadline.numerics.channels.screen import Screening
from leadline.numerics.single import Array, at_unit_peak

USUAL = 2.0  # times the typical snapshot's energy. A louder one is turned down to that
HUM = 10.0  # times the median channel's power in one bin is that channel's own trouble
DEEPEST = 1e-12  # of the loudest bin's power: single precision shows nothing true below
SHARED_BINS = 1.94  # neighbouring bins of a Hann window count as one independent bin
PROMINENT = 20.0  # times the spectrum around it: a louder bin counts no more
WIDEST_HUMP = 200  # bins, over which the spectrum's level is taken
DYNAMIC_RANGE = 2e-4  # of a bin's power: a fainter arrival may be the window's leakage from a loud one
DISTORTION = 0.3  # of Gaussian sound's power, times the share of its samples that are clipped


class Observation(NamedTuple):
    aperture: Aperture
    rows: Array  # (bins, snapshots, sensors), whose outer products add up to each bin's sample covariance
    raw_beams: Array  # (sines): a plain beamformer on every channel, with each bin at the same level
    bin_powers: Array  # by which the bins were divided, over their mean
    prominences: Array  # by bin: the square of its power over the spectrum around it, and at least 1
    distortion: Array  # by bin: the share of its power that clipping or leakage may have put in any beam
    snapshots: float  # independent ones in a bin
    usable: int  # snapshots that are not missing
    hop_s: float


def observe(band: Band, screening: Screening, sines: Array) -> Observation:
    x = at_unit_peak(band.samples.transpose(1, 0, 2)).astype(np.complex64, copy=False)
    powers = np.abs(x)
    powers *= powers
    present: Array = np.asarray(powers.any(axis=0))
    channel_powers = powers.sum(axis=1) / np.maximum(present.sum(axis=0), 1).astype(np.float32)
    trusted = screening.tested or list(range(band.sensors))

    bin_powers = np.median(channel_powers[:, trusted], axis=1, keepdims=True)
    bin_powers = np.maximum(bin_powers, DEEPEST * bin_powers.max() + 1e-30)
    scales = 1 / np.where(channel_powers > HUM * bin_powers, channel_powers, bin_powers)
    used = np.isin(np.arange(band.sensors), trusted) * scales
    energies = (powers @ used[..., None].astype(np.float32))[..., 0]
    weights, count = _snapshot_weights(energies, np.asarray(present[:, trusted].any(axis=1)))
    del powers

    aperture = aperture_of(
        band.channel_positions_m, band.sound_speed_m_s, (band.first_hz, band.step_hz, len(x))
    )
    x *= np.sqrt(weights)[..., None] * np.sqrt(scales)[:, None]
    as_it_came = x * np.sqrt(1 / (scales * bin_powers))[:, None] if (scales * bin_powers < 0.5).any() else x
    shares = bin_powers[:, 0].astype(float) / bin_powers.mean(dtype=float)
    around = ndimage.median_filter(shares, min(len(x) // 2, WIDEST_HUMP) | 1, mode="nearest")
    return Observation(
        aperture=aperture,
        rows=x,
        raw_beams=aperture.beams(as_it_came, aperture.top.channels, sines).mean(axis=0) / band.sensors**2,
        bin_powers=shares,
        prominences=(shares / around).clip(1, PROMINENT) ** 2,
        distortion=DYNAMIC_RANGE + DISTORTION * band.clipped_share / shares,
        snapshots=_independent(count, band.hop_share),
        usable=count,
        hop_s=band.hop_share / band.step_hz,
    )


def _snapshot_weights(energies: Array, present: Array) -> tuple[Array, int]:
    """(bins, snapshots), adding up to 1 in each bin, so that every part of a sound that comes and goes
    counts alike. With them, the number of snapshots.
    """
    count = max(int(present.sum()), 1)
    usual = USUAL * np.exp(np.log(energies[:, present] + 1e-20).sum(axis=1, keepdims=True) / count)
    weights = present * usual / np.maximum(energies, usual)
    weights *= energies.sum(axis=1, keepdims=True) / (
        count * (weights * energies).sum(axis=1, keepdims=True) + 1e-20
    )
    return weights.astype(np.float32), count


def _independent(snapshots: int, hop_share: float) -> float:
    """What so many overlapping Hann windows are worth."""
    steps = np.arange(1, snapshots)
    shifts = np.minimum(hop_share * steps, 1)
    correlations = (1 - shifts) * (2 + np.cos(math.tau * shifts)) / 3 + np.sin(math.tau * shifts) / math.tau
    return max(snapshots / float(1 + 2 * correlations**2 @ (1 - steps / snapshots)), 1.0)
