"""A band as the model sees it: screened, each bin at unit power, and loud snapshots turned down."""

import math
from typing import NamedTuple

import numpy as np

from leadline.model.band import Band
from leadline.numerics.band.aperture import SLAB_VALUES, Aperture, aperture_of, hann_correlation
from leadline.numerics.channels.screen import LEAST_USABLE, LOUD_DB, SILENT_DB, Measures, Screening
from leadline.numerics.narrowband.taming import USUAL
from leadline.numerics.single import Array

CELL_SNAPSHOTS = 24  # bins are pooled until a cell has this many, so that its powers can be estimated
REFERENCE_PERCENTILE = 65  # of the channels' levels is a good channel's: more fail quiet than loud
HUM = 10.0  # times the median channel's power in one bin is that channel's own trouble
DEEPEST = 1e-12  # of the loudest bin's power: single precision shows nothing true below
LOADING = 3e-5  # of a bin's power is added as white noise, for the same reason
SHARED_BINS = 1.94  # neighbouring bins of a Hann window count as one independent bin


class Heard(NamedTuple):
    aperture: Aperture
    rows: Array  # (bins, rows, sensors), whose outer products add up to each bin's sample covariance
    raw_beams: Array  # (sines): a plain beamformer on every channel, with each bin at the same level
    bin_powers: Array  # by which the bins were divided, over their mean
    snapshots: float  # independent ones in a bin
    screening: Screening


def hear(band: Band, sines: Array) -> Heard:
    samples = band.samples
    if not np.isfinite(largest := np.abs(samples[:: max(len(samples) // 8, 1)]).max()) or not np.isfinite(
        samples.sum()
    ):
        largest = np.abs(samples := np.nan_to_num(samples, posinf=0, neginf=0)).max()
    x = np.empty((samples.shape[1], len(samples), band.sensors), np.complex64)
    np.multiply(samples.transpose(1, 0, 2), 1 / (largest or 1), out=x)
    powers = np.abs(x)
    powers *= powers
    present: Array = np.asarray(powers.any(axis=0))
    channel_powers = powers.sum(axis=1) / np.maximum(present.sum(axis=0), 1).astype(np.float32)
    screening = _screen(band, channel_powers, present.sum(axis=0))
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
    return Heard(aperture, rows, raw_beams, bin_powers[:, 0] / bin_powers.mean(), snapshots, screening)


def _screen(band: Band, channel_powers: Array, usable: Array) -> Screening:
    """A channel's level is its median over the bins, which hum and lines do not move."""
    failed = dict(band.faults) | dict.fromkeys(map(int, band.dead), "flagged")
    others = [n for n in range(band.sensors) if n not in failed]
    most = int(usable[others].max(initial=0))
    for n in others:
        if usable[n] < LEAST_USABLE * most or not most:
            is_non_finite = not np.isfinite(band.samples[:, 0, n]).all()
            failed[n] = "non_finite" if is_non_finite else "dropouts" if usable[n] else "silent"
    levels_db, others = np.zeros(band.sensors), [n for n in others if n not in failed]
    if others:
        reference = np.percentile(channel_powers[:, others], REFERENCE_PERCENTILE, axis=1, method="nearest")
        if (sounding := reference > 0).any():
            levels_db = 10 * np.log10(
                np.median(channel_powers[sounding] / reference[sounding, None], axis=0) + 1e-30
            )
    failed |= {
        n: "loud" if levels_db[n] > 0 else "silent" for n in others if not SILENT_DB < levels_db[n] < LOUD_DB
    }
    failed |= {n: "silent" for n, cause in failed.items() if cause == "clipping" and levels_db[n] < SILENT_DB}
    zeros = [0.0] * band.sensors
    measures = Measures(usable.tolist(), usable.tolist(), levels_db.tolist(), zeros, zeros, zeros)
    return Screening(measures, failed, most, 0.0, [n for n in others if n not in failed])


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
