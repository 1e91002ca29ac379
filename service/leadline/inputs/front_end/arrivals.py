"""Clear arrivals of the pulse on the channels nearest the projector: when they came, and from where.

Times are in the recording's samples. The direct pulse spreads outwards from the array's centre, which no echo
does: that tells them apart.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from leadline.inputs.front_end.replicas import Replica
from leadline.inputs.front_end.snapshots import as_floats
from leadline.inputs.recording import Chunk
from leadline.numerics.echoes.compression import signed_bins
from leadline.numerics.single import phasors, power

MOST_CHANNELS, MOST_ARRIVALS = 16, 8
CLEAR = 30.0  # times the median power on either side, which no speckle reaches on several channels at once
SIDE_PULSES = 4  # pulse lengths that make a side
MOST_CELLS, MOST_SINES = 256, 512  # either side of an arrival, and in the scan for its bearing
FITS = 0.5  # of an arrival's power: a wavefront that explains so much is taken for its own
FINE = 16  # times oversampling of a peak, before a parabola is laid through it
LARGEST = 1e8  # times the first samples' peak, so that squares still add up in single precision


class Arrival(NamedTuple):
    time: float
    energy: float
    spectra: Chunk  # (frequencies, channels) about that time, with each channel that hears it at unit energy
    is_from_centre: bool

    def is_like(self, other: "Arrival") -> bool:
        """As loud, and with the same wavefront."""
        sizes = power(self.spectra).sum() * power(other.spectra).sum()
        is_as_loud = other.energy / 2 < self.energy < 2 * other.energy
        return bool(is_as_loud and abs(np.vdot(self.spectra, other.spectra)) ** 2 > FITS * sizes)


class Listener:
    """`places_m` are those of all the channels. `correct` calibrates (frequencies, channels) in place."""

    def __init__(
        self,
        replica: Replica,
        places_m: Sequence[float],
        sound_speed_m_s: float,
        dead: Sequence[int] = (),
        correct: Callable[[Chunk, Chunk], Chunk] = lambda values, _: values,
    ) -> None:
        self.replica, self.sound_speed_m_s = replica, sound_speed_m_s
        self.pulse, self.step = len(replica.samples), replica.thinning(sound_speed_m_s)
        travels = (np.array(places_m) - np.mean(places_m)) / sound_speed_m_s * replica.rate_hz
        ranked = sorted(range(len(travels)), key=lambda n: (n in dead, abs(travels[n])))
        self.channels = ranked[: min(MOST_CHANNELS, max(len(travels) - len(dead), 1))]
        self._travels = travels[self.channels]
        self.crossing = float(np.ptp(self._travels))
        self._half = math.ceil(min((self.crossing + 2 * replica.resolution) / self.step, MOST_CELLS))
        self.guard = self.pulse + self._half * self.step  # samples that an arrival needs after its time
        self._offsets = fft.fftfreq(2 * self._half + 1, self.step)  # cycles a sample
        frequencies_hz = replica.middle_hz + self._offsets * replica.rate_hz
        self._cycles = frequencies_hz / replica.rate_hz
        self._unit = 0.0
        ones = np.ones((len(frequencies_hz), len(travels)), complex)
        self._corrections = correct(ones, frequencies_hz)[:, self.channels]

    def heard(self, samples: Chunk, count: int = MOST_CHANNELS) -> Chunk:
        """(channels, samples) of the nearest channels, on one scale, and zero where they are not numbers."""
        some = as_floats(samples[:, self.channels[:count]]).T
        with np.errstate(all="ignore"):
            if not self._unit:
                peaks = np.nan_to_num(np.abs(some.real), posinf=0).max(axis=1, initial=0)
                self._unit = float(np.quantile(peaks, 0.75, method="lower"))
            some = some / (self._unit or 1.0)
            some = np.where(np.abs(some) < LARGEST, some, 0)
        return np.ascontiguousarray(some, np.complex64 if some.dtype.kind == "c" else np.float32)

    def compress(self, heard: Chunk, pulse: Chunk | None = None) -> Chunk:
        """(channels, cells) at baseband, a cell to each `step`: matched to the replica, or to this pulse."""
        replica = self.replica
        kept = fft.next_fast_len((heard.shape[1] + self.pulse) // self.step + 1)
        length = kept * self.step
        middle = round((replica.middle_hz - replica.centre_hz) / replica.rate_hz * length)
        bins = (signed_bins(kept) + middle) % length
        matched = fft.fft(replica.samples if pulse is None else pulse, length)[bins].conj()
        spectra = fft.fft(heard, length)[:, bins] * (matched / (self.pulse * self.step)).astype(np.complex64)
        return np.asarray(fft.ifft(spectra, overwrite_x=True)[:, : -(-heard.shape[1] // self.step)])

    def arrivals(self, compressed: Chunk, first: int) -> list[Arrival]:
        """The loudest, in order of time. `first` is the sample at which `compressed` begins."""
        cells = clear_peaks(typical_power(compressed), math.ceil(self.pulse / self.step))
        padded = np.pad(compressed, ((0, 0), (self._half, self._half)))
        spans = ((cell, padded[:, cell : cell + 2 * self._half + 1]) for cell in sorted(cells))
        noise = np.median(power(compressed), axis=1).astype(float) + 1e-30 if cells else np.empty(0)
        return [self._arrival(span, noise, first + (cell - self._half) * self.step) for cell, span in spans]

    def is_echo(self, arrival: Arrival) -> bool:
        """Surely so: a plane wave, but not at broadside or endfire, as from a cable or a projector."""
        sines, shares = self._scan(arrival.spectra)
        is_like_projector = np.abs(sines) % 1 == 0
        return shares.max() > FITS and _is_better(shares.max(), shares[is_like_projector].max())

    def _arrival(self, span: Chunk, noise: Chunk, first: int) -> Arrival:
        spectra = fft.fft(span.astype(complex)).T * self._corrections
        energies = power(spectra).sum(axis=0)
        clarities = energies / noise
        hears = clarities >= np.quantile(clarities, 0.75) / CLEAR  # unlike a channel that has failed
        spectra *= hears / np.sqrt(energies + 1e-300)
        outwards = np.abs(self._travels)
        share, is_from_centre = self._shares(spectra, outwards[None])[0], False
        if share > FITS:
            is_from_centre = _is_better(share, self._scan(spectra)[1].max())
        aligned = spectra * np.exp(2j * np.pi * np.outer(self._offsets, outwards * is_from_centre))
        time = fine_peak(aligned) * self.step
        spectra *= np.exp(2j * np.pi * self._offsets * time)[:, None]
        return Arrival(first + time, float(np.median(energies[hears])), spectra, is_from_centre)

    def _scan(self, spectra: Chunk) -> tuple[Chunk, Chunk]:
        wavelengths = self.crossing * np.abs(self._cycles).max()
        count = math.ceil(min(8 * wavelengths + 8, MOST_SINES / 2))
        sines = np.arange(-count, count + 1) / count
        return sines, self._shares(spectra, -np.outer(sines, self._travels))

    def _shares(self, spectra: Chunk, delays: Chunk) -> Chunk:
        """Of the power, that a wavefront with each row of delays explains."""
        steering = phasors(2 * np.pi * np.multiply.outer(self._cycles, delays))
        beams = np.matmul(steering, spectra[..., None].astype(np.complex64))[..., 0]
        return np.asarray(power(beams).sum(axis=0) / (power(spectra).sum() ** 2 + 1e-30))


def _is_better(share: float, other: float) -> bool:
    """Clearly so: a wavefront explains half as much again as another, or leaves half as much."""
    return bool(share > min(1.5 * other, (1 + other) / 2 + 1e-3))


def typical_power(values: Chunk) -> Chunk:
    """Over the channels of (channels, times): one that a loud few do not raise, nor a dead half lower."""
    return np.asarray(np.sort(power(values).T.copy())[:, 2 * len(values) // 3 - (len(values) == 3)])


def clear_peaks(powers: Chunk, pulse: int) -> list[int]:
    """The highest peaks that stand clear of both their sides, highest first. A `pulse` is so many values."""
    peaks = signal.find_peaks(np.pad(powers, 1), distance=pulse)[0] - 1
    clear = []
    for peak in peaks[np.argsort(-powers[peaks])[:MOST_ARRIVALS]].tolist():
        before = powers[max(peak - (SIDE_PULSES + 1) * pulse, 0) : max(peak - pulse, 0)]
        after = powers[peak + pulse : peak + (SIDE_PULSES + 1) * pulse]
        levels = [np.median(side) for side in (before, after) if len(side)]
        if powers[peak] > CLEAR * max(levels, default=np.median(powers)):
            clear.append(peak)
    return clear


def fine_peak(spectra: Chunk) -> float:
    """Where the summed power of some signals is greatest, from their spectra (frequencies, signals)."""
    powers = power(signal.resample(spectra, FINE * len(spectra), domain="freq")).sum(axis=1)
    peak = int(powers.argmax())
    before, at, after = powers.take([peak - 1, peak, peak + 1], mode="wrap").tolist()
    return float(peak + (after - before) / (2 * (2 * at - before - after) + 1e-300)) / FINE
