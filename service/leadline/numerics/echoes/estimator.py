"""The estimator for pings: clean, compress, take out what is steady, and search for echoes."""

import math

import numpy as np

from leadline.model.ping import Ping
from leadline.model.result import EchoMap
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import CERTAIN, Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.contacts import Contact, Range
from leadline.numerics.echoes import ghosts
from leadline.numerics.echoes.cleaning import clean
from leadline.numerics.echoes.doppler import Bank, search_bank, tells_rates
from leadline.numerics.echoes.fitting import Budget, Residuals
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.echoes.search import MAX_ECHOES, Found, search
from leadline.numerics.echoes.steady import Change, Seabed, Sounding, common_shares
from leadline.numerics.estimator import Estimate, Refusal, too_few_channels
from leadline.numerics.single import Array

FEWEST_CHANNELS = 3
TRIES_PER_PING = 100  # a ping may have this many times `false_alarm_rate` false echoes
MAP_SHAPE = 512, 128  # ranges and beams at most, each keeping the loudest of those that it covers
COMMON_SHARE = 0.1  # of a ping's cells have common noise: enough to be reported
STILL = 0.1  # of the bank's resolution. The pulse's own shape can give a still echo such a rate


class PingEstimator:
    def __init__(self, settings: Settings) -> None:
        self._false_echoes = TRIES_PER_PING * settings.false_alarm_rate
        self._seabed = Seabed()
        self._imager: Imager | None = None
        self._bank: Bank | None = None
        self._medium = 0.0, 0.0

    def search(self, block: Ping, screening: Screening) -> "PingSearch":
        medium = block.sound_speed_m_s, block.frequency_hz
        if self._imager is None or medium != self._medium:
            self._imager, self._medium = Imager(block), medium
            self._bank = Bank(block, self._imager) if tells_rates(self._imager) else None
        if block.after_gap or not block.moving_only:
            self._seabed = Seabed()
        if self._bank:
            return BankSearch(block, screening, self._imager, self._false_echoes, self._bank)
        return SweepSearch(block, screening, self._imager, self._false_echoes, self._seabed)


class PingSearch:
    """What the two searches share."""

    is_settled = may_learn_gains = True
    may_learn_noise = False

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
        self._live, self._gains = live, calibration.gains.astype(np.complex64)[:, None]
        self._residuals, self._found = self._search()
        return self._found.regression

    def estimate(self) -> Estimate:
        raise NotImplementedError

    def _search(self) -> tuple[Residuals, Found]:
        raise NotImplementedError

    def _without_common(self, values: Array, live: Indices) -> tuple[Array, Indices, Array]:
        common = common_shares(values, live)  # before the gains, since it is electrical
        return (values - common * values[live].mean(axis=0)) * (1 / self._gains), live, common

    def _ranges_m(self, points: Points) -> Array:
        return np.asarray(self._residuals.first_m + points.peaks * self._imager.cell_m)

    def _estimate(
        self, points: Points, image: Array, plain: Array, remarks: list[str], has_rates: bool
    ) -> Estimate:
        """`plain` is the compressed ping as it came, on the cells of the `image`."""
        imager, first_m = self._imager, self._residuals.first_m
        if np.mean(self._residuals.common > 0) > COMMON_SHARE:
            remarks.insert(0, "noise common to all channels was taken out")
        if self._found.is_cut_short:
            remarks.append(
                f"only the strongest echoes are listed: the limits are {MAX_ECHOES} and a ping's work"
            )
        nearest_m = imager.nearest_m
        if self._cleaned.deaf:
            nearest_m = max(
                nearest_m, imager.pulse_m - min(imager.resolution * imager.cell_m, imager.pulse_m / 8)
            )
        contacts = self._contacts(points.chosen(self._ranges_m(points) > nearest_m), has_rates)
        echo_map = _map(image, imager.focus(plain, self.geometry.channels, first_m)[0], imager, first_m)
        return Estimate(contacts, imager.beamwidth, remarks, {"map": echo_map})

    def _contacts(self, points: Points, has_rates: bool) -> list[Contact]:
        imager, contacts = self._imager, []
        range_unit_m = imager.cell_m / (math.tau * imager.rms_bandwidth + 1e-9)
        sine_unit = 1 / float(imager.geometry.phases[self._live].std())
        columns = self._ranges_m(points), points.sines, points.rates_m_s, points.snrs + 1e-30
        for range_m, sine, rate_m_s, snr in np.transpose(columns).tolist():
            phase_std, snr_db = (2 * snr) ** -0.5, 10 * math.log10(snr)
            place = Range(range_m, phase_std * range_unit_m, imager.resolution * imager.cell_m)
            place = (
                place._replace(rate_m_s=rate_m_s)
                if has_rates
                else place._replace(coupling_s=imager.coupling_s)
            )
            contacts.append(Contact(sine, phase_std * sine_unit, snr_db, snr_db, range=place))
        return contacts


