"""Echoes of a pulse that tells range rate, as a tone or a code does: a bank of filters, one to a rate.

Each filter's map has its own background, so reverberation hides only what is as still as it is. An echo shows
in every filter, so it is fitted to the samples before compression, and subtracted from those.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from leadline.model.ping import MAX_BANK_VALUES, Ping, fastest_m_s
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.regression import Regression
from leadline.numerics.echoes import threshold
from leadline.numerics.echoes.compression import MARGIN, Waveform
from leadline.numerics.echoes.fitting import Residuals, regression
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.points import Points
from leadline.numerics.echoes.search import MAX_ECHOES, Found, first_in_range, focused
from leadline.numerics.single import Array, phasors, power

FILTERS_PER_RESOLUTION = 2  # lose 0.9 dB at most between them
MOST_FILTERS = 513
LOST = 0.5  # of an echo's power. A pulse tells rates if a Doppler shift costs it so much at every range
MAX_ROUNDS, STEPS = (
    8,
    6,
)  # an echo takes a round to itself within a pulse's length, and a tone's edges are sharp


class Filter(NamedTuple):
    bins: Indices  # of a ping's spectra, around the shifted pulse
    factors: Array


class Bank:
    """The filters, and the model of an echo in the samples that come before them."""

    def __init__(self, ping: Ping, imager: Imager) -> None:
        self._imager, self._pulse = imager, Waveform(imager.replica)
        self._cycles = ping.frequency_hz / ping.sample_rate_hz  # of the carrier, in a sample
        self.resolution_m_s = _resolution_m_s(imager)
        self.nudges = imager.nudges | {"rates_m_s": 0.02 * self.resolution_m_s}
        step_m_s = self.resolution_m_s / FILTERS_PER_RESOLUTION
        sampled_m_s = (
            (ping.sample_rate_hz - imager.rate_hz / 4) / abs(imager.carrier_hz) * imager.speed_m_s / 4
        )
        wanted = math.ceil(fastest_m_s(imager.speed_m_s) / step_m_s)
        most = min(
            MAX_BANK_VALUES // (len(imager.bins) * (len(imager.sines) + ping.sensors) + imager.length),
            MOST_FILTERS,
        )
        either_way = min(wanted, max(most - 1, 0) // 2, math.floor(sampled_m_s / step_m_s))
        self.rates_m_s, self.is_narrowed = (
            step_m_s * np.arange(-either_way, either_way + 1),
            either_way < wanted,
        )

    def filter_at(self, rate_m_s: float) -> Filter:
        imager, stretch = self._imager, self.stretch(np.array(rate_m_s))
        shift = round(float(stretch - 1) * imager.carrier_hz / imager.rate_hz * len(imager.bins))
        bins = (imager.bins + shift) % imager.length
        echo = self._echo(np.arange(math.ceil(len(imager.replica) / stretch)), stretch)
        factors = fft.fft(echo, imager.length)[bins].conj() * imager.shading[imager.bins]
        return Filter(bins, factors.astype(np.complex64))

    def compress(self, spectra: Array, matched: Filter, samples: int) -> Array:
        """From the spectra of so many samples."""
        return self._imager.to_cells(spectra[:, matched.bins] * matched.factors, samples, 0.0)

    def stretch(self, rates_m_s: Array) -> Array:
        """An echo's frequencies over the pulse's."""
        speed_m_s = self._imager.speed_m_s
        rates_m_s = rates_m_s.clip(-speed_m_s / 4, speed_m_s / 4)
        return np.asarray((speed_m_s - rates_m_s) / (speed_m_s + rates_m_s))

    def window(self, points: Points, first_m: float, resolutions: float) -> Indices:
        """(echoes, samples) that hold all of each echo."""
        imager = self._imager
        lead = float(np.abs(imager.leads_m(points, first_m)).max()) / (2 * imager.cell_m)
        margin = (
            min(math.ceil((lead + imager.resolution / 2) / imager.cells_per_sample), imager.length) + MARGIN
        )
        offsets = np.arange(
            -margin, math.ceil(len(imager.replica) / self.stretch(points.rates_m_s).min()) + margin
        )
        return np.asarray(np.rint(points.peaks / imager.cells_per_sample).astype(int)[:, None] + offsets)

    def template(self, points: Points, first_m: float, cells: Indices) -> Array:
        """(echoes, sensors, samples): unit echoes, at each one's samples."""
        imager = self._imager
        leads = imager.leads_m(points, first_m)[..., None] / (2 * imager.cell_m * imager.cells_per_sample)
        times = (cells - points.peaks[:, None] / imager.cells_per_sample)[:, None] + leads
        echoes = self._echo(times, self.stretch(points.rates_m_s)[:, None, None])
        return np.asarray(echoes * phasors(math.tau * self._cycles * leads))

    def _echo(self, times: Array, stretch: Array) -> Array:
        return np.asarray(
            self._pulse.at(stretch * times) * phasors(math.tau * self._cycles * (stretch - 1) * times)
        )


