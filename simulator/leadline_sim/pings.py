"""What an active sonar hears: point echoes, a seabed and interference, as (samples, sensors) baseband."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import fft

from leadline.model.kinds import AnyBlock
from leadline.model.ping import Ping
from leadline.numerics.single import phasors
from leadline_sim import sea
from leadline_sim.faults import Failures, spoil
from leadline_sim.scenario import Scenario, Target
from leadline_sim.truth import Truth

WIDEST_SINE = 0.85  # of the seabed that the projector lights
ONSET = 0.1  # of the longest range: where the seabed begins
SPREADING = 1.3  # the seabed's amplitude falls as this power of the range
PATCH_CELLS = 4  # resolution cells in range over which a K-distributed seabed keeps its strength
HISS_DB = -15.0  # the sensors' own noise, under the seabed at the longest range
BURST_SAMPLES = 256


def pings(scenario: Scenario, array: dict[str, Any]) -> Iterator[tuple[AnyBlock, Truth]]:
    sea_rng, fault_rng, spoiling_rng, gain_rng = np.random.default_rng(scenario.seed).spawn(4)
    sonar, failures, gains = (
        Sonar(scenario, sea_rng),
        Failures(scenario, fault_rng),
        sea.channel_gains(scenario, gain_rng),
    )
    for seq in itertools.count():
        spells = [(target, onset) for target in scenario.targets if (onset := target.onset(seq)) is not None]
        places = [target.at((seq - onset) * scenario.ping_interval_s) for target, onset in spells]
        factors, failed = gains * sonar.wander(), failures.at(seq)
        clean = factors * sonar.echoes([target for target, _ in spells], places)
        samples = spoil(
            clean + factors * sonar.seabed() + sonar.noise(), failed, seq, sonar.middle_level, spoiling_rng
        )
        kinds = {channel: fault.kind for channel, fault in failed.items()}
        flagged = tuple(channel for channel, fault in failed.items() if fault.flagged)
        ping = Ping(
            samples=samples.astype(np.complex64),
            sample_rate_hz=scenario.ping_rate_hz,
            frequency_hz=sonar.centre_hz,
            replica=sonar.replica,
            moving_only=scenario.moving_only,
            seq=seq,
            **array,
        )
        yield (
            ping,
            Truth(tuple(p[1] for p in places), kinds, clean, gains, flagged, tuple(p[0] for p in places)),
        )


class Sonar:
    """A scatterer of amplitude 1 at the onset of the seabed gives the pulse with an amplitude of 1."""

    def __init__(self, scenario: Scenario, rng: Generator) -> None:
        self._scenario, self._rng, sweep, rate_hz = scenario, rng, scenario.sweep(), scenario.ping_rate_hz
        self.centre_hz, self._samples = sum(sweep.band_hz) / 2, round(scenario.ping_interval_s * rate_hz)
        self.replica = sweep.at(np.arange(round(sweep.seconds * rate_hz)) / rate_hz, self.centre_hz)
        length = fft.next_fast_len(self._samples + 2 * len(self.replica))
        self._pulse = fft.fft(self.replica, length)
        self._wavenumbers = (
            2 * np.pi * (self.centre_hz + fft.fftfreq(length, 1 / rate_hz)) / scenario.sound_speed_m_s
        )
        self._places_m = np.array(scenario.channel_positions_m) - np.mean(scenario.channel_positions_m)
        self._cell_m, energies = scenario.sound_speed_m_s / (2 * rate_hz), np.abs(self._pulse) ** 2
        self._smear = float(np.mean(energies**2) / np.mean(energies) ** 2)  # samples in a resolution cell
        self._beams = max(WIDEST_SINE * np.ptp(self._places_m) * self._wavenumbers[0] / np.pi, 1.0)
        self._sines = np.linspace(-WIDEST_SINE, WIDEST_SINE, min(round(2.5 * self._beams) + 8, 1024))
        self._steady = self._new_seabed()

    @property
    def middle_level(self) -> float:
        """The seabed's amplitude on a channel, half way through the ping."""
        return float(self._level(np.array(self._samples / 2 * self._cell_m)) * np.sqrt(len(self.replica)))

    def echoes(self, targets: list[Target], places: list[tuple[float, float]]) -> sea.Samples:
        """Of these targets at these ranges and angles, with the projector at the array's centre."""
        spectra = np.zeros((len(self._pulse), len(self._places_m)), complex)
        for target, (range_m, angle_deg) in zip(targets, places, strict=True):
            if range_m < self._samples * self._cell_m:
                angle = np.radians(angle_deg)
                paths_m = range_m + np.hypot(
                    range_m * np.sin(angle) - self._places_m, range_m * np.cos(angle)
                )
                size = (
                    sea.amplitude(target.srr_db)
                    * self._level(np.array(range_m))
                    * np.sqrt(self._smear / self._beams)
                )
                spectra += size * np.exp(-1j * np.outer(self._wavenumbers, paths_m))
        return self._heard(spectra)

    def wander(self) -> complex:
        """The phase that one ping's sound has gained, as the water's sound speed changes."""
        return complex(np.exp(0.3j * self._rng.standard_normal()))

    def seabed(self) -> sea.Samples:
        change = min(sea.amplitude(self._scenario.seabed_change_db), 1.0)
        return np.asarray(np.sqrt(1 - change**2) * self._steady + change * self._new_seabed())

    def noise(self) -> sea.Samples:
        """The sensors' own, with bursts of a tone on a third of them and one noise on all, if asked."""
        shape, rng = (self._samples, len(self._places_m)), self._rng
        total = self.middle_level * 0.5**SPREADING * sea.amplitude(HISS_DB) * sea.gaussian(rng, shape)
        if self._scenario.interference_db is not None:
            size, times = (
                self.middle_level * sea.amplitude(self._scenario.interference_db),
                np.arange(self._samples),
            )
            is_on = (times + rng.integers(2 * BURST_SAMPLES)) // BURST_SAMPLES % 2
            bursts = is_on * np.exp(2j * np.pi * rng.uniform(-0.2, 0.2) * times)
            total[:, : shape[1] // 3] += size * np.outer(
                bursts, np.exp(2j * np.pi * rng.random(shape[1] // 3))
            )
            total += 0.1 * size * sea.gaussian(rng, (self._samples, 1))
        return np.asarray(total)

    def _level(self, ranges_m: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(ranges_m / (ONSET * self._samples * self._cell_m), 1) ** -SPREADING)

    def _new_seabed(self) -> sea.Samples:
        cells, nu = np.arange(self._samples), self._scenario.seabed_nu
        levels = self._level(cells * self._cell_m) * (cells / (ONSET * self._samples) * 5 - 4).clip(0, 1)
        scatterers = sea.gaussian(self._rng, (self._samples, len(self._sines))) * levels[:, None]
        if nu:
            patches = (
                (cells / (PATCH_CELLS * self._smear)).astype(int)[:, None],
                np.arange(len(self._sines)) // 3,
            )
            scatterers *= np.sqrt(self._rng.gamma(nu, 1 / nu, scatterers.shape))[patches]
        spectra = fft.fft(scatterers, len(self._pulse), axis=0).astype(np.complex64) / np.sqrt(
            len(self._sines)
        )
        leads = np.outer(self._wavenumbers, self._sines).astype(np.float32)
        columns = [(spectra * phasors(leads * np.float32(place_m))).sum(axis=1) for place_m in self._places_m]
        return self._heard(np.transpose(columns))

    def _heard(self, spectra: sea.Samples) -> sea.Samples:
        return np.asarray(fft.ifft(spectra * self._pulse[:, None], axis=0)[: self._samples])
