"""What the processor says about one block."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Bearing:
    """One arrival. `power_db` is relative to the good channels' typical (geometric mean) power, and `snr_db`
    to the background in its own beam. A daemon of the first release gives no `snr_db`.
    """

    angle_deg: float
    std_deg: float
    power_db: float
    track: int
    snr_db: float | None = None


@dataclass(frozen=True)
class FailedChannel:
    """A channel that was left out, and why."""

    channel: int
    cause: str


def _nothing() -> NDArray[np.float64]:
    return np.empty(0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The wire's result as attributes, with the repaired (snapshots, sensors) block as `completed`.

    `status` is "ok", "no_detection", or why there is no estimate, which `message` then spells out.
    The three spectra lie on an even grid from -90 to 90 degrees. They are empty when there is no estimate,
    as are `gain_db` and `phase_deg`, the correction that has been learnt for each channel.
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
    repaired_by: str = ""
    spectrum_db: NDArray[np.float64] = field(default_factory=_nothing, repr=False)
    raw_spectrum_db: NDArray[np.float64] = field(default_factory=_nothing, repr=False)
    background_db: NDArray[np.float64] = field(default_factory=_nothing, repr=False)
    gain_db: NDArray[np.float64] = field(default_factory=_nothing, repr=False)
    phase_deg: NDArray[np.float64] = field(default_factory=_nothing, repr=False)
    latency_s: float = 0.0
    completed: NDArray[np.complexfloating[Any, Any]] | None = field(default=None, repr=False)
