"""Each source's wavefront at one frequency: all of its paths together, as the live channels received them."""

import math

import numpy as np
from scipy import linalg

from leadline.numerics.contacts import Wavefront
from leadline.numerics.narrowband.model import Model

CLEAR = 3.0  # times the largest eigenvalue that noise would give


def measured_wavefronts(model: Model, frequency_hz: float, has_contacts: bool) -> list[Wavefront]:
    """The strongest eigenvectors of the covariance, once its spikes are limited and its noise is whitened.

    A source of very many paths passes for a background and gives no contact, but it is one waveform still.
    """
    observed, live = model.observed, model.observed.live
    ratios, filters = (each[..., ::-1] for each in linalg.eigh(observed.sample, np.diag(observed.noise)))
    if not has_contacts and ratios[0] < CLEAR * ratios[1:].max(initial=0):
        return []
    count = max(model.rank, 1)
    noise = max(float(ratios[count:].sum()) / max(len(live) - count, 1), observed.least_noise)
    edge = CLEAR * noise * (1 + math.sqrt(len(live) / observed.snapshots)) ** 2
    wavefronts = []
    for n in range(max(int((ratios[:count] > edge).sum()), int(has_contacts))):
        values = observed.noise * filters[:, n] * observed.calibration.gains[live]
        values /= np.sqrt(np.mean(np.abs(values) ** 2))
        excess = max(ratios[n] / noise - 1, 1e-6)
        error = (len(live) - 1) * (1 + excess) / (observed.snapshots * excess**2)  # over the signal
        variance, power = error / (1 + error), noise * excess / len(live) / observed.power
        wavefronts.append(
            Wavefront(live, np.array([frequency_hz]), values[None], np.array([variance]), np.array([power]))
        )
    return wavefronts
