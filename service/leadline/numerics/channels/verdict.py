"""The verdict on each channel: does it hear what the others predict for it?"""

import math
from dataclasses import dataclass, field
from statistics import median_high
from typing import NamedTuple

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import CERTAIN, Gains, Regression
from leadline.numerics.channels.screen import LOUD_DB, Screening
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.lanes import power

FAILED_GAIN = 0.28  # 11 dB down. A channel that hears more is calibrated, and stays in use
SOUND_GAIN = 0.45  # needed to come back, so that a channel near the line does not flap
OUTSTANDING = 8.0  # times the median channel's error. A poor model, or a poor array, is wrong on many
FEW_CHANNELS = 8  # on so few, a room's or a seabed's echoes can pass for a fault, and more evidence is needed
NOISY = 10.0  # times the median channel's own noise
NULL = 0.05  # of the median channel's predicted power: too little to judge a channel by
WEAK_DB = -5.0  # under the good channels' level, a channel that hears little is weak and not incoherent


@dataclass(slots=True)
class Verdicts:
    """Of a channel that is in none of these, the block tells nothing."""

    failed: dict[int, str] = field(default_factory=dict)
    errors: dict[int, float] = field(default_factory=dict)  # the power of each judged channel's error
    sound: set[int] = field(default_factory=set)
    in_null: set[int] = field(default_factory=set)


class _Channel(NamedTuple):
    gain: complex  # its whole gain, with the calibration that was applied
    std: float
    predicted: float
    residual: float
    noise: float

    @property
    def error(self) -> float:
        return abs(self.gain - 1) ** 2 * self.predicted

    @property
    def chance_error(self) -> float:
        return self.std**2 * self.predicted

    @property
    def hears(self) -> bool:
        return abs(self.gain) > 3 * self.std


class _Usual(NamedTuple):
    """The median live channel."""

    std: float
    predicted: float
    noise: float
    error: float
    caution: float  # by which the evidence for a fault is divided


def judge(measured: Regression, applied: Calibration, live: Indices, screening: Screening) -> Verdicts:
    """Of every channel that passed the screen. While the live ones are all as expected, only the others."""
    verdicts, in_use = Verdicts(), live.tolist()
    suspects = screening.tested
    if not measured.dropping and _are_as_expected(
        measured.gains, measured.variances, measured.noise, measured.twins, live
    ):
        verdicts.sound = set(in_use)
        suspects = [n for n in suspects if n not in verdicts.sound]
    if not suspects:
        return verdicts

    channels = _channels(measured, applied, in_use)
    usual = _usual([channels[n] for n in in_use])
    # In a background alone a channel is predicted by its neighbours, and may be blamed for their faults.
    has_source = measured.response.variances.min() < 1
    for n in suspects:
        channel = channels[n]
        verdicts.errors[n] = channel.error
        if _is_noisy(channel, usual) and screening.is_over(n, -WEAK_DB):
            verdicts.failed[n] = "loud"
            verdicts.errors[n] += channel.residual
        elif channel.predicted < NULL * usual.predicted:
            verdicts.in_null.add(n)
        elif n in measured.dropping:
            verdicts.failed[n] = "dropouts"
        elif has_source and (cause := _gain_fault(channel, usual, screening.excess_db(n) < WEAK_DB)):
            verdicts.failed[n] = cause
        elif _is_sound(channel) and not _is_noisy(channel, usual):
            verdicts.sound.add(n)

    for n, twin in enumerate(measured.twins.tolist()):
        if twin < 0 or n not in suspects:
            continue
        # The one that fits the wavefront worse is the copy. A channel that is out must fit clearly better.
        margin = 0.0 if n in in_use else channels[n].error + CERTAIN * channels[n].chance_error
        copy = twin if (channels[twin].error, twin) > (channels[n].error + margin, n) else n
        verdicts.failed[copy] = "loud" if screening.is_over(copy, LOUD_DB / 2) else "crosstalk"
        verdicts.errors[copy] = channels[copy].error
        verdicts.sound.discard(copy)
    return verdicts


@kernel
def _are_as_expected(gains: Gains, variances: Reals, noise: Reals, twins: Indices, live: Indices) -> bool:
    for n in live:
        if power(gains[n] - 1) > CERTAIN**2 * variances[n] or noise[n] > math.sqrt(NOISY) or twins[n] >= 0:
            return False
    return True


def _channels(measured: Regression, applied: Calibration, live: list[int]) -> list[_Channel]:
    gains, variances = measured.gains.tolist(), measured.variances.tolist()
    # Failed channels in the fit shrink every prediction, and so raise the gain of all the others.
    sizes = [abs(gains[n]) for n in live if abs(gains[n]) ** 2 > 9 * variances[n]]
    inflation = max(median_high(sizes or [1.0]), 1.0)
    factors = (applied.gains / inflation).tolist()
    powers = measured.predicted.tolist(), measured.residuals.tolist(), measured.noise.tolist()
    return [
        _Channel(gain * factor, math.sqrt(variance) * abs(factor), predicted * inflation**2, residual, noise)
        for gain, variance, factor, predicted, residual, noise in zip(
            gains, variances, factors, *powers, strict=True
        )
    ]


def _usual(live: list[_Channel]) -> _Usual:
    return _Usual(
        std=median_high([channel.std for channel in live]),
        predicted=median_high([channel.predicted for channel in live]),
        noise=median_high([channel.noise for channel in live]),
        error=median_high([channel.error - channel.chance_error for channel in live]),
        caution=1 + (FEW_CHANNELS / len(live)) ** 2,
    )


def _is_noisy(channel: _Channel, usual: _Usual) -> bool:
    is_drowned = channel.residual > abs(channel.gain) ** 2 * channel.predicted
    return is_drowned and channel.noise > NOISY * usual.noise


def _is_sound(channel: _Channel) -> bool:
    size = abs(channel.gain)
    return channel.hears and size > SOUND_GAIN and channel.gain.real > -size / 2


def _gain_fault(channel: _Channel, usual: _Usual, is_weak: bool) -> str:
    size, std = abs(channel.gain), max(channel.std, usual.std)
    if abs(channel.gain - 1) ** 2 < usual.caution * (CERTAIN * std) ** 2:
        return ""
    if not channel.hears and not is_weak:  # as loud as the others, which no null would leave it
        return "incoherent"
    if channel.error < OUTSTANDING * usual.caution * usual.error:
        return ""
    if channel.hears and channel.gain.real < -0.7 * max(size, FAILED_GAIN):  # within 45 degrees of opposite
        return "reversed"
    if not channel.hears or size + channel.std < FAILED_GAIN:
        return "weak" if is_weak else "incoherent"
    return ""