class SweepSearch(PingSearch):
    """By one matched filter. With `moving_only`, in what has changed since the last pings."""

    def __init__(
        self, ping: Ping, screening: Screening, imager: Imager, false_echoes: float, seabed: Seabed
    ) -> None:
        super().__init__(ping, screening, imager, false_echoes)
        self._seabed = seabed
        self._compressed = imager.compress(self._cleaned.samples, ping.delay_s)

    def _search(self) -> tuple[Residuals, Found]:
        imager, first = self._imager, self._imager.first_cell(self._ping.delay_s)
        self._heard = searched = Sounding(self._compressed, self._live, first, self._cleaned.scale)
        if self._seabed.forget_if_void(self._heard):
            self.remarks.append("the seabed has changed")
        self._change: Change | None = None
        if not self._seabed.pings_to_learn:
            self._change = self._seabed.change(self._heard, imager.pulse_cells)
            searched = self._change.new
        self._cells = slice(searched.first - first, searched.stop - first)
        given = self._without_common(searched.values, searched.live)
        residuals = Residuals(*given, imager, searched.first * imager.cell_m, self._budget)
        return residuals, search(residuals, imager, self._false_echoes)

    def estimate(self) -> Estimate:
        imager, points, remarks = self._imager, self._found.points, []
        image = ghosts.restored(self._found.image, points, imager)
        starts = points.peaks + self._cells.start
        is_cut = starts < self._cleaned.deaf * imager.cells_per_sample
        is_cut |= starts + imager.pulse_m / imager.cell_m > self._compressed.shape[1]
        is_echo = ghosts.is_own_echo(points, is_cut, imager)
        pings_to_learn = self._seabed.pings_to_learn if self._ping.moving_only else 0
        if pings_to_learn:
            remarks.append(
                f"the seabed is learnt after {pings_to_learn} more ping{'s' * (pings_to_learn > 1)}"
            )
            self._seabed.learn(self._heard)
            is_echo[:] = False
        elif self._change:
            is_echo &= self._learn_without_movers(self._change, points)
        plain = imager.compress(self._cleaned.as_it_came, self._ping.delay_s)[:, self._cells]
        estimate = self._estimate(
            points.chosen(is_echo), image, np.ascontiguousarray(plain), remarks, has_rates=False
        )
        return estimate._replace(is_learning=bool(pings_to_learn))

    def _learn_without_movers(self, change: Change, points: Points) -> Array:
        """Says which of the points are movers."""
        residuals = self._residuals
        pings = [each / self._gains for each in (change.now, *change.earlier)]
        is_new = change.is_new(points, residuals.amplitudes_in(pings, points))
        residuals.values = self._compressed[:, self._cells] / self._gains
        residuals.subtract(points.chosen(is_new))
        self._compressed[:, self._cells] = residuals.values * self._gains
        self._seabed.learn(self._heard)
        return is_new


class BankSearch(PingSearch):
    """By a filter for each range rate. With `moving_only`, an echo's own rate says whether it moves."""

    def __init__(
        self, ping: Ping, screening: Screening, imager: Imager, false_echoes: float, bank: Bank
    ) -> None:
        super().__init__(ping, screening, imager, false_echoes)
        self._bank = bank

    def _search(self) -> tuple[Residuals, Found]:
        first_m = self._ping.delay_s * self._ping.sound_speed_m_s / 2
        given = self._without_common(self._cleaned.samples, self._live)
        residuals = Residuals(*given, self._bank, first_m, self._budget, deaf=self._cleaned.deaf)
        return residuals, search_bank(residuals, self._imager, self._bank, self._false_echoes)

    def estimate(self) -> Estimate:
        imager, bank, points, remarks = self._imager, self._bank, self._found.points, []
        if bank.is_narrowed:
            remarks.append(f"Doppler shifts are searched only up to {bank.rates_m_s[-1]:.2g} m/s")
        is_echo = ghosts.is_own_echo_in_bank(points, bank.resolution_m_s, imager)
        if self._ping.moving_only:
            stds = math.sqrt(3 / 2) / math.pi * points.snrs**-0.5  # of the resolution
            is_echo &= np.abs(points.rates_m_s) > np.hypot(CERTAIN * stds, STILL) * bank.resolution_m_s
        image = ghosts.restored(self._found.image, points.chosen(is_echo), imager)
        plain = imager.compress(self._cleaned.as_it_came)
        return self._estimate(points.chosen(is_echo), image, plain, remarks, has_rates=True)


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
