"""Choosing the model of one band: its sources, its channels and their gains."""

import math

import numpy as np

from leadline.numerics.array.geometry import Indices
from leadline.numerics.band.aperture import NARROWEST
from leadline.numerics.band.detection import Detector
from leadline.numerics.band.heard import SHARED_BINS, Heard
from leadline.numerics.band.model import Model, Source, fit
from leadline.numerics.channels.calibration import Calibration, update_gains
from leadline.numerics.channels.regression import CERTAIN, Regression
from leadline.numerics.channels.verdict import Verdicts, check
from leadline.numerics.narrowband.search import RECURRING_DISCOUNT
from leadline.numerics.single import Array, power, summed_power, turns

MAX_MOVES, MAX_CALIBRATIONS, MAX_TRIALS = 24, 2, 4
TELLING = 0.6  # the most that the median channel's gain may be off, if the model is to judge any channel
FEWEST_TO_CALIBRATE = 8  # live channels
SLIGHT_GAIN = 0.03  # RMS: a smaller change of the gains waits for the next block
FAR_WEAKER = 0.02  # of the clearest beam's evidence: a weaker one waits until that is nulled
REGRESSION_VALUES = 2**20  # judge the channels well enough, so some bins of a larger block are passed over
UNRESOLVED = 0.6  # beamwidths, where the weaker of two sources sounds
FOCUS_BINS, FOCUS_STEP = 48, 1.6  # that are used to try each curvature, and the ratio between those tried
FOCUS_GAIN = 1.4  # of a beam's excess: a smaller gain is no sign of a near source


class Search:
    """`held` channels are on probation: they are judged but not used."""

    def __init__(
        self, heard: Heard, held: frozenset[int], prior: Calibration, most: int, false_alarm_rate: float
    ) -> None:
        self._heard, self._prior, self._most, self._false_alarm_rate = heard, prior, most, false_alarm_rate
        self.calibration, self._ones = prior, np.ones(len(heard.aperture.beamwidths))
        self._refused = np.zeros(len(heard.aperture.sines), bool)  # each beam is tried once
        self._applied: tuple[Calibration | None, Array] = None, heard.rows
        self._calibrations = self._trials = self._recurring = 0
        tested = heard.screening.tested
        self._live = np.array([n for n in tested if n not in held] if len(set(tested) - held) > 3 else tested)

    def run(self, last: list[Source], least: int) -> tuple[Detector, Verdicts]:
        """From the last block's sources. Unless the sea is empty, at least `least` sources are given."""
        self._recurring = len(last)
        model = self._fit(self._live, [self._fresh(source.sine, source.curvature) for source in last])
        for moves in range(MAX_MOVES, -1, -1):
            verdicts, measured = self._judge(model)
            if moves and (better := self._exclude(model, verdicts) or self._calibrate(model, measured)):
                model = better
                continue
            detector = Detector(model, self._false_alarm_rate)
            if not moves or (sources := self._add(detector) or self._drop(detector)) is None:
                break
            model = self._fit(model.live, sources, model)
        if cleared := set(self._live.tolist()).difference(model.live.tolist(), verdicts.failed):
            detector = Detector(
                self._fit(np.union1d(model.live, list(cleared)), detector.informed(), model),
                self._false_alarm_rate,
            )
        self.calibration = self._learnt(model, measured)
        while 0 < len((model := detector.model).sources) < least:
            extra = self._fresh(model.aperture.sines[detector.unexplained.mean(axis=0).argmax()], 0)
            detector = Detector(self._fit(model.live, [*model.sources, extra], model), self._false_alarm_rate)
        return detector, verdicts

    def _fresh(self, sine: float, curvature: float) -> Source:
        return Source(float(sine), curvature, self._ones * (0.1 / len(self._live)), self._ones)

    def _fit(self, live: Indices, sources: list[Source], last: Model | None = None) -> Model:
        if self._applied[0] is not self.calibration:
            self._applied = (
                self.calibration,
                self._heard.rows * (1 / self.calibration.gains).astype(np.complex64),
            )
        return fit(self._heard, self._applied[1], live, sources, last.noise if last else self._ones)

    def _judge(self, model: Model) -> tuple[Verdicts, Regression | None]:
        measured = _regression(model) if model.sources else None
        if (
            not measured
            or np.median((np.abs(measured.gains - 1) + CERTAIN * measured.variances**0.5)[model.live])
            > TELLING
        ):
            return Verdicts({}, [0] * model.rows.shape[2]), None
        return check(measured, self.calibration, model.live, self._heard.screening, ()), measured

    def _exclude(self, model: Model, verdicts: Verdicts) -> Model | None:
        kept = np.setdiff1d(model.live, list(verdicts.failed))
        if not max(3, len(self._live) // 2) <= len(kept) < len(model.live):
            return None
        self.calibration = self._prior
        return self._fit(kept, model.sources, model)

    def _learnt(self, model: Model, measured: Regression | None) -> Calibration:
        if not measured or len(model.live) < FEWEST_TO_CALIBRATE:
            return self.calibration
        prior, phases = self._prior, model.aperture.top.phases
        gains = update_gains(*prior[:2], self.calibration.gains, *measured[:2], model.live, phases, 1.0)
        return Calibration(*gains, prior.noise)

    def _calibrate(self, model: Model, measured: Regression | None) -> Model | None:
        learnt = self._learnt(model, measured)
        if (
            self._calibrations == MAX_CALIBRATIONS
            or np.std(learnt.gains / self.calibration.gains) < SLIGHT_GAIN
        ):
            return None
        self.calibration, self._calibrations = learnt, self._calibrations + 1
        return self._fit(model.live, model.sources, model)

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
    chance = CERTAIN / math.sqrt(model.heard.snapshots * len(residuals))
    best, best_excess, last_excess = (sine, 0.0), 0.0, 0.0
    curvature = 16 / (aperture.wavenumbers[-1] * length_m**2)  # turns the array's ends by two radians
    while curvature * length_m < 2 and len(live) > 5:
        bend_m = (aperture.leads_m(sine, curvature) - aperture.leads_m(sine, 0))[live]
        is_near = np.abs(aperture.sines - sine) < curvature * length_m / 2 + aperture.top.beamwidth
        flattened = residuals * turns(-np.outer(aperture.wavenumbers[::stride], bend_m))[:, None]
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
    live, weights, rows = model.live, 1 / model.bin_noise[some, 0], model.rows[some]
    predicted = model.waveforms[some] @ model.whole_basis[some]
    left_in = 1 - (model.filters[some] * model.basis[some]).real.sum(axis=1, keepdims=True)
    predicted[..., live] = model.x[some] - model.residuals[some] / np.maximum(left_in, 0.05)
    products = (rows * predicted.conj()).sum(axis=1), summed_power(predicted), summed_power(rows)
    cross, size, own = (weights @ each / len(weights) for each in products)
    size = size.astype(float) + 1e-30
    gains = (cross / size).astype(complex)
    residuals = np.maximum(own - power(gains) * size, 1e-5 * own + 1e-30)
    variances = residuals * SHARED_BINS / (size * model.heard.snapshots * len(weights))
    ratios = residuals / np.median(residuals[live])
    return Regression(gains, variances, size, residuals, ratios, False, 0.0, np.full(len(gains), -1), False)
