"""Beam power on a grid of slopes, and the test of whether a beam holds more than noise.

Beam power is a trigonometric polynomial whose coefficients are the sums of the covariance's diagonals,
so a scan costs the same however many snapshots there are.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.bearings.waves.steering import Reals, gram_inverse, select
from leadline.numerics.simd.compiling import inlined, kernel, step
from leadline.numerics.simd.hermitian import TINY, Matrix
from leadline.numerics.simd.lanes import (
    COMPLEX,
    LANES,
    LaneArray,
    Lanes,
    conj,
    largest,
    log2,
    power,
    real,
    splat,
    sqrt,
    total,
)
from leadline.numerics.simd.rows import Basis, combine, correlate
from leadline.numerics.simd.tiles import Channels

# Residuals are never limited below this power, or the fit's own rounding would be raised into arrivals.
LEAST_LIMIT = 1e-3
FAINTEST = 3e-4  # of the typical sample's power: no array is calibrated well enough to trust less
RESOLVABLE = 0.03  # of a beam must lie outside the arrivals found: about a tenth of a beamwidth away
FEWEST_INDEPENDENT = 16  # snapshots are granted at least, or steady tones would pass for slow noise
USUAL_EVENNESS = (
    0.7  # of the snapshots' power in plain noise on a few channels, which the Beta law allows for
)
SEA_BEAMS = 6  # across the real angles are enough to measure the sea's own noise apart from the sensors'


class Scan(NamedTuple):
    """A surprise is minus the log of the probability that noise gives a beam as strong."""

    peak: int  # the grid point of the strongest beam outside the arrivals
    surprise: float  # of that beam
    held: Reals  # the surprise of each arrival's own beam, outside the others
    independent_share: float  # of the snapshots; under 1 if their windows overlap
    typical: float  # the geometric mean of the residuals' power


def phasors(slopes: Reals) -> LaneArray:
    """A grid of slopes as the kernels take it."""
    padded = np.exp(-1j * np.resize(slopes, (-(-len(slopes) // LANES), LANES)))
    grid = np.empty(len(padded), COMPLEX)
    grid["re"], grid["im"] = padded.real, padded.imag
    return grid


@step
def diagonal_sums(samples: LaneArray) -> NDArray[np.complex128]:
    sensors = samples.shape[1]
    sums = np.zeros(sensors, np.complex128)
    for first in range(0, len(samples), 8):  # a few tiles at a time stay in the cache
        for lag in range(sensors):
            products = splat(0j)
            for t in range(first, min(first + 8, len(samples))):
                for n in range(sensors - lag):
                    products += samples[np.uintp(t), np.uintp(n + lag)] * conj(samples[np.uintp(t), n])
            sums[lag] += total(products)
    return sums


@step
def evaluate(sums: NDArray[np.complex128], grid: LaneArray) -> LaneArray:
    """The beam power that these diagonal sums give, in the real part."""
    beams = np.zeros(len(grid), COMPLEX)
    for lag in range(len(sums) - 1, -1, -1):
        coefficient = np.complex64(sums[lag] * (2 if lag else 1))
        for g in range(len(grid)):
            beams[g] = beams[g] * grid[g] + coefficient
    return beams


@inlined
def limit_power(sample: Lanes, limit: float) -> Lanes:
    """Softly, so that a spike counts as any other sample."""
    return sample / sqrt(1.0 + power(sample) * (1.0 / limit))


@step
def _residuals(
    x: LaneArray, mask: LaneArray, live: Channels, waveforms: LaneArray, basis: Basis
) -> tuple[LaneArray, float]:
    """COMPLEX (tiles, live channels), and the geometric mean of their power."""
    residuals, logs, counts = np.empty((len(x), len(live)), COMPLEX), splat(0.0), splat(0.0)
    for t in range(len(x)):
        row = waveforms[t]
        for i, n in enumerate(live):
            residuals[t, i] = mask[t, n] * (x[t, n] - combine(row, basis, i)) if len(basis) else x[t, n] + 0.0
            logs, counts = logs + mask[t, n] * log2(power(residuals[t, i]) + LEAST_LIMIT), counts + mask[t, n]
    return residuals, math.exp2(total(logs) / max(total(counts), 1.0))


@step
def _surprise(ratio: float, dimensions: float, snapshots: float) -> float:
    """Of a beam with `ratio` times the mean power of `dimensions` beams: the Beta law's exponent."""
    if ratio <= 1 or dimensions <= 1:
        return 0.0
    rest = max(dimensions - ratio, 1e-6) / (dimensions - 1)
    return -snapshots * (math.log(ratio) + (dimensions - 1) * math.log(rest))


@step
def _duals(basis: Basis, spread: Matrix) -> Basis:
    """Row k has gain 1 towards arrival k and 0 towards the others."""
    duals = np.zeros(basis.shape, np.complex64)
    for k in range(len(basis)):
        for a in range(len(basis)):
            for i in range(basis.shape[1]):
                duals[k, i] += spread[a, k] * basis[a, i]
    return duals


@step
def _leftovers(
    residuals: LaneArray, limit: float, live: Channels, basis: Basis, duals: Basis, sensors: int
) -> LaneArray:
    """The limited residuals outside the arrivals, each in its channel's place."""
    leftovers = np.zeros((len(residuals), sensors), COMPLEX)
    limited, amounts = np.empty(len(live), COMPLEX), np.empty(len(basis), COMPLEX)
    for t in range(len(residuals)):
        for i in range(len(live)):
            limited[i] = limit_power(residuals[t, i] + 0.0, limit)
        correlate(limited, duals, amounts)
        for i, n in enumerate(live):
            leftovers[t, n] = limited[i] - combine(amounts, basis, i) if len(basis) else limited[i] + 0.0
    return leftovers


