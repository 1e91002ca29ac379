"""The estimator for pings: clean, compress, take out what is steady, and search for echoes."""

import math

import numpy as np

from leadline.model.ping import Ping
from leadline.model.settings import Settings
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.regression import CERTAIN, Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.echoes import ghosts
from leadline.numerics.echoes.doppler import Bank, bank_regression, search_bank, tells_rates
from leadline.numerics.echoes.fitting import Residuals, regression
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.ping_search import PingSearch
from leadline.numerics.echoes.search import search
from leadline.numerics.echoes.steady import Change, Seabed, Sounding
from leadline.numerics.estimator import Estimate
from leadline.numerics.single import Array

TRIES_PER_PING = 100  # a ping may have this many times `false_alarm_rate` false echoes
STILL = 0.1  # of the bank's resolution. The pulse's own shape can give a still echo such a rate


class PingEstimator:
    def __init__(self, settings: Settings) -> None:
        self._false_echoes = TRIES_PER_PING * settings.false_alarm_rate
        self._seabed = Seabed()
        self._imager: Imager | None = None
        self._bank: Bank | None = None
        self._medium = 0.0, 0.0

    def search(self, block: Ping, screening: Screening) -> PingSearch:
        medium = block.sound_speed_m_s, block.frequency_hz
        if self._imager is None or medium != self._medium:
            self._imager, self._medium = Imager(block), medium
            self._bank = Bank(block, self._imager) if tells_rates(self._imager) else None
        if block.after_gap or not block.moving_only:
            self._seabed = Seabed()
        if self._bank:
            return BankSearch(block, screening, self._imager, self._false_echoes, self._bank)
        return SweepSearch(block, screening, self._imager, self._false_echoes, self._seabed)


class SweepSearch(PingSearch):
    """By one matched filter. With `moving_only`, in what has changed since the last pings."""

    def __init__(
        self, ping: Ping, screening: Screening, imager: Imager, false_echoes: float, seabed: Seabed
    ) -> None:
        super().__init__(ping, screening, imager, false_echoes)
        self._seabed, self._compressed = seabed, imager.compress(self._cleaned.samples, ping.delay_s)

    def _search(self, live: Indices) -> Regression | None:
        imager, first = self._imager, self._imager.first_cell(self._ping.delay_s)
        self._heard = searched = Sounding(self._compressed, live, first, self._cleaned.scale)
        if self._seabed.forget_if_void(self._heard):
            self.remarks.append("the seabed has changed")
        change = None if self._seabed.pings_to_learn else self._seabed.change(self._heard, imager.pulse_cells)
        searched = change.new if change else searched
        self._cells = slice(searched.first - first, searched.stop - first)
        given, common = self._calibrated(
            searched.values, searched.live, imager.pulse_cells, imager.resolution
        )
        residuals = Residuals(
            given, searched.live, common, imager, searched.first * imager.cell_m, self._budget
        )
        self._residuals, self._found = residuals, search(residuals, imager, self._false_echoes)
        points = self._found.points
        self._is_new = self._are_movers(change) if change else np.ones(points.size, bool)
        if not self._is_new.any():
            return None
        return regression(given, residuals.values, points.peaks[self._is_new], searched.live)

    def estimate(self) -> Estimate:
        imager, points, remarks = self._imager, self._found.points, []
        starts = points.peaks + self._cells.start
        is_cut = starts < self._cleaned.deaf * imager.cells_per_sample
        is_cut |= starts + imager.pulse_m / imager.cell_m > self._compressed.shape[1]
        is_echo = self._is_new & ghosts.is_own_echo(points, is_cut, imager)
        pings_to_learn = self._seabed.pings_to_learn if self._ping.moving_only else 0
        if pings_to_learn:
            noun = "pings" if pings_to_learn > 1 else "ping"
            remarks.append(f"the seabed is learnt after {pings_to_learn} more {noun}")
            self._seabed.learn(self._heard)
        elif self._ping.moving_only:
            self._seabed.learn(self._without_movers())
        plain = imager.compress(self._cleaned.as_it_came, self._ping.delay_s)[:, self._cells]
        estimate = self._estimate(is_echo, np.ascontiguousarray(plain), remarks, has_rates=False)
        return estimate._replace(contacts=[], is_learning=True) if pings_to_learn else estimate

    def _are_movers(self, change: Change) -> Array:
        residuals, points = self._residuals, self._found.points
        pings = [each / self._gains for each in (change.now, *change.earlier)]
        sides = (points._replace(peaks=points.peaks + way * self._imager.resolution) for way in (-1, 1))
        beside = np.array([residuals.amplitudes_in(pings[1:], side) for side in sides])
        return change.is_new(points, residuals.amplitudes_in(pings, points), beside)

    def _without_movers(self) -> Sounding:
        residuals, values = self._residuals, self._compressed.copy()
        residuals.values = values[:, self._cells] / self._gains
        residuals.subtract(self._found.points.chosen(self._is_new))
        values[:, self._cells] = residuals.values * self._gains
        return self._heard._replace(values=values)


class BankSearch(PingSearch):
    """By a filter for each range rate. With `moving_only`, an echo's own rate says whether it moves."""

    def __init__(
        self, ping: Ping, screening: Screening, imager: Imager, false_echoes: float, bank: Bank
    ) -> None:
        super().__init__(ping, screening, imager, false_echoes)
        self._bank = bank

    def _search(self, live: Indices) -> Regression | None:
        imager, bank, first_m = self._imager, self._bank, self._ping.delay_s * self._ping.sound_speed_m_s / 2
        resolution = imager.resolution / imager.cells_per_sample
        given, common = self._calibrated(self._cleaned.samples, live, len(imager.replica), resolution)
        residuals = Residuals(given, live, common, bank, first_m, self._budget, self._cleaned.deaf)
        self._residuals, self._found = residuals, search_bank(residuals, imager, bank, self._false_echoes)
        return (
            bank_regression(self._found.points, residuals, imager, bank) if self._found.points.size else None
        )

    def estimate(self) -> Estimate:
        imager, bank, points, remarks = self._imager, self._bank, self._found.points, []
        if bank.is_narrowed:
            remarks.append(f"Doppler shifts are searched only up to {bank.rates_m_s[-1]:.2g} m/s")
        is_echo = ghosts.is_own_echo_in_bank(points, bank.resolution_m_s, imager)
        if self._ping.moving_only:
            stds = math.sqrt(3 / 2) / math.pi * points.snrs**-0.5  # a tone's, in units of the resolution
            is_echo &= np.abs(points.rates_m_s) > np.hypot(CERTAIN * stds, STILL) * bank.resolution_m_s
        return self._estimate(is_echo, imager.compress(self._cleaned.as_it_came), remarks, has_rates=True)
