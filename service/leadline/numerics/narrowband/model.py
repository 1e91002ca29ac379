"""One model of an observation's covariance: its likelihood, its fit, and what it leaves unexplained."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from leadline.numerics.array.steering import Reals
from leadline.numerics.channels.levels import dropout_channels
from leadline.numerics.channels.regression import Regression, Response, from_covariance
from leadline.numerics.lazy import lazy
from leadline.numerics.narrowband.likelihood import WaveFit, fit_waves
from leadline.numerics.narrowband.observation import Observation
from leadline.numerics.narrowband.residual import Residual, predict, residual, strongest_beam
from leadline.numerics.narrowband.waves import Waves, centre_and_width, moved, term_sines, terms_of
from leadline.numerics.simd.hermitian import Matrix

MAX_FIT_STEPS = 20
CONVERGED = 0.15  # nats. A step that gains less moves a bearing by under half of its deviation
BACKGROUND_CONVERGED = 0.6  # nats, shared among all its bumps
# A step with a background that gains fewer nats is its last, since the next would gain little.
LAST_STEP = 9.0
GAIN_ERRORS = 0.5  # of a wavefront's power. Gains that scatter by 3 dB and 30 degrees give less
ROUGHNESS = 0.35  # of the clutter nearby: a beam with less to spare is the background's own unevenness
NO_CLUTTER = np.zeros(1)
RESOLVABLE = 0.02  # of a beam must lie outside the waves: about a tenth of a beamwidth away


class Peak(NamedTuple):
    """The strongest beam outside the waves, and about what a wave there or a background would gain."""

    sine: float
    nats: float
    background_nats: float
    is_smooth: bool  # a background would gain more than a wave, when both are taken to second order


class Path(NamedTuple):
    """Where a path would explain most of the wavefronts' errors, and about what it would gain."""

    sine: float
    nats: float


