"""Each channel's gain and own noise, learnt by a Kalman filter whose prior follows the evidence."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.channels.regression import CERTAIN, Gains
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.lanes import power

DRIFT = 1e-6  # the variance that a gain gains in a block: 0.01 dB
ROUGH = 0.1  # the variance of a poor array's gains. A measurement that is better has no more say than that
WIDEST_GAIN, WIDEST_NOISE = 5.0, 10.0  # either way. A channel that is further off has failed
MISWIRED = 1.4  # radians. A channel that is further out of phase has no say in the common gain and slope
CURVED = 0.1  # radians RMS: a smaller curve spoils no repair
NOISE_RATE = 0.05  # of a noise error that may be chance is learnt in a block


class Calibration(NamedTuple):
    """Samples are divided by `gains`. `noise` is then each sensor's own, over the typical one's."""

    gains: Gains
    variances: Reals
    noise: Reals

    @classmethod
    def nominal(cls, sensors: int) -> "Calibration":
        return cls(np.ones(sensors, complex), np.zeros(sensors), np.ones(sensors))


@kernel
def update_gains(
    gains: Gains,
    variances: Reals,
    applied: Gains,
    measured: Gains,
    errors: Reals,
    live: Indices,
    phases: Reals,
    step: float,
) -> tuple[Gains, Reals]:
    """The gains and their variances after a block. It was `measured`, with variances `errors`, after the
    `applied` gains, which may be a first attempt at this update. Of the way from those, it goes `step`.
    """
    count = len(live)
    common, says = 1 + 0j, 1.0
    surprises, changes = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for i, n in enumerate(live):
        surprises[i], say = applied[n] * measured[n] / gains[n], 1 / (errors[n] + ROUGH)
        common, says = common + say * surprises[i], says + say
    misfit, excess, weights = 0.0, 0.0, 0.0
    for i, n in enumerate(live):
        surprises[i], weight = surprises[i] * says / (common + 1e-9) - 1, (errors[n] + ROUGH) ** -2
        misfit += min(power(surprises[i]) / (errors[n] + variances[n] + DRIFT), CERTAIN**2) / count
        excess, weights = excess + weight * (power(surprises[i]) - errors[n]), weights + weight

    # Gains that are further off than the filter expects have changed, one alone or all together.
    all_changed = excess / weights if misfit > 1 + 3 / math.sqrt(count) else 0.0
    new_gains, new_variances, trusts = gains.copy(), variances.copy(), np.empty(count)
    mean, middle, trust, slope, leverage = 0j, 0.0, 0.0, 0.0, 0.0
    for i, n in enumerate(live):
        prior, square = variances[n] + DRIFT, power(surprises[i])
        prior = max(prior, all_changed, square if square > CERTAIN**2 * (errors[n] + prior) else 0.0)
        share = prior / (prior + errors[n])
        new_variances[n], tried = share * errors[n], applied[n] / gains[n]
        changes[i] = cmath.log(tried + step * (1 + share * surprises[i] - tried) + 1e-9)
        trusts[i] = 1 / (1 + (cmath.phase(gains[n] * cmath.exp(changes[i])) / MISWIRED) ** 8)
        mean, middle, trust = mean + trusts[i] * changes[i], middle + trusts[i] * phases[n], trust + trusts[i]
    mean, middle = mean * (1 / trust), middle / trust
    for i, n in enumerate(live):
        lever = phases[n] - middle
        slope, leverage = slope + trusts[i] * lever * changes[i].imag, leverage + trusts[i] * lever**2
    # A common gain is no error, and a common phase slope cannot be told from a turn of the array.
    for i, n in enumerate(live):
        gain = gains[n] * cmath.exp(changes[i] - mean - 1j * (phases[n] - middle) * slope / leverage)
        new_gains[n] = gain * (min(max(abs(gain), 1 / WIDEST_GAIN), WIDEST_GAIN) / abs(gain))
    return new_gains, new_variances


@kernel
def update_noise(
    noise: Reals, applied: Reals, ratios: Reals, live: Indices, own_shares: Reals, snapshots: float
) -> Reals:
    """The sensors' noise after a block whose residuals had these `ratios` to the `applied` noise.
    `own_shares` are the parts of the live channels' residuals that their own noise makes.
    """
    count, usual, mean, excess = len(live), 0.0, 0.0, 0.0
    for n in live:
        usual += math.log(ratios[n]) / count
    logs = np.empty(count)
    for i, n in enumerate(live):
        logs[i] = own_shares[i] * (math.log(ratios[n]) - usual) + math.log(applied[n] / noise[n])
        mean += logs[i] / count
    for i in range(count):
        excess += (logs[i] - mean) ** 2 * snapshots / count
    rate, learnt = 1 - 1 / excess if excess > CERTAIN else NOISE_RATE, noise.copy()
    for i, n in enumerate(live):
        learnt[n] = min(max(noise[n] * math.exp(rate * (logs[i] - mean)), 1 / WIDEST_NOISE), WIDEST_NOISE)
    return learnt


@kernel
def corrections(gains: Gains) -> tuple[Reals, Reals]:
    """What undoes the gains, in dB and in degrees."""
    gain_db, phase_deg = np.empty(len(gains)), np.empty(len(gains))
    for n, gain in enumerate(gains):
        gain_db[n], phase_deg[n] = (
            -10 * math.log10(power(gain)),
            -math.degrees(math.atan2(gain.imag, gain.real)),
        )
    return gain_db, phase_deg


def with_curve(gains: Gains, live: Indices, phases: Reals) -> Gains:
    """Gains for all channels. The failed ones get 1, or the curve that the live ones' phases lie on, as when
    the array is bowed.
    """
    filled, square_phase = _with_ones(gains, live)
    if len(gains) > len(live) > 6 and square_phase > CURVED**2:
        order = live[np.argsort(phases[live])]
        angles, terms = np.unwrap(np.angle(gains[order])), np.vander(phases, 3)
        curve = terms @ np.linalg.lstsq(terms[order], angles)[0]
        if np.var(angles - curve[order]) < np.var(angles) / 3:
            filled = np.exp(1j * curve)
            filled[live] = gains[live]
    return filled


@kernel
def _with_ones(gains: Gains, live: Indices) -> tuple[Gains, float]:
    """The gains with 1 for each failed channel, and the live ones' mean square phase."""
    filled, square_phase = np.ones(len(gains), np.complex128), 0.0
    for n in live:
        filled[n] = gains[n]
        square_phase += cmath.phase(gains[n]) ** 2 / len(live)
    return filled, square_phase
