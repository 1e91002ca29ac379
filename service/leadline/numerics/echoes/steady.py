"""What is the same for long: noise that all channels share, and a seabed that a still sonar sees again."""

import math
from collections import deque
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from leadline.numerics.array.steering import Indices
from leadline.numerics.echoes.points import Points
from leadline.numerics.single import Array, power

COMMON_CELLS = 100  # resolution cells, over which common noise is taken as steady
COMMON = 3.0  # times what the channels' own noise would give their mean
UNSTEADY = 1.5  # times its level on either side is the most that it is taken to have
MEMORY_PINGS, LEARNING_PINGS = 8, 4  # after fewer, a mover's earlier places would still be echoes
BLOCK_CELLS = 256  # of range, in which one mix of the earlier pings serves
RIDGE = 1e-7  # of the pings' power, for those that are exactly alike
WAVERS = 0.3  # of a steady echo's amplitude may come and go beside it
STEADY = 0.5  # of a block's amplitude is kept from ping to ping, if there is a seabed to learn
STANDS_OUT = 5.0  # times the seabed's power in a beam, which it reaches by itself in 1 cell of 150


def common_shares(z: Array, live: Indices, pulse: int, resolution: float) -> Array:
    """By cell, the share of the live channels' mean to take out, to leave it as loud as other beams.

    An echo from broadside is common to the channels too, but lasts only a `pulse` of cells either way.
    """
    mean, window = z[live].mean(axis=0), round(min(COMMON_CELLS * resolution, 2 * z.shape[1]))
    others = power(z[live] - mean).mean(axis=0) / len(live)
    own, usual = (ndimage.uniform_filter1d(np.log(each + 1e-30), window) for each in (power(mean), others))
    last = max(len(own) - pulse - window // 2, 0)  # a ping fades out over its last pulse
    sides = (np.arange(len(own)) + np.array([[-1], [1]]) * (pulse + window // 2)).clip(0, last)
    steady = np.minimum(own, own[sides].min(axis=0) + math.log(UNSTEADY))
    excess = np.exp((steady - usual).astype(float) + np.euler_gamma)
    is_common = excess > COMMON
    is_common &= ndimage.uniform_filter1d((power(mean) > others).astype(np.float32), window) > 0.5
    return np.where(is_common, 1 - excess**-0.5, 0).astype(np.float32)


class Sounding(NamedTuple):
    """One ping's compressed samples, (sensors, cells), from the cell `first` and in units of `scale`."""

    values: Array
    live: Indices
    first: int = 0
    scale: float = 1.0

    @property
    def stop(self) -> int:
        return self.first + int(self.values.shape[1])

    def between(self, first: int, stop: int) -> Array:
        return self.values[:, first - self.first : stop - self.first]


class Change(NamedTuple):
    """What is new in a ping, on the cells and channels that the earlier pings had too."""

    new: Sounding
    now: Array  # all that the ping holds there
    earlier: list[Array]  # each turned and scaled to fit it

    def is_new(self, points: Points, amplitudes: Array, beside: Array) -> Array:
        """A mover also makes a change where it used to be, and an echo that wavers makes one on its flanks.

        `amplitudes` are (echoes, pings), with `now` first, and `beside` are (sides, echoes, earlier pings).
        Most of the earlier pings show what is steady. It is no mover if this ping agrees with them, or if
        they held an echo and this one holds little more.
        """
        now, earlier, sizes = amplitudes[:, 0], amplitudes[:, 1:], np.abs(points.amplitudes)
        steady = np.median(earlier.real, axis=1) + 1j * np.median(earlier.imag, axis=1)
        by_cell = np.median(power(self.now[self.new.live]), axis=0) / math.log(2) / len(self.new.live)
        cells = np.rint(points.peaks).astype(int)[:, None] + np.arange(-BLOCK_CELLS // 4, BLOCK_CELLS // 4)
        seabed = np.median(by_cell.take(cells, mode="wrap"), axis=1)  # its power in a beam
        held = np.median(np.abs(earlier), axis=1)
        changes = np.where(held**2 > STANDS_OUT * seabed, np.abs(now) - held, np.abs(now - steady))
        loudest = np.maximum(held, np.median(np.abs(beside), axis=2).max(axis=0))
        is_there = np.abs(now) > sizes - np.sqrt(STANDS_OUT * seabed)
        return np.asarray(is_there & (changes > sizes / 2) & (sizes > WAVERS * loudest))


class Seabed:
    """The low-rank part of successive pings: in each stretch of range, the best mix of the last few."""

    def __init__(self) -> None:
        self._earlier: deque[Sounding] = deque(maxlen=MEMORY_PINGS)

    @property
    def pings_to_learn(self) -> int:
        return max(LEARNING_PINGS - len(self._earlier), 0)

    def learn(self, ping: Sounding) -> None:
        """From a ping without its movers."""
        self._earlier.append(ping)

    def forget_if_void(self, ping: Sounding) -> bool:
        """If this ping shares too few channels or cells with the earlier ones, or lacks what was steady."""
        if not self._earlier:
            return False
        first, stop, live = self._shared(ping)
        is_void = 2 * len(live) <= len(ping.live) or 2 * (stop - first) <= ping.stop - ping.first
        if not is_void and len(self._earlier) > 1:
            before = _kept(self._earlier[-2], self._earlier[-1], first, stop, live)
            now = _kept(self._earlier[-1], ping, first, stop, live)
            is_steady = before > STEADY
            is_void = bool(now[is_steady].sum() < STEADY**2 * before[is_steady].sum())
        if is_void:
            self._earlier.clear()
        return is_void

    def change(self, ping: Sounding, pulse_cells: int) -> Change:
        """Once there are earlier pings."""
        first, stop, live = self._shared(ping)
        if max(each.stop for each in (ping, *self._earlier)) > stop:  # so they cut their last echoes unalike
            stop = max(stop - pulse_cells, first + 1)
        now = ping.between(first, stop)
        new, earlier = now.copy(), np.array([each.between(first, stop) for each in self._earlier])
        scales = [min(each.scale / ping.scale, 1e6) for each in self._earlier]
        # With the last ping's slope in range, the mix can follow a clock's drift.
        slope = fft.ifft(
            fft.fft(earlier[-1]) * (1j * math.tau * fft.fftfreq(stop - first)).astype(np.complex64)
        )
        for cells in _blocks(stop - first):
            terms = np.concatenate([earlier[..., cells], slope[None, :, cells]])
            basis = terms[:, live].reshape(len(terms), -1).astype(complex)
            gram, products = basis.conj() @ basis.T, basis.conj() @ now[live, cells].ravel()
            gram += (RIDGE * gram.trace().real / len(gram) + 1e-30) * np.eye(len(gram))
            new[:, cells] -= np.tensordot(np.linalg.solve(gram, products).astype(np.complex64), terms, 1)
            # Noise shrinks a fitted gain, so none is taken for less than the recorder's own.
            gains = (products / gram.diagonal())[:-1]
            earlier[..., cells] *= (np.maximum(np.abs(gains), scales) * np.exp(1j * np.angle(gains)))[
                :, None, None
            ]
        return Change(Sounding(new, live, first, ping.scale), now, list(earlier))

    def _shared(self, ping: Sounding) -> tuple[int, int, Indices]:
        pings = ping, *self._earlier
        live = reduce(np.intersect1d, (each.live for each in pings))
        return max(each.first for each in pings), min(each.stop for each in pings), live


def _blocks(cells: int) -> list[slice]:
    edges = np.linspace(0, cells, -(-cells // BLOCK_CELLS) + 1).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def _kept(earlier: Sounding, later: Sounding, first: int, stop: int, live: Indices) -> Array:
    """By block, the share of the earlier ping's amplitude that the later one still holds."""
    before, after = (each.between(first, stop)[live] for each in (earlier, later))
    starts = [cells.start for cells in _blocks(stop - first)]
    products = np.add.reduceat((after * before.conj()).sum(axis=0), starts)
    energies = np.add.reduceat(power(before).sum(axis=0), starts) + 1e-30
    return np.asarray(np.minimum(np.abs(products) / energies * min(later.scale / earlier.scale, 1e6), 1))
