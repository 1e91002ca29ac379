"""The [array] table: the array's geometry and calibration, and how its samples become blocks."""

import math
import re
from collections import Counter
from datetime import UTC, tzinfo
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from leadline.inputs.files.interleaved import SampleFormat
from leadline.inputs.files.name_times import check_time_format
from leadline.inputs.files.times import unix_ns, zone_named
from leadline.inputs.front_end.pulses import parse_pulse
from leadline.inputs.ocean_file import as_ocean
from leadline.inputs.recording import MAX_INPUT_CHANNELS
from leadline.model.block import (
    MAX_SENSORS,
    MAX_SNAPSHOTS,
    check_stream_name,
    checked_depths,
    checked_positions,
)
from leadline.model.config import OneOrMore
from leadline.model.errors import LeadlineError, quote
from leadline.model.ocean import Ocean

MAX_FREQUENCIES = 64
MAX_GAIN_DB = 200
MAX_DELAY_S = 10
EMPTY = "empty"

_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_SPAN = re.compile(r"([0-9]+\.?[0-9]*):([0-9]+\.?[0-9]*):([0-9]{1,4})")
_RANGE = re.compile(r"([0-9]{1,4})(?:-([0-9]{1,4}))?")


def _channel_list(value: object) -> list[int | None]:
    """Numbers, ranges that run either way and 'empty', from a list or from text such as '0-9,empty,12'."""
    channels: list[int | None] = []
    items = value if isinstance(value, list) else [value]
    text = ",".join(map(str, items)).lower().replace("\N{EN DASH}", "-")
    for item in re.findall(r"[^,\s]+", re.sub(r"(?<=\d)\s*-\s*(?=\d)", "-", text)):
        if item == EMPTY:
            channels.append(None)
        elif match := _RANGE.fullmatch(item):
            first, last = int(match[1]), int(match[2] or match[1])
            channels += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        else:
            raise ValueError(f"{quote(item)} is not a channel number, a range such as 0-15, or {EMPTY!r}")
        if len(channels) > MAX_SENSORS:
            raise ValueError(f"an array has at most {MAX_SENSORS} positions")
    return channels


def _metres(value: object) -> object:
    """From a list or from text such as '0,0.5,2'."""
    if isinstance(value, str):
        text = value.translate(_TYPESET).strip().strip("[]()")
        if re.search(r"\d,\d", text) and re.search(r"\d,?[\s;]+[-+]?\d", text):
            raise ValueError(
                f"{quote(value)} may have decimal commas: write decimal points, and commas between"
            )
        try:
            value = [float(item) for item in re.findall(r"[^,;\s]+", text)]
        except ValueError:
            raise ValueError(f"{quote(value)} is not a list of metres, such as 0,0.5,2") from None
    if isinstance(value, list | tuple) and not 2 <= len(value) <= MAX_SENSORS:
        raise ValueError(f"an array has 2 to {MAX_SENSORS} positions, not {len(value)}")
    return value


def position_list(value: object) -> tuple[float, ...]:
    try:
        return checked_positions(_metres(value))
    except LeadlineError as error:
        raise ValueError(str(error).replace("positions_m", "it", 1)) from None


def depth_list(value: object) -> tuple[float, ...]:
    """Text such as '112.7:18.7:48' gives the first, the last and how many."""
    if isinstance(value, str) and (span := _SPAN.fullmatch(value.strip())):
        value = np.linspace(float(span[1]), float(span[2]), int(span[3])).round(6).tolist()
    try:
        return checked_depths(_metres(value))
    except LeadlineError as error:
        raise ValueError(str(error).replace("depths_m", "it", 1)) from None


def band_edges(value: object) -> tuple[float, float]:
    """Hertz, from a list of two or from text such as '100:1500'."""
    parts = (
        re.split(r"\s*(?::|(?<=\d)\s*-)\s*", value.translate(_TYPESET).strip())
        if isinstance(value, str)
        else value
    )
    try:
        low_hz, high_hz = (float(part) for part in parts)  # type: ignore[attr-defined]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{quote(value)} is not LOW:HIGH in hertz, such as 100:1500") from None
    if not 0 <= low_hz < high_hz < math.inf:
        raise ValueError(f"a band runs from a lower frequency to a higher one, unlike {low_hz:g}:{high_hz:g}")
    return low_hz, high_hz


def _seconds(value: object) -> object:
    if not isinstance(value, str) or value == "auto":
        return value
    try:
        return float(value.translate(_TYPESET))
    except ValueError:
        raise ValueError(f"{quote(value)} is not a number of seconds, or auto") from None


def _zone_text(value: object) -> str:
    """TOML reads +10 with no quotes as a number."""
    text = f"{value:+d}" if type(value) is int else str(value)
    zone_named(text)
    return text


def _by_channel(value: object) -> object:
    """A list with a value for each channel, or a table of some channels, as a table."""
    if isinstance(value, list):
        return dict(enumerate(value))
    if isinstance(value, dict):
        return {int(key) if str(key).isdecimal() else key: number for key, number in value.items()}
    return value


Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Channel = Annotated[int, Field(ge=0)]
Gain = Annotated[float, Field(ge=-MAX_GAIN_DB, le=MAX_GAIN_DB)]
Delay = Annotated[float, Field(ge=-MAX_DELAY_S, le=MAX_DELAY_S)]


