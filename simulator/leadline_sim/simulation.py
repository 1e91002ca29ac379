"""A scenario as a seeded stream of blocks, each with its truth."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from leadline.model.block import Block
from leadline_sim import sea
from leadline_sim.faults import Failures, spoil
from leadline_sim.scenario import FaultKind, Scenario


@dataclass(frozen=True, eq=False)
class Truth:
    """What a block really holds.

    `angles_deg` are those of the sounding sources, in the scenario's order. `failed` maps each failed
    channel to its kind of fault. `clean` is the (snapshots, sensors) block with no noise and no fault,
    as heard through the hydrophones' complex `gains`.
    """

    angles_deg: tuple[float, ...]
    failed: dict[int, FaultKind]
    clean: sea.Samples = field(repr=False)
    gains: sea.Samples = field(default_factory=lambda: np.empty(0, complex), repr=False)


def simulate(scenario: Scenario, start_ns: int = 0) -> Iterator[tuple[Block, Truth]]:
    """The scenario's blocks, unpaced, from time `start_ns`. Endless unless the scenario sets `blocks`."""
    # A generator each, so that a study can change the faults or the noise and keep the rest as it was.
    source_rng, noise_rng, fault_rng, spoiling_rng, gain_rng = np.random.default_rng(scenario.seed).spawn(5)
    transmitters, failures = sea.Transmitters(scenario, source_rng), Failures(scenario, fault_rng)
    level, gains = scenario.source_power**0.5, sea.channel_gains(scenario, gain_rng)

    for seq in itertools.count() if scenario.blocks is None else range(scenario.blocks):
        sounding = [n for n, source in enumerate(scenario.sources) if source.onset(seq) is not None]
        angles_deg = tuple(scenario.sources[n].angle_at(seq) for n in sounding)
        clean = transmitters.waveforms(seq)[:, sounding] @ sea.wavefronts(scenario, angles_deg)
        failed = failures.at(seq)
        samples = spoil(
            gains * (clean + level * sea.noise(scenario, noise_rng)), failed, seq, level, spoiling_rng
        )
        block = Block(
            samples=samples.astype(np.complex64),
            frequency_hz=scenario.frequency_hz,
            spacing_m=None if scenario.positions_m else scenario.spacing_m,
            positions_m=scenario.positions_m,
            sound_speed_m_s=scenario.sound_speed_m_s,
            seq=seq,
            time_ns=start_ns + round(seq * 1e9 / scenario.blocks_per_s),
            dead=tuple(channel for channel, fault in failed.items() if fault.flagged),
            stream=scenario.stream,
        )
        kinds = {channel: fault.kind for channel, fault in failed.items()}
        yield block, Truth(angles_deg, kinds, gains * clean, gains)
