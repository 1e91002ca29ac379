"""What is known against a piece's samples before any is predicted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from leadline.inputs.front_end.bands import Transform
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Chunk
from leadline.jobs.filling.damage import damage_of, spikes_in
from leadline.jobs.filling.masks import Mask, long_runs
from leadline.jobs.filling.suspects import Suspects, find_suspects

FEWEST_LIVE = 2
LONGEST_BLACKOUT = 8  # samples that are lost on all channels at once, and can still be interpolated
BLANK = 0.9  # of a channel's samples: with so many lost, the rest tell nothing
WILD = 1e8  # times the usual size. Larger samples are limited, so that their powers stay finite
_PROBES = 1024  # samples give a rough level and size


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Arrays are (positions, samples)."""

    samples: Chunk  # about zero, and over `size`
    size: float
    damage: list[dict[str, Mask]]  # by position and cause
    damaged: Mask  # all of that
    clipped: Mask  # the part of it that keeps its values in `samples`, where the rest is zero
    at_rest: Mask  # (positions): whether what was lost lies at the level of silence
    spikes: Mask  # which may yet be sound
    hopeless: Mask  # (samples): the times at which too few channels are sound to predict from
    suspects: Suspects

    def is_in_doubt(self, position: int) -> bool:
        return bool(position in self.suspects.causes or self.damage[position] or self.spikes[position].any())


def evidence_of(recorded: Chunk, own: slice, transform: Transform, setup: Setup) -> Evidence:
    """`recorded` is (positions, samples): the piece's `own`, between margins from its neighbours."""
    damage = [damage_of(channel) for channel in recorded]
    damaged, clipped = np.zeros((2, *recorded.shape), bool)
    for n, found in enumerate(damage):
        damaged[n] = np.any(list(found.values()), axis=0)
        clipped[n] = found.get("clipping", False)
        if "dropouts" in found and found["dropouts"][own].all():
            is_zero = recorded[n, own.start] == setup.recording.sample_type.zero
            found["silent" if is_zero else "stuck"] = found.pop("dropouts")
    lost = damaged & ~clipped
    samples, size = _centred(recorded, lost)
    at_rest = ~(lost & (np.abs(samples) > 1)).any(axis=1)
    samples[lost] = 0
    spikes = spikes_in(samples, transform.places) & ~damaged
    is_blank = lost[:, own].mean(axis=1) > BLANK
    suspects = find_suspects(np.where(spikes[:, own], 0, samples[:, own]), is_blank, transform, setup)

    blackouts = long_runs((~damaged[suspects.basis]).sum(axis=0) < FEWEST_LIVE, LONGEST_BLACKOUT + 1)
    # Sound that ends or begins does so on one channel after another, which is no dropout either.
    hopeless = ndimage.maximum_filter1d(blackouts, 2 * math.ceil(max(transform.places)) + 1)
    return Evidence(
        samples=samples,
        size=size,
        damage=damage,
        damaged=damaged,
        clipped=clipped,
        at_rest=at_rest,
        spikes=spikes,
        hopeless=hopeless,
        suspects=suspects,
    )


def _centred(recorded: Chunk, lost: Mask) -> tuple[Chunk, float]:
    """In single precision, about zero and over the usual size, which is given too."""
    is_complex = recorded.dtype.kind == "c"
    middles, sizes = np.zeros(len(recorded)), []
    for n in np.flatnonzero(~lost.all(axis=1)).tolist():
        probes = recorded[n, ~lost[n]]
        probes = probes[:: math.ceil(len(probes) / _PROBES)].astype(np.result_type(probes, float))
        if not is_complex:
            middles[n] = np.median(probes)
        sizes.append(np.median(np.abs(probes - middles[n])) or np.abs(probes - middles[n]).max())
    if sizes:
        middles[lost.all(axis=1)] = np.median(middles[~lost.all(axis=1)])
    size = float(np.median([each for each in sizes if each] or [1.0]))
    samples = np.empty(recorded.shape, np.complex64 if is_complex else np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for n, channel in enumerate(recorded):
            samples[n] = (channel - middles[n]) / size
    parts = samples.view(np.float32)
    np.clip(parts, -WILD, WILD, out=parts)
    return samples, size
