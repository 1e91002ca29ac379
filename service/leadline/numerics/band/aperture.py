"""A line array across a band: steering vectors, beams, and the cells in which bins are pooled."""

import math

import numpy as np
from scipy import fft

from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, summed_power
from leadline.numerics.tables import shared

SCAN_POINTS_PER_BEAM, FEWEST_POINTS = 4, 61  # at the top of the band
TABLE_POINTS_PER_BEAM = 8  # between which a beam's power is interpolated
SIDE_BEAMS = np.array([-3, -2.5, -2, -1.5, -1, 1, 1.5, 2, 2.5, 3])  # where a beam's background is measured
NARROWEST = 0.04  # in sine. A ship's paths spread this far, so on any array it is the width of a contact
SLAB_VALUES = 2**20  # bins are worked on a few at a time, which bounds the memory


class Aperture:
    """`top` is the array at the band's highest frequency. Arrays with a first axis of bins are pooled into
    cells of `pool` bins.
    """

    def __init__(
        self, positions_m: tuple[float, ...], speed_m_s: float, bins: tuple[float, float, int], pool: int
    ) -> None:
        first_hz, self.step_hz, count = bins
        self.frequencies_hz = first_hz + self.step_hz * np.arange(count)
        self.wavenumbers, self.speed_m_s = math.tau * self.frequencies_hz / speed_m_s, speed_m_s
        self.top = geometry_of(positions_m, speed_m_s / float(self.frequencies_hz[-1]))
        self.places_m = self.top.places_m
        self.cell_of = np.arange(count) * max(count // pool, 1) // count
        self.cell_bins = np.bincount(self.cell_of)
        self._starts = np.cumsum(self.cell_bins) - self.cell_bins
        self.beamwidths = self.top.beamwidth * self.frequencies_hz[-1] / self.pooled(self.frequencies_hz)
        self.sines = np.linspace(
            -1, 1, max(math.ceil(2 * SCAN_POINTS_PER_BEAM / self.top.beamwidth) | 1, FEWEST_POINTS)
        )

    def pooled(self, values: Array) -> Array:
        """The mean over each cell's bins."""
        if len(self._starts) == len(values):
            return values
        counts = self.cell_bins.astype(np.float32).reshape(-1, *[1] * (values.ndim - 1))
        return np.asarray(np.add.reduceat(values, self._starts) / counts)

    def nearest(self, sines: Array) -> Indices:
        return np.asarray(np.rint((sines.clip(-1, 1) + 1) / 2 * (len(self.sines) - 1)), np.int32)

    @lazy
    def sides(self) -> Indices:
        """(sides, cells, sines): places in a flattened map, on either side of each beam. Past endfire they
        are the aliases, or else the mirror images.
        """
        offsets = np.multiply.outer(SIDE_BEAMS, np.maximum(self.beamwidths, NARROWEST))
        places = offsets[..., None].astype(np.float32) + self.sines.astype(np.float32)
        aliases = places - np.sign(places) * self._periods.astype(np.float32)
        places = np.where((np.abs(places) > 1) & (np.abs(aliases) <= 1), aliases, places)
        rows = len(self.sines) * np.arange(len(self.beamwidths), dtype=np.int32)[:, None]
        return self.nearest(1 - np.abs((places + 1) % 4 - 2)) + rows

    @lazy
    def _periods(self) -> Reals:
        return np.asarray(self.top.period * self.beamwidths / self.top.beamwidth)[:, None]

    def are_aliased(self, sines: Reals) -> Array:
        """(bins, sines): whether another of them has an alias in the same beam."""
        gaps, periods = np.subtract.outer(sines, sines), self._periods[..., None]
        orders = np.rint(gaps / periods)
        is_shared = (orders != 0) & (np.abs(gaps - orders * periods) < self.beamwidths[:, None, None])
        return np.asarray(is_shared.any(axis=2))[self.cell_of]

    def around(self, sine: float, sines: Reals) -> Array:
        """(cells, sines): whether each is within the width of a contact at `sine`, or of an alias."""
        orders = np.rint((sines - sine) / self._periods)
        sweeps = self._periods * (self.cell_bins * self.step_hz / self.pooled(self.frequencies_hz))[:, None]
        return np.asarray(
            np.abs(sines - sine - orders * self._periods) < NARROWEST + np.abs(orders) * sweeps / 2
        )

    def beams(self, rows: Array, channels: Indices, sines: Reals | None = None, stride: int = 1) -> Array:
        """(bins, sines): the sum over (bins, rows, channels) of each conventional beam's power."""
        table = self._table(rows, channels)
        below, share = (
            self._scan_places
            if sines is None and stride == 1
            else self._places(self.sines if sines is None else sines, stride)
        )
        low = table.take(below)
        return np.asarray(low + share * (table.take(below + 1) - low))

    def _table(self, rows: Array, channels: Indices) -> Array:
        """Beam power on a grid of wavenumber times sine, which is the same for every bin."""
        table, slots = np.empty((len(rows), self._size + 1), np.float32), self.top.slots
        slab = max(SLAB_VALUES // (max(rows.shape[1], 4) * self._size), 1)
        is_in_order = slots is not None and np.array_equal(slots[channels], np.arange(slots.max() + 1))
        for first in range(0, len(rows), slab):
            some = rows[first : first + slab]
            if slots is None:
                table[first : first + slab] = summed_power(some @ self._steering[channels])
                continue
            # The sum over rows is taken on a coarse grid, and only the lags that it gives are refined.
            span = int(slots.max()) + 1
            placed = np.zeros((*some.shape[:2], fft.next_fast_len(2 * span - 1)), np.complex64)
            placed[..., slice(span) if is_in_order else slots[channels]] = some
            lags = fft.ifft(summed_power(fft.fft(placed, overwrite_x=True)))[:, :span]
            table[first : first + slab, :-1] = fft.hfft(lags, self._size)
        if slots is not None:
            table[:, -1] = table[:, 0]
        return np.maximum(table, 0, out=table)

    @lazy
    def _size(self) -> int:
        if self.top.slots is None:
            return math.ceil(2 * TABLE_POINTS_PER_BEAM / self.top.beamwidth) + FEWEST_POINTS
        return int(
            fft.next_fast_len(max(TABLE_POINTS_PER_BEAM * (int(self.top.slots.max()) + 1), 256), real=True)
        )

    @lazy
    def _steering(self) -> Array:
        return self.top.steering(np.linspace(-1, 1, self._size + 1)).conj().astype(np.complex64)

    @lazy
    def _scan_places(self) -> tuple[Array, Array]:
        return self._places(self.sines, 1)

    def _places(self, sines: Reals, stride: int) -> tuple[Array, Array]:
        scaled = np.outer(self.frequencies_hz[::stride] / self.frequencies_hz[-1], sines)
        places = self._size * ((scaled + 1) / 2 if self.top.slots is None else scaled / self.top.period % 1)
        below = np.minimum(places.astype(np.int32), self._size - 1)
        rows = (self._size + 1) * np.arange(len(below), dtype=np.int32)[:, None]
        return below + rows, (places - below).astype(np.float32)


aperture_of = shared(8)(Aperture)


def hann_correlation(shifts: Array) -> Array:
    """Of a Hann window with itself, shifted by these shares of its length."""
    shifts = np.minimum(np.abs(shifts), 1)
    return np.asarray(
        (1 - shifts) * (2 + np.cos(math.tau * shifts)) / 3 + np.sin(math.tau * shifts) / math.tau
    )
