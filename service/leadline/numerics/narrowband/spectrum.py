"""The beam spectra of a result: the power of a plane wave that would give each beam, in dB."""

import math
from typing import Any

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.narrowband.despiking import covariance
from leadline.numerics.narrowband.model import Model
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import adjoint, less, product, select
from leadline.numerics.simd.hermitian import Matrix

DEPTH = 1e-6  # of the block's power: single precision shows nothing true below
_NO_BACKGROUND = np.empty((0, 0), complex)


def spectra_db(model: Model) -> dict[str, Any]:
    """A result's three: with the failed channels filled, of the block as it came, and without the waves."""
    observed, geometry = model.observed, model.observed.geometry
    filled, noise = fill(
        observed.despiked.covariance,
        observed.live,
        model.steering,
        model.predictor,
        model.fit.covariance,
        _NO_BACKGROUND if model.background is None else model.background,
        model.noise,
        observed.calibration.noise,
    )
    raw = covariance(observed.block.tiles.x, float(observed.block.snapshots))
    least, gain = DEPTH * observed.power, geometry.sensors**-2.0
    return {
        name: _decibels(geometry.spectrum.power(matrix, geometry.channels, gain, least))
        for name, matrix in (("spectrum_db", filled), ("raw_spectrum_db", raw), ("background_db", noise))
    }


@kernel
def _decibels(powers: Reals) -> Reals:
    for g in range(len(powers)):
        powers[g] = 10 / math.log(10) * math.log(powers[g])
    return powers


@kernel
def fill(
    sample: Matrix,
    live: Indices,
    steering: Matrix,
    predictor: Matrix,
    waves: Matrix,
    background: Matrix,
    noise_power: float,
    noise_shares: Reals,
) -> tuple[Matrix, Matrix]:
    """The covariance that all channels are expected to have, given the live ones, and that of the noise."""
    expected = product(product(steering, waves), adjoint(steering))
    noise = background.copy() if len(background) else np.zeros(expected.shape, np.complex128)
    for a in range(len(noise)):
        noise[a, a] += noise_power * noise_shares[a]
        for b in range(len(noise)):
            expected[a, b] += noise[a, b]
    if len(live) == len(sample):
        return sample, noise
    excess = less(select(expected, live), select(sample, live))
    return less(expected, product(product(predictor, excess), adjoint(predictor))), noise
