"""Channels that are reversed at regular steps, or many at once.

Judged one at a time they spoil each other's predictions, and the search would take them for more paths. So
all their signs are found together.
"""

import math

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.channels.regression import Regression
from leadline.numerics.narrowband.model import Model, fit
from leadline.numerics.narrowband.observation import Observation

CLEARED = 0.1  # of a wavefront's power may still be in error. Turning over a fringe of two paths leaves 0.23


def regression_of(model: Model) -> Regression:
    """The model's own, or else that of a model in which turning some channels over clears the wavefronts."""
    if model.fit.wavefront_error < 2 * CLEARED or not model.lacks_paths:
        return model.regression
    observed, signs = model.observed, _likeliest_signs(model)
    if signs.min() > 0:
        return model.regression
    turned_over = observed.calibration._replace(gains=observed.calibration.gains * signs)
    again = Observation(observed.block, observed.live, turned_over, observed.strong, observed.loss_width)
    trial = fit(again, model.waves, model.powers)
    if trial.fit.wavefront_error > CLEARED:
        return model.regression
    return trial.regression._replace(gains=trial.regression.gains * signs)


def _likeliest_signs(model: Model) -> Reals:
    """Those that leave the least power outside the waves.

    That power is a quadratic form in the channels' real gains, so its least eigenvector has their signs.
    Among eigenvalues that chance cannot tell apart, one step of inverse iteration stays nearest to no change.
    """
    observed = model.observed
    observed.effort.spend(4 * len(observed.live) ** 3)
    basis = np.linalg.qr(model.steering[observed.live])[0]
    outside = np.eye(len(basis)) - basis @ basis.conj().T
    powers, patterns = np.linalg.eigh((outside * observed.sample.T).real)
    chance = max(powers[0], observed.least_noise) / math.sqrt(observed.snapshots)
    signs = np.ones(observed.geometry.sensors)
    signs[observed.live[patterns @ (patterns.sum(axis=0) / (powers - powers[0] + chance)) < 0]] = -1
    return signs
