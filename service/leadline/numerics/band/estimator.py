"""The estimator for a band: its contacts, each with its spectrum."""

import math

import numpy as np

from leadline.model.band import Band
from leadline.model.settings import Settings
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.band.detection import LENIENCE, Detector
from leadline.numerics.band.model import SLIGHT_BEAMS, Model, Source
from leadline.numerics.band.observation import observe
from leadline.numerics.band.search import SourceSearch
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.contacts import Contact, Spectrum, Wavefront
from leadline.numerics.estimator import Estimate, Refusal, gap_remarks, too_few_channels
from leadline.numerics.single import Array

FEWEST_CHANNELS, FEWEST_TO_CALIBRATE = 2, 8
FEWEST_VALUES = 16  # snapshots times bins
SPARE_SOURCES = 4  # beyond those to report, so that the strongest are not pulled by the rest
SPECTRUM_PARTS = 64  # of the band, in a contact's spectrum


class BandEstimator:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.sources: list[Source] = []

    def search(self, block: Band, screening: Screening) -> "BandSearch":
        return BandSearch(self, block, screening)


class BandSearch:
    may_learn_noise = False

    def __init__(self, estimator: BandEstimator, band: Band, screening: Screening) -> None:
        self._estimator, settings = estimator, estimator.settings
        self._sines = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 360 * math.ceil(band.sensors / 32) + 1))
        self._observed = observe(band, screening, self._sines)
        self.geometry = self._observed.aperture.top
        self.remarks = [*band.remarks, *gap_remarks(len(band.samples), self._observed.usable)]
        most = (settings.sources or settings.max_sources) + SPARE_SOURCES
        self._sources = SourceSearch(self._observed, estimator.sources, most, settings.false_alarm_rate)
        self.is_settled = self.may_learn_gains = False

    def refusal(self, channels: int) -> Refusal | None:
        if channels < FEWEST_CHANNELS:
            return too_few_channels(channels, self.geometry.sensors)
        if (values := self._observed.usable * len(self._observed.rows)) < FEWEST_VALUES:
            reason = f"an estimate needs {FEWEST_VALUES} snapshots times bins, not {values}"
            return Refusal("too_few_snapshots", [reason])
        return None

    def fit(self, live: Indices, calibration: Calibration) -> Regression | None:
        fitted = self._sources.step(live, calibration)
        self.is_settled, self.may_learn_gains = self._sources.is_settled, len(live) >= FEWEST_TO_CALIBRATE
        return fitted.regression

    def estimate(self) -> Estimate:
        fitted = self._sources.padded(self._estimator.settings.sources or 0)
        model, detector = fitted.model, fitted.detector
        self._estimator.sources = [source._replace(powers=source.powers[:0]) for source in model.sources]
        spectrum, background = _spectra(model, detector, self._sines)
        spectra = {
            "spectrum_db": _db(spectrum),
            "raw_spectrum_db": _db(self._observed.raw_beams),
            "background_db": _db(background),
        }
        contacts = [_contact(model, detector, k) for k in range(len(model.sources))]
        return Estimate(
            contacts,
            float(np.median(model.aperture.beamwidths)),
            [],
            spectra,
            wavefronts=self._wavefronts(model),
        )

    def _wavefronts(self, model: Model) -> list[Wavefront]:
        if not model.sources:
            return []
        _, sizes, vectors = np.linalg.svd(self._observed.rows[..., model.live], full_matrices=False)
        count, signal = len(model.live), sizes[:, 0] ** 2 + 1e-20
        noise = ((sizes**2).sum(axis=1) - signal) / max(count - 1, 1) + 1e-6 * signal
        variances = count * noise / (self._observed.snapshots * signal)
        powers, values = signal / count * self._observed.bin_powers, vectors[:, 0] * math.sqrt(count)
        return [Wavefront(model.live, model.aperture.frequencies_hz, values, variances, powers)]


def _contact(model: Model, detector: Detector, k: int) -> Contact:
    aperture, source = model.aperture, model.sources[k]
    change, std, beamwidth = model.shifts[k]
    background = detector.background[:, detector.columns[k]]
    is_sounding = detector.own_evidence(LENIENCE)[1][:, k]
    is_sounding |= not is_sounding.any()
    snrs = is_sounding * (model.own_ratios[:, k] / background - 1).clip(1e-6)
    cell_powers = np.minimum(source.powers, snrs * model.noise * background / len(model.live))
    powers = cell_powers[aperture.cell_of] + 1e-12

    sounding_hz = aperture.frequencies_hz[is_sounding[aperture.cell_of]].tolist()
    count = min(SPECTRUM_PARTS, len(powers))
    parts = np.split(powers * model.observed.bin_powers, np.arange(1, count) * len(powers) // count)
    spectrum = Spectrum(
        band_hz=(sounding_hz[0] - aperture.step_hz / 2, sounding_hz[-1] + aperture.step_hz / 2),
        levels_db=tuple(round(float(_db(part.mean())), 1) for part in parts),
        frequency_ratios=aperture.frequencies_hz / aperture.frequencies_hz[-1],
        weights=(snrs - np.log1p(snrs))[aperture.cell_of] + 1e-30,
    )
    return Contact(
        sine=min(
            max(source.sine + min(max(change, -SLIGHT_BEAMS * beamwidth), SLIGHT_BEAMS * beamwidth), -1), 1
        ),
        std=std,
        power_db=float(_db(powers.mean())),
        snr_db=float(_db(snrs[is_sounding].mean())),
        spectrum=spectrum,
    )


def _spectra(model: Model, detector: Detector, sines: Reals) -> tuple[Array, Array]:
    """What the whole array would have heard, and its background, as means over the bins."""
    aperture, sensors = model.aperture, model.rows.shape[2]
    filled, failed = model.rows, np.setdiff1d(aperture.top.channels, model.live)
    if len(failed):
        filled = filled.copy()
        filled[..., failed] = model.waveforms @ model.whole_basis[..., failed]
    missing_noise = (sensors - len(model.live)) * model.bin_noise.mean()
    spectrum = (
        aperture.beams(filled, aperture.top.channels, sines).mean(axis=0) + missing_noise
    ) / sensors**2
    background = np.average(detector.background * model.noise[:, None], axis=0, weights=aperture.cell_bins)
    return spectrum, np.interp(sines, aperture.sines, background / sensors)


def _db(values: Array) -> Reals:
    return np.asarray(10 * np.log10(np.maximum(values, 1e-12)), float)
