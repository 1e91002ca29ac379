"""What is to be simulated: the array, its sources, the noise and the faults. Time counts in blocks."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from leadline.inputs.front_end.pulses import Sweep, parse_pulse
from leadline.inputs.ocean_file import as_ocean
from leadline.inputs.settings import band_edges, depth_list, position_list
from leadline.model.block import check_shape, check_stream_name, checked_depths, checked_positions
from leadline.model.config import read_toml
from leadline.model.errors import LeadlineError, explain, quote
from leadline.model.ocean import MAX_RANGE_M, Ocean, ocean_from
from leadline.model.ping import check_ping_shape

MAX_ITEMS = 64  # sources, patches or faults in one scenario: four times what a processor can report
MAX_RAW_VALUES = 2**23
MAX_LEVEL_DB = 150  # keeps every sum of levels within single precision

Law = Literal["chi2", "k", "gaussian"]
FaultKind = Literal[
    "silent",
    "non_finite",
    "noise_floor",
    "stuck",
    "loud",
    "incoherent",
    "reversed",
    "weak",
    "clipping",
    "dropouts",
    "hiss",
    "shared_noise",
    "copy",
    "crosstalk",
    "amplified",
    "drift",
    "swapped",
]
AmbientName = Literal["isotropic", "wind", "shipping", "notch"]

Angle = Annotated[float, Field(ge=-90, le=90)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(ge=1e-6, le=1e9)]
Range = Annotated[float, Field(ge=1, le=MAX_RANGE_M)]
Level = Annotated[float, Field(ge=-MAX_LEVEL_DB, le=MAX_LEVEL_DB)]
Ratio = Annotated[float, Field(ge=-MAX_LEVEL_DB, allow_inf_nan=True)]
BandEdges = Annotated[tuple[float, float], BeforeValidator(band_edges)]
AmbientTable = Annotated[tuple[tuple[Angle, Level], ...], Field(min_length=1, max_length=1801)]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _Scheduled(_Model):
    """Present from `start_block` until just before `stop_block`, and again every `every_blocks`."""

    start_block: int = Field(default=0, ge=0)
    stop_block: int | None = None
    every_blocks: int | None = None

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        if self.stop_block is not None and self.stop_block <= self.start_block:
            raise ValueError(f"stop_block {self.stop_block} is not after start_block {self.start_block}")
        if self.every_blocks is not None:
            if self.stop_block is None:
                raise ValueError("every_blocks needs a stop_block")
            if self.every_blocks < self.stop_block - self.start_block:
                raise ValueError("every_blocks is shorter than from start_block to stop_block")
        return self

    def onset(self, seq: int) -> int | None:
        """The block at which the present spell began, or None outside a spell."""
        if seq < self.start_block:
            return None
        age = seq - self.start_block
        if self.every_blocks:
            age %= self.every_blocks
        is_over = self.stop_block is not None and age >= self.stop_block - self.start_block
        return None if is_over else seq - age


class Source(_Scheduled):
    """A plane wave. With `to_deg` it sweeps there and back at `deg_per_block`.

    In an ocean it may have `range_m` and `depth_m` instead, and go to `to_range_m` and back at `m_per_block`.
    All `coherent` sources carry one waveform, each at a phase of its own, as paths from one ship do.
    """

    angle_deg: Angle = 0.0
    to_deg: Angle | None = None
    deg_per_block: Positive | None = None
    range_m: Range | None = None
    depth_m: Positive | None = None
    to_range_m: Range | None = None
    m_per_block: Positive | None = None
    level_db: Level = 0.0
    waveform: Literal["noise", "tone"] = "noise"
    coherent: bool = False
    band_hz: BandEdges | None = None
    lines_hz: tuple[Positive, ...] = Field(default=(), max_length=MAX_ITEMS)
    line_db: Level = -10.0

    @model_validator(mode="before")
    @classmethod
    def _from_angle(cls, given: object) -> object:
        return {"angle_deg": given} if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _check_motion(self) -> Self:
        if (self.to_deg is None) != (self.deg_per_block is None):
            raise ValueError("a moving source needs both to_deg and deg_per_block")
        if (self.to_range_m is None) != (self.m_per_block is None):
            raise ValueError("a moving source needs both to_range_m and m_per_block")
        if not (self.range_m or self.depth_m or self.to_range_m):
            if "angle_deg" not in self.model_fields_set:
                raise ValueError("a source needs angle_deg, or range_m and depth_m")
        elif not (self.range_m and self.depth_m) or self.angle_deg or self.to_deg is not None:
            raise ValueError("a source in an ocean has both range_m and depth_m, and no angle")
        return self

    def angle_at(self, seq: int) -> float:
        return self._there_and_back(self.angle_deg, self.to_deg, self.deg_per_block, seq)

    def place_at(self, seq: int) -> tuple[float, float] | None:
        """Its range and depth, unless it is a plane wave."""
        if not (self.range_m and self.depth_m):
            return None
        return self._there_and_back(self.range_m, self.to_range_m, self.m_per_block, seq), self.depth_m

    def _there_and_back(self, start: float, end: float | None, step: float | None, seq: int) -> float:
        if end is None or step is None or end == start:
            return start
        legs = (seq - self.start_block) * step / abs(end - start) % 2
        return start + (end - start) * min(legs, 2 - legs)


class ChartError(_Model):
    """What is added to the chart's values, and to the array's depths, to give the true ones."""

    depth_m: float = 0.0
    profile_shift_m: float = 0.0
    seabed_speed_m_s: float = 0.0
    array_shift_m: float = 0.0

    def applied_to(self, chart: Ocean) -> Ocean:
        depths_m = sorted(
            {max(depth_m + self.profile_shift_m, 0) for depth_m, _ in chart.sound_speed_profile}
        )
        table = chart.model_dump()
        table["depth_m"] += self.depth_m
        table["sound_speed_profile"] = [
            (z, float(chart.speeds_m_s(z - self.profile_shift_m))) for z in depths_m
        ]
        for layer in table["seabed"]:
            layer["speed_m_s"] = [speed + self.seabed_speed_m_s for speed in layer["speed_m_s"]]
        return ocean_from(table)


class Patch(_Model):
    """Scatterers about `centre_deg`, with standard deviation `spread_deg`: `share` of the reverberation."""

    centre_deg: Angle
    spread_deg: float = Field(default=5.0, ge=0, le=90)
    share: Share = 1.0


class Target(_Scheduled):
    """A point that echoes, `srr_db` over the seabed in its own beam. It moves at a steady pace, and starts
    each spell from the same place.
    """

    range_m: Positive
    angle_deg: Angle
    srr_db: Level = 20.0
    range_rate_m_s: float = Field(default=0.0, ge=-100, le=100)
    deg_per_s: float = Field(default=0.0, ge=-90, le=90)

    def at(self, time_s: float) -> tuple[float, float]:
        """Its range and its angle, this long into a spell."""
        return abs(self.range_m + self.range_rate_m_s * time_s), min(
            max(self.angle_deg + self.deg_per_s * time_s, -90), 90
        )


class Fault(_Scheduled):
    """Hydrophones that fail: the given `channels`, or a `share` of the array drawn anew for each spell."""

    kind: FaultKind = "silent"
    channels: tuple[int, ...] | None = None
    share: Share | None = None
    contiguous: bool = False
    flagged: bool = False

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if (self.channels is None) == (self.share is None):
            raise ValueError("a fault needs either channels or a share")
        if self.contiguous and self.share is None:
            raise ValueError("contiguous goes with a share, not with channels")
        return self


class Scenario(_Model):
    """One array in one sea. The defaults are the paper's setting, with no channel failed.

    `srr_db`, `snr_db` and `burst_db` refer to the power of all sources together; inf means no such noise.
    """

    stream: Annotated[str, AfterValidator(check_stream_name)] = "sim"
    seed: int = Field(default=0, ge=0)
    blocks: int | None = Field(default=None, ge=1)
    blocks_per_s: float = Field(default=10.0, ge=1e-4, le=1e6)

    sensors: int = 20
    snapshots: int = 100
    frequency_hz: Positive = 750.0
    band_hz: BandEdges | None = None
    sample_rate_hz: Positive = 4000.0
    window: int = Field(default=512, ge=8, le=2**20, multiple_of=2)
    spacing_m: Positive = 1.0
    positions_m: Annotated[tuple[float, ...], BeforeValidator(position_list)] | None = None
    depths_m: Annotated[tuple[float, ...], BeforeValidator(depth_list)] | None = None
    ocean: Annotated[Ocean, BeforeValidator(as_ocean)] | None = None
    chart_error: ChartError = ChartError()
    tilt_deg: float = Field(default=0.0, ge=-20, le=20)
    sound_speed_m_s: Positive = 1500.0
    bow_m: float = Field(default=0.0, ge=-1e9, le=1e9)
    gain_scatter_db: float = Field(default=0.0, ge=0, le=20)
    phase_scatter_deg: float = Field(default=0.0, ge=0, le=180)
    delay_scatter_s: float = Field(default=0.0, ge=0, le=1)
    remove_slope: bool = False

    sources: tuple[Source, ...] = Field(
        default=(Source(angle_deg=-20), Source(angle_deg=15)), max_length=MAX_ITEMS
    )

    srr_db: Ratio = 10.0
    law: Law = "chi2"
    nu: float = Field(default=0.1, ge=0.001, le=1e6)
    patches: tuple[Patch, ...] = Field(default=(), max_length=MAX_ITEMS)
    snr_db: Ratio = float("inf")
    ambient: AmbientName | AmbientTable | None = None
    burst_share: Share = 0.0
    burst_db: Level = 20.0

    pulse: str | None = None
    ping_interval_s: Positive = 0.25
    targets: tuple[Target, ...] = Field(
        default=(Target(range_m=60, angle_deg=-20), Target(range_m=110, angle_deg=15, range_rate_m_s=-0.1)),
        max_length=MAX_ITEMS,
    )
    moving_only: bool = False
    seabed_nu: Positive | None = None
    seabed_change_db: Level = 0.0
    interference_db: Level | None = None
    direct_db: Level | None = None
    clock_ppm: float = Field(default=0.0, ge=-1e4, le=1e4)
    jitter_s: float = Field(default=0.0, ge=0, le=1)

    faults: tuple[Fault, ...] = Field(default=(), max_length=MAX_ITEMS)

    @model_validator(mode="before")
    @classmethod
    def _count_positions(cls, given: object) -> object:
        if not isinstance(given, dict) or given.get("positions_m") is None:
            return given
        if given.get("spacing_m", 1.0) != 1.0:
            raise ValueError("give one of spacing_m and positions_m, not both")
        return {"sensors": len(position_list(given["positions_m"]))} | given

    @model_validator(mode="before")
    @classmethod
    def _count_depths(cls, given: object) -> object:
        if not isinstance(given, dict) or given.get("depths_m") is None:
            return given
        if given.get("spacing_m", 1.0) != 1.0 or given.get("positions_m"):
            raise ValueError("depths_m place the channels: leave out spacing_m and positions_m")
        depths_m = depth_list(given["depths_m"])
        if given.get("ocean") is None:
            return {"sensors": len(depths_m)} | given
        ocean = as_ocean(given["ocean"])
        defaults = {
            "sensors": len(depths_m),
            "sound_speed_m_s": float(ocean.speeds_m_s(depths_m).mean()),
            "sources": [{"range_m": sum(ocean.searched_range_m) / 4, "depth_m": 0.6 * ocean.depth_m}],
        }
        return defaults | given | {"ocean": ocean}

    @field_validator("ambient", mode="wrap")
    @classmethod
    def _check_ambient(cls, given: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            ambient = check(given)
        except ValidationError:
            names = ", ".join(get_args(AmbientName))
            raise ValueError(
                f"{quote(given)} is not one of {names}, or a list of [angle_deg, level_db]"
            ) from None
        return tuple(sorted(ambient)) if isinstance(ambient, tuple) else ambient

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        check_shape(self.snapshots, self.sensors)
        if self.positions_m:
            checked_positions(self.positions_m, self.sensors)
        if self.depths_m:
            checked_depths(self.depths_m, self.sensors)
        if self.ocean:
            self._check_ocean()
        elif self.tilt_deg or self.chart_error != ChartError() or any(s.range_m for s in self.sources):
            raise ValueError("tilt_deg, chart_error and a source's range need an ocean (--ocean)")
        if self.band_hz:
            self.check_raw()
        if self.pulse:
            sweep = self.sweep()
            if self.band_hz or sweep.seconds > self.ping_interval_s:
                raise ValueError("a pulse goes with no band, and is no longer than ping_interval_s")
            check_ping_shape(round(self.ping_interval_s * self.ping_rate_hz), self.sensors)
        if self.ambient and self.snr_db == math.inf:
            raise ValueError("ambient noise needs a level: give snr_db (--snr)")
        if round(sum(patch.share for patch in self.patches), 9) > 1:
            raise ValueError("the shares of the patches add up to more than 1")
        for fault in self.faults:
            for channel in fault.channels or ():
                if not 0 <= channel < self.sensors:
                    raise ValueError(f"failed channel {channel} is not among 0 to {self.sensors - 1}")
        return self

    def _check_ocean(self) -> None:
        assert self.ocean
        if self.pulse:
            raise ValueError("an ocean goes with no pulse")
        self.ocean.check_array(self.depths_m)
        true = self.true_ocean()
        true.check_array([depth_m + self.chart_error.array_shift_m for depth_m in self.depths_m or ()])
        for ocean in (self.ocean, true):
            ocean.check_band(*self.band_hz or (self.frequency_hz, self.frequency_hz))
        if (deepest_m := max([source.depth_m or 0 for source in self.sources], default=0)) > true.depth_m:
            raise ValueError(f"a source is {deepest_m:g} m deep, under the seabed at {true.depth_m:g} m")

    def true_ocean(self) -> Ocean:
        assert self.ocean
        return self.chart_error.applied_to(self.ocean)

    def band_of(self, source: Source) -> tuple[float, float]:
        """In which its noise lies, in raw samples."""
        return source.band_hz or self.band_hz or (0, self.sample_rate_hz / 2)

    @property
    def spacing_wavelengths(self) -> float:
        """The mean spacing, if the positions are uneven."""
        spacing_m = self.spacing_m
        if places_m := self.positions_m or self.depths_m:
            spacing_m = (max(places_m) - min(places_m)) / (self.sensors - 1)
        return self.frequency_hz * spacing_m / self.sound_speed_m_s

    def sweep(self) -> Sweep:
        if (sweep := parse_pulse(self.pulse or "")) is None:
            raise LeadlineError("the simulator's pulse is lfm:FROM_HZ:TO_HZ:SECONDS or cw:HZ:SECONDS")
        return sweep

    @property
    def ping_rate_hz(self) -> float:
        """Of a ping's baseband samples."""
        sweep = self.sweep()
        return max(2 * abs(sweep.to_hz - sweep.from_hz), 32 / sweep.seconds)

    def check_raw(self) -> None:
        """That the scene can be made as raw samples."""
        if self.pulse:
            raise LeadlineError(
                "pings are not written as raw samples: publish them, and use `leadline record`"
            )
        if self.patches or self.burst_share:
            raise LeadlineError(
                "patches and bursts are for snapshots at one frequency, and not for raw samples"
            )
        if self.block_samples * self.sensors > MAX_RAW_VALUES:
            raise LeadlineError(f"snapshots x half the window x sensors is at most {MAX_RAW_VALUES}")
        highest_hz = [
            (self.band_hz or (0,))[-1],
            *(max((*s.lines_hz, *(s.band_hz or (0,)))) for s in self.sources),
        ]
        if max(highest_hz) > self.sample_rate_hz / 2:
            raise LeadlineError(
                f"{max(highest_hz):g} Hz is past the Nyquist limit: raise sample_rate_hz (--sample-rate)"
            )
        for source in self.sources:
            if self.ocean and source.range_m:
                is_tone = source.waveform == "tone"
                top_hz = max([self.frequency_hz if is_tone else self.band_of(source)[1], *source.lines_hz])
                self.true_ocean().check_band(top_hz, top_hz)

    @property
    def block_samples(self) -> int:
        return self.snapshots * self.window // 2

    @property
    def channel_positions_m(self) -> tuple[float, ...]:
        if self.depths_m:
            return tuple(-depth_m for depth_m in self.depths_m)
        return self.positions_m or tuple(self.spacing_m * n for n in range(self.sensors))

    @property
    def source_power(self) -> float:
        """Of all sources together, sounding or not; 1 in an empty sea."""
        return sum(10 ** (source.level_db / 10) for source in self.sources) or 1.0

    @classmethod
    def load(cls, path: Path | str | None = None, **overrides: object) -> Self:
        """A TOML file under `overrides`, of which None means not given. Raises LeadlineError."""
        stored = read_toml(Path(path)) if path else {}
        given = {key: value for key, value in overrides.items() if value is not None}
        if path and isinstance(stored.get("ocean"), str):  # beside the scenario
            stored["ocean"] = Path(path).parent / stored["ocean"]
        try:
            return cls.model_validate(stored | given)
        except ValidationError as error:
            location = error.errors()[0]["loc"]
            where = f"{path}: " if path and not (location and location[0] in given) else ""
            raise LeadlineError(where + explain(error, _known_keys(error))) from None


def _known_keys(error: ValidationError) -> list[str]:
    """The right keys of the table that holds a mistyped one, spelt as `explain` spells them."""
    tables: dict[object, type[BaseModel]] = {
        "sources": Source,
        "patches": Patch,
        "targets": Target,
        "faults": Fault,
        "chart_error": ChartError,
    }
    for problem in error.errors():
        if problem["type"] == "extra_forbidden":
            *table, _ = problem["loc"]
            model = tables[table[0]] if table else Scenario
            return [".".join(map(str, [*table, key])) for key in model.model_fields]
    return []
