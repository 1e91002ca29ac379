"""Each channel predicted from the other live ones, in each bin, by a fitted angular spectrum.

Each bin's covariance is R = sum of power[u] a(u) a(u)^H + noise * I, over a grid of directions u. The powers
rise to their maximum likelihood by multiplicative steps, and the prediction is Wiener's under that R.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.single import Array, power

POINTS_PER_BEAM = 4
COLD_STEPS, WARM_STEPS = 14, 4
LEAST_POWER = 1e-6  # of a bin's: single precision shows nothing true below
FEWEST_SNAPSHOTS = 16  # with fewer, neighbouring bins share their spectrum
HUM = 6.0  # times the median channel's power in a bin is a channel's own noise, and no sound
SLAB_VALUES = 2**19


class Wiener(NamedTuple):
    weights: Array  # (bins, channels, live). A live channel has no part in its own prediction
    precision: Array  # (bins, live, live): the inverse of R
    error_powers: Reals  # by channel, as expected, over the live channels' mean power
    errors: Reals  # by channel: the same as a share of its own size


class Predictor:
    """For one array and one set of bins. Each block starts from the last one's spectrum."""

    def __init__(self, positions_m: tuple[float, ...], speed_m_s: float, frequencies_hz: Reals) -> None:
        top_hz = float(np.abs(frequencies_hz).max())
        geometry = geometry_of(positions_m, speed_m_s / top_hz)
        reach = geometry.period / 2 if geometry.slots is not None else 1 + geometry.beamwidth
        points = max(math.ceil(2 * reach / geometry.beamwidth * POINTS_PER_BEAM), 16)
        # Directions are sines at the top frequency, so one grid serves every bin.
        directions = reach * (2 * np.arange(points) / points - 1)
        places = geometry.phases if geometry.slots is None else geometry.slots * geometry.pitch
        lags, index = np.unique(np.subtract.outer(places, places).round(9), return_inverse=True)
        self._lag_of, self._lag_phasors = (
            index.reshape(len(places), -1),
            np.exp(1j * np.outer(directions, lags)),
        )
        offsets = np.abs(geometry.offsets(directions)) - np.abs(frequencies_hz[:, None]) / top_hz
        self._flat = np.where(offsets < geometry.beamwidth, 1.0, 0.01)  # little comes from no real angle
        self._flat /= self._flat.sum(axis=1, keepdims=True)
        self._last: tuple[Reals, Reals] | None = None

    def fit(self, x: Array, live: Indices) -> Wiener:
        """`x` is (bins, snapshots, live)."""
        bins, snapshots, count = x.shape
        steps = COLD_STEPS if self._last is None else WARM_STEPS
        powers, noise = self._last or (self._flat, np.full(bins, 0.1))
        powers, noise = powers + 1e-3 * self._flat, noise.copy()  # so that a new source can grow quickly
        levels = power(x).mean(axis=1, dtype=float)
        usual = np.median(levels, axis=1, keepdims=True)
        is_hum = levels > HUM * usual
        sizes = np.where(is_hum, usual, levels).mean(axis=1) + 1e-30
        hums = is_hum * levels / sizes[:, None]
        lag_of = self._lag_of[np.ix_(live, live)]
        by_lag = sparse.csr_array(
            (np.ones(count**2), (lag_of.ravel(), np.arange(count**2))), (self._lag_phasors.shape[1], count**2)
        )
        weights = np.empty((bins, len(self._lag_of), count), np.complex64)
        precision = np.empty((bins, count, count), np.complex64)
        errors, predicted = np.empty((2, bins, len(self._lag_of)))
        slab = max(SLAB_VALUES // max(count**2, self._lag_phasors.shape[1]), 1)
        for some in (slice(first, first + slab) for first in range(0, bins, slab)):
            rows = x[some] / np.sqrt(snapshots * sizes[some, None, None])
            sample = rows.mT @ rows.conj()
            for step in range(steps + 1):
                lags = powers[some] @ self._lag_phasors
                covariance = lags[:, lag_of]
                covariance[:, range(count), range(count)] += noise[some, None] + hums[some]
                inverse = np.linalg.inv(covariance)
                filtered = inverse @ sample @ inverse
                if step < steps:
                    ratios = self._beams(filtered, by_lag) / self._beams(inverse, by_lag).clip(1e-12)
                    ratios = ndimage.uniform_filter1d(ratios, math.ceil(FEWEST_SNAPSHOTS / snapshots), axis=0)
                    powers[some] = (powers[some] * ratios.clip(0.01, 100)).clip(
                        LEAST_POWER / ratios.shape[1], 10
                    )
                    noise[some] = (
                        noise[some] * _diagonal(filtered).sum(axis=1) / _diagonal(inverse).sum(axis=1)
                    ).clip(LEAST_POWER)
            shared, own = lags[:, self._lag_of[:, live]], _diagonal(inverse)
            filters = shared @ inverse
            left = (powers[some].sum(axis=1) + noise[some])[:, None] - (filters * shared.conj()).real.sum(2)
            filters[:, live], left[:, live] = np.eye(count) - inverse / own[..., None], 1 / own
            # Each live channel, hidden in turn, shows how far the real error exceeds the model's.
            excess = np.average(_diagonal(filtered) / own, axis=1, weights=~is_hum[some] / own)
            errors[some] = left.clip(0) * excess[:, None]
            predicted[some] = ((filters @ sample) * filters.conj()).real.sum(axis=2)
            weights[some] = filters
            precision[some] = inverse / (sizes[some, None, None] / sizes.mean() + LEAST_POWER)
        self._last = powers, noise
        shares = np.sqrt((sizes @ errors + 1e-300) / (sizes @ (errors + predicted) + 1e-300))
        return Wiener(weights, precision, sizes @ errors / sizes.sum(), shares)

    def _beams(self, matrices: Array, by_lag: sparse.csr_array) -> Reals:
        """(bins, directions): a^H M a."""
        sums = (by_lag @ matrices.reshape(len(matrices), -1).T).T
        return np.asarray((sums @ self._lag_phasors.conj().T).real)


def _diagonal(matrices: Array) -> Array:
    return np.asarray(matrices.diagonal(axis1=1, axis2=2).real)
