"""Second opinions from eigenvectors: where the waves lie, and what the strongest wavefront looks like."""

import math

import numpy as np
from scipy import linalg

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import Reals
from leadline.numerics.channels.wiring import is_even
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.polish import Polished
from leadline.numerics.narrowband.waves import Wave, terms_of
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.rows import Basis


def music_sines(model: Model, count: int) -> Reals:
    """MUSIC's peaks for so many independent waveforms, in the model's noise."""
    observed, channels = model.observed, len(model.observed.live)
    observed.effort.spend(4 * channels**3)
    root = np.linalg.cholesky(model.fit.precision)
    strongest = (channels - count, channels - 1)
    subspace = root @ linalg.eigh(root.conj().T @ observed.sample @ root, subset_by_index=strongest)[1]
    beams = observed.geometry.scan
    shares = beams.power(subspace @ subspace.conj().T, observed.live) / beams.power(
        model.fit.precision, observed.live
    )
    before, after = np.roll(shares, 1), np.roll(shares, -1)
    peaks = np.flatnonzero((shares > before) & (shares >= after))
    # A lobe between the sources comes so near that the grid would favour it: take each peak's parabola.
    heights = shares[peaks] + (after - before)[peaks] ** 2 / (8 * (2 * shares - before - after)[peaks])
    return beams.sines[peaks[np.argsort(-heights)[:count]]]


def at_completion_sines(polished: Polished, row_space: Basis, geometry: Geometry) -> Polished:
    """The plane waves at the sines that the completion's V gives, by its shift invariance (ESPRIT)."""
    roots = np.angle(linalg.eigvals(linalg.pinv(row_space.T[:-1]) @ row_space.T[1:])) / geometry.pitch
    waves, stds, owners = list(polished.waves), list(polished.stds), terms_of(polished.waves).owners
    for k in owners[np.argsort(-polished.covariance.diagonal().real)].tolist():
        offsets = geometry.offsets(roots, waves[k].sine)
        nearest = np.abs(offsets).argmin()
        roots = np.delete(roots, nearest)
        if waves[k].terms == 1:
            # An efficient estimate's error is uncorrelated with its distance from any other estimate.
            waves[k], stds[k] = (
                Wave(waves[k].sine + float(offsets[nearest])),
                math.hypot(stds[k], offsets[nearest]),
            )
    return polished._replace(waves=tuple(waves), stds=stds)


def strongest_wavefront(model: Model) -> Matrix:
    """What each live channel hears of the strongest term's waveform, at its own uncorrected phase.
    If that is uneven, the term may be a poor model: then it is the strongest waveform of any shape.
    """
    observed, strongest = model.observed, model.fit.covariance.diagonal().real.argmax()
    gains = observed.calibration.gains[observed.live]
    wavefront = observed.sample @ model.fit.filters[:, strongest]
    if is_even(wavefront):
        return np.asarray(wavefront * gains / np.abs(gains))
    for _ in range(3):
        wavefront = observed.sample @ wavefront
    return np.asarray(wavefront * gains)