class Model:
    """The `waves`, in the sensors' noise alone if `powers` is None. Otherwise `powers` are that noise's and
    those of the background's bumps. `nats` is minus the log likelihood.
    """

    def __init__(self, observed: Observation, waves: Waves, powers: Reals | None) -> None:
        self.observed, self.waves, self.powers, self.terms = observed, waves, powers, terms_of(waves)
        geometry, live = observed.geometry, observed.live
        self.background: Matrix | None = None
        if powers is None:
            precision, log_det, least_scale = observed.white_precision, 0.0, observed.least_noise
        else:
            self.background = observed.background.covariance(powers[1:])
            noise = self.background.take(live, 0).take(live, 1)
            noise.flat[:: len(noise) + 1] += max(powers[0], observed.least_noise) * observed.noise
            precision, log_det = invert(noise)
            log_det, least_scale = log_det - float(np.log(observed.noise).sum()), 0.0
            self._spend(len(live) + len(observed.background.sines))
        self._spend(6 * len(self.terms.owners))
        self.steering = geometry.steering(term_sines(waves), self.terms.degrees)
        self.fit = WaveFit(
            *fit_waves(
                observed.sample,
                precision,
                self.steering.take(live, 0),
                self.terms.owners,
                observed.subarray.phases,
                least_scale,
                observed.least_error,
                observed.snapshots,
                geometry.beamwidth / 4,
            )
        )
        self.noise = self.fit.noise_scale if powers is None else max(float(powers[0]), observed.least_noise)
        self.nats = observed.snapshots * (log_det + self.fit.misfit)

    def _spend(self, columns: float) -> None:
        """Count a product of a square matrix on the live channels with so many columns."""
        self.observed.effort.spend(len(self.observed.live) ** 2 * columns)

    @lazy
    def wave_powers(self) -> list[float]:
        powers = self.fit.covariance.diagonal().real.tolist()
        return [sum(powers[span]) for span in self.terms.spans]

    def louder_than(self, share: float) -> Waves:
        """The waves with over this share of one sensor's noise and background."""
        least = share * (self.noise + (0.0 if self.background is None else self.background[0, 0].real))
        return tuple(
            [wave for wave, power in zip(self.waves, self.wave_powers, strict=True) if power > least]
        )

    def centre_and_width(self, k: int) -> tuple[float, float]:
        if self.waves[k].terms == 1:
            return self.waves[k].sine, 0.0
        span = self.terms.spans[k]
        return centre_and_width(self.waves[k], self.fit.covariance[span, span], self.observed.geometry)

    @lazy
    def rank(self) -> int:
        """The independent waveforms, which are fewer than the terms if some are paths of one source."""
        least = (self.observed.wave_price / 2 + len(self.terms.owners)) / self.observed.snapshots
        return sum([excess_nats(value) > least for value in self.fit.eigenvalues.tolist()])

    @property
    def leading_share(self) -> float:
        """Of the block's power, in the waves' strongest waveform."""
        if not self.waves:
            return 0.0
        sizes = np.mean(np.abs(self.fit.wavefronts) ** 2, axis=0)
        return float(np.max((self.fit.eigenvalues - 1) * sizes)) / self.observed.power

    @lazy
    def term_nats(self) -> list[float]:
        """What would be lost without each term, if nothing else were refitted."""
        return [self.observed.snapshots * excess_nats(ratio) for ratio in self.fit.beam_ratios.tolist()]

    def array_gain(self, sine: float) -> float:
        """One over the noise and background in the best beam towards this sine."""
        if self.powers is None:
            return self.observed.white_gain / self.noise
        steering = self.observed.geometry.steering(np.array([sine]))[self.observed.live, 0]
        return float(np.vdot(steering, self.fit.precision @ steering).real)

    @lazy
    def residual(self) -> Residual:
        self._spend(2 * len(self.observed.live))
        fit = self.fit
        return Residual(
            *residual(
                self.observed.sample, fit.precision, fit.basis, fit.wavefronts, fit.eigenvalues, fit.errors
            )
        )

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom: 1 if the model is right, and more if not."""
        freedom = len(self.observed.live) - len(self.terms.owners)
        return self.observed.snapshots * self.residual.distance / freedom**2

    @lazy
    def peak(self) -> Peak:
        """Where a new waveform is likeliest."""
        observed, beams = self.observed, self.observed.geometry.scan
        if observed.geometry.slots is None:
            self._spend(3 * len(beams.sines))
        powers = beams.power(self.residual.nulled, observed.live)
        expected, least = self._expected_beams
        rough = NO_CLUTTER
        if self.powers is not None:
            clutter = observed.background.clutter(self.powers[1:], beams.sines)
            rough = ROUGHNESS * clutter * least / RESOLVABLE
        peak, ratio, smooth_nats = strongest_beam(
            powers, expected, least, rough, observed.background.averages
        )
        others = len(observed.live) - len(self.terms.owners) - 1
        nats = excess_nats(ratio)
        if self.powers is None and others:  # the noise would be refitted without this beam
            nats = -math.log(ratio) - others * math.log(max(1 - (ratio - 1) / others, 1e-9))
        is_smooth = smooth_nats > (ratio - 1) ** 2 / 2
        return Peak(
            float(beams.sines[peak]), observed.snapshots * nats, observed.snapshots * smooth_nats, is_smooth
        )

    @lazy
    def lacks_paths(self) -> bool:
        """Whether the wavefronts' errors are too large for gains, or look like a plane wave."""
        price = self.observed.wave_price
        if self.fit.nats_at_stake < price:
            return False
        return self.fit.wavefront_error > GAIN_ERRORS or self.path.nats > price

    @lazy
    def path(self) -> Path:
        beams, live = self.observed.geometry.scan, self.observed.live
        errors, (expected, least) = self.fit.errors * np.sqrt(self.fit.eigenvalues), self._expected_beams
        outside_waves = np.maximum(expected, least) / least * RESOLVABLE
        powers = beams.power(errors @ errors.conj().T, live) / (len(live) * outside_waves)
        share = min(float(powers.max() / (np.vdot(errors, errors).real + 1e-300)), 0.999)
        return Path(
            float(beams.sines[powers.argmax()]), -(len(live) - len(self.terms.owners)) * math.log1p(-share)
        )

    @lazy
    def _expected_beams(self) -> tuple[Reals, Reals]:
        """With the waves nulled, and the least of that for a beam to be outside them."""
        beams, live = self.observed.geometry.scan, self.observed.live
        gains = (
            np.array([self.array_gain(0.0)]) if self.powers is None else beams.power(self.fit.precision, live)
        )
        return beams.power(self.residual.nulling, live), RESOLVABLE * gains

    @lazy
    def predictor(self) -> Matrix:
        """(sensors, live): each channel's expected sample, given the live ones."""
        live = self.observed.live
        predictor = predict(self.steering, live, self.fit.filters)
        if self.background is not None:
            own = predictor[live]
            predictor += self.background.take(live, 1) @ self.residual.inverse
            predictor[live] = own
        return predictor

    @lazy
    def regression(self) -> Regression:
        observed = self.observed
        self._spend(3 * observed.geometry.sensors)
        measured = from_covariance(
            observed.despiked.covariance,
            observed.live,
            self.predictor,
            self.residual.inverse,
            self.noise * observed.calibration.noise,
            observed.snapshots,
        )
        if self.background is not None:
            measured = measured._replace(response=self._response(self.background))
        if len(self.terms.owners) > len(self.waves):
            measured = measured._replace(response=_unshaded(measured.response, observed))
        if not observed.robust:
            return measured
        dropping = dropout_channels(observed.tiles.x, observed.tiles.mask, observed.robust.unseen)
        return (
            measured._replace(dropping=tuple(dropping.nonzero()[0].tolist())) if dropping.any() else measured
        )

    def _response(self, background: Matrix) -> Response:
        """Each measured wavefront over the model's, with the louder waveforms counting for more."""
        observed, fit, live = self.observed, self.fit, self.observed.live
        snrs = (fit.eigenvalues - 1) ** 2 / fit.eigenvalues
        misfits = observed.sample @ fit.basis / fit.eigenvalues - fit.wavefronts
        sizes = np.abs(fit.wavefronts) ** 2 @ snrs + 1e-30
        gains, variances = np.ones(len(background), complex), np.full(len(background), np.inf)
        gains[live] += (misfits * fit.wavefronts.conj()) @ snrs / sizes
        variances[live] = (background[0, 0].real + self.noise * observed.noise) / (observed.snapshots * sizes)
        return Response(gains, variances)

    def stepped(self, damping: float) -> "Model | None":
        """After this share of a step of Fisher's scoring, or None if it would gain too little."""
        change, gain = (0.0, 0.0) if self.powers is None else self._power_step
        if damping * (self.fit.step_gain / CONVERGED + gain / BACKGROUND_CONVERGED) < 1:
            return None
        steps = zip(self.waves, self.fit.step.tolist(), strict=True)
        waves = moved(self.waves, [wave.sine + damping * step for wave, step in steps])
        return Model(self.observed, waves, None if self.powers is None else self.powers + damping * change)

    @lazy
    def _power_step(self) -> tuple[Reals, float]:
        assert self.powers is not None
        observed, eigenvalues = self.observed, self.fit.eigenvalues
        self._spend((len(observed.live) + len(observed.background.sines)) ** 2 / len(observed.live))
        change, gain = observed.background.scoring_step(
            self.residual.straightened,
            observed.live,
            observed.noise,
            self.residual.inverse,
            self.fit.basis * ((eigenvalues > 1) / np.sqrt(eigenvalues)),
            np.concatenate([[self.noise], self.powers[1:]]),
        )
        return change, observed.snapshots * gain


