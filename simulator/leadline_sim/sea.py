"""Plane waves, reverberation and noise, as (snapshots, sensors) complex baseband."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from leadline_sim.scenario import AmbientName, AmbientTable, Law, Scenario

SCATTERERS = 64  # in one patch: enough to fill its spread on the longest ordinary array
TONE_CYCLES_PER_SNAPSHOT = 0.2  # the furthest that a tone lies from the band's centre
OWN_NOISE = 0.01  # of directional ambient noise is the sensors' own
MOST_DIRECTIONS = 4096

# Levels in dB by angle in degrees, as a vertical array hears them with positive angles above.
AMBIENTS: dict[AmbientName, AmbientTable] = {
    "isotropic": ((0, 0),),
    "wind": ((0, -13), (5, -9), (15, -5), (40, -2), (90, 0)),
    "shipping": ((-50, -13), (-30, -5), (-10, -1), (0, 0), (10, -1), (30, -5), (50, -13)),
    "notch": ((-20, 0), (-14, -3), (-8, -12), (8, -12), (14, -3), (20, 0)),
}

Samples = NDArray[np.complex128]
Angles = Sequence[float] | NDArray[np.float64]


def amplitude(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def gaussian(rng: Generator, shape: tuple[int, ...]) -> Samples:
    """Circular complex Gaussian noise of unit power."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(np.complex128)[..., 0]


def draw(rng: Generator, shape: tuple[int, ...], law: Law, nu: float) -> Samples:
    """Independent samples of unit power. The smaller `nu`, the spikier they are."""
    if law == "chi2":
        envelope = rng.chisquare(nu, shape) / np.sqrt(nu * (nu + 2))
        return np.asarray(envelope * np.exp(2j * np.pi * rng.random(shape)))
    if law == "k":
        return np.sqrt(rng.gamma(nu, 1 / nu, shape)) * gaussian(rng, shape)
    return gaussian(rng, shape)


def paths_m(scenario: Scenario, angles_deg: Angles) -> NDArray[np.float64]:
    """(angles, sensors): how much sooner, in metres, a plane wave reaches each channel than position 0."""
    along_m, angles_rad = np.array(scenario.channel_positions_m), np.radians(angles_deg)
    from_middle = (along_m - along_m.min()) / (np.ptp(along_m) or 1) * 2 - 1
    across_m = scenario.bow_m * (1 - from_middle**2)
    return np.asarray(np.outer(np.sin(angles_rad), along_m) + np.outer(np.cos(angles_rad), across_m))


def wavefronts(scenario: Scenario, angles_deg: Angles) -> Samples:
    """(angles, sensors): the phase exp(+2πj · path / wavelength) of a plane wave at each channel."""
    wavenumber = 2 * np.pi * scenario.frequency_hz / scenario.sound_speed_m_s
    return np.asarray(np.exp(1j * wavenumber * paths_m(scenario, angles_deg)))


def channel_gains(scenario: Scenario, rng: Generator) -> Samples:
    """Without their delays."""
    sizes = 10 ** (scenario.gain_scatter_db * rng.standard_normal(scenario.sensors) / 20)
    return np.asarray(sizes * np.exp(1j * np.radians(scenario.phase_scatter_deg * _scatter(scenario, rng))))


def channel_delays_s(scenario: Scenario, rng: Generator) -> NDArray[np.float64]:
    return scenario.delay_scatter_s * _scatter(scenario, rng)


def delayed(
    samples: Samples, delays_s: NDArray[np.float64], rate_hz: float, centre_hz: float = 0.0
) -> Samples:
    """(samples, sensors) about a centre frequency. What leaves the block's end comes in at its start."""
    if not delays_s.any():
        return samples
    frequencies_hz = centre_hz + np.fft.fftfreq(len(samples), 1 / rate_hz)
    lags = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s))
    return np.asarray(np.fft.ifft(np.fft.fft(samples, axis=0) * lags, axis=0))


def _scatter(scenario: Scenario, rng: Generator) -> NDArray[np.float64]:
    """A common slope along the array only turns it, and no processor can tell."""
    errors, line = rng.standard_normal(scenario.sensors), np.vander(scenario.channel_positions_m, 2)
    return errors - line @ np.linalg.lstsq(line, errors)[0] if scenario.remove_slope else errors


