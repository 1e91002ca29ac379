"""The residuals as a fit that had not seen them would leave them, and the width that suits their tails."""

import math

import numpy as np

from leadline.numerics.simd.compiling import step
from leadline.numerics.simd.hermitian import TINY, factor, forward
from leadline.numerics.simd.lanes import COMPLEX, REAL, LaneArray, conj, exp2, log2, power, real, splat, total
from leadline.numerics.simd.rows import CAUCHY, Basis, combine, normal_matrix, pair_products, weight
from leadline.numerics.simd.tiles import Channels

NARROWEST = 1e-4  # narrower gains nothing that a real array could use
WIDTHS = 8  # tried around the typical residual, each 4 times the last
SHARPNESS = 30  # of that choice: a width 3 % less efficient than the best has 40 % of its weight
WIDTH_TILES = 16  # 256 snapshots are enough to see the tails


@step
def leave_out(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    basis: Basis,
    waveforms: LaneArray,
    width: float,
    unseen: LaneArray,
) -> LaneArray:
    """Fill in `unseen` for the live channels, and return each snapshot's residual power, REAL (tiles)."""
    rank, count = basis.shape
    pairs, weights, noise = pair_products(basis), np.empty(count, REAL), np.empty(len(x), REAL)
    normal, column = np.empty((rank, rank), COMPLEX), np.empty(rank, COMPLEX)
    for t in range(len(x)):
        row = waveforms[t]
        for i, n in enumerate(live):
            unseen[t, n] = mask[t, n] * (x[t, n] - combine(row, basis, i))
            weights[i] = mask[t, n] * weight(unseen[t, n], CAUCHY, width)
        normal_matrix(weights, pairs, normal)
        factor(normal)
        squares, freedom, logs, counts = splat(0.0), splat(TINY), splat(0.0), splat(TINY)
        for i, n in enumerate(live):
            for a in range(rank):
                column[a] = splat(conj(basis[a, i]))
            forward(normal, column)
            leverage = splat(0.0)
            for a in range(rank):
                leverage += power(column[a]) * real(normal[a, a])
            free = max(1.0 - weights[i] * leverage, 1e-4)
            telling = weights[i] * free  # a sample that the fit was free to match tells nothing of the noise
            squares, freedom = squares + telling * power(unseen[t, n]), freedom + telling * free
            logs += mask[t, n] * free * log2(power(unseen[t, n]) + TINY)
            counts += mask[t, n] * free
            unseen[t, n] = unseen[t, n] / free
        # In a burst one small residual is luck, so the typical one has a say too.
        noise[t] = max(squares / freedom, exp2(logs / counts) / 4)
    return noise


@step
def choose_width(unseen: LaneArray, mask: LaneArray, live: Channels) -> tuple[float, float]:
    """(width, noise). Under weights w, estimates vary as in Gaussian noise of power
    E[w^2 |e|^2] / E[w^2]^2: the width is a soft choice of the one that makes this least.
    """
    tiles = min(len(unseen), WIDTH_TILES)
    logs, counts = splat(0.0), splat(0.0)
    for t in range(tiles):
        for n in live:
            logs, counts = logs + mask[t, n] * log2(power(unseen[t, n]) + NARROWEST), counts + mask[t, n]
    count = max(total(counts), 1.0)
    octave = total(logs) / count
    noise, shares, octaves = math.inf, 0.0, 0.0
    noises = np.empty(WIDTHS)
    for j in range(WIDTHS):
        width = max(2.0 ** (octave + 2 * j - 8), NARROWEST)
        spread, slope = splat(0.0), splat(0.0)
        for t in range(tiles):
            for n in live:
                trust = mask[t, n] * weight(unseen[t, n], CAUCHY, width)
                spread, slope = spread + trust * trust * power(unseen[t, n]), slope + trust * trust
        # The few residuals that a narrow width keeps can be small by chance.
        noises[j] = (total(spread) + width) * count / (total(slope) + TINY) ** 2
        noise = min(noise, noises[j])
    for j in range(WIDTHS):
        share = math.exp(SHARPNESS * (1 - noises[j] / noise))
        shares, octaves = shares + share, octaves + share * (octave + 2 * j - 8)
    return max(2.0 ** (octaves / shares), NARROWEST), noise
