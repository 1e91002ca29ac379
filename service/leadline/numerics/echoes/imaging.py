"""From compressed samples to a map of range and bearing, and what one point echo looks like on the way."""

import math

import numpy as np
from scipy import fft

from leadline.model.block import MAX_APERTURE_WAVELENGTHS
from leadline.model.ping import FOCUSED_SAMPLES, Ping
from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.echoes.compression import MatchedFilter
from leadline.numerics.echoes.points import Points
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, phasors, power
from leadline.numerics.tables import shared

BEAMS_PER_BEAMWIDTH = 2.5
MOST_BEAMS = 5 * MAX_APERTURE_WAVELENGTHS
MOST_STEERING = 2**23  # values that may be kept
MOST_EXACT = 2**25  # cells times beams times sensors that are focused exactly
SLAB_VALUES = 2**18  # that are worked on at once
# At the array's ends, the errors in phase (radians) and in delay (resolution cells) that blur an echo.
BLURRING_PHASE, BLURRING_DELAY = 2.0, 0.5
PRODUCTS_PER_VALUE = 32  # in a product of matrices take as long as one value elsewhere


class Imager(MatchedFilter):
    """For one array and one pulse. Maps are (cells, beams), and begin at the range `first_m`."""

    def __init__(self, ping: Ping) -> None:
        super().__init__(ping)
        wavelength_m = self.speed_m_s / max(abs(self.carrier_hz), 1e-9)
        self.geometry = geometry = geometry_of(ping.channel_positions_m, wavelength_m)
        self.beamwidth, self.wavenumber = geometry.beamwidth, math.tau * self.carrier_hz / self.speed_m_s
        reach = 1.0 if ping.all_angles else geometry.endfire
        beams = max(math.ceil(2 * reach / self.beamwidth * BEAMS_PER_BEAMWIDTH), 9)
        self.sines = np.linspace(-reach, reach, beams)
        self._guard = math.ceil(reach * geometry.aperture_m / (4 * self.cell_m)) + 4
        self._segment = fft.next_fast_len(max(FOCUSED_SAMPLES, 4 * self._guard))
        self.nudges = {"peaks": 0.02 * self.resolution, "sines": 0.01 * self.beamwidth}

        self.nearest_m = max(geometry.aperture_m / 2, 2 * self.resolution_m)
        sag_m2 = geometry.aperture_m**2 / 8  # over the range, it is how much further the array's ends are
        blurred_m = sag_m2 * max(
            0.75 * reach**2 * abs(self.wavenumber) / BLURRING_PHASE,
            1 / (BLURRING_DELAY * 2 * self.resolution_m),
        )
        self._blurred_m = min(blurred_m, self.nearest_m + MOST_EXACT / (beams * ping.sensors) * self.cell_m)

    def focus(
        self, z: Array, live: Indices, first_m: float, wanted: Array | None = None
    ) -> tuple[Array, Indices]:
        """The power in each beam, of every cell or at least of those `wanted`, and which cells those are.

        Delays along the array are true ones. The wavefront's curve is taken out as a phase, cell by cell,
        except so near to the array that this would blur an echo.
        """
        step, guard, count = self._segment - 2 * self._guard, self._guard, z.shape[1]
        starts = np.arange(0, count, step)
        if wanted is not None:
            starts = starts[np.logical_or.reduceat(wanted, starts)]
        cells = starts[:, None] + np.arange(-guard, step + guard)
        padded = np.zeros((count + step + 2 * guard, len(z)), np.complex64)
        weights = np.isin(np.arange(len(z)), live).astype(np.float32) / len(live)
        flattening = _flattening(self, first_m, len(self.bins))[:count]
        np.multiply(z.T, flattening, out=padded[guard : guard + count])
        spectra = fft.fft(padded[cells + guard] * weights, axis=1, overwrite_x=True).transpose(1, 0, 2)
        beams = np.empty((len(starts), self._segment, len(self.sines)), np.complex64)
        slab = max(MOST_STEERING // (self.geometry.sensors * len(self.sines)), 1)
        for some in (slice(first, first + slab) for first in range(0, self._segment, slab)):
            steering = self._steering if slab >= self._segment else self._steering_at(some)
            np.matmul(spectra[some], steering, out=beams.transpose(1, 0, 2)[some])
        image = np.abs(fft.ifft(beams, axis=1, overwrite_x=True)[:, guard:-guard])
        np.square(image, out=image)
        cells = cells[:, guard:-guard].ravel()
        cells = cells[: np.searchsorted(cells, count)]
        image = image.reshape(-1, len(self.sines))[: len(cells)]
        if len(near := self._near(cells, first_m)):
            image[near] = self.delay_and_sum(z, live, first_m, cells[near], self.sines)
        return image, cells

    def delay_and_sum(self, z: Array, live: Indices, first_m: float, cells: Indices, sines: Reals) -> Array:
        """The power at these cells and sines, focused exactly and so slowly."""
        slabs = np.array_split(cells, min(-(-len(cells) * len(sines) * len(live) // SLAB_VALUES), len(cells)))
        return np.concatenate([self._delay_and_sum(z, live, first_m, slab, sines) for slab in slabs])

    def focusing_work(self, cells: Indices, first_m: float) -> int:
        """In values, for the cells that `focus` returned."""
        beams, sensors = len(self.sines), self.geometry.sensors
        steering = self._segment * sensors * beams
        work = (2 * len(cells) + self._segment) * (beams + sensors + beams * sensors // PRODUCTS_PER_VALUE)
        if steering > MOST_STEERING:
            work += steering // 2
        return work + len(self._near(cells, first_m)) * beams * sensors

    def window(self, points: Points, first_m: float, resolutions: float) -> Indices:
        """(echoes, cells) that hold each echo on every channel, to so many resolution cells from its peak."""
        lead = float(np.abs(self.leads_m(points, first_m)).max()) / (2 * self.cell_m)
        half = min(math.ceil(min(resolutions * self.resolution, self.pulse_cells) + lead), len(self.bins))
        return np.asarray(np.rint(points.peaks).astype(int)[:, None] + np.arange(-half, half + 1))

    def template(self, points: Points, first_m: float, cells: Indices) -> Array:
        """(echoes, sensors, cells): unit echoes, at each one's `cells`."""
        leads_m = self.leads_m(points, first_m).astype(np.float32)[..., None]
        lags = (cells - points.peaks[:, None]).astype(np.float32)[:, None] + leads_m / (2 * self.cell_m)
        return np.asarray(self.response.at(lags) * phasors(self.wavenumber * leads_m))

    def leads_m(self, points: Points, first_m: float) -> Reals:
        """(echoes, sensors)."""
        curvatures = 1 / np.maximum(first_m + points.peaks * self.cell_m, self.cell_m)
        return self.geometry.leads_m(points.sines.clip(-1, 1)[:, None], curvatures[:, None])

    def nearest_beams(self, points: Points) -> Indices:
        return np.asarray(np.abs(np.subtract.outer(points.sines, self.sines)).argmin(axis=1))

    def _near(self, cells: Indices, first_m: float) -> Indices:
        ranges_m = first_m + cells * self.cell_m
        return np.flatnonzero((ranges_m > self.nearest_m) & (ranges_m < self._blurred_m))

    def _delay_and_sum(self, z: Array, live: Indices, first_m: float, cells: Indices, sines: Reals) -> Array:
        ranges_m = np.maximum(first_m + cells * self.cell_m, self.cell_m).astype(np.float32)[:, None, None]
        places_m, sines = self.geometry.places_m[live].astype(np.float32), sines.astype(np.float32)
        across = places_m * (2 * sines[:, None] * ranges_m - places_m)
        leads_m = across / (ranges_m + np.sqrt(np.maximum(ranges_m**2 - across, 0)))
        places = cells.astype(np.float32)[:, None, None] - leads_m / (2 * self.cell_m)
        below = np.floor(places.clip(0, z.shape[1] - 1, out=places))
        indices = below.astype(np.int32) + (live * z.shape[1]).astype(np.int32)
        low = z.take(indices)
        values = low + (places - below) * (z.take(indices + 1, mode="clip") - low)
        return power(np.einsum("cbn,cbn->cb", values, phasors(-self.wavenumber * leads_m)) / len(live))

    @lazy
    def all_sines(self) -> Reals:
        return np.linspace(-1, 1, min(math.ceil(len(self.sines) / self.sines[-1]), MOST_BEAMS))

    @lazy
    def _steering(self) -> Array:
        return self._steering_at(slice(None))

    def _steering_at(self, some: slice) -> Array:
        frequencies_hz = self.carrier_hz + fft.fftfreq(self._segment, 1 / self.rate_hz)[some]
        steering = self.geometry.band_steering(
            -math.tau * frequencies_hz / self.speed_m_s, self.sines[:, None]
        )
        return np.ascontiguousarray(steering.transpose(0, 2, 1))


@shared(4)
def _flattening(imager: Imager, first_m: float, cells: int) -> Array:
    """(cells, sensors): the phases that take the curve out of a wavefront from the middle of the sector."""
    geometry = imager.geometry
    ranges_m = np.maximum(first_m + np.arange(cells) * imager.cell_m, geometry.aperture_m + imager.cell_m)
    curvatures = (1 - imager.sines[-1] ** 2 / 4) / ranges_m  # as an oblique array sees them
    return geometry.band_steering(-imager.wavenumber, 0.0, curvatures[:, None])