class Transmitters:
    """The sources' waveforms. Each keeps its phase, and a tone its frequency, from block to block."""

    def __init__(self, scenario: Scenario, rng: Generator) -> None:
        sources = scenario.sources
        self._rng, self._snapshots = rng, scenario.snapshots
        levels = np.array([amplitude(source.level_db) for source in sources])
        self._gains = levels * np.exp(2j * np.pi * rng.random(len(sources)))
        self._cycles = TONE_CYCLES_PER_SNAPSHOT * rng.uniform(-1, 1, len(sources))
        self._is_tone = [source.waveform == "tone" for source in sources]
        coherent = [n for n, source in enumerate(sources) if source.coherent]
        self._carries = [coherent[0] if source.coherent else n for n, source in enumerate(sources)]

    def waveforms(self, seq: int) -> Samples:
        """(snapshots, sources)."""
        waveforms = gaussian(self._rng, (self._snapshots, len(self._gains)))
        if any(self._is_tone):
            elapsed = seq * self._snapshots + np.arange(self._snapshots)
            tones = np.exp(2j * np.pi * np.outer(elapsed, self._cycles))
            waveforms = np.where(self._is_tone, tones, waveforms)
        return np.asarray(waveforms[:, self._carries] * self._gains)


def noise(scenario: Scenario, rng: Generator) -> Samples:
    """Reverberation, ambient noise and bursts, for sources of unit power in all."""
    shape = (scenario.snapshots, scenario.sensors)
    total = amplitude(-scenario.srr_db) * _reverberation(scenario, rng)
    if scenario.snr_db < np.inf:
        total += amplitude(-scenario.snr_db) * _ambient(scenario, rng)
    if scenario.burst_share:
        is_hit = rng.random((scenario.snapshots, 1)) < scenario.burst_share
        total += is_hit * amplitude(scenario.burst_db) * gaussian(rng, shape)
    return total


def ambient_shares(ambient: AmbientName | AmbientTable, sines: NDArray[np.float64]) -> NDArray[np.float64]:
    """The noise's power at each of these evenly spaced sines. They add up to 1."""
    angles_deg, levels_db = np.transpose(AMBIENTS[ambient] if isinstance(ambient, str) else ambient)
    powers = 10 ** (np.interp(np.degrees(np.arcsin(sines)), angles_deg, levels_db) / 10)
    return np.asarray(powers / powers.sum())


def ambient_sines(aperture_wavelengths: float) -> NDArray[np.float64]:
    """Enough directions that no beam can tell them apart."""
    count = min(64 + 8 * round(aperture_wavelengths), MOST_DIRECTIONS)
    return (2 * np.arange(count) + 1.0) / count - 1


def _ambient(scenario: Scenario, rng: Generator) -> Samples:
    own = gaussian(rng, (scenario.snapshots, scenario.sensors))
    if not scenario.ambient:
        return own
    sines = ambient_sines(scenario.spacing_wavelengths * scenario.sensors)
    waves = gaussian(rng, (scenario.snapshots, len(sines))) * np.sqrt(ambient_shares(scenario.ambient, sines))
    field = waves @ wavefronts(scenario, np.degrees(np.arcsin(sines)))
    return np.asarray(np.sqrt(1 - OWN_NOISE) * field + np.sqrt(OWN_NOISE) * own)


def _reverberation(scenario: Scenario, rng: Generator) -> Samples:
    """Unit power: the patches' shares arrive as plane waves, and the rest is independent at each sensor."""
    diffuse_share = max(0.0, 1 - sum(patch.share for patch in scenario.patches))
    total = draw(rng, (scenario.snapshots, scenario.sensors), scenario.law, scenario.nu)
    total *= np.sqrt(diffuse_share)
    for patch in scenario.patches:
        angles_deg = rng.normal(patch.centre_deg, patch.spread_deg, SCATTERERS)
        echoes = draw(rng, (scenario.snapshots, SCATTERERS), scenario.law, scenario.nu)
        total += np.sqrt(patch.share / SCATTERERS) * echoes @ wavefronts(scenario, angles_deg)
    return total
