"""A second opinion on where the waves lie, by MUSIC."""

import numpy as np
from scipy import linalg

from leadline.numerics.bearings.model import Model
from leadline.numerics.geometry import Reals


def music_sines(model: Model) -> Reals:
    """One sine for each of the model's independent waveforms."""
    heard, channels = model.heard, len(model.heard.live)
    heard.block.effort.spend(4 * channels**3)
    root = np.linalg.cholesky(model.precision)
    strongest = (channels - model.rank, channels - 1)
    subspace = root @ linalg.eigh(root.conj().T @ heard.sample @ root, subset_by_index=strongest)[1]
    beams = heard.geometry.scan
    shares = beams.power(subspace @ subspace.conj().T, heard.live) / beams.power(model.precision, heard.live)
    before, after = np.roll(shares, 1), np.roll(shares, -1)
    peaks = np.flatnonzero((shares > before) & (shares >= after))
    # A lobe between the sources comes so near that the grid would favour it: take each peak's parabola.
    heights = shares[peaks] + (after - before)[peaks] ** 2 / (8 * (2 * shares - before - after)[peaks])
    return heard.geometry.scan_sines[peaks[np.argsort(-heights)[: model.rank]]]
