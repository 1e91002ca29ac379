"""What an active sonar hears: point echoes, a seabed and interference, as (samples, sensors) baseband."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft

from leadline.inputs.front_end.arrivals import Listener
from leadline.inputs.front_end.replicas import Replica
from leadline.inputs.front_end.schedule import Schedule, Tape, TimedPing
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
MOST_JITTER = 0.2  # of the interval, so that pings keep their order


class _Frame(NamedTuple):
    """The recorder's samples from one ping to the next."""

    samples: sea.Samples
    truth: Truth


def pings(scenario: Scenario, array: dict[str, Any]) -> Iterator[tuple[AnyBlock, Truth]]:
    """With clock errors, they are cut from the recorder's samples as `leadline publish` would cut them."""
    sea_rng, *other_rngs = np.random.default_rng(scenario.seed).spawn(5)
    sonar, rate_hz = Sonar(scenario, sea_rng), scenario.ping_rate_hz
    frames, for_truth = itertools.tee(_frames(scenario, sonar, *other_rngs))
    if scenario.clock_ppm or scenario.jitter_s:
        timed = _followed(scenario, sonar, frames)
    else:
        timed = (TimedPing(0, 0, frame.samples, []) for frame in frames)
    for seq, (cut, frame) in enumerate(zip(timed, for_truth, strict=False)):
        ping = Ping(
            samples=np.pad(cut.samples, ((0, sonar.samples - len(cut.samples)), (0, 0))).astype(np.complex64),
            sample_rate_hz=rate_hz,
            frequency_hz=sonar.centre_hz,
            replica=sonar.replica,
            delay_s=(cut.start - cut.sent) / rate_hz,
            moving_only=scenario.moving_only,
            remarks=tuple(cut.remarks),
            seq=seq,
            **array,
        )
        yield ping, frame.truth


def _frames(
    scenario: Scenario,
    sonar: "Sonar",
    fault_rng: Generator,
    spoiling_rng: Generator,
    gain_rng: Generator,
    clock_rng: Generator,
) -> Iterator[_Frame]:
    failures, gains = Failures(scenario, fault_rng), sea.channel_gains(scenario, gain_rng)
    delays_s, rate_hz = sea.channel_delays_s(scenario, gain_rng), scenario.ping_rate_hz
    for seq, (sent, next_sent) in enumerate(
        itertools.pairwise(_sending_times(scenario, sonar.samples, clock_rng))
    ):
        spells = [(target, onset) for target in scenario.targets if (onset := target.onset(seq)) is not None]
        places = [target.at((seq - onset) * scenario.ping_interval_s) for target, onset in spells]
        length, delay = math.ceil(next_sent) - math.ceil(sent), math.ceil(sent) - sent
        wander, failed = sonar.wander(), failures.at(seq)
        echoes = wander * sonar.echoes([target for target, _ in spells], places)
        clean, others = (
            gains * sonar.heard(spectra, delays_s - delay / rate_hz, length)
            for spectra in (echoes, wander * sonar.seabed() + sonar.direct())
        )
        samples = spoil(clean + others + sonar.noise(length), failed, seq, sonar.middle_level, spoiling_rng)
        kinds = {channel: fault.kind for channel, fault in failed.items()}
        flagged = tuple(channel for channel, fault in failed.items() if fault.flagged)
        ranges_m, angles_deg = tuple(place[0] for place in places), tuple(place[1] for place in places)
        yield _Frame(samples, Truth(angles_deg, kinds, clean, gains, flagged, ranges_m, delays_s))


def _sending_times(scenario: Scenario, interval: int, rng: Generator) -> Iterator[float]:
    """In the recorder's samples."""
    jitter = min(scenario.jitter_s * scenario.ping_rate_hz, MOST_JITTER * interval)
    yield 0.0
    for seq in itertools.count(1):
        yield seq * interval * (1 + 1e-6 * scenario.clock_ppm) + rng.uniform(-jitter, jitter)


def _followed(scenario: Scenario, sonar: "Sonar", frames: Iterator[_Frame]) -> Iterator[TimedPing]:
    replica = Replica(sonar.replica, scenario.ping_rate_hz, sonar.centre_hz, scenario.sweep().band_hz)
    listener = Listener(replica, scenario.channel_positions_m, scenario.sound_speed_m_s)
    schedule = Schedule(Tape(frame.samples for frame in frames), listener, sonar.samples)
    first = schedule.direct_among(schedule.arrivals(-listener.pulse, listener.pulse), 0)
    return schedule.pings(0, first[0] if first else None)