@step
def _outside(live: Channels, basis: Basis, duals: Basis, sensors: int) -> NDArray[np.complex128]:
    """The diagonal sums of the projector away from the arrivals: the beam power of unit white noise."""
    sums = np.zeros(sensors, np.complex128)
    for i in range(len(live)):
        for j in range(i + 1):
            entry = np.complex64(i == j)
            for k in range(len(basis)):
                entry -= basis[k, i] * conj(duals[k, j])
            sums[live[i] - live[j]] += entry
    return sums


@step
def _independent_share(residuals: LaneArray, live: Channels, snapshots: int) -> float:
    """From the correlation of each snapshot with the next, as if it fell off geometrically."""
    products, powers = splat(0j), splat(TINY)
    for t in range(1, len(residuals)):
        for n in live:
            products += residuals[t, n] * conj(residuals[t - 1, n])
            powers += (power(residuals[t, n]) + power(residuals[t - 1, n])) * 0.5
    alike = power(total(products) / total(powers))
    return min(max((1 - alike) / (1 + alike), FEWEST_INDEPENDENT / snapshots), 1.0)


@step
def _even_share(leftovers: LaneArray, live: Channels, snapshots: int) -> float:
    """The share of the snapshots that hold the residuals, if bursts are all there is."""
    powers, squares = splat(0.0), splat(TINY)
    for t in range(len(leftovers)):
        snapshot = splat(0.0)
        for n in live:
            snapshot += power(leftovers[t, n])
        powers, squares = powers + snapshot, squares + snapshot * snapshot
    return min(total(powers) ** 2 / (total(squares) * snapshots * USUAL_EVENNESS), 1.0)


@step
def _own_beam(
    residuals: LaneArray, limit: float, waveforms: LaneArray, duals: Basis, spread: Matrix, k: int
) -> tuple[float, float]:
    """With what arrival k alone explains put back in the residuals: the power in its beam, and in all."""
    beams, powers = splat(0.0), splat(TINY)
    for t in range(len(residuals)):
        beam, own = splat(0j), waveforms[t, k] * (1.0 / spread[k, k].real)
        for i in range(duals.shape[1]):
            limited = limit_power(residuals[t, i] + own * duals[k, i], limit)
            beam, powers = beam + limited * conj(duals[k, i]), powers + power(limited)
        beams += power(beam)
    return total(beams) / spread[k, k].real, total(powers)


@step
def _strongest(beams: LaneArray, outside: LaneArray, least_outside: float) -> tuple[int, float, float, float]:
    """Of the beams, each over its part `outside` the arrivals: the strongest's place, power and part, and
    the geometric mean of them all.
    """
    peak, strongest, part, logs, counts = 0, 0.0, 0.0, splat(0.0), splat(0.0)
    for g in range(len(beams)):
        is_open = splat(least_outside) < real(outside[g])
        beam = is_open * max(real(beams[g]), splat(TINY)) / max(real(outside[g]), splat(least_outside))
        logs, counts = logs + is_open * log2(beam + TINY), counts + is_open
        if largest(beam) > strongest:
            beams[g] = beam + 0j
            for lane in range(LANES):
                if beams[g].re[lane] > strongest:
                    peak, strongest, part = g * LANES + lane, beams[g].re[lane], outside[g].re[lane]
    return peak, strongest, part, math.exp2(total(logs) / max(total(counts), 1.0))


@kernel
def scan(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    snapshots: int,
    waveforms: LaneArray,
    steering: Basis,
    grid: LaneArray,
    real_share: float,
    least_limit: float,
) -> tuple[Any, ...]:
    """The fields of `Scan`, for x - waveforms @ steering. `real_share` of all slopes are real angles."""
    basis, sensors = select(steering, live), x.shape[1]
    spread, dimensions = gram_inverse(basis), len(live) - len(basis)
    residuals, typical = _residuals(x, mask, live, waveforms, basis)
    duals, limit = _duals(basis, spread), max(typical, least_limit)
    leftovers = _leftovers(residuals, limit, live, basis, duals, sensors)
    sums, outside = diagonal_sums(leftovers), evaluate(_outside(live, basis, duals, sensors), grid)
    peak, strongest, part, usual = _strongest(evaluate(sums, grid), outside, RESOLVABLE * len(live))

    noise, sea = sums[0].real / max(dimensions, 1) + TINY, 1.0
    if real_share < 0.9 and real_share * dimensions >= SEA_BEAMS:
        # The sea's noise fills the real angles only, and raises their beams above the mean of all.
        sea = min(max(usual / noise, 1.0), 1 / real_share)
    share = _independent_share(leftovers, live, snapshots)
    trials = snapshots * share * _even_share(leftovers, live, snapshots)
    faintest = FAINTEST * snapshots / 4  # the limit takes up to three quarters of a faint arrival's power
    ratio = strongest / noise if strongest - noise > faintest * part else 0.0
    surprise = _surprise(ratio / sea, dimensions / sea, trials)

    held = np.empty(len(basis))
    for k in range(len(basis)):
        beam, everywhere = _own_beam(residuals, limit, waveforms, duals, spread, k)
        ratio = beam * (dimensions + 1) / everywhere if beam > faintest * RESOLVABLE * len(live) else 0.0
        held[k] = _surprise(ratio / sea, (dimensions + 1) / sea, snapshots * share)
    return peak, surprise, held, share, typical
