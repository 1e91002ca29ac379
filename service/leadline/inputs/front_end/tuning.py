"""Choosing the window and hop for an array, and refusing frequencies that the samples cannot hold."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from leadline.inputs.front_end.bands import Transform
from leadline.inputs.front_end.loud_sound import loud_outside
from leadline.inputs.front_end.raw_health import Places
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.front_end.snapshots import MAIN_LOBE_CYCLES, Demodulator
from leadline.inputs.recording import Chunk, Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.model.band import MAX_BAND_BINS, MAX_BAND_VALUES, check_band_aperture, check_band_shape
from leadline.model.errors import LeadlineError

# In windows of this many crossings of the array, a broadband arrival from 30 degrees spreads less than
# 1 % of its power away from its plane wave. Under the least, the share passes 5 %.
DEFAULT_CROSSINGS = 8
OCEAN_WINDOW_S = 1.0  # outlasts the spread of a waveguide's paths
LEAST_CROSSINGS = 2
LEAST_BAND_CROSSINGS = 1  # a band's model allows for the spread
MAX_WEIGHTS = 2**21  # window x frequencies; the kernel takes up to 120 bytes for each
MAX_OVERLAP = 1024  # the windows that are open at once each hold a sum

_DEFAULT_CYCLES = 8  # puts zero frequency and the mirror image far down the window's sidelobes
_LEAST_DEFAULT_WINDOW = 8
_DEFAULT_VALUES = 3 * 2**20  # in a band's block, whose search takes about 100 bytes for each
_HEARD_VALUES = 2**22  # samples times channels, in which loud sound is sought
_MOST_WAVELENGTHS = 500  # along the array, at the top of a chosen band
_DEFAULT_BINS = 128, 1024  # the fewest and the most
_SNAPSHOTS_FROM_A_SHORT_FILE = 32  # enough to count sources and judge channels


def tune(setup: Setup) -> Demodulator:
    recording, array, rate_hz = setup.recording, setup.array, setup.rate_hz
    offsets_hz = _offsets_hz(recording, array, rate_hz)
    # Real samples hold each tone's mirror image, which closes in on it at zero and at half the rate.
    clearance_hz = math.inf if recording.is_complex else min(min(f, rate_hz / 2 - f) for f in offsets_hz)
    cycle, crossing = rate_hz / clearance_hz, rate_hz * setup.crossing_s
    if max(cycle, crossing) > MAX_WEIGHTS:
        raise LeadlineError(
            f"these settings call for a window of over {MAX_WEIGHTS} samples: check the frequency, "
            "spacing, sound speed and sample rate"
        )
    shortest = max(math.ceil(MAIN_LOBE_CYCLES * cycle), 1)
    window = array.window or _default_window(cycle, _lasting(setup), recording.length, shortest)
    hop = array.hop or max(window // 2, 1)

    if window < shortest:
        raise LeadlineError(
            f"a window of {window} samples cannot part the frequency from its mirror image: "
            f"--window must be at least {shortest}"
        )
    if window * len(offsets_hz) > MAX_WEIGHTS:
        raise LeadlineError(
            f"a window of {window} samples is too long: at {len(offsets_hz)} frequencies, "
            f"--window is at most {MAX_WEIGHTS // len(offsets_hz)}"
        )
    if window > hop * MAX_OVERLAP:
        raise LeadlineError(f"with a window of {window}, --hop must be at least {-(-window // MAX_OVERLAP)}")
    _warn_of_smear(array, window, crossing, setup.warn, LEAST_CROSSINGS)
    return Demodulator(
        offsets_hz=offsets_hz,
        sample_rate_hz=rate_hz,
        window=window,
        hop=hop,
        snapshots=array.snapshots,
        is_complex=recording.is_complex,
        places=_places(setup),
    )


def _places(setup: Setup) -> Places:
    return tuple(setup.rate_hz * travel_s for travel_s in setup.travel_s)


def _warn_of_smear(array: ArraySettings, window: int, crossing: float, warn: Warn, least: float) -> None:
    if window < least * crossing:
        remedy = "a longer --window" if array.window else "a longer recording"
        warn(
            f"the window of {window} samples is too short for the aperture, which sound crosses in "
            f"{crossing:.0f}, so broadband arrivals will smear: take fewer --channels, or {remedy}"
        )


def _lasting(setup: Setup) -> float:
    """The samples that a default window should span."""
    return setup.rate_hz * max(
        DEFAULT_CROSSINGS * setup.crossing_s, OCEAN_WINDOW_S if setup.array.ocean else 0
    )


def _default_window(cycle: float, lasting: float, length: int | None, shortest: int) -> int:
    window = max(round(lasting), round(_DEFAULT_CYCLES * cycle), _LEAST_DEFAULT_WINDOW)
    if length is not None:
        window = min(window, 2 * length // (_SNAPSHOTS_FROM_A_SHORT_FILE + 1))
    return max(window, shortest)


def _offsets_hz(recording: Recording, array: ArraySettings, rate_hz: float) -> tuple[float, ...]:
    centre_hz = centre_frequency_hz(recording, array)
    for frequency_hz in array.frequency_hz:
        if abs(frequency_hz - centre_hz) >= rate_hz / 2:
            raise LeadlineError(
                f"{frequency_hz:g} Hz is past the Nyquist limit: {nyquist(centre_hz, rate_hz)}"
            )
    return tuple(frequency_hz - centre_hz for frequency_hz in array.frequency_hz)


def nyquist(centre_hz: float, rate_hz: float) -> str:
    lowest_hz, highest_hz = max(centre_hz - rate_hz / 2, 0), centre_hz + rate_hz / 2
    return (
        f"at {rate_hz:g} samples a second, the frequency must lie between {lowest_hz:g} and {highest_hz:g} Hz"
    )


def centre_frequency_hz(recording: Recording, array: ArraySettings) -> float:
    """The frequency in the water that is at zero in the samples."""
    centre_hz = array.centre_frequency_hz
    if not recording.is_complex:
        if centre_hz:
            raise LeadlineError("the samples are real, and --centre-frequency is for complex baseband")
        centre_hz = 0
    elif centre_hz is None:
        centre_hz = recording.centre_frequency_hz
    if centre_hz is None:
        raise LeadlineError(
            "the samples are complex: add --centre-frequency HZ if they are baseband, "
            "or --from-snapshots if they are snapshots already"
        )
    return centre_hz


def tune_to_sound(setup: Setup, chunks: Iterator[Chunk]) -> tuple[Transform, int, Iterator[Chunk]]:
    """As `tune_band`, with a chosen band widened to the first block's loud sound. Gives the chunks back."""
    transform, snapshots = tune_band(replace(setup, warn=lambda _: None))
    wanted = min(transform.window + (snapshots - 1) * transform.hop, _HEARD_VALUES // setup.wiring.positions)
    heard: list[Chunk] = []
    while sum(map(len, heard)) < wanted and (chunk := next(chunks, None)) is not None:
        heard.append(chunk)
    samples = np.concatenate([chunk[:wanted] for chunk in heard] or [np.empty((0, 1))])[:wanted]
    loud_hz = loud_outside(samples, transform, 0.5 / setup.crossing_s)
    transform, snapshots = tune_band(setup, loud_hz)
    top_hz = transform.first_hz + transform.bins * transform.step_hz
    if loud_hz and not transform.first_hz - transform.step_hz < sum(loud_hz) / 2 < top_hz:
        low_hz, high_hz = map(_rounded, loud_hz)
        setup.warn(f"the loudest sound lies outside the band, from {low_hz:g} to {high_hz:g} Hz")
    return transform, snapshots, chain(heard, chunks)


def tune_band(setup: Setup, loud_hz: tuple[float, float] | None = None) -> tuple[Transform, int]:
    """The transform for the band asked for, or else for a chosen one, and the snapshots in a block."""
    recording, array, rate_hz, warn = setup.recording, setup.array, setup.rate_hz, setup.warn
    crossing_s, sensors = setup.crossing_s, setup.wiring.positions
    centre_hz, crossing = centre_frequency_hz(recording, array), rate_hz * crossing_s
    if crossing > MAX_WEIGHTS:
        raise LeadlineError(
            "sound takes too long to cross the array: check the spacing, sound speed and sample rate"
        )
    low_hz, high_hz = array.band_hz or _default_band_hz(centre_hz, rate_hz, crossing_s, sensors, loud_hz)
    if not low_hz < high_hz:
        raise LeadlineError(
            f"{rate_hz:g} samples a second about a centre frequency of {centre_hz:g} Hz hold no band"
        )
    if low_hz < centre_hz - rate_hz / 2 or high_hz > centre_hz + rate_hz / 2:
        raise LeadlineError(
            f"the band {low_hz:g}:{high_hz:g} is past the Nyquist limit: {nyquist(centre_hz, rate_hz)}"
        )
    window = array.window or _default_band_window(
        rate_hz, high_hz - low_hz, crossing, _lasting(setup), recording.length, sensors
    )
    hop, step_hz = array.hop or max(window // 2, 1), rate_hz / window
    if window > MAX_WEIGHTS or window > hop * MAX_OVERLAP:
        raise LeadlineError(f"--window is at most {MAX_WEIGHTS} samples and {MAX_OVERLAP} hops, not {window}")
    # Bins within a main lobe of zero or of the Nyquist limit hold a mirror image too.
    first = max(
        math.ceil((low_hz - centre_hz) / step_hz - 1e-9),
        math.ceil(MAIN_LOBE_CYCLES - centre_hz / step_hz),
        1 - window // 2,
    )
    last = min(math.floor((high_hz - centre_hz) / step_hz + 1e-9), window // 2 - MAIN_LOBE_CYCLES)
    if (bins := last + 1 - first) < 1:
        raise LeadlineError(
            f"the band {low_hz:g}:{high_hz:g} holds no bin, since they are {step_hz:.4g} Hz apart: "
            "widen it, or use a longer --window"
        )
    if bins > MAX_BAND_BINS:
        raise LeadlineError(
            f"the band has {bins} bins, over the limit of {MAX_BAND_BINS}: narrow it, or shorten --window"
        )
    check_band_aperture(crossing_s * (centre_hz + last * step_hz), bins)
    snapshots = array.snapshots
    if "snapshots" not in array.model_fields_set:
        snapshots = max(min(snapshots, _DEFAULT_VALUES // (bins * sensors)), 1)
    check_band_shape(snapshots, bins, sensors)
    if not array.band_hz:
        warn(f"listening from {low_hz:g} to {high_hz:g} Hz; --band or --frequency chooses otherwise")
    _warn_of_smear(array, window, crossing, warn, LEAST_BAND_CROSSINGS)
    transform = Transform(
        sample_rate_hz=rate_hz,
        centre_hz=centre_hz,
        is_complex=recording.is_complex,
        window=window,
        hop=hop,
        first=first,
        last=last,
        places=_places(setup),
    )
    return transform, snapshots


def _default_band_hz(
    centre_hz: float, rate_hz: float, crossing_s: float, sensors: int, loud_hz: tuple[float, float] | None
) -> tuple[float, float]:
    """From where the array is two wavelengths long, to four times its aliasing limit if the rate allows.
    It takes in loud sound beyond that.
    """
    lowest_hz, highest_hz = max(centre_hz - 0.4 * rate_hz, 0), centre_hz + 0.4 * rate_hz
    high_hz = min(highest_hz, min(2 * (sensors - 1), _MOST_WAVELENGTHS) / crossing_s)
    low_hz = max(lowest_hz, min(2 / crossing_s, high_hz / 4))
    if centre_hz:
        return max(lowest_hz, highest_hz / 20), highest_hz
    if loud_hz:
        low_hz = min(low_hz, 0.9 * loud_hz[0])
        high_hz = max(high_hz, min(1.1 * loud_hz[1], 0.45 * rate_hz, _MOST_WAVELENGTHS / crossing_s))
    return _rounded(low_hz), _rounded(high_hz)


def _rounded(frequency_hz: float) -> float:
    return float(f"{frequency_hz:.2g}")


def _default_band_window(
    rate_hz: float, width_hz: float, crossing: float, lasting: float, length: int | None, sensors: int
) -> int:
    """A power of two near the default crossings, with enough bins but not too many, that fits the file."""
    most_bins = min(_DEFAULT_BINS[1], MAX_BAND_VALUES // (sensors * _SNAPSHOTS_FROM_A_SHORT_FILE))
    wanted = max(lasting, _DEFAULT_BINS[0] * rate_hz / width_hz)
    longest = min(
        max(most_bins * rate_hz / width_hz, LEAST_CROSSINGS * crossing),
        (length or math.inf) / 2.5,
        MAX_WEIGHTS,
    )
    return int(2 ** max(min(round(math.log2(wanted)), math.floor(math.log2(longest))), 3))
