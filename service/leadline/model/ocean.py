"""The ocean as it is charted, how far the chart may be wrong, and the limits on both."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from leadline.model.errors import LeadlineError, explain

# An ocean travels in each block's header.
MAX_PROFILE_POINTS, MAX_LAYERS, MAX_HYDROPHONES = 128, 24, 256
MAX_DEPTH_M, MAX_RANGE_M = 11_000, 100_000
MAX_MODES = 150  # the work for each ocean that is tried grows as their cube
MAX_MATRIX_VALUES = 2_000_000  # in the modes' matrices, one for each unknown. Thick layers add to them
WATER_SPEEDS_M_S = 1380, 1650  # from fresh and freezing to the deepest trench
SEABED_SPEEDS_M_S = 1000, 8000
STEEPEST_DEG = 35  # sound that runs more steeply is lost in the seabed within a few bounces
USUAL_RANGE_M = 12_000
SHORTEST_CAST = 0.5  # of the water's depth. The profile's last speed is taken to hold below it


def _as_pair(speed: object) -> object:
    return speed if isinstance(speed, list | tuple) else (speed, speed)


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Deviation = Annotated[Number, Field(ge=0)]


class Layer(BaseModel):
    """Of the seabed, as a fluid. `speed_m_s` is at its top and at its base. The last has no thickness."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    thickness_m: Annotated[Number, Field(ge=0.01, le=MAX_DEPTH_M)] | None = None
    speed_m_s: Annotated[tuple[Number, Number], BeforeValidator(_as_pair)]
    density_g_cm3: Number
    attenuation_db_per_wavelength: Annotated[Number, Field(ge=0, le=5)]
    speed_std_m_s: Annotated[Deviation, Field(le=200)] = 40.0
    thickness_std_share: Annotated[Deviation, Field(le=1)] = 0.25
    attenuation_std_share: Annotated[Deviation, Field(le=1)] = 0.5

    @field_validator("speed_m_s")
    @classmethod
    def _is_in_metres_a_second(cls, speeds_m_s: tuple[float, float]) -> tuple[float, float]:
        _check_speeds(speeds_m_s, SEABED_SPEEDS_M_S, "a seabed")
        return speeds_m_s

    @field_validator("density_g_cm3")
    @classmethod
    def _is_in_grams(cls, density: float) -> float:
        if not 1 <= density <= 5:
            raise ValueError(f"a seabed has 1 to 5 g/cm3, unlike {density:g}: is it in other units?")
        return density