def fit(observed: Observation, waves: Waves, powers: Reals | None) -> Model:
    """The likeliest model near this one."""
    model, damping = Model(observed, waves, powers), 1.0
    for _ in range(MAX_FIT_STEPS):
        if not observed.effort.allows_more() or not (stepped := model.stepped(damping)):
            break
        if not stepped.nats < model.nats:
            damping /= 2.5
        elif powers is not None and model.nats - stepped.nats < LAST_STEP:
            return stepped
        else:
            model, damping = stepped, min(1.5 * damping, 1)
    return model


def _unshaded(response: Response, observed: Observation) -> Response:
    """A wave with a width shades the array smoothly, and that is no gain of the channels."""
    gains, curves = response.gains.copy(), np.vander(observed.subarray.phases, 3)
    gains[observed.live] -= curves @ np.linalg.lstsq(curves, gains[observed.live].real - 1)[0]
    return response._replace(gains=gains)


def excess_nats(ratio: float) -> float:
    """What a snapshot gains when a beam with `ratio` times the expected power gets a power of its own."""
    return ratio - 1 - math.log(ratio) if ratio > 1 else 0.0


def invert(covariance: Matrix) -> tuple[Matrix, float]:
    """The inverse of a positive definite matrix, and its log determinant."""
    factor, _ = lapack.zpotrf(covariance, lower=True)
    root, _ = lapack.ztrtri(factor, lower=True)
    return np.ascontiguousarray(root.conj().T @ root), 2 * float(np.log(factor.diagonal().real).sum())
