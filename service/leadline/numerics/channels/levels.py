"""What each channel's samples look like, with no model of the sound: the measurements behind the screen."""

import math

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.simd.compiling import inlined, kernel
from leadline.numerics.simd.lanes import LaneArray, Lanes, largest, log2, power, real, splat, total

DB_PER_OCTAVE = 10 * math.log10(2)
LEAST_POWER = 1e-36  # keeps a logarithm finite
LEAST_ACTIVITY = 1e-9  # of a sample's own power: a channel that never changes is this active
# A sample is lost if it has under this share of its prediction's power, which noise gives 0.7 % at most,
# and present if it differs from the prediction by less than that share. Many of both are drop-outs.
LOST, PRESENT = 0.02, 0.3
LOST_SHARE, PRESENT_SHARE = 0.08, 0.2
RAIL = 1 - 1e-5  # samples this near the largest differ from it by rounding alone


@inlined
def _larger_part(sample: Lanes) -> Lanes:
    re, im = real(sample), real(sample * 1j)
    return max(max(re, 0.0 - re), max(im, 0.0 - im))


@kernel
def mask_frozen(x: LaneArray, mask: LaneArray, snapshots: int, has_changed: bool) -> bool:
    """Mask each snapshot that equals a neighbour on every channel, as when a recorder freezes or a constant
    fills a gap. A stream that has never changed is spared: it may be a noise-free tone. Says whether it has.
    """
    tiles, sensors = x.shape
    repeats = np.zeros(snapshots + 1, np.bool_)
    for m in range(1, snapshots):
        (lane, t), (last_lane, last_t) = divmod(m, tiles), divmod(m - 1, tiles)
        repeats[m] = True
        for n in range(sensors):
            now, last = x[t, n], x[last_t, n]
            if now.re[lane] != last.re[last_lane] or now.im[lane] != last.im[last_lane]:
                repeats[m], has_changed = False, True
                break
    for m in range(snapshots if has_changed else 0):
        lane, t = divmod(m, tiles)
        for n in range(sensors if repeats[m] or repeats[m + 1] else 0):
            x[t, n].re[lane], x[t, n].im[lane], mask[t, n].re[lane] = 0, 0, 0
    return has_changed


@kernel
def measure(x: LaneArray, mask: LaneArray) -> NDArray[np.float64]:
    """Mask the zeros too, and give a row for each field of `screen.Measures`."""
    tiles, sensors = x.shape
    measures = np.zeros((6, sensors))
    for n in range(sensors):
        finite, usable, logs, squares = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        top_part, top_power = splat(0.0), splat(0.0)
        for t in range(tiles):
            part, sample_power = _larger_part(x[t, n]), power(x[t, n])
            finite += mask[t, n]
            mask[t, n] = mask[t, n] * (splat(0.0) < part)
            level = mask[t, n] * log2(sample_power + LEAST_POWER)
            usable, logs, squares = usable + mask[t, n], logs + level, squares + level * level
            top_part, top_power = max(top_part, part), max(top_power, sample_power)
        count = total(usable)
        measures[0, n], measures[1, n] = total(finite), count
        if not count:
            continue

        pairs, changes, square_rail, round_rail = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        part_rail, power_rail = splat(RAIL * largest(top_part)), splat(RAIL * largest(top_power))
        for t in range(tiles):
            square_rail += part_rail < _larger_part(x[t, n])
            round_rail += power_rail < power(x[t, n])
            if t:
                both = mask[t, n] * mask[t - 1, n]
                change = power(x[t, n] - x[t - 1, n]) + LEAST_ACTIVITY * power(x[t, n])
                pairs, changes = pairs + both, changes + both * log2(change + LEAST_POWER)
        mean = total(logs) / count
        measures[2, n] = DB_PER_OCTAVE * mean
        measures[3, n] = DB_PER_OCTAVE * math.sqrt(max(total(squares) / count - mean * mean, 0.0) / count)
        measures[4, n] = DB_PER_OCTAVE * (total(changes) / total(pairs) if total(pairs) else mean)
        measures[5, n] = max(total(square_rail), total(round_rail))
    return measures


@kernel
def dropout_channels(x: LaneArray, mask: LaneArray, unseen: LaneArray) -> NDArray[np.bool_]:
    """The channels that partly match their prediction, x - unseen, and partly lie far under it."""
    found = np.zeros(x.shape[1], np.bool_)
    for n in range(x.shape[1]):
        judged, lost, present = splat(0.0), splat(0.0), splat(0.0)
        for t in range(len(x)):
            expected = power(x[t, n] - unseen[t, n])
            is_judged = mask[t, n] * (splat(0.5) < expected)
            judged += is_judged
            lost += is_judged * (power(x[t, n]) < LOST * expected)
            present += is_judged * (power(unseen[t, n]) < PRESENT * expected)
        count = total(judged)
        found[n] = total(lost) > 3 + LOST_SHARE * count and total(present) > PRESENT_SHARE * count
    return found
