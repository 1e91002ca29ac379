"""The samples that are bad on their face: not finite, held at a rail, or dropped. And those that may be."""

import math

import numpy as np

from leadline.inputs.front_end.raw_health import Places, without_spikes
from leadline.inputs.recording import Chunk
from leadline.jobs.filling.masks import Mask, mask_of, runs_of

FEWEST_STEPS = 32  # of the converter. A channel that spans fewer is quiet, and repeats any value
PILE = 4.0  # times as many samples at one value as beside it, which no sound gives
NEAR_RAIL = 0.1  # of a channel's span. Clipped sound passes through this on its way to the rail
JUMP_STEPS = 3.0  # slow or faint sound leaves a run by one step, and a dropout by a jump
SHORTEST_DROPOUT = 4  # samples
BY_CHANCE = 1e-18  # if repeats were independent, which they are not quite
SPIKE = 8.0  # times the mean size, or 6.4 deviations, which Gaussian sound passes once in 6e9 samples


def damage_of(samples: Chunk) -> dict[str, Mask]:
    """Of one channel as it was recorded, by cause. No sample has two."""
    is_finite = np.isfinite(samples)
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.where(is_finite, samples.astype(np.result_type(samples, float)), np.nan)
        changes = np.abs(np.diff(values))
        step = changes.min(where=changes > 0, initial=np.inf)
        clipped, dropped = np.zeros_like(is_finite), _held(changes, step)
        if step < np.inf and np.ptp(values[is_finite].real) > FEWEST_STEPS * step:
            clipped = _at_rail(values.real) | _at_rail(-values.real)
            dropped |= _piled_at_zero(values, step)
    found = {"non_finite": ~is_finite, "clipping": clipped, "dropouts": dropped & ~clipped}
    return {cause: where for cause, where in found.items() if where.any()}


def _held(changes: Chunk, step: float) -> Mask:
    """Runs of one value that are too long for this channel's sound."""
    repeats = changes == 0
    starts, stops = runs_of(repeats)
    chance = min((len(starts) + 1) / (np.count_nonzero(~repeats) + 2), 0.9)  # that a value is repeated
    lengths = stops + 1 - starts
    edges = np.r_[0, np.nan_to_num(changes), 0]
    has_jump = np.maximum(edges[starts], edges[stops + 1]) > JUMP_STEPS * step
    natural = lengths[~has_jump].max(initial=0)
    shortest = max(SHORTEST_DROPOUT, 2 * natural, math.log(BY_CHANCE) / math.log(chance))
    is_dropout = (has_jump & (lengths >= shortest)) | (lengths > len(changes))
    return mask_of(starts[is_dropout], stops[is_dropout] + 1, len(changes) + 1)


def _at_rail(values: Chunk) -> Mask:
    top = np.nanmax(values)
    at_top = values == top
    if np.count_nonzero(at_top) > PILE:
        near = values[(values < top) & (values > top - NEAR_RAIL * (top - np.nanmin(values)))]
        if len(near) > PILE and np.count_nonzero(at_top) > PILE * (np.count_nonzero(near == near.max()) + 1):
            return np.asarray(at_top)
    return np.zeros(len(values), bool)


def _piled_at_zero(values: Chunk, step: float) -> Mask:
    """Lost samples that were written as zeros, however short their runs."""
    is_zero = values == 0
    beside = np.count_nonzero(np.abs(values) < 2.5 * step) - np.count_nonzero(is_zero)
    edges = np.abs(np.diff(values)[np.diff(is_zero)])
    is_piled = np.count_nonzero(is_zero) > PILE * (beside + 2)
    return np.asarray(is_zero & (is_piled and np.mean(edges > JUMP_STEPS * step) > 0.5))


def spikes_in(samples: Chunk, places: Places) -> Mask:
    """What may be crackle in centred (channels, samples). Second differences show it under a rumble too."""
    found = _spikes(samples, places)
    found[:, 1:-1] |= _spikes(np.diff(samples, 2), places)
    return found


def _spikes(samples: Chunk, places: Places) -> Mask:
    blanked, counts = without_spikes(samples.copy(), places)
    found = blanked != samples
    for n in np.flatnonzero(found.any(axis=1) & ~counts.crackling):
        if np.abs(samples[n, found[n]]).max() < SPIKE * counts.sizes[n] / counts.samples:
            found[n] = False
    return np.asarray(found)
