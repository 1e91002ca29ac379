"""The estimator for pings: clean, compress, take out what is steady, and search for echoes."""

import math

import numpy as np

from leadline.model.ping import Ping
from leadline.model.result import EchoMap
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.contacts import Contact, Range
from leadline.numerics.echoes.cleaning import clean
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.search import MAX_ECHOES, EchoSearch, Points, objects
from leadline.numerics.echoes.steady import Seabed, common_shares
from leadline.numerics.estimator import Estimate, Refusal, too_few_channels
from leadline.numerics.single import Array, power

FEWEST_CHANNELS = 3
TRIES_PER_PING = 100  # a ping may have this many times `false_alarm_rate` false echoes
MAP_SHAPE = 512, 128  # ranges and beams at most, each keeping the loudest of those that it covers
COMMON_SHARE = 0.1  # of a ping's cells have common noise: enough to be reported


class PingEstimator:
    def __init__(self, settings: Settings) -> None:
        self.false_echoes = TRIES_PER_PING * settings.false_alarm_rate
        self.seabed = Seabed()
        self._imager: Imager | None = None
        self._medium = 0.0, 0.0

    def search(self, block: Ping, screening: Screening) -> "PingSearch":
        medium = block.sound_speed_m_s, block.frequency_hz
        if self._imager is None or medium != self._medium:
            self._imager, self._medium = Imager(block), medium
        return PingSearch(self, self._imager, block, screening)


class PingSearch:
    is_settled = may_learn_gains = True
    may_learn_noise = False

    def __init__(self, estimator: PingEstimator, imager: Imager, ping: Ping, screening: Screening) -> None:
        self._estimator, self._imager, self._ping = estimator, imager, ping
        self.geometry = geometry_of(ping.channel_positions_m, ping.sound_speed_m_s / ping.frequency_hz)
        self._first_m = ping.delay_s * ping.sound_speed_m_s / 2
        self._cleaned = clean(screening)
        self._compressed, self.remarks = imager.compress(self._cleaned.samples), self._cleaned.remarks

    def refusal(self, channels: int) -> Refusal | None:
        return too_few_channels(channels, self._ping.sensors) if channels < FEWEST_CHANNELS else None

    def fit(self, live: Indices, calibration: Calibration) -> Regression | None:
        self._live, self._gains = live, calibration.gains.astype(np.complex64)[:, None]
        z = self._compressed
        if self._ping.moving_only:
            z, live = self._estimator.seabed.without(z, live)
        common = common_shares(z, live)  # before the gains, since it is electrical
        z = (z - common * z[live].mean(axis=0)) * (1 / self._gains)
        self._echoes = EchoSearch(z, live, common, self._imager, self._first_m)
        self._points = self._beyond_the_pulse(self._echoes.run(self._estimator.false_echoes))
        return self._echoes.regression(self._points) if len(self._points.peaks) else None

    def estimate(self) -> Estimate:
        imager, echoes, seabed, remarks = self._imager, self._echoes, self._estimator.seabed, []
        if np.mean(echoes.common > 0) > COMMON_SHARE:
            remarks.append("noise common to all channels was taken out")
        if echoes.is_full:
            remarks.append(f"only the {MAX_ECHOES} strongest echoes are listed")
        pings_to_learn = seabed.pings_to_learn if self._ping.moving_only else 0
        if pings_to_learn:
            noun = "pings" if pings_to_learn > 1 else "ping"
            remarks.append(f"the seabed is learnt after {pings_to_learn} more {noun}")
            seabed.learn(self._compressed, self._live)
        elif self._ping.moving_only:
            seabed.learn(self._compressed - echoes.subtracted * self._gains, self._live)

        plain, _ = imager.focus(
            imager.compress(self._cleaned.as_it_came), self.geometry.channels, self._first_m
        )
        echo_map = _map(_restored(echoes.image, echoes.points, imager), plain, imager, self._first_m)
        contacts = [] if pings_to_learn else self._contacts(objects(self._points, imager))
        return Estimate(
            contacts, imager.beamwidth, remarks, {"map": echo_map}, is_learning=bool(pings_to_learn)
        )

    def _beyond_the_pulse(self, points: Points) -> Points:
        """A peak at the array is the pulse itself, which deafens the channels while it lasts."""
        imager = self._imager
        ranges_m = self._first_m + points.peaks * imager.cell_m
        nearest_m = max(self.geometry.aperture_m, 2 * imager.resolution * imager.cell_m)
        if (ranges_m < nearest_m).any():
            nearest_m += imager.pulse_cells * imager.cell_m
        return points.chosen(ranges_m > nearest_m)

    def _contacts(self, points: Points) -> list[Contact]:
        imager, contacts = self._imager, []
        range_unit_m = imager.cell_m / (math.tau * imager.rms_bandwidth + 1e-9)
        sine_unit = 1 / float(imager.geometry.phases[self._live].std())
        columns = points.peaks.tolist(), points.sines.tolist(), (points.snrs + 1e-30).tolist()
        for peak, sine, snr in zip(*columns, strict=True):
            phase_std, snr_db = (2 * snr) ** -0.5, 10 * math.log10(snr)
            range_m = self._first_m + peak * imager.cell_m
            place = Range(range_m, phase_std * range_unit_m, imager.resolution * imager.cell_m)
            contacts.append(Contact(sine, phase_std * sine_unit, snr_db, snr_db, range=place))
        return contacts


def _restored(image: Array, points: Points, imager: Imager) -> Array:
    """What the echoes left, with each one put back as a main lobe alone."""
    for peak, sine, size in zip(points.peaks, points.sines, power(points.amplitudes), strict=True):
        cells = np.arange(
            max(int(peak - 3 * imager.resolution), 0), min(int(peak + 3 * imager.resolution) + 1, len(image))
        )
        spreads = np.add.outer(
            ((cells - peak) / imager.resolution) ** 2, ((imager.sines - sine) / imager.beamwidth) ** 2
        )
        image[cells] += size * np.exp(-3.3 * spreads)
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
        (first_m, first_m + imager.cells * imager.cell_m), reach, shrunk_db(treated), shrunk_db(untreated)
    )
