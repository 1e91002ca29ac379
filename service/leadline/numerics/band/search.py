"""Choosing the sources of one band."""

import math

import numpy as np

from leadline.numerics.array.steering import Indices
from leadline.numerics.band.aperture import NARROWEST
from leadline.numerics.band.detection import Detector
from leadline.numerics.band.model import Model, Source, fit
from leadline.numerics.band.observation import SHARED_BINS, Observation
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import CERTAIN, Regression, from_samples
from leadline.numerics.lazy import lazy

MAX_MOVES, MAX_TRIALS = 24, 4
RECURRING_DISCOUNT = (
    4.0  # nats off the price of a source that the last block had, since no one had to seek it
)
TRUSTED_MISFIT = (
    0.6  # the most that the median channel's gain may be off, if the model is to judge any channel
)
FAR_WEAKER = 0.02  # of the clearest beam's evidence: a weaker one waits until that is nulled
REGRESSION_VALUES = 2**19  # judge the channels well enough, so some bins of a larger block are passed over
UNRESOLVED = 0.6  # beamwidths, where the weaker of two sources sounds
FOCUS_BINS, FOCUS_STEP = 48, 1.6  # that are used to try each curvature, and the ratio between those tried
FOCUS_GAIN = 1.4  # of a beam's excess: a smaller gain is no sign of a near source


class Fitted:
    """A model, with what is worked out from it."""

    def __init__(self, model: Model, calibration: Calibration, false_alarm_rate: float) -> None:
        self.model, self.calibration, self._false_alarm_rate = model, calibration, false_alarm_rate

    @lazy
    def detector(self) -> Detector:
        return Detector(self.model, self._false_alarm_rate)

    @lazy
    def regression(self) -> Regression | None:
        if not self.model.sources:
            return None
        measured = _regression(self.model)
        misfits = np.abs(measured.gains - 1) + CERTAIN * np.sqrt(measured.variances)
        return measured if np.median(misfits[self.model.live]) < TRUSTED_MISFIT else None


class SourceSearch:
    """It starts from the `last` block's sources, and keeps `most` at most."""

    def __init__(self, observed: Observation, last: list[Source], most: int, false_alarm_rate: float) -> None:
        self._observed, self._last = observed, last
        self._most, self._false_alarm_rate = most, false_alarm_rate
        self._ones = np.ones(len(observed.aperture.beamwidths))
        self._refused = np.zeros(len(observed.aperture.sines), bool)  # each beam is tried once
        self._moves, self._trials, self._recurring = 0, 0, len(last)
        self._fitted: Fitted | None = None
        self.is_settled = False

    def step(self, live: Indices, calibration: Calibration) -> Fitted:
        """Fit the sources to these channels, or else add or drop some. The channels are judged in between."""
        last, self._live = self._fitted, live
        if last is None:
            return self._fit([self._fresh(each.sine, each.curvature) for each in self._last], calibration)
        if calibration is not last.calibration or live is not last.model.live:
            sources = last.detector.informed() if self.is_settled else last.model.sources
            self.is_settled = False
            return self._fit(sources, calibration)
        self._moves += 1
        changed = None if self._moves > MAX_MOVES else self._add(last.detector) or self._drop(last.detector)
        self.is_settled = changed is None
        return last if changed is None else self._fit(changed, calibration)

    def padded(self, count: int) -> Fitted:
        """The last fit with the strongest beams, significant or not, up to `count` sources unless it has
        none.
        """
        fitted = self._fitted
        assert fitted
        while 0 < len((model := fitted.model).sources) < count:
            sine = model.aperture.sines[fitted.detector.unexplained.mean(axis=0).argmax()]
            fitted = self._fit([*model.sources, self._fresh(sine, 0)], fitted.calibration)
        return fitted

    def _fresh(self, sine: float, curvature: float) -> Source:
        return Source(float(sine), curvature, self._ones * (0.1 / len(self._live)), self._ones)

    def _fit(self, sources: list[Source], calibration: Calibration) -> Fitted:
        last = self._fitted
        if last and last.calibration is calibration:
            rows = last.model.rows
        else:
            rows = self._observed.rows * (1 / calibration.gains).astype(np.complex64)
        model = fit(self._observed, rows, self._live, sources, last.model.noise if last else self._ones)
        self._fitted = Fitted(model, calibration, self._false_alarm_rate)
        return self._fitted

    def _drop(self, detector: Detector) -> list[Source] | None:
        """Without the sources that lack evidence, or that are too near one with more."""
        model = detector.model
        if not model.sources:
            return None
        discounts = np.where(np.arange(len(model.sources)) < self._recurring, RECURRING_DISCOUNT, 1)
        evidence, sines = (
            detector.own_evidence(discounts)[0],
            np.array([source.sine for source in model.sources]),
        )
        reaches = np.maximum(UNRESOLVED * np.array([shift[2] for shift in model.shifts]), NARROWEST)
        is_near = np.abs(np.subtract.outer(sines, sines)) < reaches[:, None]
        is_kept = (evidence > 0) & ~(is_near & np.less.outer(evidence, evidence)).any(axis=1)
        if is_kept.all():
            return None
        self._recurring = int(is_kept[: self._recurring].sum())
        return [source for source, keep in zip(detector.informed(), is_kept, strict=True) if keep]

    def _add(self, detector: Detector) -> list[Source] | None:
        """With each beam that stands out, the clearest first, as long as it is well away from the others."""
        aperture, room = detector.model.aperture, self._most - len(detector.model.sources)
        sines, is_free, added, clearest = aperture.sines, ~self._refused, list[Source](), 0.0
        while len(added) < room and (evidence := detector.evidence()[0] * is_free).any():
            if added and (added[-1].curvature or evidence.max() < FAR_WEAKER * clearest):
                break
            # A line's aliases are equal but for the grid's error, and the one nearest to broadside is taken.
            offsets = np.abs(sines - sines[np.argmax(evidence * (1 - 0.15 * np.abs(sines)))])
            clearest = max(clearest, evidence.max())
            added.append(
                self._at(int(np.argmax(evidence * (offsets <= aperture.beamwidths[-1] / 2))), detector)
            )
            is_free &= offsets > 2 * max(float(np.median(aperture.beamwidths)), NARROWEST)
            detector.explain(added[-1].sine)
        if added:
            return detector.informed() + added
        return self._try(detector) if room > 0 else None

    def _try(self, detector: Detector) -> list[Source] | None:
        """With a source that may only show once fitted: one of a cluster, or one too near to be a peak."""
        salience = detector.salience() * ~self._refused
        peak = int(salience.argmax() if salience.any() else detector.model.ratios.mean(axis=0).argmax())
        if self._refused[peak] or self._trials == MAX_TRIALS:
            return None
        self._trials, source = self._trials + 1, self._at(peak, detector)
        return [*detector.informed(), source] if salience.any() or source.curvature else None

    def _at(self, column: int, detector: Detector) -> Source:
        aperture = detector.model.aperture
        self._refused |= (
            np.abs(aperture.sines - aperture.sines[column]) < max(aperture.beamwidths[-1], NARROWEST) / 2
        )
        source = self._fresh(*_focused(detector.model, float(aperture.sines[column])))
        return source if source.curvature else source._replace(background=detector.background_at(column))


