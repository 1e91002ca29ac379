"""Which hydrophones have failed at each block, and what each kind of fault does to their samples."""

from collections.abc import Collection

import numpy as np
from numpy.random import Generator

from leadline_sim.scenario import Fault, FaultKind, Scenario
from leadline_sim.sea import Samples, amplitude, gaussian

# Levels refer to all sources together.
NOISE_FLOOR_DB = -37.0  # a preamplifier with no hydrophone on it
LOUD_DB = 20.0  # a flooded connector
WEAK_DB = -15.0  # as deep as the nulls that healthy hydrophones sit in, so level alone cannot tell
CLIPPING_DB = -10.0  # the rails, low enough that most samples meet them
DROPOUT_SHARE = 0.3  # of the block, lost in one run
HISS_DB, AMPLIFIED_DB, CROSSTALK_DB = 10.0, 12.0, -3.0
SHARED_NOISE_DB = 30.0  # a ground loop
DRIFT_TURNS = 0.1  # in a block, as of a second recorder on a clock of its own


class Failures:
    """Follows the faults' schedules, drawing the channels of each spell as it begins."""

    def __init__(self, scenario: Scenario, rng: Generator) -> None:
        self._scenario, self._rng = scenario, rng
        self._spells: dict[tuple[int, int], Collection[int]] = {}  # (fault, onset) to channels

    def at(self, seq: int) -> dict[int, Fault]:
        """The failed channels in order. Where faults overlap, the later in the scenario holds."""
        faults = self._scenario.faults
        present = [(n, onset) for n, fault in enumerate(faults) if (onset := fault.onset(seq)) is not None]
        self._spells = {spell: self._spells[spell] for spell in present if spell in self._spells}
        named = {channel for n, _ in present for channel in faults[n].channels or ()}
        for spell in present:
            if spell not in self._spells:
                self._spells[spell] = self._choose(faults[spell[0]], named.union(*self._spells.values()))
        failed = {channel: faults[spell[0]] for spell in present for channel in self._spells[spell]}
        return dict(sorted(failed.items()))

    def _choose(self, fault: Fault, taken: Collection[int]) -> Collection[int]:
        """The fault's channels: a share falls at random, on healthy ones as far as it can."""
        if fault.share is None:
            return fault.channels or ()
        sensors = self._scenario.sensors
        count = round(fault.share * sensors)
        if not fault.contiguous:
            return sorted(self._rng.permutation(sensors).tolist(), key=lambda n: n in taken)[:count]
        runs = [range(first, first + count) for first in self._rng.permutation(sensors - count + 1)]
        return min(runs, key=lambda run: sum(n in run for n in taken))


def spoil(samples: Samples, failed: dict[int, Fault], seq: int, level: float, rng: Generator) -> Samples:
    """A block as the failed hydrophones give it. `level` is the sources' amplitude."""
    spoilt, snapshots, shared = samples.copy(), len(samples), None
    swapped = [n for n, fault in failed.items() if fault.kind == "swapped"]
    spoilt[:, swapped] = samples[:, swapped[::-1]]
    for n, fault in failed.items():
        sound = [m for m in range(samples.shape[1]) if m not in failed] or [n]
        neighbour = samples[:, sound[np.abs(np.subtract(sound, n)).argmin()]]
        match fault.kind:
            case "copy":
                spoilt[:, n] = neighbour
            case "crosstalk":
                spoilt[:, n] += amplitude(CROSSTALK_DB) * neighbour
            case "shared_noise":
                shared = gaussian(rng, (snapshots,)) if shared is None else shared
                spoilt[:, n] += level * amplitude(SHARED_NOISE_DB) * shared
            case "drift":
                blocks = seq - (fault.onset(seq) or 0) + np.arange(snapshots) / snapshots
                spoilt[:, n] *= np.exp(2j * np.pi * DRIFT_TURNS * blocks)
            case kind:
                spoilt[:, n] = _spoil_alone(spoilt[:, n], kind, level, rng)
    return spoilt


def _spoil_alone(channel: Samples, kind: FaultKind, level: float, rng: Generator) -> Samples:
    match kind:
        case "silent":
            return np.zeros_like(channel)
        case "non_finite":
            return np.full_like(channel, complex(np.nan, np.nan))
        case "noise_floor":
            return level * amplitude(NOISE_FLOOR_DB) * gaussian(rng, channel.shape)
        case "stuck":
            return np.full_like(channel, level)
        case "loud":
            return channel + level * amplitude(LOUD_DB) * gaussian(rng, channel.shape)
        case "incoherent":
            return level * gaussian(rng, channel.shape)
        case "reversed":
            return -channel
        case "weak":
            return amplitude(WEAK_DB) * channel
        case "clipping":
            rail = level * amplitude(CLIPPING_DB)
            return np.asarray(channel.real.clip(-rail, rail) + 1j * channel.imag.clip(-rail, rail))
        case "dropouts":
            lost = max(1, round(DROPOUT_SHARE * len(channel)))
            first = rng.integers(len(channel) - lost + 1)
            gapped = channel.copy()
            gapped[first : first + lost] = 0
            return gapped
        case "hiss":
            return level * amplitude(HISS_DB) * gaussian(rng, channel.shape)
        case "amplified":
            return amplitude(AMPLIFIED_DB) * channel
    return channel
