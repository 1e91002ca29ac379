"""A block of snapshots from one array at one frequency, and the limits on it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.model.errors import LeadlineError, quote
from leadline.model.ocean import Ocean, check_depths

MAX_SENSORS = 512
MAX_SNAPSHOTS = 16_384
MAX_SAMPLES = 2**21  # twice 4096 x 256, the largest block in ordinary use
MAX_APERTURE_WAVELENGTHS = 1000  # of uneven positions, whose beams must each be scanned
MAX_BINS = 256  # of bin_frequencies_hz, which travel in the header
MAX_REMARKS, LONGEST_REMARK = 8, 500
# Far beyond any array in water, air or rock, or for radio, and within what single precision can work with.
HERTZ, METRES, METRES_A_SECOND = (1e-9, 1e12), (1e-9, 1e9), (1e-3, 1e9)
_WHOLE = int | np.integer
_NUMBER = _WHOLE | float | np.floating
STREAM_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")


def check_stream_name(name: str) -> str:
    if not (isinstance(name, str) and STREAM_NAME.fullmatch(name)):
        raise LeadlineError(f"a stream name is 1 to 64 of A-Z a-z 0-9 _ . -, not {quote(name)}")
    return name


def check_remarks(remarks: tuple[str, ...]) -> None:
    if len(remarks) > MAX_REMARKS or any(len(remark) > LONGEST_REMARK for remark in remarks):
        raise LeadlineError(f"remarks are at most {MAX_REMARKS} texts of {LONGEST_REMARK} letters")


def check_shape(snapshots: int, sensors: int) -> None:
    if not 1 <= sensors <= MAX_SENSORS:
        raise LeadlineError(f"a block has 1 to {MAX_SENSORS} sensors (its second axis), not {sensors}")
    if not 1 <= snapshots <= MAX_SNAPSHOTS:
        raise LeadlineError(f"a block has 1 to {MAX_SNAPSHOTS} snapshots (its first axis), not {snapshots}")
    if snapshots * sensors > MAX_SAMPLES:
        raise LeadlineError(f"a block has at most {MAX_SAMPLES} samples, not {snapshots} x {sensors}")


@dataclass(frozen=True, kw_only=True, eq=False)
class FromArray:
    """What every kind of block has: `samples`, whose last axis is the sensors, and the array's geometry.

    Either `spacing_m` or `positions_m` places the channels. A plane wave at angle θ from broadside has phase
    exp(+2πj · frequency · position · sin θ / sound speed). `dead` lists the channels known to be dead;
    `time_ns` is the first sample's Unix time. `after_gap` says that the recording broke off before this
    block, so that no track goes on across the break.

    A vertical array may give `depths_m` instead, from which its positions follow, rising upwards. With an
    `ocean` as well, its sources are located.
    """

    samples: NDArray[np.complexfloating[Any, Any]]
    spacing_m: float | None = None
    positions_m: tuple[float, ...] | None = None
    depths_m: tuple[float, ...] | None = None
    ocean: Ocean | None = None
    sound_speed_m_s: float
    seq: int = 0
    time_ns: int = 0
    dead: tuple[int, ...] = ()
    stream: str = "array"
    after_gap: bool = False

    def __post_init__(self) -> None:
        check_stream_name(self.stream)
        if self.depths_m is not None:
            self._take_depths()
        if self.ocean is not None:
            if not isinstance(self.ocean, Ocean):
                raise LeadlineError(f"ocean must be an Ocean, not {quote(self.ocean)}")
            self.ocean.check_array(self.depths_m)
        if (self.spacing_m is None) == (self.positions_m is None):
            raise LeadlineError(
                "give one of spacing_m and positions_m" + ", not both" * (self.spacing_m is not None)
            )
        check_positive("sound_speed_m_s", self.sound_speed_m_s)
        if self.positions_m is None:
            check_positive("spacing_m", self.spacing_m)
            if math.isinf(float(self.spacing_m or 0) * (self.sensors - 1)):
                raise LeadlineError(f"a spacing_m of {self.spacing_m:g} makes the array infinitely long")
        else:
            object.__setattr__(self, "positions_m", checked_positions(self.positions_m, self.sensors))
        if not (isinstance(self.seq, _WHOLE) and 0 <= self.seq < 2**64):
            raise LeadlineError(f"seq must be a 64-bit whole number from 0 up, not {quote(self.seq)}")
        if not (isinstance(self.time_ns, _WHOLE) and -(2**63) <= self.time_ns < 2**64):
            raise LeadlineError(f"time_ns must be a 64-bit whole number, not {quote(self.time_ns)}")
        if not isinstance(self.dead, Iterable):
            raise LeadlineError(f"dead lists channel numbers, and is not {quote(self.dead)}")
        object.__setattr__(self, "dead", tuple(self.dead))
        sensors = self.sensors
        for channel in self.dead:
            if isinstance(channel, bool) or not isinstance(channel, _WHOLE):
                raise LeadlineError(f"dead lists channel numbers, not {quote(channel)}")
            if not 0 <= channel < sensors:
                raise LeadlineError(f"dead channel {channel} is not among channels 0 to {sensors - 1}")

    def _take_depths(self) -> None:
        depths_m = checked_depths(self.depths_m, self.sensors)
        heights_m = tuple(-depth_m for depth_m in depths_m)
        is_placed_twice = (
            self.positions_m is not None and _numbers("positions_m", self.positions_m) != heights_m
        )
        if self.spacing_m is not None or is_placed_twice:
            raise LeadlineError("depths_m place the channels: leave out spacing_m and positions_m")
        object.__setattr__(self, "depths_m", depths_m)
        object.__setattr__(self, "positions_m", heights_m)

    def _check_samples(self, axes: tuple[str, ...]) -> None:
        if not isinstance(self.samples, np.ndarray) or self.samples.ndim != len(axes):
            raise LeadlineError(f"samples must be a NumPy array of ({', '.join(axes)})")
        if self.samples.dtype.kind != "c":
            raise LeadlineError(f"samples must be complex baseband {axes[0]}, not {self.samples.dtype}")
        if isinstance(self.samples, np.ma.MaskedArray):
            object.__setattr__(self, "samples", self.samples.filled(np.nan))

    def _check_scale(self) -> None:
        """For the kinds that are worked on in metres and seconds, and not in wavelengths alone."""
        check_within("sound_speed_m_s", self.sound_speed_m_s, METRES_A_SECOND)
        if self.sensors > 1:
            positions_m = self.channel_positions_m
            check_within("the array's length in metres", max(positions_m) - min(positions_m), METRES)

    @property
    def sensors(self) -> int:
        return int(self.samples.shape[-1])

    @property
    def channel_positions_m(self) -> tuple[float, ...]:
        return self.positions_m or _even_positions(self.spacing_m, self.sensors)

    @property
    def crossing_s(self) -> float:
        """The time that sound takes to run the length of the array."""
        positions_m = self.channel_positions_m
        return (max(positions_m) - min(positions_m)) / self.sound_speed_m_s


@dataclass(frozen=True, kw_only=True, eq=False)
class Block(FromArray):
    """Complex baseband `samples` at one frequency, (snapshots, sensors), with the array's geometry.

    Snapshots that were made from raw samples can say what they really hold: `bandwidth_hz` is the width of
    their filter's main lobe, and `bin_frequencies_hz` the mean frequency of the sound in each of some equal
    parts of their own spectrum. `duration_s` runs from the first window's start to the last one's end.
    """

    frequency_hz: float
    bandwidth_hz: float | None = None
    bin_frequencies_hz: tuple[float, ...] = ()
    duration_s: float | None = None

    def __post_init__(self) -> None:
        self._check_samples(("snapshots", "sensors"))
        check_shape(*self.samples.shape)
        check_positive("frequency_hz", self.frequency_hz)
        if self.duration_s is not None:
            check_positive("duration_s", self.duration_s)
        super().__post_init__()
        if self.ocean:
            self.ocean.check_band(self.frequency_hz, self.frequency_hz)
        if (
            self.positions_m
            and (wavelengths := self.spacing_wavelengths * (self.sensors - 1)) > MAX_APERTURE_WAVELENGTHS
        ):
            raise LeadlineError(
                f"positions_m span {wavelengths:.4g} wavelengths, over the limit of "
                f"{MAX_APERTURE_WAVELENGTHS}: are they in metres?"
            )
        check_positive("spacing_wavelengths", self.spacing_wavelengths)
        check_positive("the wavelength", self.sound_speed_m_s / self.frequency_hz)
        if (
            self.bandwidth_hz is not None
            or not isinstance(self.bin_frequencies_hz, tuple)
            or self.bin_frequencies_hz
        ):
            self._check_band()

    def _check_band(self) -> None:
        if self.bandwidth_hz is not None:
            check_positive("bandwidth_hz", self.bandwidth_hz)
        object.__setattr__(
            self, "bin_frequencies_hz", _numbers("bin_frequencies_hz", self.bin_frequencies_hz)
        )
        if len(self.bin_frequencies_hz) > min(MAX_BINS, len(self.samples)):
            raise LeadlineError(
                f"bin_frequencies_hz has at most {MAX_BINS} values, and one for each snapshot"
            )
        for frequency_hz in self.bin_frequencies_hz:
            check_within("each of bin_frequencies_hz", frequency_hz, HERTZ)

    @property
    def spacing_wavelengths(self) -> float:
        """The mean spacing, if the positions are uneven."""
        positions_m = self.positions_m or ()
        spacing_m = self.spacing_m or (max(positions_m) - min(positions_m)) / max(self.sensors - 1, 1) or 1.0
        return self.frequency_hz * spacing_m / self.sound_speed_m_s

    def mean_frequencies_hz(self, waveforms: NDArray[Any]) -> list[float]:
        """Of each column of (snapshots, waveforms), by `bin_frequencies_hz`."""
        spectra = np.abs(np.fft.fft(waveforms * periodogram_taper(len(waveforms)), axis=0)) ** 2
        powers = bin_sums(spectra, len(self.bin_frequencies_hz)) + 1e-300
        return list((self.bin_frequencies_hz @ powers / powers.sum(axis=0)).tolist())


def periodogram_taper(snapshots: int) -> NDArray[np.float64]:
    """(snapshots, 1): a sine taper, which keeps a loud tone out of distant bins."""
    return np.sin(np.pi * (np.arange(snapshots) + 0.5) / snapshots)[:, None]


def bin_sums(spectrum: NDArray[Any], bins: int) -> NDArray[Any]:
    """Sums over `bins` nearly equal parts of the first axis."""
    return np.asarray(np.add.reduceat(spectrum, np.arange(bins) * len(spectrum) // bins))


def checked_positions(given: object, channels: int | None = None) -> tuple[float, ...]:
    """`positions_m` as floats. Raises LeadlineError unless there is one place for each channel."""
    positions_m = _numbers("positions_m", given)
    if channels is not None and len(positions_m) != channels:
        raise LeadlineError(f"positions_m gives {len(positions_m)} positions for {channels} channels")
    if len(set(positions_m)) < len(positions_m):
        repeated = next(n for n, place in enumerate(positions_m) if place in positions_m[:n])
        first = positions_m.index(positions_m[repeated])
        raise LeadlineError(
            f"positions_m puts channels {first} and {repeated} both at {positions_m[first]:g} m"
        )
    return positions_m


def checked_depths(given: object, channels: int | None = None) -> tuple[float, ...]:
    """`depths_m` as floats. Raises LeadlineError unless there is one for each channel, in order."""
    depths_m = _numbers("depths_m", given)
    if channels is not None and len(depths_m) != channels:
        raise LeadlineError(f"depths_m gives {len(depths_m)} depths for {channels} channels")
    check_depths(depths_m)
    return depths_m


def _numbers(name: str, given: object) -> tuple[float, ...]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise LeadlineError(f"{name} lists numbers, and is not {quote(given)}")
    values: tuple[Any, ...] = tuple(given)
    for value in values:
        if isinstance(value, bool) or not (isinstance(value, _NUMBER) and -math.inf < value < math.inf):
            raise LeadlineError(f"{name} lists finite numbers, not {quote(value)}")
    return tuple(map(float, values))


def check_positive(name: str, value: object) -> None:
    if not (isinstance(value, _NUMBER) and 0 < value < math.inf):
        raise LeadlineError(f"{name} must be positive and finite, not {quote(value)}")


def check_within(name: str, value: float, limits: tuple[float, float]) -> None:
    check_positive(name, value)
    if not limits[0] <= value <= limits[1]:
        raise LeadlineError(f"{name} must be from {limits[0]:g} to {limits[1]:g}, not {value:g}")


@lru_cache(maxsize=64)
def _even_positions(spacing_m: float, sensors: int) -> tuple[float, ...]:
    return tuple(float(spacing_m) * n for n in range(sensors))
