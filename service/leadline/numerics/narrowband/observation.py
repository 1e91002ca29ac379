"""A block as the model sees it: on the live channels, with their gains and its spikes taken out."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.array.subarray import subarray_of
from leadline.numerics.channels.calibration import Calibration, gain_scatter
from leadline.numerics.narrowband.background import background_of
from leadline.numerics.narrowband.despiking import Despiked, despike
from leadline.numerics.narrowband.effort import Effort
from leadline.numerics.narrowband.robust.fit import RobustFit, fit
from leadline.numerics.narrowband.waves import Waves, moved, term_sines, terms_of
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import select
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import COMPLEX
from leadline.numerics.simd.tiles import Tiles, scale_channels

LOADING = 1e-5  # of the block's power is added as white noise: single precision shows nothing true below
ROBUST_PASSES = 50  # over the samples for each term, in a usual robust fit


class Screened(NamedTuple):
    """What stays the same throughout a block's search. The good channels' typical power is 1."""

    tiles: Tiles
    snapshots: int  # that the good channels have
    geometry: Geometry
    false_alarm_rate: float
    effort: Effort


class Observation:
    """The `strong` waves are taken out before spikes are sought. Weaker ones pass through the weights
    unharmed, and so cannot confirm themselves. `loss_width` is where the robust fit's search for one starts.
    """

    def __init__(
        self, block: Screened, live: Indices, calibration: Calibration, strong: Waves, loss_width: float
    ) -> None:
        self.block, self.geometry, self.effort = block, block.geometry, block.effort
        self.live, self.calibration, self.strong, self.loss_width = live, calibration, strong, loss_width
        self.subarray, self.background = subarray_of(self.geometry, live), background_of(self.geometry)
        x = scale_channels(block.tiles.x, calibration.gains, self.geometry.channels, True)
        self.tiles = block.tiles._replace(x=x)
        self.effort.spend(block.tiles.snapshots * len(live) ** 2)

        self.robust = self.fit_robustly(strong) if strong else None
        if self.robust:
            self.loss_width = self.robust.width
            waves = self.robust.waveforms, self.robust.steering, self.robust.unseen
        else:
            waves = np.empty((len(x), 0), COMPLEX), np.empty((0, x.shape[1]), np.complex64), x
        self.despiked = Despiked(
            *despike(x, self.tiles.mask, self.subarray.unsigned_live, *waves, self.geometry.scan.steering)
        )
        self.snapshots, self.noise = self.despiked.snapshots, calibration.noise[live]
        self.sample, self.power, self.white_precision, self.white_gain = _load(
            self.despiked.covariance, live, self.noise
        )
        self.least_noise = LOADING * self.power
        # A calibration is least sure of the gain errors that look like a wave, which may keep their full
        # size.
        self.least_error = gain_scatter(calibration.gains, live)
        # Noise gains this many nats by a wave in that share of blocks, by Rice's count of upcrossings.
        beams = math.sqrt(2) / math.pi * self.subarray.phase_std * self.geometry.endfire
        self.wave_price = math.log((1 + beams) / block.false_alarm_rate)

    def fit_robustly(self, waves: Waves) -> RobustFit:
        sines, geometry = term_sines(waves), self.geometry
        self.effort.spend(ROBUST_PASSES * self.block.snapshots * len(self.live) * len(sines))
        return RobustFit(
            *fit(
                self.tiles.x,
                self.tiles.mask,
                self.subarray.unsigned_live,
                self.block.snapshots,
                geometry.phases,
                geometry.period,
                sines,
                terms_of(waves).degrees,
                self.loss_width,
            )
        )


def as_fitted(waves: Waves, robust: RobustFit) -> Waves:
    """The waves where this fit of them has put them."""
    sines = robust.sines.tolist()
    return moved(waves, [sines[span.start] for span in terms_of(waves).spans])


@kernel
def _load(covariance: Matrix, live: Indices, noise: Reals) -> tuple[Matrix, float, Matrix, float]:
    """The live channels' loaded covariance, their mean power, and the inverse of `noise` with its trace."""
    sample, precision = select(covariance, live), np.zeros((len(live), len(live)), np.complex128)
    power, trace = LOADING, 0.0
    for i in range(len(live)):
        precision[i, i] = 1 / noise[i]
        power, trace = power + sample[i, i].real / len(live), trace + 1 / noise[i]
    for i in range(len(live)):
        sample[i, i] += LOADING * power * noise[i]
    return sample, power, precision, trace
