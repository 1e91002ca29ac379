"""From samples to a map of range and bearing, and what one point echo looks like on the way."""

import math

import numpy as np
from scipy import fft

from leadline.model.ping import Ping
from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, at_unit_peak, power
from leadline.numerics.tables import shared

SHADING = (
    0.36  # of the cosine in a Hamming-like window over the band: sidelobes of -30 dB, for a loss of 0.7 dB
)
SAMPLES_PER_CYCLE = 2.0  # of the pulse's bandwidth are enough after compression
BEAMS_PER_BEAMWIDTH = 2.5
FINE = 16  # times oversampling of the compressed pulse, which is then interpolated
SEGMENT, MOST_STEERING = (
    128,
    2**23,
)  # samples that are focused at once, and the values that may be kept for it


class Imager:
    """For one array and one pulse. Compressed samples are (sensors, cells), and maps (cells, beams)."""

    def __init__(self, ping: Ping) -> None:
        length = fft.next_fast_len(len(ping.samples) + 2 * len(ping.replica))
        spectrum = fft.fft(at_unit_peak(ping.replica[:, None])[:, 0], length)
        offsets_hz, energies = fft.fftfreq(length, 1 / ping.sample_rate_hz), power(spectrum)
        middle_hz = float(np.average(offsets_hz, weights=energies**2))
        # A sweep's own bandwidth, and one and a half over a tone's length.
        width_hz = float(energies.sum() ** 2 / np.sum(energies**2)) * ping.sample_rate_hz / length
        from_middle = ((offsets_hz - middle_hz) / width_hz).clip(-0.5, 0.5)
        is_sweep = width_hz * len(ping.replica) / ping.sample_rate_hz > 8
        shaded = spectrum.conj() * (1 - SHADING + SHADING * np.cos(math.tau * from_middle) if is_sweep else 1)

        kept = min(
            fft.next_fast_len(
                math.ceil(
                    length * SAMPLES_PER_CYCLE * (1 if is_sweep else 2) * width_hz / ping.sample_rate_hz
                )
            ),
            length,
        )
        shift = round(middle_hz * length / ping.sample_rate_hz)
        self._bins = (np.rint(fft.fftfreq(kept, 1 / kept)).astype(int) + shift) % length
        self.rate_hz, self._length = ping.sample_rate_hz * kept / length, length
        self.carrier_hz = ping.frequency_hz + shift * ping.sample_rate_hz / length
        self.cells, self.resolution = max(len(ping.samples) * kept // length, 1), self.rate_hz / width_hz
        response = (shaded * spectrum)[self._bins].real
        self._filter = (shaded[self._bins] * kept / response.sum()).astype(np.complex64)
        padded = np.zeros(FINE * kept, complex)
        padded[np.rint(fft.fftfreq(kept, 1 / kept)).astype(int)] = response
        self.pulse_cells = max(math.ceil(len(ping.replica) * kept / length), math.ceil(4 * self.resolution))
        self._response = fft.ifft(padded, norm="forward").take(
            np.arange(-FINE * (self.pulse_cells + 2), FINE * (self.pulse_cells + 2) + 1), mode="wrap"
        ).astype(np.complex64) / np.float32(response.sum())
        self.rms_bandwidth = math.sqrt(
            np.average(fft.fftfreq(kept) ** 2, weights=response.clip(0))
        )  # cycles a cell

        self.speed_m_s = ping.sound_speed_m_s
        self.geometry = geometry = geometry_of(
            ping.channel_positions_m, self.speed_m_s / abs(self.carrier_hz)
        )
        self.beamwidth, self.wavenumber = geometry.beamwidth, math.tau * self.carrier_hz / self.speed_m_s
        reach = 1.0 if ping.all_angles else geometry.endfire
        self.sines = np.linspace(
            -reach, reach, max(math.ceil(2 * reach / self.beamwidth * BEAMS_PER_BEAMWIDTH), 9)
        )
        self.cell_m = self.speed_m_s / (2 * self.rate_hz)
        self.guard = math.ceil(reach * geometry.aperture_m / (4 * self.cell_m)) + 4
        self._segment = fft.next_fast_len(max(SEGMENT, 4 * self.guard))

    def compress(self, samples: Array) -> Array:
        spectra = fft.fft(samples, self._length)
        kept = spectra if len(self._bins) == self._length and not self._bins[0] else spectra[:, self._bins]
        return np.ascontiguousarray(fft.ifft(kept * self._filter, overwrite_x=True)[:, : self.cells])

    def focus(
        self, z: Array, live: Indices, first_m: float, wanted: Array | None = None
    ) -> tuple[Array, Indices]:
        """The power in each beam, of every cell or at least of those `wanted`, and which cells those are.

        Delays along the array are true ones. The wavefront's curve is taken out as a phase, cell by cell.
        """
        step = self._segment - 2 * self.guard
        starts = np.arange(0, self.cells, step)
        if wanted is not None:
            starts = starts[np.logical_or.reduceat(wanted, starts)]
        cells = starts[:, None] + np.arange(-self.guard, step + self.guard)
        padded = np.zeros((self.cells + step + 2 * self.guard, len(z)), np.complex64)
        weights = np.isin(np.arange(len(z)), live).astype(np.float32) / len(live)
        np.multiply(z.T, _flattening(self, first_m), out=padded[self.guard : self.guard + self.cells])
        spectra = fft.fft(padded[cells + self.guard] * weights, axis=1, overwrite_x=True).transpose(1, 0, 2)
        beams = np.empty((len(starts), self._segment, len(self.sines)), np.complex64)
        slab = max(MOST_STEERING // (self.geometry.sensors * len(self.sines)), 1)
        for some in (slice(first, first + slab) for first in range(0, self._segment, slab)):
            steering = self._steering if slab >= self._segment else self._steering_at(some)
            np.matmul(spectra[some], steering, out=beams.transpose(1, 0, 2)[some])
        image = np.abs(fft.ifft(beams, axis=1, overwrite_x=True)[:, self.guard : -self.guard])
        np.square(image, out=image)
        cells = cells[:, self.guard : -self.guard].ravel()
        count = np.searchsorted(cells, self.cells)
        return image.reshape(len(cells), -1)[:count], cells[:count]

    @lazy
    def _steering(self) -> Array:
        return self._steering_at(slice(None))

    def _steering_at(self, some: slice) -> Array:
        wavenumbers = (
            math.tau * (self.carrier_hz + fft.fftfreq(self._segment, 1 / self.rate_hz)[some]) / self.speed_m_s
        )
        steering = self.geometry.band_steering(-wavenumbers, self.sines[:, None])
        return np.ascontiguousarray(steering.transpose(0, 2, 1))

    def template(self, peaks: Reals, sines: Reals, first_m: float, cells: Indices) -> Array:
        """(echoes, sensors, cells): unit echoes with these fractional `peaks`, at each one's `cells`."""
        curvatures = 1 / np.maximum(first_m + peaks * self.cell_m, self.cell_m)
        places_of_echoes = sines.clip(-1, 1)[:, None], curvatures[:, None]
        leads = self.geometry.leads_m(*places_of_echoes) / (2 * self.cell_m)
        delays = ((cells - peaks[:, None])[:, None] + leads[..., None]).astype(np.float32)
        places = (FINE * (delays + (self.pulse_cells + 2))).clip(0, len(self._response) - 1.01)
        below = places.astype(np.int32).clip(max=len(self._response) - 2)
        low = self._response.take(below)
        shape = low + (places - np.floor(places)) * (self._response.take(below + 1) - low)
        return np.asarray(shape * self.geometry.band_steering(self.wavenumber, *places_of_echoes)[..., None])


@shared(4)
def _flattening(imager: Imager, first_m: float) -> Array:
    """(cells, sensors): the phases that take the curve out of a wavefront from the middle of the sector."""
    geometry = imager.geometry
    ranges_m = np.maximum(
        first_m + np.arange(imager.cells) * imager.cell_m, geometry.aperture_m + imager.cell_m
    )
    curvatures = (1 - imager.sines[-1] ** 2 / 4) / ranges_m  # as an oblique array sees them
    return geometry.band_steering(-imager.wavenumber, 0.0, curvatures[:, None])
