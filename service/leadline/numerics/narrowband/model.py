"""One model of an observation's covariance: its likelihood, its fit, and what it leaves unexplained."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.channels.regression import Regression, regress, scatter
from leadline.numerics.channels.wiring import is_even
from leadline.numerics.lazy import lazy
from leadline.numerics.narrowband import likelihood
from leadline.numerics.narrowband.observation import Observation, Sea
from leadline.numerics.narrowband.robust.steering import part
from leadline.numerics.simd.hermitian import Matrix

MAX_FIT_STEPS = 20
CONVERGED = 0.15  # nats. A step that gains less moves a bearing by under half of its deviation
BACKGROUND_CONVERGED = 0.6  # nats, shared among all its bumps
LAST_STEP = 15.0  # times that: a step of the background that gains less is its last
CLOSEST = 0.05  # beamwidths. Closer waves cancel each other
ONE_WAVEFORM = 0.7  # of a crowd's power. Paths of one source carry more, and scatterers less
# A beam's excess, over the clutter nearby, that is more than the background's own unevenness:
STEADY_EXCESS, PASSING_EXCESS = 0.15, 0.5  # on average over blocks, and in one block
AVERAGING = 0.2  # a block's share of such an average
NO_CLUTTER = np.zeros(1)
RESOLVABLE = 0.02  # of a beam must lie outside the waves: about a tenth of a beamwidth away


class Scan(NamedTuple):
    """The strongest beam outside the waves. Gains are in nats."""

    sine: float
    gain: float  # of a wave there
    score: float  # the same to second order, which can be set beside the next
    background_score: float


class Model:
    """Waves at `sines`, in the sensors' noise alone if `powers` is None. Otherwise `powers` are that noise's
    and those of the background's bumps. `nats` is minus the log likelihood.
    """

    def __init__(self, heard: Observation, sines: Reals, powers: Reals | None) -> None:
        self.heard, self.sines, self.powers = heard, sines, powers
        self.background: Matrix | None = None
        if powers is None:
            precision, log_det, least_scale = heard.white_precision, 0.0, heard.least_noise
        else:
            self.background = heard.background.covariance(powers[1:])
            noise = self.background.take(heard.live, 0).take(heard.live, 1)
            noise.flat[:: len(noise) + 1] += max(powers[0], heard.least_noise) * heard.noise
            (precision, log_det), least_scale = invert(noise), 0.0
            log_det -= float(np.log(heard.noise).sum())
            self._spend(len(heard.live) + len(heard.background.sines))
        self._spend(4 * len(sines))
        self.waves = heard.fit_waves(precision, sines, least_scale)
        self.precision = self.waves.precision
        self.noise = self.waves.noise_scale if powers is None else max(float(powers[0]), heard.least_noise)
        self.noise_power = self.noise + (
            0.0 if self.background is None else float(self.background[0, 0].real)
        )
        self.nats = heard.snapshots * (log_det + self.waves.misfit)
        self.wave_powers: list[float] = self.waves.covariance.diagonal().real.tolist()

    def _spend(self, columns: float) -> None:
        """Count a product of a square matrix on the live channels with so many columns."""
        self.heard.block.effort.spend(len(self.heard.live) ** 2 * columns)

    def louder_than(self, share: float) -> list[float]:
        """The sines of the waves with over this share of one sensor's noise and background."""
        least = share * self.noise_power
        return [
            sine for sine, power in zip(self.sines.tolist(), self.wave_powers, strict=True) if power > least
        ]

    @lazy
    def rank(self) -> int:
        """The independent waveforms, which are fewer than the waves if some are paths of one source."""
        least = (self.heard.wave_cost / 2 + len(self.sines)) / self.heard.snapshots
        return sum([excess_nats(value) > least for value in self.waves.eigenvalues.tolist()])

    @property
    def wave_gains(self) -> list[float]:
        """The nats that would be lost without each wave, if nothing else were refitted."""
        return [self.heard.snapshots * excess_nats(ratio) for ratio in self.waves.beam_ratios.tolist()]

    @lazy
    def sea(self) -> Sea:
        """With this block's share. There must be a background."""
        assert self.powers is not None
        heard, expected = self._beam_powers
        clutter = self.heard.background.clutter(self.powers[1:], self.heard.geometry.scan_sines)
        excess = (heard - expected) / (np.maximum(expected, RESOLVABLE * self._beam_gains) * self._beam_gains)
        if (last := self.heard.block.sea) is None:
            return Sea(clutter, excess / 2)  # one block is half the evidence that it lasts
        return Sea(*[old + AVERAGING * (new - old) for old, new in zip(last, (clutter, excess), strict=True)])

    def array_gain(self, sine: float) -> float:
        """One over the noise and background in the best beam towards this sine."""
        if self.powers is None:
            return self.heard.white_gain / self.noise
        steering = np.exp(1j * sine * self.heard.phases)
        return float(np.vdot(steering, self.precision @ steering).real)

    def wavefront(self, members: list[int]) -> tuple[float, float, Reals]:
        """These waves' joint power, the share of it that one waveform carries, and its size by channel."""
        steering = np.exp(1j * np.outer(self.heard.phases, self.sines[members]))
        powers, mixes = np.linalg.eig(
            self.waves.covariance[np.ix_(members, members)] @ steering.conj().T @ steering
        )
        leading, total = powers.real.argmax(), max(float(powers.real.sum()), 1e-12)
        return (
            total / len(steering),
            float(powers[leading].real / total),
            np.abs(steering @ mixes[:, leading]),
        )

    def strongest_wavefront(self) -> Matrix:
        """What each live channel hears of the strongest wave's waveform, at its own uncorrected phase.
        If that is uneven, the wave may be a poor model: then it is the strongest waveform of any shape.
        """
        heard, strongest = self.heard, self.wave_powers.index(max(self.wave_powers))
        gains, wavefront = (
            heard.calibration.gains[heard.live],
            heard.sample @ self.waves.filters[:, strongest],
        )
        if is_even(wavefront):
            return np.asarray(wavefront * gains / np.abs(gains))
        for _ in range(3):
            wavefront = heard.sample @ wavefront
        return np.asarray(wavefront * gains)

    @lazy
    def _residual(self) -> tuple[Matrix, Matrix, Matrix, float]:
        self._spend(2 * len(self.heard.live))
        return likelihood.residual(
            self.heard.sample, self.precision, self.waves.basis, self.waves.eigenvalues
        )

    @property
    def inverse(self) -> Matrix:
        """Of the model's covariance on the live channels."""
        return self._residual[0]

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom: 1 if the model is right, and more if not."""
        return self.heard.snapshots * self._residual[3] / (len(self.heard.live) - len(self.sines)) ** 2

    @lazy
    def _beam_powers(self) -> tuple[Reals, Reals]:
        """In the scan's beams, with the waves nulled: what is heard, and what is expected."""
        heard, (_, nulling, nulled_sample, _) = self.heard, self._residual
        if heard.geometry.slots is None:
            self._spend(3 * len(heard.geometry.scan_sines))
        return heard.geometry.scan.power(nulled_sample, heard.live), heard.geometry.scan.power(
            nulling, heard.live
        )

    @lazy
    def _beam_gains(self) -> Reals:
        """As `array_gain`. In white noise one value serves all beams."""
        if self.powers is None:
            return np.array([self.heard.white_gain / self.noise])
        return self.heard.geometry.scan.power(self.precision, self.heard.live)

    @lazy
    def scan(self) -> Scan:
        heard, powers, least, clutter = (
            self.heard,
            self._beam_powers,
            RESOLVABLE * self._beam_gains,
            NO_CLUTTER,
        )
        if self.powers is not None:
            nearby, excess = self.sea
            clutter = (
                nearby
                * np.where(excess > STEADY_EXCESS * nearby, STEADY_EXCESS, PASSING_EXCESS)
                * self._beam_gains
            )
        peak, ratio, smooth_misfit = likelihood.strongest_beam(
            *powers, least, clutter, heard.background.averages
        )
        rest = len(heard.live) - len(self.sines) - 1
        gain = excess_nats(ratio)
        if self.powers is None and rest:  # the noise would be refitted without this beam
            gain = -math.log(ratio) - rest * math.log(max(1 - (ratio - 1) / rest, 1e-9))
        scores = gain, (ratio - 1) ** 2 / 2, smooth_misfit
        return Scan(float(heard.geometry.scan_sines[peak]), *[heard.snapshots * score for score in scores])

    @lazy
    def prediction(self) -> tuple[Matrix, Matrix]:
        """The steering vectors, (sensors, waves), and each channel's expected sample, (sensors, live)."""
        live = self.heard.live
        steering, predictor = likelihood.predict(
            self.heard.geometry.phases, self.sines, live, self.waves.filters
        )
        if self.background is not None:
            own = predictor[live]
            predictor += self.background.take(live, 1) @ self.inverse
            predictor[live] = own
        return steering, predictor

    @lazy
    def regression(self) -> Regression:
        heard = self.heard
        self._spend(3 * heard.geometry.sensors)
        return Regression(
            *regress(heard.tamed.covariance, heard.live, self.prediction[1], self.inverse, heard.snapshots)
        )

    def gain_scatter(self, live: Indices) -> tuple[float, float, int]:
        """See `scatter`."""
        gains, _, predicted, residuals, *_ = self.regression
        return scatter(gains, self.heard.calibration.gains, predicted, residuals, live)

    def stepped(self, damping: float) -> "Model | None":
        """After this share of a step of Fisher's scoring, or None if it would gain too little."""
        powers, (change, gain) = self.powers, (0.0, 0.0) if self.powers is None else self._power_step
        if damping * (self.waves.step_gain / CONVERGED + gain / BACKGROUND_CONVERGED) < 1:
            return None
        return _parted(
            self.heard,
            self.sines + damping * self.waves.step,
            None if powers is None else powers + damping * change,
        )

    @lazy
    def _power_step(self) -> tuple[Reals, float]:
        assert self.powers is not None
        heard, eigenvalues = self.heard, self.waves.eigenvalues
        self._spend((len(heard.live) + len(heard.background.sines)) ** 2 / len(heard.live))
        within = self.waves.basis * ((eigenvalues > 1) / np.sqrt(eigenvalues))
        change, gain = heard.background.scoring_step(
            heard.sample,
            heard.live,
            heard.noise,
            self.inverse,
            within,
            np.concatenate([[self.noise], self.powers[1:]]),
        )
        return change, heard.snapshots * gain