def tells_rates(imager: Imager) -> bool:
    """A sweep does not: a Doppler shift only moves its echo in range."""
    replica = imager.replica
    cycles = min(fastest_m_s(imager.speed_m_s) / _resolution_m_s(imager), 2)  # of shift, over the pulse
    shifted = replica * np.exp(2j * np.pi * cycles * np.arange(len(replica)) / _duration(replica))
    length = fft.next_fast_len(2 * len(replica))
    correlation = fft.ifft(fft.fft(shifted, length) * fft.fft(replica, length).conj(), 4 * length)
    return bool(power(4 * correlation).max() < LOST * power(replica).sum() ** 2)


def search_bank(residuals: Residuals, imager: Imager, bank: Bank, false_echoes: float) -> Found:
    """In the samples before compression. Peaks count from the first sample."""
    filters = [bank.filter_at(rate_m_s) for rate_m_s in bank.rates_m_s]
    cells_in_all = len(filters) * residuals.values.shape[1] * imager.cells_per_sample * len(imager.sines)
    gaussian = threshold.gaussian_factor(math.ceil(cells_in_all), imager, false_echoes)
    parts: list[Points] = []  # by round
    for round_ in range(MAX_ROUNDS + 1):
        spectra = fft.fft(residuals.values, imager.length)
        outputs = (bank.compress(spectra, each, residuals.values.shape[1]) for each in filters)
        reach = 0 if round_ else math.ceil(imager.pulse_m / imager.cell_m)
        stacks = zip(
            *(_mapped(output, residuals, imager, gaussian, reach) for output in outputs), strict=True
        )
        maps, backgrounds, levels = map(np.array, stacks)
        found = Points.joined(parts)
        found = found._replace(backgrounds=backgrounds[_places(found, maps, bank, imager)].astype(float))
        threshold.raise_to_sidelobes(levels, maps, found, gaussian, imager)
        over = np.where(maps > levels, maps, 0)
        cells = first_in_range(over.max(axis=(0, 2)), imager.pulse_cells, imager)
        is_cut_short = residuals.budget.is_spent or found.size >= MAX_ECHOES or round_ == MAX_ROUNDS
        if not len(cells) or is_cut_short:
            break
        highest = over[:, cells].transpose(1, 0, 2).reshape(len(cells), -1).argmax(axis=1)
        indices, beams = np.unravel_index(highest, (len(filters), len(imager.sines)))
        rates_m_s = bank.rates_m_s[indices]
        points = Points.at(cells, imager.sines[beams] / bank.stretch(rates_m_s), rates_m_s)
        points = residuals.fitted(
            residuals.affordable(points, STEPS).chosen(slice(MAX_ECHOES - found.size)), STEPS
        )
        residuals.subtract(points)
        parts.append(points)
        if round_:  # each has pulled on those that it overlaps
            parts = [residuals.refitted(part, STEPS // 2) for part in parts]
    return Found(
        found.chosen(found.snrs > gaussian / 2), maps[len(maps) // 2], is_cut_short and len(cells) > 0
    )


def bank_regression(points: Points, residuals: Residuals, imager: Imager, bank: Bank) -> Regression:
    """Through the filter of the clearest echo, on the echoes that it passes."""
    rate_m_s, samples = points.rates_m_s[points.snrs.argmax()], residuals.values.shape[1]
    matched = bank.filter_at(rate_m_s)
    given, left = (
        bank.compress(fft.fft(values, imager.length), matched, samples)
        for values in (residuals.given, residuals.values)
    )
    is_passed = np.abs(points.rates_m_s - rate_m_s) < bank.resolution_m_s / 2
    return regression(given, left, points.peaks[is_passed], residuals.live)


def _mapped(
    output: Array, residuals: Residuals, imager: Imager, gaussian: float, reach: int
) -> tuple[Array, Array, Array]:
    """One filter's map, with its background and its thresholds."""
    image, _ = focused(output, residuals, imager)
    background, heard = threshold.background(image, imager), power(output[residuals.live]).mean(axis=0)
    rings = threshold.ring_levels(image, background, heard, gaussian, len(residuals.live), reach)
    return image, background, np.maximum(background * threshold.factors(image / background, gaussian), rings)


def _places(points: Points, images: Array, bank: Bank, imager: Imager) -> tuple[Indices, Indices, Indices]:
    """The filter, cell and beam that are nearest to each."""
    filters = np.abs(np.subtract.outer(points.rates_m_s, bank.rates_m_s)).argmin(axis=1)
    return (
        filters,
        np.rint(points.peaks).astype(int).clip(0, images.shape[1] - 1),
        imager.nearest_beams(points),
    )


def _duration(replica: Array) -> float:
    """In samples: that of an even pulse whose energy is as spread out."""
    times, energies = np.arange(len(replica)), power(replica)
    spread = np.average((times - np.average(times, weights=energies)) ** 2, weights=energies)
    return math.sqrt(12 * spread + 1)


def _resolution_m_s(imager: Imager) -> float:
    """The range rate whose Doppler shift is one cycle over the pulse."""
    duration_s = _duration(imager.replica) * imager.cells_per_sample / imager.rate_hz
    return math.tau / max(abs(imager.wavenumber), 1e-30) / (2 * duration_s)
