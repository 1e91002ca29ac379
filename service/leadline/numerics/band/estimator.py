"""The estimator for a band: its contacts, each with its spectrum, and what their wavefronts show."""

import math
from typing import NamedTuple

import numpy as np

from leadline.model.band import Band
from leadline.model.settings import Settings
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.band.background import Background, cells_of
from leadline.numerics.band.evidence import Evidence
from leadline.numerics.band.findings import contacts_of, remarks_on, wavefronts_of
from leadline.numerics.band.model import Channels, Model, Source
from leadline.numerics.band.observation import observe
from leadline.numerics.band.responses import regression_of
from leadline.numerics.band.search import SourceSearch, lasting, padded
from leadline.numerics.band.wavefronts import sounds_of
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.estimator import Estimate, Refusal, gap_remarks, too_few_channels
from leadline.numerics.single import Array

FEWEST_CHANNELS, FEWEST_TO_CALIBRATE = 2, 6
FEWEST_VALUES = 16  # snapshots times bins
SPARE_SOURCES = 5  # beyond those to report, so that the strongest are not pulled by the rest


class Scene(NamedTuple):
    """What one block leaves for the next to start from."""

    sources: tuple[Source, ...] = ()
    background_powers: Reals | None = None


class BandEstimator:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.scene = settings, Scene()

    def search(self, block: Band, screening: Screening) -> "BandSearch":
        return BandSearch(self, block, screening)


class BandSearch:
    may_learn_noise = False

    def __init__(self, estimator: BandEstimator, band: Band, screening: Screening) -> None:
        self._estimator, self._settings = estimator, estimator.settings
        self._sines = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 360 * math.ceil(band.sensors / 32) + 1))
        self._observed = observe(band, screening, self._sines)
        self.geometry = self._observed.aperture.top
        self.remarks = [*band.remarks, *gap_remarks(len(band.samples), self._observed.usable)]
        self.is_settled = False
        most = (self._settings.sources or self._settings.max_sources) + SPARE_SOURCES
        self._search = SourceSearch(most, self._settings.false_alarm_rate)
        self._calibration: Calibration | None = None
        self._evidence: Evidence
        self._regression: Regression | None

    def refusal(self, channels: int) -> Refusal | None:
        if channels < FEWEST_CHANNELS:
            return too_few_channels(channels, self.geometry.sensors)
        if (values := self._observed.usable * len(self._observed.rows)) < FEWEST_VALUES:
            reason = f"an estimate needs {FEWEST_VALUES} snapshots times bins, not {values}"
            return Refusal("too_few_snapshots", [reason])
        return None

    def fit(self, live: Indices, calibration: Calibration) -> Regression | None:
        """Fit the sources to these channels, or else make one move. The channels are judged in between."""
        if calibration is not self._calibration or live is not self._evidence.model.live:
            self._evidence, self._calibration = (
                self._search.start(self._first_model(live, calibration)),
                calibration,
            )
        elif self.is_settled or not (moved := self._search.move(self._evidence)):
            self.is_settled = True
            return self._regression
        else:
            self._evidence = moved
        model, self.is_settled = self._evidence.model, False
        self._sounds = sounds_of(model)
        self._regression = regression_of(model, self._sounds)
        return self._regression if model.sources else None

    @property
    def may_learn_gains(self) -> bool:
        """A path that is still to be found would pass for the channels' gains."""
        model = self._evidence.model
        return (
            self.is_settled
            and not self._search.is_spent
            and bool(model.sources)
            and len(model.live) >= FEWEST_TO_CALIBRATE
        )

    def _first_model(self, live: Indices, calibration: Calibration) -> Model:
        observed, scene = self._observed, self._estimator.scene
        sources, powers, noise = list(scene.sources), scene.background_powers, np.ones(len(observed.rows))
        if self._calibration:
            last = self._evidence.model
            sources = [source._replace(signs=1.0) for source in lasting(self._evidence)]
            powers, noise = last.background.powers, last.noise
        background = Background(cells_of(observed.aperture), live, powers)
        return Model(
            observed, Channels.of(observed, live, calibration), background, noise, sources[: len(live) - 1]
        )

    def estimate(self) -> Estimate:
        assert self._calibration
        kept = tuple(source.afresh() for source in lasting(self._evidence))
        self._estimator.scene = Scene(kept, self._evidence.model.background.powers)
        evidence = padded(self._evidence, self._settings.sources or 0)
        model = evidence.model
        sources = self._sounds if evidence is self._evidence else sounds_of(model)
        spectrum, background = _spectra(model, self._sines)
        spectra = {
            "spectrum_db": _db(spectrum),
            "raw_spectrum_db": _db(self._observed.raw_beams),
            "background_db": _db(background),
        }
        remarks, is_in_doubt = remarks_on(model, sources, self._calibration)
        return Estimate(
            contacts=contacts_of(evidence, sources, is_in_doubt),
            beamwidth=float(np.median(model.aperture.beamwidths)),
            remarks=remarks,
            fields=spectra,
            wavefronts=wavefronts_of(model, sources, self._calibration),
        )


def _spectra(model: Model, sines: Reals) -> tuple[Array, Array]:
    """What the whole array would have heard, and its background, as means over the bins."""
    aperture, channels = model.aperture, model.aperture.top.channels
    filled, failed = model.rows, np.setdiff1d(channels, model.live)
    if len(failed):
        filled = filled.copy()
        filled[..., failed] = 0
        for k in range(len(model.sources)):
            size = model.shadings[k][:, :1].mean(axis=2, keepdims=True) * model.root_noise
            filled[..., failed] += (
                model.waveforms[..., model.firsts[k], None] * size * model.whole_steering[k][:, None, failed]
            )
    spectrum = aperture.beams(filled, channels, sines).mean(axis=0) + len(failed) * model.noise.mean()
    background = np.average(
        model.background.beams(aperture, sines), axis=0, weights=model.background.cells.sums(model.noise)
    )
    return spectrum / len(channels) ** 2, background * model.noise.mean() / len(channels)


def _db(values: Array) -> Reals:
    return np.asarray(10 * np.log10(np.maximum(values, 1e-12)), float)
