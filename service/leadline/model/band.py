"""A block of snapshots from one array in every bin of a band, and the limits on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from leadline.model.block import (
    HERTZ,
    MAX_APERTURE_WAVELENGTHS,
    FromArray,
    check_remarks,
    check_shape,
    check_within,
)
from leadline.model.errors import LeadlineError, quote

MAX_BAND_BINS = 4096
MAX_BAND_VALUES = 2**22  # which fill the largest frame in single precision
MAX_BEAMS = 2**23  # bins times the wavelengths along the array at the top of the band, times 8
HOP_SHARES = 1e-9, 1e9
RAW_CAUSES = ("clipping", "hum", "stuck")


def check_band_shape(snapshots: int, bins: int, sensors: int) -> None:
    check_shape(1, sensors)
    check_shape(snapshots, 1)
    if not 1 <= bins <= MAX_BAND_BINS:
        raise LeadlineError(f"a band has 1 to {MAX_BAND_BINS} bins, not {bins}")
    if snapshots * bins * sensors > MAX_BAND_VALUES:
        raise LeadlineError(
            f"a band's block has at most {MAX_BAND_VALUES} values, not {snapshots} snapshots x {bins} bins x "
            f"{sensors} sensors"
        )


def check_band_aperture(wavelengths: float, bins: int) -> None:
    most = min(MAX_APERTURE_WAVELENGTHS, MAX_BEAMS // (8 * bins))
    if not wavelengths <= most:
        raise LeadlineError(
            f"at the top of the band the array is {wavelengths:.4g} wavelengths long, and with {bins} bins "
            f"the limit is {most}: lower the band, or shorten the window"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Band(FromArray):
    """Fourier transforms of Hann windows as `samples`, (snapshots, bins, sensors).

    Bin b is at `first_hz` + b * `step_hz`, and a window lasts 1 / `step_hz`. `hop_share` of it lies between
    snapshots. `faults` and `remarks` are what the raw samples showed, and `clipped_share` is how many of
    them were clipped, if most channels clip. The rest is as in a `Block`.
    """

    first_hz: float
    step_hz: float
    hop_share: float = 0.5
    faults: Mapping[int, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    clipped_share: float = 0.0

    def __post_init__(self) -> None:
        self._check_samples(("snapshots", "bins", "sensors"))
        check_band_shape(*self.samples.shape)
        super().__post_init__()
        self._check_scale()
        check_within("first_hz", self.first_hz, HERTZ)
        check_within("step_hz", self.step_hz, HERTZ)
        check_within("hop_share", self.hop_share, HOP_SHARES)
        check_band_aperture(self.crossing_s * self.band_hz[1], self.samples.shape[1])
        if self.ocean:
            self.ocean.check_band(*self.band_hz)
        object.__setattr__(self, "faults", dict(self.faults))
        for channel, cause in self.faults.items():
            if channel not in range(self.sensors) or cause not in RAW_CAUSES:
                raise LeadlineError(
                    f"faults gives channels one of {', '.join(RAW_CAUSES)}, not {quote({channel: cause})}"
                )
        check_remarks(self.remarks)
        if not (isinstance(self.clipped_share, int | float) and 0 <= self.clipped_share <= 1):
            raise LeadlineError(f"clipped_share must be from 0 to 1, not {quote(self.clipped_share)}")

    @property
    def duration_s(self) -> float:
        return float((1 + (len(self.samples) - 1) * self.hop_share) / self.step_hz)

    @property
    def band_hz(self) -> tuple[float, float]:
        """The first bin's frequency and the last's."""
        return float(self.first_hz), float(self.first_hz + (self.samples.shape[1] - 1) * self.step_hz)

    @property
    def frequency_hz(self) -> float:
        """The middle of the band."""
        return sum(self.band_hz) / 2
