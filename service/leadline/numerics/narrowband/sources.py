"""Each source's wavefront at one frequency: all of its paths together, as the live channels received them.

A source in an ocean has more paths than plane waves can fit, but they carry one waveform. So the samples are
fitted by one waveform times a wavefront of any shape, with weights that fall as a residual grows. The spikes
that this leaves are limited, and the wavefronts are then the covariance's strongest eigenvectors.
"""

import math

import numpy as np

from leadline.numerics.contacts import Wavefront
from leadline.numerics.narrowband.model import Model
from leadline.numerics.simd.tiles import untile
from leadline.numerics.single import Array, power

CLEAR = 3.0  # times the largest eigenvalue that noise would give
REWEIGHTINGS = 10
HALF_WEIGHT = 4.0  # times the median residual's power. Gaussian noise is then left much as it is
TINY = 1e-12  # of the typical sample's power


def measured_wavefronts(model: Model, frequency_hz: float, has_contacts: bool) -> list[Wavefront]:
    """A source of very many paths passes for a background and gives no contact, but it is found here."""
    observed, tiles = model.observed, model.observed.block.tiles
    samples = untile(tiles.x, tiles.snapshots, 1.0, np.dtype(complex))[:, observed.live]
    sizes, vectors = _eigen(samples / (np.abs(samples) + TINY))  # no spike can sway the phases alone
    if not has_contacts and sizes[0] <= CLEAR * sizes[1:].max(initial=0):
        return []
    sizes, vectors = _eigen(_without_spikes(samples, vectors[0]))
    channels, most = len(sizes), max(model.rank, 1)
    noise = max(sizes[most:].sum() / max(channels - most, 1), 1e-6 * sizes[0])
    edge = CLEAR * noise * (1 + math.sqrt(channels / observed.snapshots)) ** 2
    count = max(int((sizes[:most] > edge).sum()), 1)

    excesses = (sizes[:count, None] / noise - 1).clip(1e-6)
    errors = (channels - 1) * (1 + excesses) / (observed.snapshots * excesses**2)  # over the signal
    return [
        Wavefront(
            observed.live,
            np.array([frequency_hz]),
            np.asarray(vectors[n, None] * math.sqrt(channels), complex),
            errors[n] / (1 + errors[n]),
            noise * excesses[n] / sizes.sum(),
        )
        for n in range(count)
    ]


def _eigen(samples: Array) -> tuple[Array, Array]:
    """The covariance's eigenvalues, largest first, and its eigenvectors as rows."""
    sizes, vectors = np.linalg.eigh(samples.T @ samples.conj())
    return sizes[::-1], vectors.T[::-1]


def _without_spikes(samples: Array, wavefront: Array) -> Array:
    """By Cauchy's weights, starting from this wavefront. A sample of zero is missing."""
    is_present, fitted = samples != 0, np.zeros_like(samples)
    for _ in range(REWEIGHTINGS):
        weights = _weights(samples - fitted, is_present)
        weighted = weights * samples
        waveform = weighted @ wavefront.conj() / (weights @ power(wavefront) + TINY)
        wavefront = waveform.conj() @ weighted / (power(waveform) @ weights + TINY)
        fitted = np.outer(waveform, wavefront)
    weights = _weights(samples - fitted, is_present)
    # Huber's pseudo-observations: dividing by the mean slope lets a weaker source through at its own level.
    return np.asarray(fitted + weights * (samples - fitted) / np.mean(weights[is_present] ** 2))


def _weights(residuals: Array, is_present: Array) -> Array:
    powers = power(residuals)
    return np.asarray(is_present / (1 + powers / (HALF_WEIGHT * np.median(powers[is_present]) + TINY)))
