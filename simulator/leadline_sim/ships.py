"""Broadband ships with lines, and their sea, as the analytic signal at each hydrophone."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from leadline_sim import sea, waveguide
from leadline_sim.scenario import Scenario, Source

SUB_BANDS = 128  # in each of which directional noise has one set of phases


def sound(scenario: Scenario, sounding: list[int], seq: int) -> sea.Samples:
    """(samples, sensors) of these sources for one block. It runs on without a break from the block before."""
    length = scenario.block_samples
    frequencies_hz = np.fft.fftfreq(2 * length, 1 / scenario.sample_rate_hz)
    time_s = (seq * length + np.arange(length)) / scenario.sample_rate_hz
    spectra, lines = (np.zeros((rows, scenario.sensors), complex) for rows in (2 * length, length))
    for number, source in ((n, scenario.sources[n]) for n in sounding):
        low_hz, high_hz = scenario.band_of(source)
        is_in = (low_hz < frequencies_hz) & (frequencies_hz <= high_hz)
        size, is_tone = sea.amplitude(source.level_db), source.waveform == "tone"
        if is_in.any() and not is_tone:
            # The middle of two filtered stretches of white noise is kept. The next block shares the second.
            seeds = [(scenario.seed, 0 if source.coherent else number + 1, seq + n) for n in (0, 1)]
            white = np.concatenate([sea.gaussian(np.random.default_rng(seed), (length,)) for seed in seeds])
            spectrum = np.fft.fft(white, norm="ortho")[is_in, None] * size / np.sqrt(is_in.sum())
            spectra[is_in] += spectrum * _responses(scenario, source, seq, frequencies_hz[is_in])
        for line_hz in source.lines_hz or [scenario.frequency_hz] * is_tone:
            turns = np.outer(
                np.exp(2j * np.pi * line_hz * time_s), _responses(scenario, source, seq, np.array([line_hz]))
            )
            lines += size * (1 if is_tone else sea.amplitude(source.line_db)) * turns
    return np.asarray(np.fft.ifft(spectra, axis=0, norm="forward")[length // 2 :][:length] + lines)


def _responses(scenario: Scenario, source: Source, seq: int, frequencies_hz: NDArray[Any]) -> sea.Samples:
    """(frequencies, sensors)."""
    if place_m := source.place_at(seq):
        return waveguide.responses(scenario, place_m, frequencies_hz)
    leads_s = sea.paths_m(scenario, [source.angle_at(seq)])[0] / scenario.sound_speed_m_s
    return np.asarray(np.exp(2j * np.pi * np.outer(frequencies_hz, leads_s)))


def noise(scenario: Scenario, rng: Generator) -> sea.Samples:
    """Over all frequencies, for sources of unit power in all. Reverberation is crackle on each channel."""
    shape = (scenario.block_samples, scenario.sensors)
    total = np.zeros(shape, complex)
    if scenario.srr_db < np.inf:
        total += sea.amplitude(-scenario.srr_db) * sea.draw(rng, shape, scenario.law, scenario.nu)
    if scenario.snr_db < np.inf:
        total += sea.amplitude(-scenario.snr_db) * _ambient(scenario, rng)
    return total


def _ambient(scenario: Scenario, rng: Generator) -> sea.Samples:
    length, own = scenario.block_samples, sea.gaussian(rng, (scenario.block_samples, scenario.sensors))
    if not scenario.ambient:
        return own
    wavenumbers = (
        2 * np.pi * np.arange(length // 2) * scenario.sample_rate_hz / length / scenario.sound_speed_m_s
    )
    sines = sea.ambient_sines(wavenumbers[-1] * np.ptp(scenario.channel_positions_m) / (2 * np.pi) / 2)
    paths_m, sizes = (
        sea.paths_m(scenario, np.degrees(np.arcsin(sines))),
        np.sqrt(sea.ambient_shares(scenario.ambient, sines)),
    )
    spectra = np.zeros(own.shape, complex)
    for bins in np.array_split(np.arange(len(wavenumbers)), min(SUB_BANDS, len(wavenumbers))):
        field = sizes[:, None] * np.exp(1j * wavenumbers[bins].mean() * paths_m)
        spectra[bins] = sea.gaussian(rng, (len(bins), min(field.shape))) @ np.linalg.qr(field, mode="r")
    field = np.fft.ifft(spectra, axis=0, norm="forward") / np.sqrt(len(wavenumbers))
    return np.asarray(np.sqrt(1 - sea.OWN_NOISE) * field + np.sqrt(sea.OWN_NOISE) * own)
