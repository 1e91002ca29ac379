"""Each channel against what the other channels predict for it: the measurements behind the channel check."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.bearings.waves.steering import Reals
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.hermitian import TINY
from leadline.numerics.simd.lanes import LaneArray, conj, power, splat, sqrt, total
from leadline.numerics.simd.tiles import Channels

ROUNDING = 1e-3  # power below which the l1 norm is rounded off
WILD = 8.0  # a prediction of more power than this has probably failed, and its say is limited
# A sample is lost if it has under this share of its prediction's power, which noise gives 0.7 % at most,
# and present if it differs from the prediction by less than that share. Many of both are drop-outs.
LOST, PRESENT = 0.02, 0.3
LOST_SHARE, PRESENT_SHARE = 0.08, 0.2

FAILED_GAIN = 0.5
SOUND_GAIN = 0.65  # needed to come back, so that a channel near the line does not flap
RAISED_GAIN = 1.2  # more than calibration usually leaves
CERTAIN = 5.0  # standard errors from the gain expected: once in three million checks by chance
NULL = 0.05  # of the median channel's predicted power: too little to judge a channel by

UNKNOWN, SOUND, IN_NULL, LOW, DROPS_OUT = range(5)  # grades


class Gain(NamedTuple):
    real: float
    size: float
    std: float
    predicted_power: float


@step
def _regress(x: LaneArray, mask: LaneArray, unseen: LaneArray, n: int) -> tuple[float, float, float, float]:
    """The fields of `Gain`, by fitting x = gain * (x - unseen) in the l1 norm."""
    gain = np.complex64(0.5)
    for _ in range(2):
        products, weights = splat(0j), splat(TINY)
        powers, squares, counts = splat(0.0), splat(0.0), splat(TINY)
        for t in range(len(x)):
            predicted = x[t, n] - unseen[t, n]
            say = 1.0 / (1.0 + power(predicted) * (1 / WILD))
            w = say / sqrt(power(x[t, n] - gain * predicted) + ROUNDING)
            products, weights = products + w * x[t, n] * conj(predicted), weights + w * power(predicted)
            powers, squares = powers + say * power(predicted), squares + say * say * power(predicted)
            counts += mask[t, n]
        gain = np.complex64(total(products) / total(weights))
    std = math.sqrt(2 * total(squares)) / total(weights)
    return float(gain.real), math.sqrt(power(gain)), std, total(powers) / total(counts) + TINY


@step
def _drops_out(x: LaneArray, unseen: LaneArray, n: int, predicted_power: float) -> bool:
    telling, lost, present = splat(0.0), splat(0.0), splat(0.0)
    for t in range(len(x)):
        expected = power(x[t, n] - unseen[t, n])
        tells = splat(predicted_power / 4) < expected
        telling += tells
        lost += tells * (power(x[t, n]) < LOST * expected)
        present += tells * (power(unseen[t, n]) < PRESENT * expected)
    return bool(
        total(lost) > 3 + LOST_SHARE * total(telling) and total(present) > PRESENT_SHARE * total(telling)
    )


@step
def _median(gains: Reals, live: Channels, field: int) -> float:
    for n in live:
        below = 0
        for other in live:
            below += gains[other, field] < gains[n, field] or (
                gains[other, field] == gains[n, field] and other < n
            )
        if below == len(live) // 2:
            return float(gains[n, field])
    return 0.0


@kernel
def grade(
    x: LaneArray, mask: LaneArray, live: Channels, unseen: LaneArray, doubt: Reals, noise: float
) -> tuple[Reals, NDArray[np.int64], Reals, Reals, int]:
    """By channel: its `Gain`, its grade, its error power, and the part of that which is beyond chance.
    Last, the number of live channels whose gain is raised.
    """
    sensors = x.shape[1]
    gains, grades = np.empty((sensors, 4)), np.zeros(sensors, np.int64)
    errors, mismatches, expectations = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    for n in range(sensors):
        gains[n, 0], gains[n, 1], gains[n, 2], gains[n, 3] = _regress(x, mask, unseen, n)
    # Failed channels in the fit shrink every prediction, and so raise the gain of all the others.
    usual_gain, usual_power = max(1.0, _median(gains, live, 0)), _median(gains, live, 3)

    for n in range(sensors):
        real, size, std, predicted_power = gains[n, 0], gains[n, 1], gains[n, 2], gains[n, 3]
        # The prediction's own noise lowers the gain that a sound channel shows.
        expectations[n] = expected = max(0.0, 1 - noise * doubt[n] / predicted_power)
        usual = usual_gain * expected
        error = (usual * usual - 2 * usual * real + size * size) * predicted_power
        errors[n] = error / (1 + doubt[n])  # some channels are harder to predict
        mismatches[n] = error - (CERTAIN * std) * (CERTAIN * std) * predicted_power
        if predicted_power < NULL * usual_power:
            grades[n] = IN_NULL
        elif expected > 0.8 and _drops_out(x, unseen, n, predicted_power):
            grades[n], errors[n] = DROPS_OUT, predicted_power
        elif expected > 0.5 and real < min(FAILED_GAIN * expected, expected - CERTAIN * std):
            grades[n] = LOW
        elif real > max(SOUND_GAIN * expected, 3 * std):
            grades[n] = SOUND
    raised = 0
    for channel in live:
        raised += gains[channel, 0] > RAISED_GAIN * expectations[channel] + 2.5 * gains[channel, 2]
    return gains, grades, errors, mismatches, raised
