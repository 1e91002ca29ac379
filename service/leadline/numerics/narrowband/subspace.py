"""Second opinions from eigenvectors: where the waves lie, and which channels are reversed."""

import math

import numpy as np
from scipy import linalg

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.observation import Observation


def music_sines(model: Model, count: int) -> Reals:
    """MUSIC's peaks for so many independent waveforms, in the model's noise."""
    heard, channels = model.heard, len(model.heard.live)
    heard.block.effort.spend(4 * channels**3)
    root = np.linalg.cholesky(model.precision)
    strongest = (channels - count, channels - 1)
    subspace = root @ linalg.eigh(root.conj().T @ heard.sample @ root, subset_by_index=strongest)[1]
    beams = heard.geometry.scan
    shares = beams.power(subspace @ subspace.conj().T, heard.live) / beams.power(model.precision, heard.live)
    before, after = np.roll(shares, 1), np.roll(shares, -1)
    peaks = np.flatnonzero((shares > before) & (shares >= after))
    # A lobe between the sources comes so near that the grid would favour it: take each peak's parabola.
    heights = shares[peaks] + (after - before)[peaks] ** 2 / (8 * (2 * shares - before - after)[peaks])
    return heard.geometry.scan_sines[peaks[np.argsort(-heights)[:count]]]


def reversed_channels(heard: Observation, sines: Reals) -> Indices:
    """The channels whose signs, if changed, leave the least power outside these waves.

    That power is a quadratic form in the channels' real gains, so its least eigenvector has their signs.
    Among eigenvalues that chance cannot tell apart, one step of inverse iteration stays nearest to no change.
    """
    heard.block.effort.spend(4 * len(heard.live) ** 3)
    basis = np.linalg.qr(heard.geometry.steering(sines)[heard.live])[0]
    outside = np.eye(len(basis)) - basis @ basis.conj().T
    powers, patterns = np.linalg.eigh((outside * heard.sample.T).real)
    chance = max(powers[0], heard.least_noise) / math.sqrt(heard.snapshots)
    gains = patterns @ (patterns.sum(axis=0) / (powers - powers[0] + chance))
    return heard.live.compress(gains < 0)