class ArraySettings(BaseModel):
    """See docs/hardware.md. Only `channels` counts the recorder's inputs; the rest count positions."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    stream: str = "array"
    spacing_m: Positive | None = None
    positions_m: Annotated[tuple[float, ...], BeforeValidator(position_list)] | None = None
    depths_m: Annotated[tuple[float, ...], BeforeValidator(depth_list)] | None = None
    ocean: Annotated[Annotated[Ocean, BeforeValidator(as_ocean)] | None, Field(exclude=True)] = None
    sound_speed_m_s: Positive | None = None
    channels: Annotated[list[int | None], BeforeValidator(_channel_list)] | None = None
    dead: Annotated[list[int], BeforeValidator(_channel_list)] = []
    gain_db: Annotated[dict[Channel, Gain], BeforeValidator(_by_channel)] = {}
    phase_deg: Annotated[dict[Channel, float], BeforeValidator(_by_channel)] = {}
    delay_s: Annotated[dict[Channel, Delay], BeforeValidator(_by_channel)] = {}

    frequency_hz: Annotated[OneOrMore[Positive], Field(max_length=MAX_FREQUENCIES)] = []
    band_hz: Annotated[tuple[float, float], BeforeValidator(band_edges)] | None = None
    window: Count | None = None
    hop: Count | None = None
    snapshots: Annotated[int, Field(ge=1, le=MAX_SNAPSHOTS)] = 100

    pulse: str | None = None
    ping_interval_s: Positive | None = None
    first_ping_s: (
        Annotated[Annotated[float, Field(gt=-1e6, lt=1e6)] | Literal["auto"], BeforeValidator(_seconds)]
        | None
    ) = None
    moving_only: bool = False
    all_angles: bool = False

    sample_rate_hz: Positive | None = None
    centre_frequency_hz: float | None = None
    start_time: Annotated[str, BeforeValidator(str)] | None = None
    time_from_name: Annotated[str, AfterValidator(check_time_format)] | None = None
    time_zone: Annotated[str, BeforeValidator(_zone_text)] | None = None
    skip_s: Annotated[float, Field(ge=0)] | None = None
    duration_s: Positive | None = None
    continuous: bool = False
    file_per_channel: bool = False
    from_snapshots: bool = False
    variable: str | None = None
    layout: Literal["samples-by-channels", "channels-by-samples"] | None = None
    sample_format: str | None = None
    input_channels: Annotated[int, Field(ge=1, le=MAX_INPUT_CHANNELS)] | None = None

    @property
    def zone(self) -> tzinfo:
        """Of the times that state none."""
        return zone_named(self.time_zone) if self.time_zone else UTC

    @model_validator(mode="after")
    def _has_one_geometry(self) -> Self:
        if self.spacing_m and self.positions_m:
            raise ValueError("give one of spacing_m (--spacing) and positions_m (--positions), not both")
        if self.depths_m and (self.spacing_m or self.positions_m):
            raise ValueError("depths_m (--depths) place the channels: leave out --spacing and --positions")
        if self.ocean:
            self._check_ocean(self.ocean)
        if self.frequency_hz and self.band_hz:
            raise ValueError("give one of frequency_hz (--frequency) and band_hz (--band), not both")
        if self.start_time and self.time_from_name:
            raise ValueError("give one of --start-time and --time-from-name, not both")
        if self.pulse and (self.frequency_hz or self.band_hz or self.from_snapshots):
            raise ValueError("a pulse gives its own band: leave out --frequency, --band and --from-snapshots")
        if not self.pulse and (
            self.ping_interval_s or self.first_ping_s or self.moving_only or self.all_angles
        ):
            raise ValueError("--ping-interval, --first-ping, --moving-only and --all-angles need a --pulse")
        return self

    def _check_ocean(self, ocean: Ocean) -> None:
        if self.pulse:
            raise ValueError("--ocean locates sources that are heard, and not echoes: leave out --pulse")
        ocean.check_array(self.depths_m)
        for band_hz in (
            [self.band_hz] if self.band_hz else zip(self.frequency_hz, self.frequency_hz, strict=True)
        ):
            ocean.check_band(*band_hz)

    @field_validator("stream")
    @classmethod
    def _is_a_stream_name(cls, name: str) -> str:
        return check_stream_name(name)

    @field_validator("channels", "frequency_hz")
    @classmethod
    def _has_no_repeats(cls, values: list[Any]) -> list[Any]:
        counts = Counter(value for value in values if value is not None)
        if not counts:
            raise ValueError("none is listed")
        value, count = counts.most_common(1)[0]
        if count > 1:
            raise ValueError(f"{value:g} is listed {count} times")
        return values

    @field_validator("pulse")
    @classmethod
    def _is_a_pulse(cls, text: str) -> str:
        parse_pulse(text)
        return text

    @field_validator("sample_format")
    @classmethod
    def _is_a_sample_format(cls, name: str) -> str:
        SampleFormat.named(name)
        return name

    @field_validator("start_time")
    @classmethod
    def _is_a_time(cls, text: str) -> str:
        if text != "now":
            unix_ns(text)
        return text