class Ocean(BaseModel):
    """The [ocean] table: see docs/locating.md. It is the same at every range."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    depth_m: Annotated[Number, Field(ge=1, le=MAX_DEPTH_M)]
    sound_speed_profile: Annotated[
        tuple[tuple[Number, Number], ...], Field(min_length=1, max_length=MAX_PROFILE_POINTS)
    ]
    seabed: Annotated[tuple[Layer, ...], Field(min_length=1, max_length=MAX_LAYERS)]
    range_m: tuple[Positive, Positive] | None = None
    depth_std_share: Annotated[Deviation, Field(le=0.1)] = 0.02
    profile_shift_std_m: Annotated[Deviation, Field(le=100)] = 2.0
    surface_speed_std_m_s: Annotated[Deviation, Field(le=20)] = 1.0
    array_shift_std_m: Annotated[Deviation, Field(le=100)] = 1.0
    tilt_std_deg: Annotated[Deviation, Field(le=6)] = 3.5
    bow_std_share: Annotated[Deviation, Field(le=0.05)] = 0.003

    @field_validator("sound_speed_profile")
    @classmethod
    def _is_a_profile(cls, profile: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        check_profile(profile)
        return profile

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        *layers, half_space = self.seabed
        if half_space.thickness_m is not None:
            raise ValueError("the seabed's last layer goes down for ever: leave out its thickness_m")
        if half_space.speed_m_s[0] != half_space.speed_m_s[1]:
            raise ValueError("the seabed's last layer goes down for ever, so it has one speed_m_s")
        if any(layer.thickness_m is None for layer in layers):
            raise ValueError("each layer of the seabed but the last needs a thickness_m")
        first_m, last_m = self.sound_speed_profile[0][0], self.sound_speed_profile[-1][0]
        is_short = len(self.sound_speed_profile) > 1 and last_m < SHORTEST_CAST * self.depth_m
        if is_short or first_m > self.depth_m:
            raise ValueError(
                f"the profile runs from {first_m:g} to {last_m:g} m, in {self.depth_m:g} m of water: "
                "are both in metres? If so, extend it"
            )
        if self.range_m and not 1 <= self.range_m[0] < self.range_m[1] <= MAX_RANGE_M:
            raise ValueError(f"range_m is [nearest, furthest], between 1 and {MAX_RANGE_M} m")
        return self

    @property
    def searched_range_m(self) -> tuple[float, float]:
        """Nearer than two depths of water, most of the sound comes by paths too steep to be modes."""
        return self.range_m or (2 * self.depth_m, max(USUAL_RANGE_M, 8 * self.depth_m))

    def speeds_m_s(self, depths_m: Any) -> Any:
        levels_m, speeds_m_s = np.transpose(self.sound_speed_profile)
        return np.interp(depths_m, levels_m, speeds_m_s)

    @property
    def slowest_m_s(self) -> float:
        """In the water."""
        within = [speed for depth_m, speed in self.sound_speed_profile if depth_m < self.depth_m]
        return float(min([*within, self.speeds_m_s(self.depth_m)]))

    @property
    def steepest_m_s(self) -> float:
        """The phase speed of a mode that runs at STEEPEST_DEG."""
        return self.slowest_m_s / math.cos(math.radians(STEEPEST_DEG))

    def modes_per_hz(self) -> float:
        """By the half wavelengths that the steepest trapped path fits into the water and the layers."""
        fastest_m_s = min(self.seabed[-1].speed_m_s[0], self.steepest_m_s)
        media = [(self.depth_m, self.speeds_m_s(np.linspace(0, self.depth_m, 64)))]
        media += [(layer.thickness_m or 0, np.linspace(*layer.speed_m_s, 64)) for layer in self.seabed]
        return float(sum(2 * m * np.sqrt((c**-2.0 - fastest_m_s**-2).clip(0)).mean() for m, c in media))

    def check_band(self, low_hz: float, high_hz: float) -> None:
        """Raises LeadlineError unless a source can be located somewhere in this band."""
        if not (per_hz := self.modes_per_hz()):
            raise LeadlineError(
                f"this ocean has no mode: the seabed's last layer, at {self.seabed[-1].speed_m_s[0]:g} m/s, "
                "is no faster than the water. Add the harder layer beneath it"
            )
        # The first mode needs a quarter of a wavelength, and each further one a half.
        if high_hz * per_hz < 1.5:
            modes = "no mode" if high_hz * per_hz < 0.5 else "only one mode"
            raise LeadlineError(
                f"this ocean has {modes} at {high_hz:g} Hz, and locating needs two: "
                f"listen above {1.5 / per_hz:.3g} Hz"
            )
        if low_hz * per_hz > MAX_MODES:
            raise LeadlineError(
                f"this ocean has about {low_hz * per_hz:.0f} modes at {low_hz:g} Hz, over the limit of "
                f"{MAX_MODES}: listen below {MAX_MODES / per_hz:.4g} Hz"
            )

    def check_array(self, depths_m: Sequence[float] | None) -> None:
        if depths_m is None:
            raise LeadlineError("an ocean needs the hydrophones' depths: give depths_m (--depths)")
        if max(depths_m) > self.depth_m:
            raise LeadlineError(
                f"channel {np.argmax(depths_m)} is {max(depths_m):g} m deep, "
                f"under the seabed at {self.depth_m:g} m"
            )


def ocean_from(table: object) -> Ocean:
    """Raises LeadlineError unless the table describes an ocean."""
    try:
        return Ocean.model_validate(table)
    except ValidationError as error:
        raise LeadlineError(explain(error, [*Ocean.model_fields, *Layer.model_fields])) from None


def check_profile(profile: Sequence[Sequence[float]]) -> None:
    """Raises ValueError unless these are depths in order, each with a speed of sound in water."""
    if all(WATER_SPEEDS_M_S[0] < depth_m < WATER_SPEEDS_M_S[1] and speed < 1e3 for depth_m, speed in profile):
        raise ValueError("each pair is [depth, speed], and these seem to be the other way round")
    _check_speeds([speed for _, speed in profile], WATER_SPEEDS_M_S, "water")
    if (least_m := min(depth_m for depth_m, _ in profile)) < 0:
        raise ValueError(f"depths are positive downwards, unlike {least_m:g}")
    for (above_m, _), (below_m, _) in pairwise(profile):
        if below_m <= above_m:
            raise ValueError(f"the depths are out of order: {below_m:g} m follows {above_m:g} m")


def check_depths(depths_m: Sequence[float]) -> None:
    """Of an array's hydrophones, which may be numbered from either end."""
    if len(depths_m) > MAX_HYDROPHONES:
        raise LeadlineError(f"depths_m is for up to {MAX_HYDROPHONES} channels, not {len(depths_m)}")
    if min(depths_m) <= 0:
        raise LeadlineError(f"depths_m must be positive, down from the surface, unlike {min(depths_m):g}")
    steps = np.sign(np.diff(depths_m))
    if len(wrong := np.flatnonzero(steps != (np.sign(steps.sum()) or 1))):
        n = wrong[0]
        raise LeadlineError(
            f"depths_m is out of order: channel {n} is at {depths_m[n]:g} m, and channel {n + 1} at "
            f"{depths_m[n + 1]:g} m. If they are wired so, put them in order with --channels"
        )


def _check_speeds(speeds: Sequence[float], limits: tuple[float, float], medium: str) -> None:
    for speed in speeds:
        if not limits[0] <= speed <= limits[1]:
            raise ValueError(
                f"sound in {medium} runs at {limits[0]} to {limits[1]} m/s, unlike {speed:g}: "
                "is it in other units?"
            )
