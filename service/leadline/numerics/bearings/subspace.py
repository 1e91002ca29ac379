"""A second opinion on the slopes, from the subspace that the fitted waves span.

Across a wide gap, two sources can make their strongest beam between them. A search that starts there
builds one source out of its grating lobes: several waves, which hold fewer independent waveforms.
"""

import numpy as np

from leadline.numerics.bearings.waves.fit import Waves
from leadline.numerics.bearings.waves.steering import Reals

DROP = 5.0  # in power from one component to the next, which marks the end of the independent waveforms
WITHIN = 0.9  # of a plane wave's power must lie in the subspace


def fewer_slopes(waves: Waves, live: list[int], grid: Reals) -> list[float]:
    """One slope for each independent waveform, by MUSIC on the model. None if it needs all its waves."""
    basis = waves.steering[:, live]
    vectors, triangle = np.linalg.qr(basis.T)
    powers, mixes = np.linalg.eigh(triangle @ waves.signal @ triangle.conj().T)
    drops = powers[1:] / np.maximum(powers[:-1], max(waves.noise, 0.01 * powers[-1]))
    if drops.max() < DROP:
        return []
    subspace = vectors @ mixes[:, drops.argmax() + 1 :]
    shares = np.sum(np.abs(np.exp(-1j * np.outer(grid, live)) @ subspace) ** 2, axis=1) / len(live)
    before, after = np.roll(shares, 1), np.roll(shares, -1)
    peaks = np.flatnonzero((shares > before) & (shares >= after))
    # A lobe between the sources comes so near that the grid would favour it: take each peak's parabola.
    heights = shares[peaks] + (after - before)[peaks] ** 2 / (8 * (2 * shares - before - after)[peaks])
    best = peaks[np.argsort(-heights)[: subspace.shape[1]]]
    return grid[best].tolist() if len(best) and shares[best].min() > WITHIN else []
