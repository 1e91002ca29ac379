"""Raw samples to snapshots: a Hann-windowed Fourier coefficient of each channel at each frequency."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from leadline.inputs.front_end.gaps import GapFinder
from leadline.inputs.recording import Chunk, recut

MAIN_LOBE_CYCLES = 2  # a Hann window cannot part two tones that differ by fewer cycles over its length

_TILE_VALUES = 2**17  # fits a core's cache
_TILE_S = 0.05  # the longest that live samples wait for their tile to fill
_LEAST_TILE_SAMPLES = 16


@dataclass(frozen=True, kw_only=True)
class Demodulator:
    """`offsets_hz` are the frequencies less the centre frequency, which is 0 for real samples."""

    offsets_hz: tuple[float, ...]
    sample_rate_hz: float
    window: int
    hop: int
    is_complex: bool

    @property
    def bandwidth_hz(self) -> float:
        """Of the window's main lobe."""
        return 2 * MAIN_LOBE_CYCLES * self.sample_rate_hz / (self.window + 1)

    def kernel(self) -> NDArray[np.complex128]:
        """(2 * frequencies, window) weights that give a tone's amplitude, and nothing for a constant offset.

        The second half gives that amplitude times i times the tone's distance from the frequency, in hertz.
        """
        angles = 2 * np.pi * np.arange(1, self.window + 1) / (self.window + 1)
        taper = (1 - np.cos(angles)) / (self.window + 1)
        derivative = -np.sin(angles) * self.sample_rate_hz / (self.window + 1) ** 2
        cycles_per_sample = np.tile(self.offsets_hz, 2)[:, None] / self.sample_rate_hz
        kernel: NDArray[np.complex128] = np.repeat(
            [taper, derivative], len(self.offsets_hz), axis=0
        ) * np.exp(-2j * np.pi * cycles_per_sample * np.arange(self.window))
        # At the centre of a complex band, a constant is the signal.
        clear_of_zero = np.abs(cycles_per_sample) * self.window >= MAIN_LOBE_CYCLES
        kernel -= clear_of_zero * taper * kernel.sum(axis=1, keepdims=True)
        return kernel if self.is_complex else 2 * kernel

    def snapshots(self, chunks: Iterable[Chunk], channels: int) -> Iterator[Chunk]:
        """Each snapshot as (1, 2 * frequencies, channels), by the rows of the kernel, with the carrier's
        phase taken out. It is 0, which means missing, where its window holds a run of one value.

        The samples are summed in tiles of one length, so the result is the same to the last bit however
        they were cut into chunks. Only the sums are kept, so a long window costs no memory per channel.
        """
        kernel = self.kernel()
        weights = np.concatenate([kernel.real, kernel.imag])
        single_weights = weights.astype(np.float32)
        turns_per_hop = np.tile(self.offsets_hz, 2)[:, None] * self.hop / self.sample_rate_hz % 1
        tile_samples = min(_TILE_VALUES // channels, math.ceil(self.sample_rate_hz * _TILE_S))
        sums: dict[int, Chunk] = {}
        spoilt: dict[int, NDArray[np.bool_]] = {}
        start = unfinished = 0
        # Complex samples at the centre frequency may be constant and yet be sound.
        gaps = GapFinder() if all(self.offsets_hz) else None
        for tile in recut(chunks, max(tile_samples, _LEAST_TILE_SAMPLES)):
            tile, end = as_floats(tile), start + len(tile)
            constant = gaps.add(tile) if gaps else None
            matching = single_weights if tile.real.dtype == np.float32 else weights
            for index in range(unfinished, -(-end // self.hop)):
                opens = index * self.hop
                first, last = max(opens, start), min(opens + self.window, end)
                if constant is not None:
                    spoils = spoilt.setdefault(index, np.zeros(channels, bool))
                    spoils |= constant[first - start : last - start].any(axis=0)
                with np.errstate(invalid="ignore", over="ignore"):  # non-finite samples are the processor's
                    part = matching[:, first - opens : last - opens] @ tile[first - start : last - start]
                    total = sums[index] = sums.get(index, 0) + part
                    if last < opens + self.window:
                        continue
                    snapshot = total[: len(kernel)] + 1j * total[len(kernel) :]
                    snapshot *= np.exp(-2j * np.pi * (turns_per_hop * index % 1))
                if index in spoilt:
                    snapshot[:, spoilt.pop(index)] = 0
                del sums[index]
                unfinished += 1
                yield snapshot[None]
            start = end


def as_floats(chunk: Chunk) -> Chunk:
    """In single precision, which holds any converter's samples, unless they came in double.

    The order in memory is kept: a matrix product takes either, and transposing costs more than the product.
    """
    is_double = chunk.real.dtype.itemsize >= 8
    if chunk.dtype.kind == "c":
        return np.asarray(chunk, np.complex128 if is_double else np.complex64)
    return np.asarray(chunk, np.float64 if is_double else np.float32)
