"""The final estimates of the waves. Under spikes the robust fit gives them, since it reaches the bound."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Reals
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.robust.steering import filtered
from leadline.numerics.narrowband.robust.waveforms import shrink
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import LaneArray
from leadline.numerics.simd.rows import Basis
from leadline.numerics.simd.tiles import Samples, untile

SANDWICH_SHORTFALL = 1.1  # measured: without it, two deviations cover 93 % of errors and not 95
HEAVY_TAILS = 1.05  # the l1 weights raise Gaussian noise by a tenth, and noise with heavier tails by less
AGREEMENT = 0.1  # beamwidths. A robust fit that ends further from the model's wave has found something else
EXACT_DISPERSION, EXACT_SCATTER = 1.5, 1e-3  # the most that chance gives, on a model and array without error


class Polished(NamedTuple):
    sines: Reals
    stds: Reals
    covariance: Matrix
    waveforms: LaneArray  # COMPLEX (tiles, waves), of least mean square error
    steering: Basis  # (waves, sensors)
    snapshots: int
    is_exact: bool  # plane waves on identical channels leave only noise

    def waveform_matrix(self) -> Samples:
        """(snapshots, waves)."""
        return untile(self.waveforms, self.snapshots, 1.0, np.dtype(complex))


def polish(model: Model) -> Polished:
    heard = model.heard
    x, mask, snapshots, _ = heard.tiles
    robust = None
    if heard.tamed.weighted_share < HEAVY_TAILS and model.powers is None:
        robust = heard.robust
        if not (robust and _agrees(robust.sines, model)):
            robust = heard.fit_robustly(model.sines)
    if robust and _agrees(robust.sines, model):
        sines, covariance, steering = robust.sines, robust.signal, robust.steering
        stds = robust.stds * (SANDWICH_SHORTFALL / math.sqrt(heard.tamed.independent_share))
        fitted = robust.waveforms, steering, robust.width, robust.covariance, robust.noises
        waveforms = shrink(x, mask, heard.channels, *fitted)
    else:
        sines, covariance = model.sines, model.waves.covariance
        stds = model.waves.stds * math.sqrt(max(model.dispersion, 1.0))
        steering = np.ascontiguousarray(model.prediction[0].T, np.complex64)
        filters = np.ascontiguousarray(model.waves.filters.T, np.complex64)
        waveforms = filtered(heard.tamed.samples, heard.channels, filters)

    # Phase errors have a common slope of their own, which no calibration can find.
    scatter, chance, _ = model.gain_scatter(heard.live)
    scatter = max(scatter - 2 * chance / heard.snapshots, 0.0)
    if scatter:
        stds = np.hypot(stds, math.sqrt(scatter / (2 * len(heard.live))) / heard.phase_std)
    is_exact = model.dispersion < EXACT_DISPERSION and scatter < EXACT_SCATTER
    return Polished(sines, stds, covariance, waveforms, steering, snapshots, is_exact)


def _agrees(sines: Reals, model: Model) -> bool:
    near, ours, theirs = AGREEMENT * model.heard.geometry.beamwidth, sines.tolist(), model.sines.tolist()
    return len(ours) == len(theirs) and all(abs(a - b) < near for a, b in zip(ours, theirs, strict=True))
