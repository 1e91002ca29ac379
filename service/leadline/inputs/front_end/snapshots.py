"""Raw samples to snapshots: a Hann-windowed Fourier coefficient of each channel at each frequency."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from leadline.inputs.front_end.gaps import GapFinder
from leadline.inputs.front_end.raw_health import Places, may_crackle, without_spikes
from leadline.inputs.recording import Chunk, recut
from leadline.model.block import periodogram_taper

MAIN_LOBE_CYCLES = 2  # a Hann window cannot part two tones that differ by fewer cycles over its length

_TILE_VALUES = 2**17  # fits a core's cache


@dataclass(frozen=True, kw_only=True)
class Demodulator:
    """`offsets_hz` are the frequencies less the centre frequency, which is 0 for real samples."""

    offsets_hz: tuple[float, ...]
    sample_rate_hz: float
    window: int
    hop: int
    snapshots: int  # in a block
    is_complex: bool
    places: Places

    @property
    def bandwidth_hz(self) -> float:
        """Of the window's main lobe."""
        return 2 * MAIN_LOBE_CYCLES * self.sample_rate_hz / (self.window + 1)

    def blocks(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """(snapshots, 2 * frequencies, channels), with no DC offset, crackle or carrier.

        The first half gives a tone's amplitude, and the second that times i times its distance from the
        frequency, in hertz. A snapshot is 0, which means missing, where its window holds a run of one value.
        """
        if (first := next(chunks, None)) is None:
            return
        dtype = np.result_type(as_floats(first[:0]), np.complex64)
        kernel, cycles_per_sample = self._kernel(), self._cycles_per_sample()
        # Only the whole block can part these rows from zero frequency. Any nearer, a constant is the signal.
        block_samples = (self.snapshots - 1) * self.hop + self.window
        is_near_dc = self._is_clear_of_dc(block_samples) & ~self._is_clear_of_dc(self.window)
        dc_gains = kernel[is_near_dc].sum(axis=1, keepdims=True)
        turns_per_hop = cycles_per_sample * self.hop % 1
        sums = self._window_sums(kernel, chain([first], chunks))
        for number, block in enumerate(recut(sums, self.snapshots)):
            indices = number * self.snapshots + np.arange(len(block))
            carrier = np.exp(-2j * np.pi * (np.outer(indices, turns_per_hop) % 1))
            with np.errstate(invalid="ignore", over="ignore"):  # non-finite samples are the processor's
                if is_near_dc.any():
                    block[:, is_near_dc] -= dc_gains * _dc_offsets(block[:, -1])[:, None]
                block *= carrier[:, :, None]
                snapshots = block[:, :-1].astype(dtype)
            yield snapshots

    def _cycles_per_sample(self) -> NDArray[np.float64]:
        """Of each row of the kernel."""
        return np.divide([*self.offsets_hz, *self.offsets_hz, 0], self.sample_rate_hz)

    def _is_clear_of_dc(self, samples: int) -> NDArray[np.bool_]:
        """Which rows so many samples can part from zero frequency."""
        return np.abs(self._cycles_per_sample()) * samples >= MAIN_LOBE_CYCLES

    def _kernel(self) -> NDArray[np.complex128]:
        """(rows, window): the taper at each frequency, its derivative at each, and the taper at zero."""
        angles = 2 * np.pi * np.arange(1, self.window + 1) / (self.window + 1)
        taper = (1 - np.cos(angles)) / (self.window + 1)
        derivative = -np.sin(angles) * self.sample_rate_hz / (self.window + 1) ** 2
        frequencies = len(self.offsets_hz)
        kernel = np.exp(-2j * np.pi * np.outer(self._cycles_per_sample(), np.arange(self.window)))
        kernel[:frequencies] *= taper
        kernel[frequencies:-1] *= derivative
        kernel[:-1] *= 1 if self.is_complex else 2
        kernel[-1] = taper
        is_clear = self._is_clear_of_dc(self.window)
        kernel[is_clear] -= taper * kernel[is_clear].sum(axis=1, keepdims=True)  # so a constant gives nothing
        return kernel

    def _window_sums(self, kernel: NDArray[np.complex128], chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The kernel times each window, as (1, rows, channels).

        The samples are summed in tiles of set lengths, so the result is the same to the last bit however
        they were cut into chunks. Only the sums are kept, so a long window costs no memory per channel.
        """
        weights = np.concatenate([kernel.real, kernel.imag])
        single_weights = weights.astype(np.float32)
        sums: dict[int, Chunk] = {}
        spoilt: dict[int, NDArray[np.bool_]] = {}
        start = unfinished = 0
        # Complex samples at the centre frequency may be constant and yet be sound.
        gaps = GapFinder() if all(self.offsets_hz) else None
        for piece in map(as_floats, recut(chunks, self._tile_lengths())):
            constant = gaps.add(piece) if gaps else None
            tile, baseline = _less_baseline(piece)
            if may_crackle(tile):
                tile = without_spikes(np.ascontiguousarray(tile.T), self.places)[0].T
            matching = single_weights if tile.real.dtype == np.float32 else weights
            end = start + len(tile)
            for index in range(unfinished, -(-end // self.hop)):
                opens = index * self.hop
                first, last = max(opens, start), min(opens + self.window, end)
                if constant is not None:
                    spoils = spoilt.setdefault(index, np.zeros(len(self.places), bool))
                    spoils |= constant[first - start : last - start].any(axis=0)
                with np.errstate(invalid="ignore", over="ignore"):
                    taps = slice(first - opens, last - opens)
                    part = matching[:, taps] @ tile[first - start : last - start]
                    part = part + weights[:, taps].sum(axis=1, keepdims=True) * baseline
                    total = sums[index] = sums.get(index, 0) + part
                    if last < opens + self.window:
                        continue
                    snapshot = total[: len(kernel)] + 1j * total[len(kernel) :]
                if index in spoilt:
                    snapshot[:, spoilt.pop(index)] = 0
                del sums[index]
                unfinished += 1
                yield snapshot[None]
            start = end

    def _tile_lengths(self) -> Iterator[int]:
        """Even parts of the samples that each block adds, so that no block waits for a tile to fill."""
        samples = (self.snapshots - 1) * self.hop + self.window
        while True:
            tiles = math.ceil(samples * len(self.places) / _TILE_VALUES)
            for tile in range(tiles):
                yield samples * (tile + 1) // tiles - samples * tile // tiles
            samples = self.snapshots * self.hop


def _less_baseline(samples: Chunk) -> tuple[Chunk, Chunk]:
    """(samples, channels) less a typical sample of each channel, and those, to be summed in double precision.

    In single precision, the rounding of a large DC offset is itself a steady wave from broadside.
    """
    baseline = np.sort(samples[[0, len(samples) // 2, -1]], axis=0)[1]  # a median, since one may be a spike
    baseline[~np.isfinite(baseline)] = 0
    with np.errstate(invalid="ignore", over="ignore"):
        return samples - baseline, baseline


def _dc_offsets(means: Chunk) -> Chunk:
    """The steady part of the windows' (snapshots, channels) means, and 0 where a snapshot is missing."""
    is_usable = np.isfinite(means) & (means != 0)
    hann = periodogram_taper(len(means)) ** 2 * is_usable  # keeps a nearby tone out of the average
    offsets = (hann * np.where(is_usable, means, 0)).sum(axis=0) / hann.sum(axis=0).clip(1e-300)
    return np.where(is_usable, offsets, 0)


def as_floats(chunk: Chunk) -> Chunk:
    """In single precision, which holds any converter's samples, unless they came in double.

    The order in memory is kept: a matrix product takes either, and transposing costs more than the product.
    """
    is_double = chunk.real.dtype.itemsize >= 8
    if chunk.dtype.kind == "c":
        return np.asarray(chunk, np.complex128 if is_double else np.complex64)
    return np.asarray(chunk, np.float64 if is_double else np.float32)