def fit(heard: Observation, sines: Reals, powers: Reals | None) -> Model:
    """The likeliest model near this one."""
    model, damping = _parted(heard, sines, powers), 1.0
    for _ in range(MAX_FIT_STEPS):
        if not heard.block.effort.allows_more() or not (stepped := model.stepped(damping)):
            break
        if powers is not None and 0 < model.nats - stepped.nats < LAST_STEP * BACKGROUND_CONVERGED:
            return stepped
        model, damping = (
            (stepped, min(1.5 * damping, 1)) if stepped.nats < model.nats else (model, damping / 2.5)
        )
    return model


def excess_nats(ratio: float) -> float:
    """What a snapshot gains when a beam with `ratio` times the expected power gets a power of its own."""
    return ratio - 1 - math.log(ratio) if ratio > 1 else 0.0


def invert(covariance: Matrix) -> tuple[Matrix, float]:
    """The inverse of a positive definite matrix, and its log determinant."""
    factor, _ = lapack.zpotrf(covariance, lower=True)
    root, _ = lapack.ztrtri(factor, lower=True)
    return np.ascontiguousarray(root.conj().T @ root), 2 * float(np.log(factor.diagonal().real).sum())


def _parted(heard: Observation, sines: Reals, powers: Reals | None) -> Model:
    return Model(heard, part(sines, CLOSEST * heard.geometry.beamwidth, heard.geometry.period), powers)
