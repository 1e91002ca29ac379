"""Each source's wavefront at one frequency: all of its paths together, as the live channels received them."""

import numpy as np
from scipy import linalg

from leadline.numerics.contacts import Wavefront
from leadline.numerics.narrowband.model import Model


def measured_wavefronts(model: Model, frequency_hz: float) -> list[Wavefront]:
    """The strongest eigenvectors of the covariance, once its spikes are limited and its noise is whitened."""
    observed, live = model.observed, model.observed.live
    count = max(model.rank, 1)
    ratios, filters = linalg.eigh(observed.sample, np.diag(observed.noise))
    noise = max(float(ratios[:-count].mean()), observed.least_noise)
    wavefronts = []
    for ratio, weights in zip(ratios[::-1][:count] / noise, filters.T[::-1], strict=False):
        values = observed.noise * weights * observed.calibration.gains[live]
        values /= np.sqrt(np.mean(np.abs(values) ** 2))
        excess = max(ratio - 1, 1e-6)
        error = (len(live) - 1) * ratio / (observed.snapshots * excess**2)  # Anderson's, over the signal
        share = noise * excess / len(live) / observed.power
        wavefronts.append(
            Wavefront(
                live,
                np.array([frequency_hz]),
                values[None],
                np.array([error / (1 + error)]),
                np.array([share]),
            )
        )
    return wavefronts
