"""What the processor says about one block."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Bearing:
    """One arrival. `power_db` is relative to the good channels' typical (geometric mean) power."""

    angle_deg: float
    std_deg: float
    power_db: float
    track: int


@dataclass(frozen=True)
class FailedChannel:
    """A channel that was left out, and why."""

    channel: int
    cause: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The wire's result as attributes, with the repaired (snapshots, sensors) block as `completed`.

    `status` is "ok", "no_detection", or why there is no estimate, which `message` then spells out.
    `spectrum_db` lies on an even grid from -90 to 90 degrees, and is empty when there is no estimate.
    `ambiguous` says that an arrival may also lie at an alias, as with spacing over half a wavelength.
    """

    stream: str
    seq: int
    time_ns: int
    sensors: int
    frequency_hz: float
    status: str
    message: str = ""
    ambiguous: bool = False
    bearings: tuple[Bearing, ...] = ()
    failed: tuple[FailedChannel, ...] = ()
    rank: int = 0
    warm: bool = False
    iterations: int = 0
    spectrum_db: NDArray[np.float64] = field(default_factory=lambda: np.empty(0), repr=False)
    latency_s: float = 0.0
    completed: NDArray[np.complexfloating[Any, Any]] | None = field(default=None, repr=False)
