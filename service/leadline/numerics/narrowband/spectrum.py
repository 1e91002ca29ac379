"""The beam spectra of a result: the power of a plane wave that would give each beam, in dB."""

import math

import numpy as np

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.taming import covariance
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import adjoint, less, product, select
from leadline.numerics.simd.hermitian import Matrix

DEPTH = 1e-6  # of the block's power: single precision shows nothing true below
_NO_BACKGROUND = np.empty((0, 0), complex)


def spectra_db(model: Model) -> list[Reals]:
    """What was heard, with failed channels filled; the block as it came; and the sea without the waves."""
    heard, geometry = model.heard, model.heard.geometry
    background = _NO_BACKGROUND if model.background is None else model.background
    sea = model.waves.covariance, background, model.noise, heard.calibration.noise
    steering, predictor = model.prediction
    filled, noise = fill(heard.tamed.covariance, heard.live, steering, predictor, *sea)
    raw = covariance(heard.block.tiles.x, float(heard.block.snapshots))
    least, gain = DEPTH * heard.power, geometry.sensors**-2.0
    return [
        _decibels(geometry.spectrum.power(matrix, geometry.channels, gain, least))
        for matrix in (filled, raw, noise)
    ]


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