def _focused(model: Model, sine: float) -> tuple[float, float]:
    """The sine and curvature near this beam that gather the most of the residuals."""
    aperture, live = model.aperture, model.live
    stride, length_m = -(-len(aperture.wavenumbers) // FOCUS_BINS), float(np.ptp(aperture.places_m))
    residuals = model.residuals[::stride] / np.sqrt(model.bin_noise[::stride, None] * len(live))
    flat = aperture.beams(residuals, live, aperture.sines, stride).mean(axis=0) - 1
    wavenumbers = aperture.wavenumbers[::stride]
    chance = CERTAIN / math.sqrt(model.observed.snapshots * len(residuals))
    best, best_excess, last_excess = (sine, 0.0), 0.0, 0.0
    curvature = 16 / (aperture.wavenumbers[-1] * length_m**2)  # turns the array's ends by two radians
    while curvature * length_m < 2 and len(live) > 5:
        curved, plane = (aperture.top.band_steering(wavenumbers, sine, each) for each in (curvature, 0.0))
        is_near = np.abs(aperture.sines - sine) < curvature * length_m / 2 + aperture.top.beamwidth
        flattened = residuals * (plane * curved.conj())[:, None, live]
        excess = aperture.beams(flattened, live, aperture.sines[is_near], stride).mean(axis=0) - 1
        if excess.max() > max(best_excess, FOCUS_GAIN * abs(flat[is_near].max()) + chance):
            best, best_excess = (
                (float(aperture.sines[is_near][excess.argmax()]), float(curvature)),
                excess.max(),
            )
        if excess.max() < 0.95 * max(last_excess, flat[is_near].max()):
            break
        curvature, last_excess = curvature * FOCUS_STEP, excess.max()
    return best


def _regression(model: Model) -> Regression:
    """Each channel on what the others predict for it, over all bins, each in units of its own noise."""
    some = slice(None, None, -(-model.rows.size // REGRESSION_VALUES))
    live, rows, scales = model.live, model.rows[some], model.bin_noise[some, :, None] ** -0.5
    predicted = model.waveforms[some] @ model.whole_basis[some]
    leverages = (model.filters[some] * model.basis[some]).real.sum(axis=1, keepdims=True)
    predicted[..., live] = model.x[some] - model.residuals[some] / np.maximum(1 - leverages, 0.05)
    observed, predicted = ((each * scales).reshape(-1, rows.shape[2]) for each in (rows, predicted))
    return from_samples(observed, predicted, live, model.observed.snapshots * len(rows) / SHARED_BINS)
