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


def check_ping_shape(samples: int, sensors: int, replica: int = 1) -> None:
    check_shape(1, sensors)
    if not 1 <= samples * sensors <= MAX_PING_VALUES:
        raise LeadlineError(
            f"a ping has 1 to {MAX_PING_VALUES} baseband samples in all, not {samples} x {sensors}"
        )
    if not 1 <= replica <= MAX_REPLICA:
        raise LeadlineError(f"a replica has 1 to {MAX_REPLICA} samples, not {replica}")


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
