"""What the processor says about one block."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.model.band import Band
from leadline.model.kinds import AnyBlock
from leadline.model.ping import Ping

NO_LEVEL_DB = -120.0  # of a channel that has no sample to measure, and the least that any is given
MAX_ALIASES = 8  # a bearing with more says nothing of where the source is


@dataclass(frozen=True)
class Bearing:
    """One arrival. `power_db` is relative to the good channels' typical (geometric mean) power, and `snr_db`
    to the background in its own beam. A daemon of the first release gives no `snr_db`.

    A contact in a band also has the `band_hz` in which it is heard, and its `spectrum_db` in equal parts of
    the whole band. `aliases_deg` are the other bearings that the live channels cannot tell from this one.
    If the arrival is a weaker path from another one's source, `path_of` is that one's track.
    """

    angle_deg: float
    std_deg: float
    power_db: float
    track: int
    snr_db: float | None = None
    band_hz: tuple[float, float] | None = None
    spectrum_db: tuple[float, ...] = field(default=(), repr=False)
    aliases_deg: tuple[float, ...] = field(default=(), repr=False)
    path_of: int | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Echo:
    """One object in a ping, from the array's centre. `snr_db` is over the reverberation around it.

    `aliases_deg` are the other bearings that the live channels cannot tell from this one.
    """

    range_m: float
    angle_deg: float
    range_std_m: float
    std_deg: float
    snr_db: float
    track: int
    range_rate_m_s: float | None = None
    aliases_deg: tuple[float, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False)
class EchoMap:
    """Power as (ranges, beams), treated and untreated, in dB over the treated map's peak.

    The cells divide `range_m` evenly, and the sines from -`widest_sine` to `widest_sine`.
    """

    range_m: tuple[float, float]
    widest_sine: float
    power_db: NDArray[Any] = field(repr=False)
    raw_power_db: NDArray[Any] = field(repr=False)


@dataclass(frozen=True)
class Location:
    """One source, by its range from the array's centre and its depth. The deviations include the ocean's
    uncertainty. `match` is the share of the source's own wavefront that the modes explain, from 0 to 1.
    """

    range_m: float
    depth_m: float
    range_std_m: float
    depth_std_m: float
    match: float
    track: int


@dataclass(frozen=True)
class AdjustedLayer:
    thickness_m: float | None
    speed_m_s: tuple[float, float]
    attenuation_db_per_wavelength: float


@dataclass(frozen=True)
class AdjustedOcean:
    """The ocean that best explains the strongest source. The array lies `array_shift_m` deeper than stated,
    its top leans `tilt_deg` towards that source, and its middle bows `bow_m` towards it.
    """

    depth_m: float
    sound_speed_profile: tuple[tuple[float, float], ...] = field(repr=False)
    seabed: tuple[AdjustedLayer, ...]
    array_shift_m: float
    tilt_deg: float
    bow_m: float


@dataclass(frozen=True, eq=False)
class Surface:
    """The match at each place, as (ranges, depths): the strongest source's in the adjusted ocean, and plain
    Bartlett's, of every channel as it came in the charted one.

    The cells divide `range_m` evenly, and the depths from 0 to the chart's `depth_m`.
    """

    range_m: tuple[float, float]
    depth_m: float
    charted_profile: tuple[tuple[float, float], ...] = field(repr=False)
    match: NDArray[Any] = field(repr=False)
    plain_match: NDArray[Any] = field(repr=False)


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
    as are `gain_db`, `phase_deg` and a band's `delay_s`, the correction learnt for each channel.
    `duration_s` is the block's, if that is known. Bearings belong to its middle.
    `level_db` is each channel's received level over the typical good channel's, or NO_LEVEL_DB.
    `ambiguous` says that an arrival may also lie at an alias, as with spacing over half a wavelength.
    Only a ping's result has `echoes` and a `map`, in place of bearings and spectra.
    Only a block with an ocean gives `locations`, strongest first, the adjusted `ocean` and a `surface`.
    """

    stream: str
    seq: int
    time_ns: int
    duration_s: float | None = None
    sensors: int
    frequency_hz: float
    band_hz: tuple[float, float] | None = None
    status: str
    message: str = ""
    ambiguous: bool = False
    bearings: tuple[Bearing, ...] = ()
    echoes: tuple[Echo, ...] | None = None
    map: EchoMap | None = None
    locations: tuple[Location, ...] | None = None
    ocean: AdjustedOcean | None = field(default=None, repr=False)
    surface: Surface | None = field(default=None, repr=False)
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
    delay_s: NDArray[np.float64] = field(default_factory=_nothing, repr=False)
    level_db: NDArray[np.float64] = field(default_factory=_nothing, repr=False)
    latency_s: float = 0.0
    completed: NDArray[np.complexfloating[Any, Any]] | None = field(default=None, repr=False)


_failed_channel = cache(FailedChannel)  # they are immutable, and the same ones recur in every block


def failures(causes: dict[int, str]) -> tuple[FailedChannel, ...]:
    return tuple([_failed_channel(int(n), causes[n]) for n in sorted(causes)])


def result_of(
    block: AnyBlock, failed: dict[int, str], status: str, remarks: list[str], **estimates: Any
) -> Result:
    if isinstance(block, Ping):
        estimates.setdefault("echoes", ())
    elif block.ocean:
        estimates.setdefault("locations", ())
    return Result(
        stream=block.stream,
        seq=block.seq,
        time_ns=block.time_ns,
        duration_s=block.duration_s,
        sensors=block.sensors,
        frequency_hz=block.frequency_hz,
        band_hz=block.band_hz if isinstance(block, Band) else None,
        status=status,
        message="; ".join(remarks),
        failed=failures(failed),
        **estimates,
    )
