"""A band as the model sees it: each bin at unit power, and loud snapshots turned down."""

import math
from typing import NamedTuple

import numpy as np

from leadline.model.band import Band
from leadline.numerics.band.aperture import SLAB_VALUES, Aperture, aperture_of, hann_correlation
from leadline.numerics.channels.screen import Screening
from leadline.numerics.single import Array, at_unit_peak

CELL_SNAPSHOTS = 24  # bins are pooled until a cell has this many, so that its powers can be estimated
USUAL = 2.0  # times the typical snapshot's energy. A louder one is turned down to that
HUM = 10.0  # times the median channel's power in one bin is that channel's own trouble
DEEPEST = 1e-12  # of the loudest bin's power: single precision shows nothing true below
LOADING = 3e-5  # of a bin's power is added as white noise, for the same reason
SHARED_BINS = 1.94  # neighbouring bins of a Hann window count as one independent bin


class Observation(NamedTuple):
    aperture: Aperture
    rows: Array  # (bins, rows, sensors), whose outer products add up to each bin's sample covariance
    raw_beams: Array  # (sines): a plain beamformer on every channel, with each bin at the same level
    bin_powers: Array  # by which the bins were divided, over their mean
    snapshots: float  # independent ones in a bin
    usable: int  # snapshots that are not missing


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

    overlap = 1 + 2 * np.sum(
        hann_correlation(band.hop_share * np.arange(1, count)) ** 2 * (1 - np.arange(1, count) / count)
    )
    snapshots = max(count / overlap, 1.0)
    bins = band.first_hz, band.step_hz, len(x)
    aperture = aperture_of(
        band.channel_positions_m, band.sound_speed_m_s, bins, math.ceil(CELL_SNAPSHOTS / snapshots)
    )
    x *= np.sqrt(weights)[..., None] * np.sqrt(scales)[:, None]
    rows = _fewest_rows(x)
    as_it_came = (
        rows * np.sqrt(1 / (scales * bin_powers))[:, None] if (scales * bin_powers < 0.5).any() else rows
    )
    raw_beams = aperture.beams(as_it_came, aperture.top.channels, sines).mean(axis=0) / band.sensors**2
    return Observation(aperture, rows, raw_beams, bin_powers[:, 0] / bin_powers.mean(), snapshots, count)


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


def _fewest_rows(x: Array) -> Array:
    """With many more snapshots than sensors, the covariance's Cholesky factor says the same in fewer rows."""
    bins, snapshots, sensors = x.shape
    if snapshots <= 1.5 * sensors:
        return x
    rows, slab = (
        np.empty((bins, sensors, sensors), np.complex64),
        max(SLAB_VALUES // (snapshots * sensors), 1),
    )
    for first in range(0, bins, slab):
        some = x[first : first + slab]
        covariance = (some.mT @ some.conj()).astype(complex)
        loading = 1e-6 * covariance.diagonal(axis1=1, axis2=2).real.sum(axis=1) / math.sqrt(sensors) + 1e-20
        rows[first : first + slab] = np.linalg.cholesky(
            covariance + loading[:, None, None] * np.eye(sensors)
        ).mT
    return rows
