"""A block of snapshots from one array at one frequency, and the limits on it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.model.errors import LeadlineError, quote

MAX_SENSORS = 512
MAX_SNAPSHOTS = 16_384
MAX_SAMPLES = 2**21  # twice 4096 x 256, the largest block in ordinary use
_WHOLE = int | np.integer
_NUMBER = _WHOLE | float | np.floating
STREAM_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")


def check_stream_name(name: str) -> str:
    if not (isinstance(name, str) and STREAM_NAME.fullmatch(name)):
        raise LeadlineError(f"a stream name is 1 to 64 of A-Z a-z 0-9 _ . -, not {quote(name)}")
    return name


def check_shape(snapshots: int, sensors: int) -> None:
    if not 1 <= sensors <= MAX_SENSORS:
        raise LeadlineError(f"a block has 1 to {MAX_SENSORS} sensors (its second axis), not {sensors}")
    if not 1 <= snapshots <= MAX_SNAPSHOTS:
        raise LeadlineError(f"a block has 1 to {MAX_SNAPSHOTS} snapshots (its first axis), not {snapshots}")
    if snapshots * sensors > MAX_SAMPLES:
        raise LeadlineError(f"a block has at most {MAX_SAMPLES} samples, not {snapshots} x {sensors}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """Complex baseband `samples`, (snapshots, sensors), with the array's geometry.

    A plane wave at angle θ from broadside has phase exp(+2πj · spacing_wavelengths · n · sin θ) at
    channel n. `dead` lists the channels known to be dead; `time_ns` is the first snapshot's Unix time.
    """

    samples: NDArray[np.complexfloating[Any, Any]]
    frequency_hz: float
    spacing_m: float
    sound_speed_m_s: float
    seq: int = 0
    time_ns: int = 0
    dead: tuple[int, ...] = ()
    stream: str = "array"

    def __post_init__(self) -> None:
        if not isinstance(self.samples, np.ndarray) or self.samples.ndim != 2:
            raise LeadlineError("samples must be a NumPy array of (snapshots, sensors)")
        if self.samples.dtype.kind != "c":
            raise LeadlineError(f"samples must be complex baseband snapshots, not {self.samples.dtype}")
        check_shape(*self.samples.shape)
        if isinstance(self.samples, np.ma.MaskedArray):
            object.__setattr__(self, "samples", self.samples.filled(np.nan))
        check_stream_name(self.stream)
        for name in ("frequency_hz", "spacing_m", "sound_speed_m_s", "spacing_wavelengths"):
            if not (isinstance(value := getattr(self, name), _NUMBER) and 0 < value < math.inf):
                raise LeadlineError(f"{name} must be positive and finite, not {quote(value)}")
        if not (isinstance(self.seq, _WHOLE) and 0 <= self.seq < 2**64):
            raise LeadlineError(f"seq must be a 64-bit whole number from 0 up, not {quote(self.seq)}")
        if not (isinstance(self.time_ns, _WHOLE) and -(2**63) <= self.time_ns < 2**64):
            raise LeadlineError(f"time_ns must be a 64-bit whole number, not {quote(self.time_ns)}")
        if not isinstance(self.dead, Iterable):
            raise LeadlineError(f"dead lists channel numbers, and is not {quote(self.dead)}")
        object.__setattr__(self, "dead", tuple(self.dead))
        for channel in self.dead:
            if isinstance(channel, bool) or not isinstance(channel, _WHOLE):
                raise LeadlineError(f"dead lists channel numbers, not {quote(channel)}")
            if not 0 <= channel < self.sensors:
                raise LeadlineError(f"dead channel {channel} is not among channels 0 to {self.sensors - 1}")

    @property
    def sensors(self) -> int:
        return int(self.samples.shape[1])

    @property
    def spacing_wavelengths(self) -> float:
        return self.frequency_hz * self.spacing_m / self.sound_speed_m_s
