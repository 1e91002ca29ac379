"""The sample covariance of a block whose spikes and bursts have been limited.

Each sample becomes its prediction by the strong waves, plus its residual under the l1 norm's weight,
divided by the weights' mean slope (Huber's pseudo-observation). The result behaves as if the noise were
Gaussian, at the power that the robust fit achieves. Gaussian noise is left as it is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from leadline.numerics.narrowband.robust.tails import NARROWEST
from leadline.numerics.simd.compiling import inlined, kernel, step
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import (
    COMPLEX,
    LANES,
    REAL,
    LaneArray,
    Lanes,
    conj,
    exp2,
    log2,
    power,
    splat,
    sqrt,
    total,
)
from leadline.numerics.simd.rows import MODULUS, SQUARES, Basis, combine, weight
from leadline.numerics.simd.tiles import Channels

# Weights smear what is left of the waves and the background, so they must bring the noise under this share.
SPIKY = 0.7
USUAL = 2.0  # a channel's or a snapshot's residuals are usual up to this many times the typical power
CHANCE = 3.0  # standard errors by which their level may also be off
BURST_IS_PLANE = 1e-4  # the chance that a burst of noise looks as much like one plane wave as a call must
FEWEST_INDEPENDENT = 16  # snapshots are granted at least, or steady tones would pass for slow noise


class Despiked(NamedTuple):
    covariance: Matrix  # of all channels
    samples: LaneArray  # COMPLEX (tiles, sensors), with gaps filled and bursts turned down
    snapshots: float  # the number of independent ones that would give as steady a covariance
    independent_share: float  # of the snapshots; under 1 if their windows overlap
    weighted_share: float  # the noise's effective power under the weights, over its plain power

    @property
    def is_spiky(self) -> bool:
        return self.weighted_share < SPIKY


@kernel
def despike(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    waveforms: LaneArray,
    steering: Basis,
    unseen: LaneArray,
    beams: Basis,
) -> tuple[Any, ...]:
    """The fields of `Despiked`. `unseen` are the leave-one-out residuals from waveforms @ steering."""
    tiles, sensors = x.shape
    scaled, channel_scales, typical = _standardise(unseen, mask, live)
    weighted_share = _weighted_share(scaled, mask, live, typical)
    # Without a strong wave the weights have little to smear, and any gain is worth having.
    loss = MODULUS if weighted_share < (SPIKY if len(steering) else 1.0) else SQUARES
    samples, residuals = np.empty(x.shape, COMPLEX), np.empty(x.shape, COMPLEX)
    trust = np.empty(tiles, REAL)
    for n in range(sensors):
        slopes, counts = splat(TINY), splat(TINY)
        for t in range(tiles):
            trust[t] = mask[t, n] * weight(scaled[t, n], loss, typical)
            slopes, counts = slopes + _slope(trust[t] + 0.0), counts + mask[t, n]
        gain = total(counts) / total(slopes)
        for t in range(tiles):
            predicted = combine(waveforms[t], steering, n) if len(steering) else splat(0j)
            residual = trust[t] * gain * (x[t, n] - predicted)
            samples[t, n], residuals[t, n] = predicted + residual, residual * channel_scales[n]

    weights, count, evenness = _snapshot_weights(residuals, mask, live, beams)
    share, weight_sum = _independent_share(residuals, weights, live), splat(TINY)
    for t in range(tiles):
        weight_sum += weights[t]
        for n in range(sensors):
            samples[t, n] = samples[t, n] * sqrt(weights[t])
    snapshots = max(count * evenness * share, min(count, FEWEST_INDEPENDENT))
    share = max(share, min(1.0, FEWEST_INDEPENDENT / max(count, 1.0)))
    return covariance(samples, float(total(weight_sum))), samples, snapshots, share, weighted_share


@kernel
def covariance(x: LaneArray, snapshots: float) -> Matrix:
    """Entry [a, b] is the mean of channel a times the conjugate of channel b."""
    sensors = x.shape[1]
    matrix = np.zeros((sensors, sensors), np.complex128)
    for first in range(0, len(x), 8):  # a few tiles at a time stay in the cache
        for a in range(sensors):
            for b in range(a + 1):
                products = splat(0j)
                for t in range(first, min(first + 8, len(x))):
                    products += x[np.uintp(t), a] * conj(x[np.uintp(t), b])
                matrix[a, b] += total(products)
    for a in range(sensors):
        for b in range(a + 1):
            matrix[a, b] *= 1 / snapshots
            matrix[b, a] = conj(matrix[a, b])
    return matrix


@step
def _standardise(unseen: LaneArray, mask: LaneArray, live: Channels) -> tuple[LaneArray, Any, float]:
    """The residuals with unusually loud channels and snapshots scaled down, each channel's factor, and
    the residuals' typical power.

    A spike stands out from its channel and its snapshot. A faulty channel or a short call does not.
    """
    tiles, sensors = unseen.shape
    levels, factors, typical = np.empty(sensors), np.empty(sensors), 0.0
    variances, variance = np.empty(sensors), 0.0
    for n in range(sensors):
        logs, squares, counts = splat(0.0), splat(0.0), splat(TINY)
        for t in range(tiles):
            level = mask[t, n] * log2(power(unseen[t, n]) + NARROWEST)
            logs, squares, counts = logs + level, squares + level * level, counts + mask[t, n]
        levels[n] = total(logs) / total(counts)
        variances[n] = max(total(squares) / total(counts) - levels[n] ** 2, 0.0)
    for channel in live:
        typical, variance = typical + levels[channel] / len(live), variance + variances[channel] / len(live)
    for n in range(sensors):
        usual = typical + max(math.log2(USUAL), CHANCE * math.sqrt(variance / (tiles * LANES)))
        factors[n] = 2.0 ** (min(usual - levels[n], 0.0) / 2)
    usual = typical + max(math.log2(USUAL), CHANCE * math.sqrt(variance / len(live)))
    scaled = np.empty(unseen.shape, COMPLEX)
    for t in range(tiles):
        logs, counts = splat(0.0), splat(TINY)
        for channel in live:
            logs += mask[t, channel] * log2(power(unseen[t, channel] * factors[channel]) + NARROWEST)
            counts += mask[t, channel]
        excess = exp2(max(logs / counts - usual, splat(0.0)) * 0.5)
        for n in range(sensors):
            scaled[t, n] = unseen[t, n] * factors[n] / excess
    return scaled, factors, 2.0**typical


@inlined
def _slope(trust: Lanes) -> Lanes:
    """Of a weighted residual against the residual, averaged over phase."""
    return trust * (1.0 + trust * trust) * 0.5


@step
def _weighted_share(scaled: LaneArray, mask: LaneArray, live: Channels, typical: float) -> float:
    plain, weighted, slopes, counts = splat(TINY), splat(0.0), splat(TINY), splat(0.0)
    for t in range(len(scaled)):
        for n in live:
            trust, size = mask[t, n] * weight(scaled[t, n], MODULUS, typical), power(scaled[t, n])
            plain, weighted = plain + size, weighted + trust * trust * size
            slopes, counts = slopes + _slope(trust), counts + mask[t, n]
    return float(total(weighted) / total(plain) * (total(counts) / total(slopes)) ** 2)


@step
def _snapshot_weights(
    residuals: LaneArray, mask: LaneArray, live: Channels, beams: Basis
) -> tuple[LaneArray, float, float]:
    """Weights that bring loud snapshots down to the usual noise, REAL (tiles). With them, the number of
    snapshots, and the share of those that the weighted noise is spread over.
    """
    tiles = len(residuals)
    powers, weights, shared = np.empty(tiles, REAL), np.empty(tiles, REAL), np.empty(tiles, REAL)
    logs, counts = splat(0.0), splat(0.0)
    for t in range(tiles):
        energy, present, squares = splat(NARROWEST), splat(0.0), splat(0.0)
        for n in live:
            energy, present = energy + power(residuals[t, n]), max(present, mask[t, n])
            squares += power(power(residuals[t, n]))
        # Only products of two channels make a beam's power vary.
        powers[t], weights[t], shared[t] = energy, present, 1.0 - squares / (energy * energy)
        logs, counts = logs + present * log2(energy), counts + present
    count = max(float(total(counts)), 1.0)
    usual = USUAL * 2.0 ** (total(logs) / count)
    _spare_calls(residuals, live, beams, powers, usual)
    sums, squares = splat(0.0), splat(TINY)
    for t in range(tiles):
        weights[t] = weights[t] / max(powers[t] / usual, splat(1.0))
        sums, squares = sums + weights[t] * powers[t], squares + shared[t] * power(weights[t] * powers[t])
    return weights, count, min(total(sums) ** 2 / (total(squares) * count) * (1 - 1 / len(live)), 1.0)


@step
def _spare_calls(residuals: LaneArray, live: Channels, beams: Basis, powers: LaneArray, usual: float) -> None:
    """Of the 16 loudest snapshots, those that are one plane wave count only their power outside it."""
    loud, places = np.zeros(len(live) + 1, COMPLEX), np.empty((LANES, 2), np.int64)
    energies, found = np.empty(LANES), 0
    while found < LANES:
        energies[found] = usual
        for t in range(len(powers)):
            for lane in range(LANES):
                if powers[t].re[lane] > energies[found]:
                    energies[found], places[found, 0], places[found, 1] = powers[t].re[lane], t, lane
        if energies[found] == usual:
            break
        t, lane = places[found, 0], places[found, 1]
        powers[t].re[lane] = 0
        for i, n in enumerate(live):
            loud[i].re[found], loud[i].im[found] = residuals[t, n].re[lane], residuals[t, n].im[lane]
        found += 1
    strongest = splat(0.0)
    for g in range(len(beams) if found else 0):
        beam = splat(0j)
        for i, n in enumerate(live):
            beam += loud[i] * conj(beams[g, n])
        strongest = max(strongest, power(beam))
    loud[len(live)] = strongest + 0j
    by_chance = (BURST_IS_PLANE / len(beams)) ** (1 / max(len(live) - 1, 1))  # by the Beta law
    for k in range(found):
        outside = max(1 - loud[len(live)].re[k] / (len(live) * energies[k]), 1e-6)
        powers[places[k, 0]].re[places[k, 1]] = energies[k] * (outside if outside < by_chance else 1.0)


@step
def _independent_share(residuals: LaneArray, weights: LaneArray, live: Channels) -> float:
    """From the correlation of each snapshot with the next, as if it fell off geometrically."""
    products, powers = splat(0j), splat(TINY)
    for t in range(1, len(residuals)):
        pair, energy, earlier = splat(0j), splat(0.0), splat(0.0)
        for n in live:
            pair += residuals[t, n] * conj(residuals[t - 1, n])
            energy, earlier = energy + power(residuals[t, n]), earlier + power(residuals[t - 1, n])
        pair_weight = (
            weights[t] * weights[t - 1] / (energy + earlier + TINY)
        )  # so that one call does not decide
        products, powers = products + pair_weight * pair, powers + pair_weight * (energy + earlier) * 0.5
    alike = min(power(total(products) / total(powers)), 1.0)
    return float((1 - alike) / (1 + alike))
