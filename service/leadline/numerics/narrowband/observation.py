"""A block as the model sees it: on the live channels, with their gains taken out and its spikes tamed."""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.geometry import Geometry, Indices, Reals
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.narrowband.background import Background, background_of
from leadline.numerics.narrowband.effort import Effort
from leadline.numerics.narrowband.likelihood import Waves, fit_waves
from leadline.numerics.narrowband.robust.fit import RobustFit, fit
from leadline.numerics.narrowband.taming import SPIKY, Tamed, tame
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.dense import select
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import COMPLEX
from leadline.numerics.simd.tiles import Channels, Tiles, scale_channels
from leadline.numerics.tables import shared

LOADING = 1e-5  # of the block's power is added as white noise: single precision shows nothing true below
ROBUST_PASSES = 50  # over the samples for each wave, in a usual robust fit


class Sea(NamedTuple):
    """What recent blocks with a background have shown on average, in each beam of the scan."""

    clutter: Reals  # the most power that the background has in a beam nearby
    excess: Reals  # the power that the model leaves unexplained


class Screened(NamedTuple):
    """What stays the same throughout a block's search."""

    tiles: Tiles
    snapshots: int  # that the good channels have
    geometry: Geometry
    false_alarm_rate: float
    effort: Effort
    sea: Sea | None = None


class Aperture(NamedTuple):
    """What depends only on which channels are live."""

    channels: Channels
    phases: Reals
    phase_std: float
    background: Background
    is_ambiguous: bool


@shared(128)
def aperture_of(geometry: Geometry, live: tuple[int, ...]) -> Aperture:
    phases, background = geometry.phases[list(live)], background_of(geometry, len(live))
    return Aperture(
        np.array(live, np.uintp), phases, float(phases.std()), background, geometry.is_ambiguous(phases)
    )


class Observation:
    """`strong` are the sines of the waves that are taken out before spikes are sought. Weaker ones pass
    through the weights unharmed, and so cannot confirm themselves.
    """

    def __init__(
        self, block: Screened, live: Indices, calibration: Calibration, strong: Reals, width: float
    ) -> None:
        self.block, self.live, self.calibration, self.strong = block, live, calibration, strong
        self.geometry, self.aperture = block.geometry, aperture_of(block.geometry, tuple(live.tolist()))
        self.channels, self.phases, self.phase_std, self.background = self.aperture[:4]
        self.tiles = Tiles(
            scale_channels(block.tiles.x, calibration.gains, self.geometry.channels, True), *block.tiles[1:]
        )
        self.width = width
        block.effort.spend(block.tiles.snapshots * len(live) ** 2)
        self.robust = self.fit_robustly(strong) if len(strong) else None
        x, mask, _, _ = self.tiles
        if self.robust:
            self.width, waves = (
                self.robust.width,
                (self.robust.waveforms, self.robust.steering, self.robust.unseen),
            )
        else:
            waves = np.empty((len(x), 0), COMPLEX), np.empty((0, x.shape[1]), np.complex64), x
        # Without a strong wave or a background, weights have nothing to smear, and any gain is worth having.
        worth_weighting = SPIKY if self.robust or block.sea else 1.0
        self.tamed = Tamed(
            *tame(x, mask, self.channels, *waves, self.geometry.scan.steering, worth_weighting)
        )
        self.snapshots, self.noise = self.tamed.snapshots, calibration.noise[live]

        self.sample, self.power, self.white_precision, self.white_gain = load(
            self.tamed.covariance, live, self.noise
        )
        self.least_noise = LOADING * self.power
        # Noise gains this many nats by a wave in that share of blocks, by Rice's count of upcrossings.
        beams = math.sqrt(2) / math.pi * self.phase_std * self.geometry.endfire
        self.wave_cost = math.log((1 + beams) / block.false_alarm_rate)

    def fit_robustly(self, sines: Reals) -> RobustFit:
        x, mask, _, _ = self.tiles
        array = self.geometry.phases, self.geometry.period
        self.block.effort.spend(ROBUST_PASSES * self.block.snapshots * len(self.live) * len(sines))
        return RobustFit(*fit(x, mask, self.channels, self.block.snapshots, *array, sines, self.width))

    def fit_waves(self, precision: Matrix, sines: Reals, least_scale: float = 0.0) -> Waves:
        longest = self.geometry.beamwidth / 4
        return Waves(
            *fit_waves(self.sample, precision, self.phases, sines, least_scale, self.snapshots, longest)
        )


@kernel
def load(covariance: Matrix, live: Indices, noise: Reals) -> tuple[Matrix, float, Matrix, float]:
    """The live channels' loaded covariance, their mean power, and the inverse of `noise` with its trace."""
    sample, precision = select(covariance, live), np.zeros((len(live), len(live)), np.complex128)
    power, trace = LOADING, 0.0
    for i in range(len(live)):
        precision[i, i] = 1 / noise[i]
        power, trace = power + sample[i, i].real / len(live), trace + 1 / noise[i]
    for i in range(len(live)):
        sample[i, i] += LOADING * power * noise[i]
    return sample, power, precision, trace
