"""A line array across a band: its bins, its beams, and the steering vectors of a source with a width."""

import math

import numpy as np
from scipy import fft, linalg

from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, summed_power
from leadline.numerics.tables import shared

SCAN_POINTS_PER_BEAM, FEWEST_POINTS = 4, 61  # at the top of the band
TABLE_POINTS_PER_BEAM = 8  # between which a beam's power is interpolated
SLAB_VALUES = 2**20  # bins are worked on a few at a time, which bounds the memory
SPREADS = np.geomspace(0.003, 4, 64)  # in beamwidths RMS: those for which shadings are tabulated
BLUR = 0.25  # beamwidths RMS. A spread is Gaussian up to this, and beyond it even, as of a source that moves
MOST_TERMS = 18  # for the widest spread


class Aperture:
    """`top` is the array at the band's highest frequency. `beamwidths` are by bin, in sine."""

    def __init__(
        self, positions_m: tuple[float, ...], speed_m_s: float, bins: tuple[float, float, int]
    ) -> None:
        first_hz, self.step_hz, count = bins
        self.frequencies_hz = first_hz + self.step_hz * np.arange(count)
        self.wavenumbers = math.tau * self.frequencies_hz / speed_m_s
        self.top = geometry_of(positions_m, speed_m_s / float(self.frequencies_hz[-1]))
        self.ratios = self.frequencies_hz / self.frequencies_hz[-1]
        self.beamwidths = self.top.beamwidth / self.ratios
        points = max(math.ceil(2 * SCAN_POINTS_PER_BEAM / self.top.beamwidth) | 1, FEWEST_POINTS)
        self.sines = np.linspace(-1, 1, points)
        self._places = tuple((self.top.phases * self.top.beamwidth).round(6).tolist())

    def shadings(self, spreads: Reals, terms: int | None = None) -> Array:
        """(bins, terms, sensors), strongest first. A source that is spread by so many beamwidths RMS is its
        plane wave times each of these, with independent waveforms.
        """
        levels = np.searchsorted(np.sqrt(SPREADS[1:] * SPREADS[:-1]), spreads)
        return np.asarray(_shadings(self._places)[:, :terms][levels])

    def beams(self, rows: Array, channels: Indices, sines: Reals, bins: Indices | None = None) -> Array:
        """(bins, sines): the sum over (bins, rows, channels) of each conventional beam's power."""
        return self.look_up(self.table(rows, channels), sines, bins)

    def look_up(self, table: Array, sines: Reals, bins: Indices | None = None) -> Array:
        scaled = np.outer(self.ratios if bins is None else self.ratios[bins], sines).astype(np.float32)
        shares = (scaled + 1) / 2 if self.top.slots is None else scaled / np.float32(self.top.period)
        places = self._size * (shares if self.top.slots is None else shares - np.floor(shares))
        below = places.astype(np.int32).clip(0, self._size - 1)
        flat = below + (self._size + 1) * np.arange(len(below), dtype=np.int32)[:, None]
        low = table.take(flat)
        return np.asarray(low + (places - below.astype(np.float32)) * (table.take(flat + 1) - low))

    def table(self, rows: Array, channels: Indices) -> Array:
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
        points = max(TABLE_POINTS_PER_BEAM * (int(self.top.slots.max()) + 1), 256)
        return int(fft.next_fast_len(points, real=True))

    @lazy
    def _steering(self) -> Array:
        return self.top.steering(np.linspace(-1, 1, self._size + 1)).conj().astype(np.complex64)


aperture_of = shared(8)(Aperture)


@shared(8)
def _shadings(places: tuple[float, ...]) -> Array:
    """(spreads, terms, sensors): the leading eigenvectors of each spread's correlation between channels,
    each times the root of its eigenvalue. `places` are in radians a beamwidth.
    """
    lags = np.subtract.outer(places, places)
    degree = min(MOST_TERMS + 12, len(places) - 1)
    smooth = linalg.orth(np.polynomial.legendre.legvander(np.array(places) / np.abs(places).max(), degree))
    table = []
    for spread in SPREADS:
        half_width = math.sqrt(3 * max(spread**2 - BLUR**2, 0))
        correlation = np.exp(-((min(spread, BLUR) * lags) ** 2) / 2) * np.sinc(half_width * lags / math.pi)
        values, vectors = np.linalg.eigh(smooth.T @ correlation @ smooth)
        table.append((smooth @ vectors * np.sqrt(values.clip(0))).T[::-1][:MOST_TERMS])
    return np.array(table, np.float32)
