"""What the searches of a ping share: its clean samples, and the contacts and maps that they end in."""

import math
from abc import ABC, abstractmethod

import numpy as np

from leadline.model.ping import Ping
from leadline.model.result import EchoMap
from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.contacts import Contact, Range
from leadline.numerics.echoes.cleaning import clean
from leadline.numerics.echoes.fitting import Budget, Residuals
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.echoes.search import MAX_ECHOES, Found
from leadline.numerics.echoes.steady import common_shares
from leadline.numerics.estimator import Estimate, Refusal, too_few_channels
from leadline.numerics.single import Array

FEWEST_CHANNELS = 3
MAP_SHAPE = 512, 128  # ranges and beams at most, each keeping the loudest of those that it covers
COMMON_SHARE = 0.1  # of a ping's cells have common noise: enough to be reported
SHAPE_ERROR = 0.01  # of the resolution in range, since no pulse is quite its replica
EDGE_ERROR = 2.0  # of it, over the SNR: only its edges range a tone, and noise can move those a long way


class PingSearch(ABC):
    is_settled = may_learn_gains = True
    may_learn_noise = False
    _residuals: Residuals
    _found: Found

    def __init__(self, ping: Ping, screening: Screening, imager: Imager, false_echoes: float) -> None:
        self._ping, self._imager, self._false_echoes, self._budget = ping, imager, false_echoes, Budget()
        self.geometry = geometry_of(ping.channel_positions_m, ping.sound_speed_m_s / ping.frequency_hz)
        self._cleaned = clean(ping, screening, imager.replica)
        self.remarks = [*ping.remarks, *self._cleaned.remarks]

    def refusal(self, channels: int) -> Refusal | None:
        return too_few_channels(channels, self._ping.sensors) if channels < FEWEST_CHANNELS else None

    def fit(self, live: Indices, calibration: Calibration) -> Regression | None:
        if self._budget.is_spent:  # the last search stands
            return None
        self._gains = calibration.gains.astype(np.complex64)[:, None]
        return self._search(live)

    @abstractmethod
    def estimate(self) -> Estimate: ...

    @abstractmethod
    def _search(self, live: Indices) -> Regression | None:
        """Set `_found` and its `_residuals`."""

    def _calibrated(self, values: Array, live: Indices, pulse: int, resolution: float) -> tuple[Array, Array]:
        """Without the noise that the channels share, and the share of their mean that this took."""
        common = common_shares(values, live, pulse, resolution)  # before the gains, since it is electrical
        return (values - common * values[live].mean(axis=0)) * (1 / self._gains), common

    def _estimate(self, is_echo: Array, plain: Array, remarks: list[str], has_rates: bool) -> Estimate:
        """`plain` is the compressed ping as it came, on the cells that were searched."""
        imager, first_m, points = self._imager, self._residuals.first_m, self._found.points
        if np.mean(self._residuals.common > 0) > COMMON_SHARE:
            remarks.insert(0, "noise common to all channels was taken out")
        if self._found.is_cut_short:
            remarks.append(
                f"only the strongest echoes are listed: {MAX_ECHOES}, or as many as one ping's work allows"
            )
        nearest_m = imager.nearest_m
        if self._cleaned.deaf:
            nearest_m = max(nearest_m, imager.pulse_m - min(imager.resolution_m, imager.pulse_m / 8))
        is_heard = first_m + points.peaks * imager.cell_m > nearest_m
        contacts = self._contacts(points.chosen(is_echo & is_heard), has_rates)
        treated = _restored(self._found.image, points.chosen(is_echo), imager)
        untreated, _ = imager.focus(plain, self.geometry.channels, first_m)
        return Estimate(
            contacts, imager.beamwidth, remarks, {"map": _map(treated, untreated, imager, first_m)}
        )

    def _contacts(self, points: Points, has_rates: bool) -> list[Contact]:
        imager, contacts = self._imager, []
        range_unit_m = imager.cell_m / (math.tau * imager.rms_bandwidth + 1e-9)
        sine_unit = 1 / float(imager.geometry.phases[self._residuals.live].std())
        ranges_m = self._residuals.first_m + points.peaks * imager.cell_m
        for range_m, sine, rate_m_s, snr in np.transpose(
            [ranges_m, points.sines, points.rates_m_s, points.snrs]
        ).tolist():
            phase_std, snr_db = (2 * snr) ** -0.5, 10 * math.log10(snr)
            shape_error = SHAPE_ERROR + (EDGE_ERROR / snr if has_rates else 0)
            place = Range(
                range_m,
                math.hypot(phase_std * range_unit_m, shape_error * imager.resolution_m),
                imager.resolution_m,
                rate_m_s=rate_m_s if has_rates else None,
                coupling_s=0.0 if has_rates else imager.coupling_s,
            )
            contacts.append(Contact(sine, phase_std * sine_unit, snr_db, snr_db, range=place))
        return contacts


def _restored(image: Array, points: Points, imager: Imager) -> Array:
    """What the echoes left, in place, with each one put back as a main lobe alone."""
    reach = 3 * imager.resolution
    for peak, sine, size in zip(points.peaks, points.sines, points.powers, strict=True):
        cells = np.arange(max(int(peak - reach), 0), min(int(peak + reach) + 1, len(image)))
        in_range, across = (cells - peak) / imager.resolution, (imager.sines - sine) / imager.beamwidth
        image[cells] += size * np.exp(-3.3 * np.add.outer(in_range**2, across**2))
    return image


def _map(treated: Array, untreated: Array, imager: Imager, first_m: float) -> EchoMap:
    def shrunk_db(image: Array) -> Array:
        for most in MAP_SHAPE:
            starts = np.arange(min(len(image), most) + 1) * len(image) // min(len(image), most)
            covered = np.minimum(starts[:-1, None] + np.arange(np.diff(starts).max()), starts[1:, None] - 1)
            image = image[covered].max(axis=1).T
        return np.asarray(10 * np.log10(image.clip(1e-20)) - 10 * math.log10(treated.max() + 1e-20))

    reach = float(imager.sines[-1] + (imager.sines[1] - imager.sines[0]) / 2)
    return EchoMap(
        (first_m, first_m + len(treated) * imager.cell_m), reach, shrunk_db(treated), shrunk_db(untreated)
    )
