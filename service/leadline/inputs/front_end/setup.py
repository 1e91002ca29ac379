"""A recording with its array: what every kind of block is made from."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, TypeVar

from leadline.inputs.files.stretches import Cutter, Stretch, stretches_of
from leadline.inputs.front_end.wiring import Wiring
from leadline.inputs.recording import Chunk, Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.model.block import checked_depths, checked_positions
from leadline.model.errors import LeadlineError

LEAST_LAST_BLOCK = 16  # snapshots; fewer give an estimate far poorer than those before it

_LATEST_NS = 2**63
_RATES_HZ = 1e-9, 1e15  # far beyond any recorder's, and far short of where times and windows overflow

Item = TypeVar("Item")


class TooShortError(LeadlineError):
    """A stretch cannot fill one snapshot, or one ping."""


@dataclass
class Setup:
    """An unbroken stretch of a recording, with the array that it is of."""

    recording: Recording
    array: ArraySettings
    wiring: Wiring
    sound_speed_m_s: float
    travel_s: tuple[float, ...]  # of sound along the line, from its lowest position to each channel
    known_rate_hz: float | None
    warn: Warn
    stretch: Stretch
    first_seq: int = 0
    start_ns: int = 0  # of the stretch's first sample, once it has been read

    @classmethod
    def of(cls, recording: Recording, array: ArraySettings, warn: Warn) -> list["Setup"]:
        """One for each unbroken stretch. All take the longest one's length, and so the same window."""
        if recording.length == 0:
            raise LeadlineError("it holds no samples")
        sound_speed_m_s, wiring = _sound_speed_m_s(array), Wiring(array, recording.channels)
        places_m = _places_m(array, wiring.positions)
        lowest_m = min(places_m)
        travel_s = tuple((place_m - lowest_m) / sound_speed_m_s for place_m in places_m)
        if not 0 < (crossing_s := max(travel_s)) < math.inf:
            raise LeadlineError(
                f"sound takes {crossing_s:g} s to cross the array: check its geometry and the sound speed"
            )
        rate_hz = _sample_rate_hz(recording, array, warn)
        stretches = stretches_of(recording, array, rate_hz, warn)
        lengths = (
            min(each.stop or math.inf, recording.length or math.inf) - each.first for each in stretches
        )
        longest = max(lengths)
        sized = replace(recording, length=int(longest) if 0 < longest < math.inf else None)
        return [cls(sized, array, wiring, sound_speed_m_s, travel_s, rate_hz, warn, s) for s in stretches]

    def chunks(self, cutter: Cutter) -> Iterator[Chunk]:
        for n, chunk in enumerate(cutter.chunks(self.stretch)):
            if not n:
                now_ns = time.time_ns() - round(len(chunk) / (self.known_rate_hz or math.inf) * 1e9)
                self.start_ns = now_ns if self.stretch.start_ns is None else self.stretch.start_ns
            yield chunk

    @property
    def crossing_s(self) -> float:
        """The time that sound takes to run the length of the array."""
        return max(self.travel_s)

    @property
    def rate_hz(self) -> float:
        if self.known_rate_hz is None:
            otherwise = ", or --from-snapshots if these are snapshots already" * self.recording.is_complex
            raise LeadlineError(f"the sample rate is not known: add --sample-rate HZ{otherwise}")
        return self.known_rate_hz

    def fields(self, seq: int, time_ns: int) -> dict[str, Any]:
        """What every kind of block says of the array and of its time."""
        if not abs(time_ns) < _LATEST_NS:
            raise LeadlineError("the blocks' times run past the year 2262: check the sample rate")
        return {
            "spacing_m": self.array.spacing_m,
            "positions_m": self.array.positions_m,
            "depths_m": self.array.depths_m,
            "ocean": self.array.ocean,
            "sound_speed_m_s": self.sound_speed_m_s,
            "seq": self.first_seq + seq,
            "after_gap": self.first_seq > 0 and not seq,
            "time_ns": time_ns,
            "dead": self.wiring.dead,
            "stream": self.array.stream,
        }

    def numbered(
        self, blocks: Iterator[Item], interval_s: float, too_short: str
    ) -> Iterator[tuple[Item, dict[str, Any]]]:
        """Each block with its fields. They are `interval_s` apart."""
        if (first := next(blocks, None)) is None:
            raise TooShortError(too_short)
        for seq, block in enumerate(chain([first], blocks)):
            yield block, self.fields(seq, self.start_ns + round(min(seq * interval_s * 1e9, _LATEST_NS)))

    def is_left_out(self, seq: int, snapshots: int, wanted: int) -> bool:
        if is_short := seq > self.first_seq and snapshots < min(LEAST_LAST_BLOCK, wanted):
            self.warn(f"the last block has only {snapshots} of {wanted} snapshots, and is left out")
        return is_short


def _places_m(array: ArraySettings, channels: int) -> tuple[float, ...]:
    if array.spacing_m:
        return tuple(array.spacing_m * n for n in range(channels))
    if array.depths_m:
        return tuple(-depth_m for depth_m in checked_depths(array.depths_m, channels))
    return checked_positions(array.positions_m, channels)


def _sound_speed_m_s(array: ArraySettings) -> float:
    """Once the array is known to be fully described."""
    has_frequency = array.frequency_hz or not array.from_snapshots
    is_placed, sound_speed_m_s = array.spacing_m or array.positions_m or array.depths_m, array.sound_speed_m_s
    if array.ocean and not sound_speed_m_s:
        sound_speed_m_s = float(array.ocean.speeds_m_s(array.depths_m).mean())
    if has_frequency and is_placed and sound_speed_m_s:
        return sound_speed_m_s
    needed = {
        "--frequency HZ": has_frequency,
        "--spacing METRES": is_placed,
        "--sound-speed M/S": sound_speed_m_s,
    }
    missing = " ".join(flag for flag, value in needed.items() if not value)
    raise LeadlineError(f"the array is not fully described: add {missing}, or an [array] table with --config")


def _sample_rate_hz(recording: Recording, array: ArraySettings, warn: Warn) -> float | None:
    given, stored = array.sample_rate_hz, recording.sample_rate_hz
    # A header holds a whole number, so a rate that rounds to it is a refinement, not a conflict.
    if given and stored and not math.isclose(given, stored, abs_tol=1):
        warn(f"using the sample rate that was given, {given:g} Hz, and not the file's {stored:g} Hz")
    rate_hz, (lowest_hz, highest_hz) = given or stored, _RATES_HZ
    if rate_hz and not lowest_hz <= rate_hz <= highest_hz:
        raise LeadlineError(
            f"a sample rate lies between {lowest_hz:g} and {highest_hz:g} Hz, unlike {rate_hz:g}: "
            "give the true one with --sample-rate"
        )
    return rate_hz
