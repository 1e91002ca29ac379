"""What is the same in every source's wavefront belongs to the channels: each one's gain and delay."""

import math

import numpy as np
from scipy import fft

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.model import Model
from leadline.numerics.band.observation import SHARED_BINS
from leadline.numerics.band.wavefronts import SLIGHT, Sound
from leadline.numerics.channels.crosstalk import find_twins
from leadline.numerics.channels.regression import CERTAIN, Delays, Regression, Response
from leadline.numerics.single import Array, power

RESIDUAL_VALUES = (
    2**18
)  # show each channel's noise well enough, so some bins of a larger block are passed over
TRUSTED = 0.5  # the most that the median channel's gain may be off, if the model is to judge any channel
PARTS = 8  # of the sound, whose gains are compared
NARROWEST = (
    0.12  # the deviation of the sound's frequencies over their mean. In less, a phase does for a delay
)
LONGEST_DELAY = 1 / 8  # of the window
HEARD = 0.7  # the gain that a channel must have at a far delay. With less, it hears only some of the sources
DELAY_POINTS = 8  # for each resolvable delay


def regression_of(model: Model, sounds: list[Sound]) -> Regression | None:
    """Each channel's measured wavefronts on the predicted ones, over all bins and all sources but hum."""
    shape = len(model.x), model.aperture.top.sensors
    crosses, sizes, signals = np.zeros(shape, complex), np.full(shape, 1e-30), np.full(shape[1], 1e-30)
    squared_biases = 0.0
    for each in sounds:
        if not each.mains_hz:
            weights = each.weights(SLIGHT / 2 + each.misfit)[:, None] / SHARED_BINS
            crosses += weights * each.received * each.predicted.conj()
            sizes += weights * power(each.predicted)
            squared_biases += float(each.biases**2 @ weights[:, 0])
            signals += model.snrs[each.paths[0]] @ power(each.predicted) / shape[0]

    residuals, twins = _residuals(model)
    bias = np.sqrt(squared_biases / sizes.sum(axis=0))
    gains, variances = _gains(crosses, sizes, bias)
    response, delays = Response(gains, variances), _delays(crosses, sizes, bias, model)
    if delays:
        delays.variances[twins >= 0] = np.inf  # a copy is late by its original's place
        is_late = delays.delays_s**2 > CERTAIN**2 * delays.variances
        advances = np.exp(2j * np.pi * np.outer(model.aperture.frequencies_hz, is_late * delays.delays_s))
        gains, variances = _gains(crosses * advances, sizes, bias)
    if np.median((np.abs(gains - 1) - np.sqrt(variances))[model.live]) > TRUSTED:
        return None
    noise, snapshots = residuals / np.median(residuals[model.live]), model.observed.snapshots * shape[0]
    return Regression(
        gains,
        variances,
        signals,
        residuals,
        noise,
        np.ones(shape[1]),
        twins,
        snapshots,
        response,
        delays=delays,
    )


def _gains(crosses: Array, sizes: Reals, bias: Reals) -> tuple[Array, Reals]:
    """With their variances, which are larger if the bins disagree beyond their noise."""
    totals = sizes.sum(axis=0)
    gains = crosses.sum(axis=0) / totals
    shares = np.cumsum(sizes.sum(axis=1)) / totals.sum()
    starts = np.unique(np.searchsorted(shares, np.arange(PARTS) / PARTS))
    by_part = power(np.add.reduceat(crosses - gains * sizes, starts)).sum(axis=0)
    return gains, np.maximum(totals, np.median(by_part)) / totals**2 + bias**2


def _delays(crosses: Array, sizes: Reals, bias: Reals, model: Model) -> Delays | None:
    """Each channel's best delay by the envelope of its correlation, and then by the slope of its phase."""
    omegas, weights = math.tau * model.aperture.frequencies_hz, sizes[:, model.live].sum(axis=1)
    middle = float(np.average(omegas, weights=weights))
    spread = math.sqrt(np.average((omegas - middle) ** 2, weights=weights))
    variances = _gains(crosses, sizes, bias)[1]
    if spread < NARROWEST * middle or np.median(variances) > 1:
        return None
    points = fft.next_fast_len(DELAY_POINTS * len(omegas))
    tried_s = fft.fftfreq(points, model.aperture.step_hz)
    envelopes = (
        power(fft.ifft(crosses.astype(np.complex64), points, axis=0, norm="forward")) / sizes.sum(axis=0) ** 2
    )
    # Of the equal peaks that a few lines give, the nearest is taken. Leaving zero has a price.
    envelopes *= (1 - np.abs(tried_s) * model.aperture.step_hz / LONGEST_DELAY).clip(0)[:, None] ** 0.5
    envelopes[0] += CERTAIN**2 * variances
    delays_s = np.where(envelopes.max(axis=0) > HEARD**2, tried_s[envelopes.argmax(axis=0)], 0.0)
    for _ in range(2):
        aligned = crosses * np.exp(1j * np.outer(omegas, delays_s))
        gains, variances = _gains(aligned, sizes, bias)
        offsets = omegas[:, None] - omegas @ sizes / sizes.sum(axis=0)
        information = (offsets**2 * sizes).sum(axis=0) * (power(gains) + variances) + 1e-300
        steps_s = -(offsets * aligned * gains.conj()).imag.sum(axis=0) / information
        delays_s = delays_s + steps_s.clip(-0.5 / spread, 0.5 / spread)
    phases = np.angle((crosses * np.exp(1j * np.outer(omegas, delays_s))).sum(axis=0))
    return Delays(delays_s, variances * sizes.sum(axis=0) / (2 * information), phases, spread / math.tau)


def _residuals(model: Model) -> tuple[Reals, Array]:
    """The power that the sources' waveforms leave on each channel, and the channels that copy each other."""
    some = slice(None, None, math.ceil(model.rows.size / RESIDUAL_VALUES))
    left = power(model.rows[some] / model.root_noise[some]).sum(axis=1).mean(axis=0, dtype=float)
    left[model.live] = power(model.residuals(some)).sum(axis=1).mean(axis=0)
    if len(out := np.setdiff1d(model.aperture.top.channels, model.live)) and model.sources:
        rows, waveforms = (model.rows[some] / model.root_noise[some])[..., out], model.waveforms[some]
        products = waveforms.conj().mT @ waveforms + model.core[some]
        left[out] = (
            power(rows - waveforms @ np.linalg.solve(products, waveforms.conj().mT @ rows))
            .sum(axis=1)
            .mean(axis=0)
        )
    received = (model.observed.rows[some] / model.root_noise[some]).reshape(-1, len(left))
    covariance = (received.T @ received.conj()).astype(complex) / len(model.rows[some])
    return left + 1e-20, find_twins(covariance, left, model.live)
