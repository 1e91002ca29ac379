"""Each channel's gain and own noise, learnt by a Kalman filter whose prior follows the evidence."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.channels.regression import CERTAIN, Delays, Gains, Regression
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.lanes import power

DRIFT = 1e-6  # the variance that a gain gains in a block: 0.01 dB
ROUGH = 0.1  # the variance of a poor array's gains. A measurement that is better counts no more than that
WIDEST_GAIN, WIDEST_NOISE = 5.0, 10.0  # either way. A channel that is further off has failed
MISWIRED = 1.4  # radians. A channel that is further out of phase has no part in the common gain and slope
CURVED = 0.1  # radians RMS: a smaller curve spoils no repair
SLIGHT_GAIN, SLIGHT_NOISE = 0.03, 2.0  # changes that matter to a fit: RMS, and as a factor on any channel
NOISE_RATE = 0.05  # of a noise error that may be chance is learnt in a block


class Calibration(NamedTuple):
    """Samples are divided by `gains`. `noise` is then each sensor's own, over the typical one's.

    In a band each channel is also late by its delay, and the gains are those at zero frequency.
    """

    gains: Gains
    variances: Reals
    noise: Reals
    delays_s: Reals

    @classmethod
    def nominal(cls, sensors: int) -> "Calibration":
        return cls(np.ones(sensors, complex), np.zeros(sensors), np.ones(sensors), np.zeros(sensors))

    def at(self, frequencies_hz: float | Reals) -> Gains:
        """The whole gains, (*frequencies, sensors)."""
        return np.asarray(self.gains * np.exp(-2j * np.pi * np.multiply.outer(frequencies_hz, self.delays_s)))

    def fields(self, has_delays: bool) -> dict[str, Reals]:
        """What undoes it, as a result gives that."""
        gain_db, phase_deg = _corrections(self.gains)
        fields = {"gain_db": gain_db, "phase_deg": phase_deg}
        return fields | {"delay_s": self.delays_s} if has_delays else fields


def learn_gains(
    prior: Calibration, applied: Calibration, measured: Regression, live: Indices, geometry: Geometry
) -> Calibration:
    """After a block that was `measured` under a first attempt at it, the `applied` one."""
    gains, variances = _update_gains(
        prior.gains,
        prior.variances,
        applied.gains,
        *measured.response,
        live,
        geometry.phases,
    )
    return applied._replace(gains=gains, variances=variances)


def learn_delays(
    applied: Calibration, measured: Delays, live: Indices, geometry: Geometry
) -> Calibration | None:
    """With the delays that stand out from chance, if they matter. No common slope is learnt."""
    delays_s, variances = measured.delays_s[live], measured.variances[live]
    scores = delays_s**2 / variances
    excess = max(float(np.mean(np.minimum(scores, CERTAIN**2))) - 1 - CERTAIN / math.sqrt(len(live)), 0.0)
    shares = np.where(scores > CERTAIN**2, 1, excess / (1 + excess))
    changes = np.column_stack([shares * delays_s, shares * measured.phases[live]])
    line, weights = np.vander(geometry.phases[live], 2), np.ones((len(live), 1))
    for _ in range(4):  # a few channels that are far off have no part in the slope
        left = applied.delays_s[live, None] + changes[:, :1]
        left -= line @ np.linalg.lstsq(weights * line, weights * left)[0]
        weights = 1 / (1 + (left / (CERTAIN * np.median(np.abs(left)) + 1e-30)) ** 4)
    changes -= line @ np.linalg.lstsq(weights * line, weights * changes)[0]
    if math.tau * measured.spread_hz * changes[:, 0].std() < SLIGHT_GAIN:
        return None
    learnt = applied._replace(gains=applied.gains.copy(), delays_s=applied.delays_s.copy())
    learnt.delays_s[live] += changes[:, 0]
    learnt.gains[live] *= np.exp(1j * changes[:, 1])
    return learnt


def learn_noise(
    prior: Calibration, applied: Calibration, learnt: Calibration, measured: Regression, live: Indices
) -> Calibration:
    """The same for the noise, to go with the `learnt` gains."""
    rescaling = applied.gains / learnt.gains
    noise = _update_noise(
        prior.noise, applied.noise, measured.noise, measured.own_shares, rescaling, live, measured.snapshots
    )
    return learnt._replace(noise=noise)


def differ(calibration: Calibration, other: Calibration) -> bool:
    """By enough to be worth another fit. A smaller change waits for the next block."""
    return _differ(calibration.gains, other.gains, calibration.noise, other.noise)


@kernel
def _update_gains(
    gains: Gains,
    variances: Reals,
    applied: Gains,
    measured: Gains,
    errors: Reals,
    live: Indices,
    phases: Reals,
) -> tuple[Gains, Reals]:
    """`errors` are the variances of the `measured` gains."""
    innovations, common, total = np.empty(len(gains), np.complex128), 1 + 0j, 1.0
    for n in live:
        innovations[n], weight = applied[n] * measured[n] / gains[n], 1 / (errors[n] + ROUGH)
        common, total = common + weight * innovations[n], total + weight
    for n in live:
        innovations[n] = innovations[n] * total / (common + 1e-9) - 1

    least_prior = _common_change(innovations, errors, variances, live)
    new_variances, changes = variances.copy(), np.empty(len(gains), np.complex128)
    for n in live:
        prior = max(variances[n] + DRIFT, least_prior)
        if power(innovations[n]) > CERTAIN**2 * (errors[n] + variances[n] + DRIFT):  # this one has changed
            prior = max(prior, power(innovations[n]))
        kalman_gain = prior / (prior + errors[n])
        new_variances[n] = kalman_gain * errors[n]
        changes[n] = cmath.log(1 + kalman_gain * innovations[n] + 1e-9)
    return _changed(gains, changes, live, phases), new_variances


@step
def _common_change(innovations: Gains, errors: Reals, variances: Reals, live: Indices) -> float:
    """The variance by which all gains have changed, if they are further off than the filter expects."""
    misfit, excess, total = 0.0, 0.0, 0.0
    for n in live:
        misfit += min(power(innovations[n]) / (errors[n] + variances[n] + DRIFT), CERTAIN**2) / len(live)
        weight = (errors[n] + ROUGH) ** -2
        excess, total = excess + weight * (power(innovations[n]) - errors[n]), total + weight
    return excess / total if misfit > 1 + 3 / math.sqrt(len(live)) else 0.0


@step
def _changed(gains: Gains, changes: Gains, live: Indices, phases: Reals) -> Gains:
    """The gains times exp(changes). A common gain is no error, and a common slope of phase cannot be told
    from a turn of the array, so both are left out.
    """
    weights, mean, middle, total = np.empty(len(gains)), 0j, 0.0, 0.0
    for n in live:
        weights[n] = 1 / (1 + (cmath.phase(gains[n] * cmath.exp(changes[n])) / MISWIRED) ** 8)
        mean, middle, total = (
            mean + weights[n] * changes[n],
            middle + weights[n] * phases[n],
            total + weights[n],
        )
    mean, middle, moment, inertia = mean * (1 / total), middle / total, 0.0, 0.0
    for n in live:
        moment += weights[n] * (phases[n] - middle) * changes[n].imag
        inertia += weights[n] * (phases[n] - middle) ** 2
    changed = gains.copy()
    for n in live:
        gain = gains[n] * cmath.exp(changes[n] - mean - 1j * (phases[n] - middle) * moment / inertia)
        changed[n] = gain * (min(max(abs(gain), 1 / WIDEST_GAIN), WIDEST_GAIN) / abs(gain))
    return changed


@kernel
def _update_noise(
    noise: Reals,
    applied: Reals,
    measured: Reals,
    own_shares: Reals,
    rescaling: Gains,
    live: Indices,
    snapshots: float,
) -> Reals:
    """The new gains multiply each channel by its `rescaling`, and its noise with it."""
    count, usual, mean, excess = len(live), 0.0, 0.0, 0.0
    for n in live:
        usual += math.log(measured[n] / applied[n]) / count
    logs = np.empty(len(noise))
    for n in live:
        logs[n] = own_shares[n] * (math.log(measured[n] / applied[n]) - usual) + math.log(
            applied[n] * power(rescaling[n]) / noise[n]
        )
        mean += logs[n] / count
    for n in live:
        excess += (logs[n] - mean) ** 2 * snapshots / count
    rate, learnt = 1 - 1 / excess if excess > CERTAIN else NOISE_RATE, noise.copy()
    for n in live:
        learnt[n] = min(max(noise[n] * math.exp(rate * (logs[n] - mean)), 1 / WIDEST_NOISE), WIDEST_NOISE)
    return learnt


@kernel
def gain_scatter(gains: Gains, live: Indices) -> float:
    """The live channels' mean square distance from 1."""
    squares = 0.0
    for n in live:
        squares += power(gains[n] - 1)
    return squares / len(live)


@kernel
def _differ(gains: Gains, other_gains: Gains, noise: Reals, other_noise: Reals) -> bool:
    squares = 0.0
    for n, gain in enumerate(gains):
        squares += power(other_gains[n] - gain) / power(gain)
        if not 1 / SLIGHT_NOISE < other_noise[n] / noise[n] < SLIGHT_NOISE:
            return True
    return squares > len(gains) * SLIGHT_GAIN**2


@kernel
def _corrections(gains: Gains) -> tuple[Reals, Reals]:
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
