"""The matched filter, and what it makes of one echo."""

import math

import numpy as np
from scipy import fft

from leadline.model.ping import Ping
from leadline.numerics.array.steering import Indices
from leadline.numerics.single import Array, at_unit_peak, phasors, power

SHADING = 0.36  # of the cosine in a Hamming-like window over the band: sidelobes of -30 dB, for 0.7 dB
SAMPLES_PER_CYCLE = 2.0  # of the pulse's bandwidth are enough after compression
NEAR_SIDELOBES = 4.0  # resolution cells either side of a peak
FINE = 16  # times oversampling of a waveform, which is then interpolated
MARGIN = 8  # samples either side of a waveform, in which its ringing dies away


def signed_bins(count: int) -> Indices:
    """The numbers of a transform's bins, with the upper half negative."""
    return np.asarray(fft.ifftshift(np.arange(count) - count // 2))


class Waveform:
    """A band-limited signal that can be read between its samples. The first is at `first`."""

    def __init__(self, samples: Array, first: int = 0) -> None:
        length = fft.next_fast_len(len(samples) + 2 * MARGIN)
        spectrum = np.zeros(FINE * length, np.complex64)
        spectrum[signed_bins(length)] = fft.fft(np.pad(samples, MARGIN), length, norm="forward")
        self._table = np.pad(fft.ifft(spectrum, norm="forward", overwrite_x=True), 2)
        self._first = first - MARGIN - 2 / FINE

    def at(self, times: Array) -> Array:
        places = (FINE * (times.astype(np.float32) - self._first)).clip(0, len(self._table) - 2)
        below = np.floor(places)
        indices = below.astype(np.int32)
        low = self._table.take(indices)
        return np.asarray(low + (places - below) * (self._table.take(indices + 1) - low))


class MatchedFilter:
    """Compressed samples are (sensors, cells). Cells are a whole number of `cell_m` from the array, whenever
    a ping's samples begin, so that pings can be compared. The `response` to a unit echo is 1 at its peak.
    """

    def __init__(self, ping: Ping) -> None:
        self.replica = at_unit_peak(ping.replica[:, None])[:, 0]
        self.length = length = fft.next_fast_len(len(ping.samples) + 2 * len(ping.replica))
        spectrum = fft.fft(self.replica, length)
        offsets, energies = fft.fftfreq(length), power(spectrum)  # in cycles a sample
        middle = float(np.average(offsets, weights=energies**2))
        # A sweep's own bandwidth, and one and a half over a tone's length.
        width = float(energies.sum() ** 2 / np.sum(energies**2)) / length
        is_sweep = width * len(ping.replica) > 8
        self.shading = np.ones(length)
        if is_sweep:
            self.shading += SHADING * (np.cos(math.tau * ((offsets - middle) / width).clip(-0.5, 0.5)) - 1)

        wanted = math.ceil(length * SAMPLES_PER_CYCLE * (1 if is_sweep else 2) * width)
        kept, shift = min(fft.next_fast_len(wanted), length), round(middle * length)
        self.bins = (signed_bins(kept) + shift) % length
        self.cells_per_sample = kept / length
        self.rate_hz = ping.sample_rate_hz * self.cells_per_sample
        self.carrier_hz = ping.frequency_hz + shift * ping.sample_rate_hz / length
        self.speed_m_s, self.cell_m = ping.sound_speed_m_s, ping.sound_speed_m_s / (2 * self.rate_hz)
        self.resolution = self.cells_per_sample / width  # in cells
        self.resolution_m = self.resolution * self.cell_m
        self.pulse_m = len(ping.replica) * self.cells_per_sample * self.cell_m  # the range that it lasts
        # The filter's own ringing makes an echo a little longer than the pulse.
        self.pulse_cells = math.ceil(self.pulse_m / self.cell_m + NEAR_SIDELOBES * self.resolution)

        response = (self.shading * energies)[self.bins]
        self.shading *= kept / response.sum()
        self._filter = (self.shading * spectrum.conj())[self.bins].astype(np.complex64)
        lags = np.arange(-self.pulse_cells - 2, self.pulse_cells + 3)
        shape = fft.ifft(response / response.mean()).take(lags, mode="wrap")
        self.response = Waveform(shape, int(lags[0]))
        self.far_sidelobe = float(power(shape[np.abs(lags) > NEAR_SIDELOBES * self.resolution]).max())
        self.rms_bandwidth = math.sqrt(np.average(fft.fftfreq(kept) ** 2, weights=response))  # cycles a cell
        self.coupling_s = _coupling(self.replica) * self.carrier_hz / ping.sample_rate_hz**2

    def first_cell(self, delay_s: float) -> int:
        """Of samples that begin so long after the pulse did."""
        return math.floor(delay_s * self.rate_hz)

    def compress(self, samples: Array, delay_s: float = 0.0) -> Array:
        spectra = fft.fft(samples, self.length)
        kept = spectra if len(self.bins) == self.length and not self.bins[0] else spectra[:, self.bins]
        return self.to_cells(kept * self._filter, samples.shape[1], delay_s)

    def to_cells(self, spectra: Array, samples: int, delay_s: float) -> Array:
        """From the filtered spectra of so many samples, which are overwritten."""
        if late := delay_s * self.rate_hz - self.first_cell(delay_s):
            spectra *= phasors(-math.tau * late * fft.fftfreq(len(self.bins)))
        cells = max(math.floor(samples * self.cells_per_sample), 1)
        return np.ascontiguousarray(fft.ifft(spectra, overwrite_x=True)[:, :cells])


def _coupling(replica: Array) -> float:
    """The samples by which an echo seems to come earlier, for a Doppler shift of one cycle a sample.

    It is the regression of time on frequency: a sweep's length over its band, and nothing for a tone.
    """
    steps = replica[1:] * replica[:-1].conj()
    if not (weights := np.abs(steps)).any():
        return 0.0
    frequencies = np.angle(steps * steps.sum().conj()) / math.tau
    times = np.arange(len(steps)) - np.average(np.arange(len(steps)), weights=weights)
    own_width = 1 / (4 * math.pi) ** 2 / max(np.average(times**2, weights=weights), 1)
    spread = np.average(frequencies**2, weights=weights) + own_width
    return float(np.average(times * frequencies, weights=weights) / spread)
