"""When channels fall into groups of different level: which of the groups are in the water?

Hydrophones in the water share waveforms, and broken ones each have a noise of their own. Only the samples'
phases are compared, so neither a channel's gain nor a spike counts.
"""

import math

import numpy as np

from leadline.numerics.simd.tiles import Samples
from leadline.numerics.single import Array, power

COHERENT = 1.3  # times the largest eigenvalue that independent noise gives, by Marchenko and Pastur
IN_PHASE = 0.9  # of a group's waveform lies in the channels' plain sum, if it is electrical or from broadside
SHARED = 0.2  # squared correlation of two groups' waveforms. They are 8 dB apart, so noise hides the rest


def groups_in_the_water(samples: Samples, groups: list[list[int]]) -> list[list[int]]:
    """`samples` are (frequencies, samples, sensors). Electrical noise that a group shares is in phase on
    all its channels and missing from the others, and counts only if there is nothing else.
    """
    phasors = samples / np.maximum(np.abs(samples), 1e-30)
    coherent: list[tuple[list[int], Array, bool]] = []
    for group in groups:
        own = phasors[..., group]
        eigenvalues, wavefronts = np.linalg.eigh(own.mT @ own.conj() / own.shape[1])
        if eigenvalues[:, -1].mean() > COHERENT * (1 + math.sqrt(len(group) / own.shape[1])) ** 2:
            wavefront = wavefronts[..., -1:]
            is_in_phase = power(wavefront.sum(axis=1)).mean() > IN_PHASE * len(group)
            coherent.append((group, (own @ wavefront.conj())[..., 0], is_in_phase))
    in_the_water = [
        group
        for group, waveform, is_in_phase in coherent
        if not is_in_phase or any(_are_alike(waveform, each) for other, each, _ in coherent if other != group)
    ]
    return in_the_water or [group for group, _, _ in coherent]


def _are_alike(waveform: Array, other: Array) -> bool:
    shared = power((waveform * other.conj()).sum(axis=1)).sum()
    return bool(shared > SHARED * power(waveform).sum(axis=1) @ power(other).sum(axis=1))
