"""What one array heard of one ping, and the limits on it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.model.block import (
    HERTZ,
    MAX_APERTURE_WAVELENGTHS,
    FromArray,
    check_remarks,
    check_shape,
    check_within,
)
from leadline.model.errors import LeadlineError, quote

MAX_PING_VALUES = 2**21  # samples times sensors
MAX_REPLICA = 2**18
MAX_MAP_CELLS = 2**24  # samples times beams
MAX_BANK_VALUES = 2**22  # in the maps and outputs of all the filters for range rates
MAX_STEERING = 2**27  # sensors times beams, times the samples that are focused at once
FOCUSED_SAMPLES = 128  # at once, or twice as many as sound takes to cross the array
FASTEST_M_S, FASTEST_MACH = 15.0, 0.05  # of a target


def fastest_m_s(sound_speed_m_s: float) -> float:
    return min(FASTEST_M_S, FASTEST_MACH * sound_speed_m_s)


def check_ping_shape(samples: int, sensors: int, replica: int = 1) -> None:
    check_shape(1, sensors)
    if not 1 <= samples * sensors <= MAX_PING_VALUES:
        raise LeadlineError(
            f"a ping has 1 to {MAX_PING_VALUES} baseband samples in all, not {samples} x {sensors}"
        )
    if not 1 <= replica <= (most := min(MAX_REPLICA, MAX_PING_VALUES // sensors)):
        raise LeadlineError(f"a replica for {sensors} sensors has 1 to {most} samples, not {replica}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Ping(FromArray):
    """Complex baseband `samples`, (samples, sensors), and the pulse's `replica`, about `frequency_hz`.

    The first sample is `delay_s` after the pulse began. The projector is at the array's centre.
    `remarks` are what the raw samples showed.
    """

    sample_rate_hz: float
    frequency_hz: float
    replica: NDArray[np.complexfloating[Any, Any]]
    delay_s: float = 0.0
    moving_only: bool = False
    all_angles: bool = False
    remarks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._check_samples(("samples", "sensors"))
        object.__setattr__(self, "replica", replica := np.asarray(self.replica))
        if (
            replica.ndim != 1
            or replica.dtype.kind not in "fc"
            or not (np.isfinite(replica).all() and replica.any())
        ):
            raise LeadlineError("the replica must be one row of finite samples that are not all zero")
        check_ping_shape(len(self.samples), self.sensors, len(replica))
        super().__post_init__()
        self._check_scale()
        check_remarks(self.remarks)
        check_within("sample_rate_hz", self.sample_rate_hz, HERTZ)
        check_within("frequency_hz", self.frequency_hz, HERTZ)
        if not (isinstance(self.delay_s, int | float) and 0 <= self.delay_s * self.sample_rate_hz < 2**40):
            raise LeadlineError(f"delay_s is a time from 0 up, not {quote(self.delay_s)}")
        if not (
            self._wavelengths <= MAX_APERTURE_WAVELENGTHS and self.beams * len(self.samples) <= MAX_MAP_CELLS
        ):
            raise LeadlineError(
                f"the array is {self._wavelengths:.4g} wavelengths long: the limits are "
                f"{MAX_APERTURE_WAVELENGTHS} wavelengths, and {MAX_MAP_CELLS} cells in a ping's map"
            )
        focused = max(FOCUSED_SAMPLES, 2 * self.crossing_s * self.sample_rate_hz)
        if not focused * self.sensors * self.beams <= MAX_STEERING:
            raise LeadlineError(
                f"focusing {self.sensors} sensors into {self.beams} beams, {focused:.0f} samples at a time, "
                f"is over the limit of {MAX_STEERING} steering values: take fewer channels"
            )

    @property
    def duration_s(self) -> float:
        return float(len(self.samples) / self.sample_rate_hz)

    @property
    def beams(self) -> int:
        """The most that its map needs."""
        if self.all_angles or self.positions_m:
            return math.ceil(5 * self._wavelengths)
        return math.ceil(5 * min(self._wavelengths, self.sensors / 2))

    @property
    def _wavelengths(self) -> float:
        return self.crossing_s * (self.frequency_hz + self.sample_rate_hz / 2)