class Sonar:
    """A scatterer of amplitude 1 at the onset of the seabed gives the pulse with an amplitude of 1.

    Sounds are spectra, (frequencies, sensors), until they are `heard`.
    """

    def __init__(self, scenario: Scenario, rng: Generator) -> None:
        self._scenario, self._rng, sweep, rate_hz = scenario, rng, scenario.sweep(), scenario.ping_rate_hz
        self.centre_hz, self.samples = sum(sweep.band_hz) / 2, round(scenario.ping_interval_s * rate_hz)
        self.replica = sweep.at(np.arange(round(sweep.seconds * rate_hz)) / rate_hz, self.centre_hz)
        length = fft.next_fast_len(self.samples + 2 * len(self.replica))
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
        self._hiss = self.middle_level * 0.5**SPREADING * sea.amplitude(HISS_DB)

    @property
    def middle_level(self) -> float:
        """The seabed's amplitude on a channel, half way through the ping."""
        return float(self._level(np.array(self.samples / 2 * self._cell_m)) * np.sqrt(len(self.replica)))

    def echoes(self, targets: list[Target], places: list[tuple[float, float]]) -> sea.Samples:
        """Of these targets at these ranges and angles, with the projector at the array's centre."""
        spectra = np.zeros((len(self._pulse), len(self._places_m)), complex)
        for target, (range_m, angle_deg) in zip(targets, places, strict=True):
            if range_m < self.samples * self._cell_m:
                angle = np.radians(angle_deg)
                paths_m = range_m + np.hypot(
                    range_m * np.sin(angle) - self._places_m, range_m * np.cos(angle)
                )
                size = (
                    sea.amplitude(target.srr_db)
                    * self._level(np.array(range_m))
                    * np.sqrt(self._smear / self._beams)
                )
                pulse = self._stretched(target.range_rate_m_s)
                spectra += size * pulse[:, None] * np.exp(-1j * np.outer(self._wavenumbers, paths_m))
        return spectra

    def direct(self) -> sea.Samples | float:
        """From the projector, `direct_db` over the sensors' own noise."""
        if self._scenario.direct_db is None:
            return 0.0
        size = self._hiss * sea.amplitude(self._scenario.direct_db)
        spreading = np.exp(-1j * np.outer(self._wavenumbers, np.abs(self._places_m)))
        return np.asarray(size * self._pulse[:, None] * spreading)

    def heard(self, spectra: sea.Samples, delays_s: np.ndarray, length: int) -> sea.Samples:
        """So many samples, with each channel late by its delay."""
        if delays_s.any():
            spectra = spectra * np.exp(
                -1j * np.outer(self._wavenumbers, delays_s * self._scenario.sound_speed_m_s)
            )
        samples = fft.ifft(spectra, axis=0)[: min(length, len(spectra) - len(self.replica))]
        return np.pad(samples, ((0, length - len(samples)), (0, 0)))

    def wander(self) -> complex:
        """The phase that one ping's sound has gained, as the water's sound speed changes."""
        return complex(np.exp(0.3j * self._rng.standard_normal()))

    def seabed(self) -> sea.Samples:
        change = min(sea.amplitude(self._scenario.seabed_change_db), 1.0)
        return np.asarray(np.sqrt(1 - change**2) * self._steady + change * self._new_seabed())

    def noise(self, length: int) -> sea.Samples:
        """The sensors' own, with bursts of a tone on a third of them and one noise on all, if asked."""
        shape, rng = (length, len(self._places_m)), self._rng
        total = self._hiss * sea.gaussian(rng, shape)
        if self._scenario.interference_db is not None:
            size, times = (
                self.middle_level * sea.amplitude(self._scenario.interference_db),
                np.arange(length),
            )
            is_on = (times + rng.integers(2 * BURST_SAMPLES)) // BURST_SAMPLES % 2
            bursts = is_on * np.exp(2j * np.pi * rng.uniform(-0.2, 0.2) * times)
            total[:, : shape[1] // 3] += size * np.outer(
                bursts, np.exp(2j * np.pi * rng.random(shape[1] // 3))
            )
            total += 0.1 * size * sea.gaussian(rng, (length, 1))
        return np.asarray(total)

    def _level(self, ranges_m: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(ranges_m / (ONSET * self.samples * self._cell_m), 1) ** -SPREADING)

    def _new_seabed(self) -> sea.Samples:
        cells, nu = np.arange(self.samples), self._scenario.seabed_nu
        levels = self._level(cells * self._cell_m) * (cells / (ONSET * self.samples) * 5 - 4).clip(0, 1)
        scatterers = sea.gaussian(self._rng, (self.samples, len(self._sines))) * levels[:, None]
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
        return np.asarray(np.transpose(columns) * self._pulse[:, None])

    def _stretched(self, range_rate_m_s: float) -> sea.Samples:
        """The pulse as a moving target returns it."""
        scenario = self._scenario
        stretch = max(scenario.sound_speed_m_s - range_rate_m_s, 0) / max(
            scenario.sound_speed_m_s + range_rate_m_s, 1e-9
        )
        times_s = np.arange(2 * len(self.replica)) / scenario.ping_rate_hz
        if stretch == 1:
            return np.asarray(self._pulse)
        echo = scenario.sweep().at(stretch * times_s, 0) * np.exp(-2j * np.pi * self.centre_hz * times_s)
        return np.asarray(fft.fft(echo, len(self._pulse)))
