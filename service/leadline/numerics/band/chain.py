"""One band stream's chain: screen, search, report, track."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from leadline.model.band import Band
from leadline.model.result import MAX_ALIASES, Bearing, Result, result_of
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import GRATING_LOBE, Reals, angle_deg, std_deg
from leadline.numerics.band.detection import LENIENCE, Detector
from leadline.numerics.band.heard import hear
from leadline.numerics.band.model import SLIGHT_BEAMS, Model, Source
from leadline.numerics.band.search import Search
from leadline.numerics.channels.calibration import Calibration, corrections
from leadline.numerics.channels.probation import Health
from leadline.numerics.channels.verdict import Verdicts
from leadline.numerics.narrowband.reporter import CROWDED
from leadline.numerics.single import Array, turns
from leadline.numerics.tracking import Tracker

FEWEST_CHANNELS = 2
FEWEST_VALUES = 16  # snapshots times bins
SPARE_SOURCES = 4  # beyond those to report, so that the strongest are not pulled by the rest
SPECTRUM_PARTS = 64  # of the band, in a contact's spectrum


class BandChain:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._tracker, self._seq = settings, Tracker(), 0
        self._array: object = None
        self._sources: list[Source] = []
        self.health, self.calibration = Health(), Calibration.nominal(0)

    def process(self, band: Band) -> Result:
        self._advance(band)
        sines = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 360 * math.ceil(band.sensors / 32) + 1))
        heard, settings = hear(band, sines), self._settings
        screening, remarks = heard.screening, list(band.remarks)
        answer = partial(result_of, band, band_hz=band.band_hz, level_db=screening.channel_levels_db())
        if missing := (len(band.samples) - screening.snapshots) * bool(screening.snapshots):
            remarks.append(
                f"{missing} of {len(band.samples)} snapshots are missing: a gap, or a frozen recorder"
            )
        if len(screening.tested) < FEWEST_CHANNELS:
            failed = self.health.update(screening, Verdicts({}), screening.tested)
            reason = f"{len(screening.tested)} live channels of {band.sensors} cannot give a bearing"
            return answer(failed, "too_few_channels", [reason, *remarks])
        if (values := screening.snapshots * len(heard.rows)) < FEWEST_VALUES:
            reason = f"an estimate needs {FEWEST_VALUES} snapshots times bins, not {values}"
            return answer(screening.failed, "too_few_snapshots", [reason, *remarks])

        most = settings.sources or settings.max_sources
        search = Search(
            heard, self.health.held(), self.calibration, most + SPARE_SOURCES, settings.false_alarm_rate
        )
        detector, verdicts = search.run(self._sources, settings.sources or 0)
        model = detector.model
        failed = self.health.update(screening, verdicts, model.live.tolist())
        self._sources, self.calibration = (
            [source._replace(powers=source.powers[:0]) for source in model.sources],
            search.calibration,
        )

        slope_std = _slope_std(self.calibration, model)
        contacts = sorted(
            (_Contact(model, detector, k, slope_std) for k in range(len(model.sources))),
            key=lambda c: -c.bearing.power_db,
        )
        remarks += [CROWDED] * (len(contacts) > most and not settings.sources)
        contacts = sorted(contacts[:most], key=lambda contact: contact.bearing.angle_deg)
        if is_ambiguous := any(contact.bearing.aliases_deg for contact in contacts):
            remarks.append("a contact sounds in too little of the band to tell it from its aliases")
        tracks = self._tracker.identify([contact.place for contact in contacts])
        spectrum, background = _spectra(model, detector, sines)
        gain_db, phase_deg = corrections(self.calibration.gains)
        return answer(
            failed,
            "ok" if contacts else "no_detection",
            remarks,
            ambiguous=is_ambiguous,
            bearings=tuple(
                replace(contact.bearing, track=track) for contact, track in zip(contacts, tracks, strict=True)
            ),
            spectrum_db=_db(spectrum),
            raw_spectrum_db=_db(heard.raw_beams),
            background_db=_db(background),
            gain_db=gain_db,
            phase_deg=phase_deg,
        )

    def _advance(self, band: Band) -> None:
        if (array := (band.channel_positions_m, band.band_hz)) != self._array:
            self._array, self.health, self.calibration = array, Health(), Calibration.nominal(band.sensors)
            self._sources = []
            self._tracker.forget()
        if band.after_gap:
            self._tracker.forget()
        self._tracker.advance(max(1, int(band.seq) - self._seq))
        self._seq = int(band.seq)


class _Contact:
    """One source as users get it, without its track."""

    def __init__(self, model: Model, detector: Detector, k: int, slope_std: float) -> None:
        aperture, source, (change, std, beamwidth) = model.aperture, model.sources[k], model.shifts[k]
        sine = source.sine + min(max(change, -SLIGHT_BEAMS * beamwidth), SLIGHT_BEAMS * beamwidth)
        column, found = detector.columns[[k]], detector.own_evidence(LENIENCE)[1][:, k]
        found |= not found.any()
        excess = found * (model.own_ratios[:, k] / detector.background[:, column[0]] - 1).clip(1e-6)
        powers = (
            np.minimum(
                source.powers, excess * model.noise * detector.background[:, column[0]] / len(model.live)
            )
            + 1e-12
        )[aperture.cell_of]
        sounding_hz = aperture.frequencies_hz[found[aperture.cell_of]]
        count = min(SPECTRUM_PARTS, len(powers))
        parts = np.split(powers * model.heard.bin_powers, np.arange(1, count) * len(powers) // count)
        wavenumber = math.sqrt(np.average(aperture.wavenumbers**2, weights=excess[aperture.cell_of] + 1e-30))
        self.bearing = Bearing(
            angle_deg=angle_deg(sine),
            std_deg=std_deg(source.sine, math.hypot(std, slope_std / wavenumber)),
            power_db=float(_db(powers.mean())),
            track=0,
            snr_db=float(_db(excess[found].mean())),
            band_hz=(
                float(sounding_hz[0] - aperture.step_hz / 2),
                float(sounding_hz[-1] + aperture.step_hz / 2),
            ),
            spectrum_db=tuple(round(float(_db(part.mean())), 1) for part in parts),
            aliases_deg=_aliases_deg(model, source.sine, beamwidth, excess),
        )
        unit = float(np.median(aperture.beamwidths))
        self.place = source.sine / unit, std / unit, self.bearing.power_db


def _slope_std(calibration: Calibration, model: Model) -> float:
    """In radians a metre. Phase errors have a common slope of their own, which no calibration can find."""
    live = model.live
    scatter = np.var(np.angle(calibration.gains[live])) - calibration.variances[live].mean() / 2
    return math.sqrt(max(scatter, 0) / len(live)) / float(model.aperture.places_m[live].std())


def _aliases_deg(model: Model, sine: float, beamwidth: float, excess: Array) -> tuple[float, ...]:
    """The grating lobes of a source's beam pattern, averaged over the frequencies at which it is heard."""
    aperture, live = model.aperture, model.live
    steering = turns(np.outer(aperture.wavenumbers, aperture.places_m[live] * sine))
    weights = (excess - np.log1p(excess))[aperture.cell_of]
    pattern = weights @ aperture.beams(steering[:, None], live) / (weights.sum() * len(live) ** 2)
    is_peak = np.r_[False, np.diff(np.sign(np.diff(pattern))) < 0, False]
    lobes = np.flatnonzero(is_peak & (pattern > GRATING_LOBE) & (np.abs(aperture.sines - sine) > beamwidth))
    highest = np.sort(lobes[np.argsort(-pattern[lobes])[:MAX_ALIASES]])
    return tuple(angle_deg(alias) for alias in aperture.sines[highest].tolist())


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
