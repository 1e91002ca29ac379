"""The channel check: does each channel hear what the others say that it should?"""

import cmath
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import CERTAIN, Gains, Regression
from leadline.numerics.channels.screen import LOUD_DB, Screening
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import median, typical
from leadline.numerics.simd.lanes import power

FAILED_GAIN = 0.28  # 11 dB down. A channel that hears more is calibrated, and stays in use
SOUND_GAIN = 0.45  # needed to come back, so that a channel near the line does not flap
OUTSTANDING = 8.0  # times the median channel's error. A poor model, or a poor array, is wrong on many
FEW_CHANNELS = 8  # on so few, a room's or a seabed's echoes can pass for a fault, and more evidence is needed
NOISY = 10.0  # times the median channel's own noise
NULL = 0.05  # of the median channel's predicted power: too little to judge a channel by
WEAK_DB = -5.0

# What can be said of a channel, as bits.
SOUND, IN_NULL, DEAF, FAINT, REVERSED, LOUD = 1, 2, 4, 8, 16, 32


class Verdicts(NamedTuple):
    """Of a channel that is neither failed nor sound, the block tells nothing. With no `grades`,
    all are sound.
    """

    failed: dict[int, str]
    grades: Sequence[int] = ()
    errors: Sequence[float] = ()  # the power of each channel's error

    def is_sound(self, channel: int) -> bool:
        return bool(not self.grades or self.grades[channel] & SOUND) and channel not in self.failed

    def is_in_null(self, channel: int) -> bool:
        return bool(self.grades and self.grades[channel] & IN_NULL)


def check(
    measured: Regression, applied: Calibration, live: Indices, screening: Screening, dropping: Iterable[int]
) -> Verdicts:
    """Judge every channel that passed the screen. Those that are `dropping` lose samples now and then."""
    graded, errors = grade(*measured[:5], applied.gains, applied.noise, live)
    grades, failed = graded.tolist(), {}
    for n in screening.tested:
        if grades[n] < DEAF:
            continue
        is_weak = screening.excess_db(n) < WEAK_DB
        if grades[n] & LOUD and screening.is_over(n, -WEAK_DB):
            failed[n] = "loud"
        elif grades[n] & DEAF and not is_weak:  # as loud as the others: no null does that
            failed[n] = "incoherent"
        elif grades[n] & (FAINT | REVERSED):
            failed[n] = "reversed" if grades[n] & REVERSED else "weak" if is_weak else "incoherent"
    for n in screening.tested if measured.is_sharing else ():
        partner = measured.partners[n]
        # Of two that share, the one that fits the wavefront worse is the one that listens to the other.
        if (
            partner >= 0
            and partner not in failed
            and (n not in live or (errors[n], n) > (errors[partner], partner))
        ):
            failed[n] = "loud" if screening.is_over(n, LOUD_DB / 2) else "crosstalk"
    failed |= {n: "dropouts" for n in dropping if n in screening.tested and not grades[n] & IN_NULL}
    return Verdicts(failed, grades, errors.tolist())


@kernel
def grade(
    measured: Gains,
    variances: Reals,
    predicted: Reals,
    residuals: Reals,
    noise_ratios: Reals,
    applied: Gains,
    applied_noise: Reals,
    live: Indices,
) -> tuple[NDArray[np.int64], Reals]:
    """Each channel's bits, and the power of its error."""
    sensors, hearing = len(measured), 0
    stds, distances, noise = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    gains, grades, errors = np.empty(sensors, np.complex128), np.zeros(sensors, np.int64), np.empty(sensors)
    for n in live:
        errors[hearing] = math.sqrt(power(measured[n]))
        hearing += power(measured[n]) > 9 * variances[n]
    # Failed channels in the fit shrink every prediction, and so raise the gain of all the others.
    usual = max(median(errors, hearing), 1.0)
    for channel in range(sensors):
        factor = applied[channel] * (1 / usual)
        gains[channel], stds[channel] = (
            measured[channel] * factor,
            math.sqrt(variances[channel] * power(factor)),
        )
        distances[channel] = power(cmath.log(gains[channel] + 1e-9)) - stds[channel] ** 2
        noise[channel] = noise_ratios[channel] * applied_noise[channel]
    caution = 1 + (FEW_CHANNELS / len(live)) ** 2
    null, noisy = NULL * typical(predicted, live), NOISY * typical(noise, live)
    least_std, outstanding = typical(stds, live), OUTSTANDING * caution * typical(distances, live)

    for channel in range(sensors):
        gain, std, size = gains[channel], stds[channel], math.sqrt(power(gains[channel]))
        expected, hears = predicted[channel] * usual**2, size > 3 * std
        errors[channel] = power(gain - 1) * expected
        if noise[channel] > noisy and residuals[channel] > size**2 * expected:
            grades[channel], errors[channel] = LOUD, errors[channel] + residuals[channel]
        if predicted[channel] < null:
            grades[channel] |= IN_NULL
        elif power(gain - 1) > caution * ((CERTAIN + 1) * max(std, least_std)) ** 2:
            grades[channel] |= 0 if hears else DEAF
            if distances[channel] + std**2 > outstanding:
                grades[channel] |= REVERSED if hears and gain.real < -0.7 * max(size, FAILED_GAIN) else 0
                grades[channel] |= FAINT if not hears or size + std < FAILED_GAIN else 0
        if not grades[channel] and hears and size > SOUND_GAIN and gain.real > -0.5 * size:
            grades[channel] = SOUND
    return grades, errors
