"""The pulse that a sonar sends: its description, and its samples."""

import math
from dataclasses import dataclass

import numpy as np

from leadline.inputs.recording import Chunk
from leadline.model.errors import LeadlineError, quote

_FORMS = "lfm:FROM_HZ:TO_HZ:SECONDS, cw:HZ:SECONDS, direct:LOW_HZ:HIGH_HZ:SECONDS, or a .wav or .npy file"
_NUMBERS = {"lfm": 3, "cw": 2, "direct": 3}


@dataclass(frozen=True)
class Sweep:
    """A linear sweep, or a tone if its ends are equal. Frequencies are those in the water.

    If it `is_rough`, only its band and length are meant, and the replica is to be cut from the recording.
    """

    from_hz: float
    to_hz: float
    seconds: float
    is_rough: bool = False

    @property
    def band_hz(self) -> tuple[float, float]:
        return min(self.from_hz, self.to_hz), max(self.from_hz, self.to_hz)

    def at(self, time_s: Chunk, centre_hz: float) -> Chunk:
        """As complex baseband, at these times from its start."""
        turns = time_s * (
            self.from_hz - centre_hz + time_s * (self.to_hz - self.from_hz) / (2 * self.seconds)
        )
        return np.asarray(np.exp(2j * np.pi * turns) * ((time_s >= 0) & (time_s < self.seconds * (1 - 1e-9))))


def parse_pulse(text: str) -> Sweep | None:
    """The pulse that the text describes, or None if it names a replica's file."""
    kind, *parts = (part.strip() for part in text.lower().split(":"))
    if kind not in _NUMBERS and text.strip().lower().endswith((".wav", ".npy")):
        return None
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        numbers = []
    if len(numbers) != _NUMBERS.get(kind):
        raise LeadlineError(f"{quote(text)} is not {_FORMS}")
    if not all(0 < number < math.inf for number in numbers):
        raise LeadlineError(f"a pulse's frequencies and length are above 0, unlike those of {quote(text)}")
    return Sweep(numbers[0], numbers[-2], numbers[-1], is_rough=kind == "direct")
