"""Where a channel differs from its prediction by so much that the prediction is the better of the two.

A sound channel differs by the prediction's own error. One that differs by over twice that power has a fault
which is larger than the error of a fill.
"""

import numpy as np
from scipy import ndimage

from leadline.inputs.recording import Chunk
from leadline.jobs.filling.field import Field
from leadline.jobs.filling.masks import Mask, bridged, runs_with
from leadline.numerics.array.steering import Indices
from leadline.numerics.single import Array, power
from leadline.report.changes import UNPREDICTABLE

WORSE = 3.0  # times the expected error's power: the bound of two, and a margin for chance
MISCALIBRATED = 0.15  # of the prediction's power, which 2 dB and 18 degrees leave on a sound channel
FAINT = 0.1  # of the prediction's power, and its inverse is loud
OWN_GAIN = 0.5  # between this and its inverse, a gain is no fault
SPAN = 128  # samples, over which powers are compared
SPIKE_SHARE = 1 / 16  # of a span's evidence may come from one sample, so that a spike costs no span
CRACKLE, TAIL = 6.0, 4.0  # deviations: of a spike, and of the samples beside it that belong to it
RINGING = 4  # samples, between the swings of one spike
SHARED = 2.5  # times the other channels' peak. A real click that was not foreseen shows on them too
LEAK = 0.7  # of another channel's spike may come into this one's prediction
SHORTEST_FRAME = 32  # samples


class Misfit:
    """`recorded` and `whole` are (channels, samples), and `whole` has the doubtful samples filled in.
    `damaged` ones are not judged. Sound crosses these channels in `crossing` samples.
    """

    def __init__(self, field: Field, recorded: Chunk, whole: Chunk, damaged: Mask, crossing: int) -> None:
        self.field, self._damaged, self._crossing = field, damaged, crossing
        self.predicted = field.predicted(whole)
        self._recorded = np.where(damaged, self.predicted, recorded)
        self._frame = max(crossing, SHORTEST_FRAME)
        starts = np.arange(0, recorded.shape[1], self._frame)
        sizes = np.abs(whole - self.predicted)[field.basis] / np.sqrt(field.error_powers[field.basis, None])
        self._peaks = ndimage.maximum_filter1d(np.maximum.reduceat(sizes, starts, axis=1), 3)
        # Where the whole array is badly predicted, more is allowed for.
        powers = np.add.reduceat(sizes**2, starts, axis=1) / np.diff(starts, append=recorded.shape[1])
        self._unrest = self._by_sample(np.median(ndimage.maximum_filter1d(powers, 3), axis=0).clip(1))

    def crackle(self, n: int, signs: Array | float = 1.0) -> Mask:
        sizes = np.where(self._damaged[n], 0, np.abs(signs * self._recorded[n] - self.predicted[n]))
        sizes /= max(np.sqrt(self.field.error_powers[n]), np.median(sizes) / 0.67)
        others = self._peaks[self.field.basis != n]
        limits = np.maximum(SHARED * np.median(others, axis=0), LEAK * others.max(axis=0)).clip(CRACKLE)
        limits = self._by_sample(limits)
        # At either end of the samples, the other channels hold only part of what this one heard.
        is_spike = sizes > limits
        for end in (slice(self._crossing), slice(-self._crossing, None)):
            is_spike[end] &= np.abs(self._recorded[n, end]) > CRACKLE * np.abs(self.predicted[n]).mean()
        tails = bridged(sizes > limits * (TAIL / CRACKLE), RINGING)
        return runs_with(is_spike, tails & ~self._damaged[n])

    def wrong(self, n: int, sign: int = 1) -> Mask:
        allowed = WORSE * self.field.error_powers[n] * self._unrest
        allowed += MISCALIBRATED * _smooth(power(self.predicted[n]))
        residuals = np.where(self._damaged[n], 0, sign * self._recorded[n] - self.predicted[n])
        return _over_one(_smooth(np.minimum(power(residuals) / allowed, SPIKE_SHARE * SPAN)))

    def faint(self, n: int) -> Mask:
        """A faint channel may still hold what no other does, so only a good prediction replaces it."""
        if self.field.errors[n] > UNPREDICTABLE:
            return np.zeros(self._damaged.shape[1], bool)
        heard = _smooth(power(self._recorded[n])) + FAINT * self.field.error_powers[n] / WORSE
        return _over_one(FAINT * _smooth(power(self.predicted[n])) / heard)

    def loud(self, n: int) -> Mask:
        expected = _smooth(power(self.predicted[n])) + self.field.error_powers[n] * self._unrest
        return _over_one(_smooth(np.minimum(FAINT * power(self._recorded[n]) / expected, SPIKE_SHARE * SPAN)))

    def is_faithful(self, n: int) -> bool:
        """Whether it has only the wrong gain. A fill would destroy the sound that it still holds."""
        recorded, predicted = (
            each[n, ~self._damaged[n]].astype(complex) for each in (self._recorded, self.predicted)
        )
        shared = np.vdot(predicted, recorded).real
        gain = shared / (power(predicted).sum() + 1e-300)
        coherence = gain * shared / (power(recorded).sum() + 1e-300)
        predictable = max(1 - self.field.errors[n] ** 2, 0.05)
        return bool(coherence > predictable / 2 and not OWN_GAIN < gain < 1 / OWN_GAIN)

    def reversed(self, n: int) -> Mask:
        """Of a channel that seems so on the whole: all of it, but for a stretch that clearly is not."""
        is_wrong_turned = self.wrong(n, sign=-1)
        products = (self._recorded[n] * self.predicted[n].conj()).real * ~self._damaged[n]
        if np.mean(is_wrong_turned) > 0.5 or products.sum() >= 0:
            return np.zeros_like(is_wrong_turned)
        agrees = _smooth(products) > 0
        return ~runs_with(is_wrong_turned & agrees, agrees)

    def _by_sample(self, by_frame: Array) -> Array:
        return np.repeat(by_frame, self._frame)[: self._damaged.shape[1]]


def swapped_channels(field: Field, samples: Chunk, doubted: Indices) -> Indices:
    """Those that pair off so that each fits the other's place: well, and no worse than its own if turned."""
    recorded, predicted = samples[doubted], field.predicted(samples)[doubted]
    sizes = power(predicted).mean(axis=1)
    sums = np.add.outer(power(recorded).mean(axis=1), sizes)
    products = 2 * (recorded @ predicted.conj().T).real / samples.shape[1]
    distances, turned = sums - products, (sums + products).diagonal()  # (channel, place)
    fits = distances < WORSE * field.error_powers[doubted] + MISCALIBRATED * sizes
    fits &= distances < np.minimum(distances.diagonal() / 2, 1.1 * turned)[:, None]
    return np.asarray(doubted[(fits & fits.T).any(axis=1)])


def _smooth(values: Array) -> Array:
    return np.asarray(ndimage.uniform_filter1d(values.astype(float), SPAN))


def _over_one(ratios: Array) -> Mask:
    """The spans that pass 1, as far as they stay near it, so that a steady fault is not mended in shreds."""
    spans = runs_with(ratios > 1, ratios > 2 / WORSE)
    return bridged(np.pad(spans, 1, constant_values=spans.mean() > 0.5), 2 * SPAN)[1:-1]
