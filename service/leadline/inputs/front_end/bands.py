"""Raw samples to the blocks of a band."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from leadline.inputs.front_end.gaps import GapFinder
from leadline.inputs.front_end.raw_health import Places, RawCounts, without_spikes
from leadline.inputs.front_end.snapshots import as_floats
from leadline.inputs.recording import Chunk, recut
from leadline.model.errors import channel_ranges

LEAKAGE = 0.05  # of a bin's power may have leaked in from louder bins, whose phases it would misplace
HUM_DEPTH = 0.01  # a channel of usual size with this little power in most bins holds only a tone
_PIECE_VALUES = 2**20


@dataclass(frozen=True, kw_only=True)
class Transform:
    """Bins `first` to `last` of a Hann window's transform, counted from the samples' centre frequency."""

    sample_rate_hz: float
    centre_hz: float
    is_complex: bool
    window: int
    hop: int
    first: int
    last: int
    places: Places

    @property
    def step_hz(self) -> float:
        return self.sample_rate_hz / self.window

    @property
    def first_hz(self) -> float:
        return self.centre_hz + self.first * self.step_hz

    @property
    def bins(self) -> int:
        return self.last + 1 - self.first

    def taper(self) -> NDArray[np.float32]:
        """Scaled so that a tone gives its amplitude."""
        hann = np.sin(np.pi * np.arange(self.window) / self.window) ** 2
        return np.asarray(hann * (1 if self.is_complex else 2) / hann.sum(), np.float32)

    def spectra(self, samples: Chunk) -> Chunk:
        """(channels, snapshots, every bin) of (channels, samples), in the transform's own order."""
        windows = sliding_window_view(samples, self.window, axis=1)[:, :: self.hop]
        with np.errstate(invalid="ignore", over="ignore"):
            tapered = windows * self.taper()
            return np.asarray(fft.fft(tapered, overwrite_x=True) if self.is_complex else fft.rfft(tapered))


@dataclass
class Spectra:
    """One block: (snapshots, bins, channels), and what its raw samples showed."""

    values: Chunk
    faults: dict[int, str]
    remarks: tuple[str, ...]
    clipped_share: float


def band_spectra(
    chunks: Iterable[Chunk], transform: Transform, snapshots: int, channels: int
) -> Iterator[Spectra]:
    """Each block of (samples, channels) chunks. The last may be short."""
    window, hop = transform.window, transform.hop
    at_once = math.ceil(snapshots / math.ceil(snapshots * max(window, hop) * channels / _PIECE_VALUES))
    gaps, kept = GapFinder(), None
    constant: Chunk = np.zeros((channels, 0), bool)
    parts: list[tuple[Chunk, Chunk, RawCounts]] = []
    for piece in recut(chunks, _piece_lengths(window, hop, snapshots, at_once)):
        found = gaps.add(piece)
        fresh, counts = without_spikes(np.array(as_floats(piece).T, order="C"), transform.places)
        samples = fresh if kept is None else np.concatenate([kept, fresh], axis=1)
        if found is not None or constant.any():
            constant = np.concatenate(
                [constant, np.zeros(fresh.shape, bool) if found is None else found.T], axis=1
            )
        else:
            constant = np.zeros(samples.shape, bool)
        start = max(hop - window, 0) if kept is not None else 0
        if samples.shape[1] - start < window:
            break
        spectra = transform.spectra(samples[:, start:])
        if constant.any():
            spectra[sliding_window_view(constant[:, start:], window, axis=1)[:, ::hop].any(axis=2)] = 0
        with np.errstate(invalid="ignore", over="ignore"):
            values = spectra.take(np.arange(transform.first, transform.last + 1), axis=2).astype(
                np.complex64, copy=False
            )
            parts.append(
                (values.transpose(1, 2, 0), np.nan_to_num(np.abs(spectra).sum(axis=1), posinf=0), counts)
            )
        overlap = samples.shape[1] - max(window - hop, 0)
        kept, constant = samples[:, overlap:].copy(), constant[:, overlap:]
        if sum(len(part[0]) for part in parts) == snapshots:
            del spectra, values, samples, fresh
            yield _block(parts, transform)
    if parts:
        yield _block(parts, transform)


def _piece_lengths(window: int, hop: int, snapshots: int, at_once: int) -> Iterator[int]:
    """Pieces that each finish some snapshots, and that end where the blocks do."""
    extra = window - hop
    while True:
        for done in range(0, snapshots, at_once):
            yield min(at_once, snapshots - done) * hop + extra
            extra = 0


def _block(parts: list[tuple[Chunk, Chunk, RawCounts]], transform: Transform) -> Spectra:
    """Uses up the parts."""
    values, counts = np.concatenate([part[0] for part in parts]), reduce(add, [part[2] for part in parts])
    sizes = np.sum([part[1] for part in parts], axis=0, dtype=float)
    parts.clear()
    powers = (sizes / (sizes.max() or 1)) ** 2
    sounding = powers.any(axis=1)
    typical = np.median(powers[sounding], axis=0) if sounding.any() else powers[0]
    in_band = np.arange(transform.first, transform.last + 1)
    values[:, (_leakage(typical, transform.is_complex) > LEAKAGE * typical)[in_band]] = 0

    levels = np.median(powers[:, in_band] / (typical[in_band] + 1e-300), axis=1)
    is_hum = sounding & (levels < HUM_DEPTH) & (counts.sizes > 0.3 * np.median(counts.sizes))
    faults, remarks, clipping = dict.fromkeys(np.flatnonzero(is_hum).tolist(), "hum"), [], counts.clipping
    clipped_share = 0.0
    if 2 * clipping.sum() > sounding.sum():
        clipped_share = float(np.median(counts.railed[sounding])) / counts.samples
        remarks.append("most channels are clipping")
    else:
        faults |= dict.fromkeys(np.flatnonzero(clipping).tolist(), "clipping")
    faults |= dict.fromkeys(np.flatnonzero(counts.is_stuck).tolist(), "stuck")
    if crackling := [n for n in np.flatnonzero(counts.crackling).tolist() if n not in faults]:
        remarks.append(
            f"crackle was taken out of channel{'s' * (len(crackling) > 1)} {channel_ranges(crackling)[:400]}"
        )
    return Spectra(values, faults, tuple(remarks), clipped_share)


def _leakage(powers: NDArray[np.float64], is_complex: bool) -> NDArray[np.float64]:
    """The most that the window's sidelobes can bring into each bin. A constant offset has none."""
    distances = np.abs(np.arange(-256.0, 257))
    envelope = (distances > 2) / (np.pi * distances * (distances**2 - 1) + 1e-9) ** 2
    sources = np.where(
        np.isin(np.arange(len(powers)), [0, 1, len(powers) - 1] if is_complex else [0, 1]), 0, powers
    )
    return np.convolve(np.pad(sources, 256, "wrap" if is_complex else "constant"), envelope, "valid")
