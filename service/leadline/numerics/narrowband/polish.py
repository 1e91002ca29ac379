"""The final estimates of the waves. Under spikes the robust fit gives them, since it reaches the bound."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.observation import as_fitted
from leadline.numerics.narrowband.robust.fit import RobustFit
from leadline.numerics.narrowband.robust.steering import filtered
from leadline.numerics.narrowband.robust.waveforms import shrink
from leadline.numerics.narrowband.waves import Waves
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import LaneArray
from leadline.numerics.simd.rows import Basis
from leadline.numerics.simd.tiles import Samples, untile

SANDWICH_SHORTFALL = 1.1  # measured: without it, two deviations cover 93 % of errors and not 95
HEAVY_TAILS = 1.05  # the l1 weights raise Gaussian noise by a tenth, and noise with heavier tails by less
AGREEMENT = 0.1  # beamwidths. A robust fit that ends further from the model's wave has found something else


class Polished(NamedTuple):
    waves: Waves
    stds: list[float]  # of the waves' sines
    covariance: Matrix  # of their terms
    waveforms: LaneArray  # COMPLEX (tiles, terms), of least mean square error
    steering: Basis  # (terms, sensors)
    snapshots: int

    def waveform_matrix(self) -> Samples:
        """(snapshots, terms)."""
        return untile(self.waveforms, self.snapshots, 1.0, np.dtype(complex))


def polish(model: Model) -> Polished:
    observed = model.observed
    live, snapshots = observed.subarray.unsigned_live, observed.tiles.snapshots
    if robust := _robust_fit(model):
        stds = robust.stds * (SANDWICH_SHORTFALL / math.sqrt(observed.despiked.independent_share))
        waveforms = shrink(
            observed.tiles.x,
            observed.tiles.mask,
            live,
            robust.waveforms,
            robust.steering,
            robust.width,
            robust.covariance,
            robust.noises,
        )
        wave_stds = [float(stds[span.start]) for span in model.terms.spans]
        return Polished(
            as_fitted(model.waves, robust), wave_stds, robust.signal, waveforms, robust.steering, snapshots
        )

    stds = model.fit.stds * math.sqrt(max(model.dispersion, 1.0))
    steering, filters = (
        np.ascontiguousarray(each.T, np.complex64) for each in (model.steering, model.fit.filters)
    )
    waveforms = filtered(observed.despiked.samples, live, filters)
    return Polished(model.waves, stds.tolist(), model.fit.covariance, waveforms, steering, snapshots)


def _robust_fit(model: Model) -> RobustFit | None:
    """It knows no background, and is of no use in Gaussian noise."""
    observed = model.observed
    if observed.despiked.weighted_share > HEAVY_TAILS or model.powers is not None:
        return None
    if observed.robust and _agrees(as_fitted(observed.strong, observed.robust), model):
        return observed.robust
    robust = observed.fit_robustly(model.waves)
    return robust if _agrees(as_fitted(model.waves, robust), model) else None


def _agrees(waves: Waves, model: Model) -> bool:
    near = AGREEMENT * model.observed.geometry.beamwidth
    return len(waves) == len(model.waves) and all(
        ours.terms == theirs.terms and abs(ours.sine - theirs.sine) < near
        for ours, theirs in zip(waves, model.waves, strict=True)
    )
