"""A scenario as a seeded stream of blocks, each with its truth."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.inputs.front_end.blocks import make_blocks
from leadline.inputs.recording import Recording
from leadline.inputs.settings import ArraySettings
from leadline.model.block import Block
from leadline.model.kinds import AnyBlock
from leadline_sim import sea, ships, waveguide
from leadline_sim.faults import Failures, spoil
from leadline_sim.pings import pings
from leadline_sim.scenario import Scenario
from leadline_sim.truth import Truth

__all__ = ["Truth", "raw_blocks", "simulate"]


def simulate(scenario: Scenario, start_ns: int = 0) -> Iterator[tuple[AnyBlock, Truth]]:
    """The scenario's blocks, unpaced, from time `start_ns`. Endless unless the scenario sets `blocks`."""
    array: dict[str, Any] = {"stream": scenario.stream, "sound_speed_m_s": scenario.sound_speed_m_s}
    if scenario.depths_m:
        array |= {"depths_m": scenario.depths_m, "ocean": scenario.ocean}
    elif scenario.positions_m:
        array["positions_m"] = scenario.positions_m
    else:
        array["spacing_m"] = scenario.spacing_m
    blocks = (pings if scenario.pulse else _bands if scenario.band_hz else _snapshots)(scenario, array)
    blocks_per_s = 1 / scenario.ping_interval_s if scenario.pulse else scenario.blocks_per_s
    for block, truth in itertools.islice(blocks, scenario.blocks):
        yield (
            replace(block, time_ns=start_ns + round(block.seq * 1e9 / blocks_per_s), dead=truth.flagged),
            truth,
        )


def raw_blocks(scenario: Scenario) -> Iterator[tuple[NDArray[np.float64], Truth]]:
    """The scene as real (samples, sensors), one block's worth at a time, without end."""
    scenario.check_raw()
    for analytic, truth in _heard(scenario, is_raw=True):
        yield np.sqrt(2) * analytic.real, replace(truth, clean=np.sqrt(2) * truth.clean.real)


def _snapshots(scenario: Scenario, array: dict[str, Any]) -> Iterator[tuple[AnyBlock, Truth]]:
    for seq, (samples, truth) in enumerate(_heard(scenario, is_raw=False)):
        yield (
            Block(samples=samples.astype(np.complex64), frequency_hz=scenario.frequency_hz, seq=seq, **array),
            truth,
        )


def _bands(scenario: Scenario, array: dict[str, Any]) -> Iterator[tuple[AnyBlock, Truth]]:
    """Through the same front end as a recording."""
    for_samples, for_truths = itertools.tee(raw_blocks(scenario))
    recording = Recording(
        chunks=(samples for samples, _ in for_samples),
        channels=scenario.sensors,
        is_complex=False,
        sample_rate_hz=scenario.sample_rate_hz,
    )
    settings = ArraySettings(
        band_hz=scenario.band_hz, window=scenario.window, snapshots=scenario.snapshots, **array
    )
    return zip(
        make_blocks(recording, settings, lambda _: None, lambda _: None),
        (truth for _, truth in for_truths),
        strict=False,
    )


def _heard(scenario: Scenario, *, is_raw: bool) -> Iterator[tuple[sea.Samples, Truth]]:
    # A generator each, so that a study can change the faults or the noise and keep the rest as it was.
    source_rng, noise_rng, fault_rng, spoiling_rng, gain_rng = np.random.default_rng(scenario.seed).spawn(5)
    transmitters, failures = sea.Transmitters(scenario, source_rng), Failures(scenario, fault_rng)
    level, gains = scenario.source_power**0.5, sea.channel_gains(scenario, gain_rng)
    delays_s = sea.channel_delays_s(scenario, gain_rng)

    def received(sound: sea.Samples) -> sea.Samples:
        if is_raw:
            return gains * sea.delayed(sound, delays_s, scenario.sample_rate_hz)
        return np.asarray(gains * np.exp(-2j * np.pi * scenario.frequency_hz * delays_s) * sound)

    for seq in itertools.count():
        sounding = [n for n, source in enumerate(scenario.sources) if source.onset(seq) is not None]
        places_m = {n: place_m for n in sounding if (place_m := scenario.sources[n].place_at(seq))}
        plane = [n for n in sounding if n not in places_m]
        angles_deg = tuple(scenario.sources[n].angle_at(seq) for n in plane)
        if is_raw:
            clean = ships.sound(scenario, sounding, seq)
        else:
            guided = [
                waveguide.wavefront(scenario, each, scenario.frequency_hz) for each in places_m.values()
            ]
            wavefronts = np.vstack([sea.wavefronts(scenario, angles_deg), *guided])
            clean = transmitters.waveforms(seq)[:, [*plane, *places_m]] @ wavefronts
        noise, failed = (ships if is_raw else sea).noise(scenario, noise_rng), failures.at(seq)
        kinds = {channel: fault.kind for channel, fault in failed.items()}
        flagged = tuple(channel for channel, fault in failed.items() if fault.flagged)
        samples = spoil(received(clean + level * noise), failed, seq, level, spoiling_rng)
        yield (
            samples,
            Truth(
                angles_deg,
                kinds,
                received(clean),
                gains,
                flagged,
                delays_s=delays_s,
                places_m=tuple(places_m.values()),
            ),
        )
