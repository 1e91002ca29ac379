"""Choosing the window and hop for an array, and refusing frequencies that the samples cannot hold."""

import math

from leadline.inputs.recording import Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.inputs.snapshots import MAIN_LOBE_CYCLES, Demodulator
from leadline.model.errors import LeadlineError

# In windows of this many crossings of the array, a broadband arrival from 30 degrees spreads less than
# 1 % of its power away from its plane wave. Under the least, the share passes 5 %.
DEFAULT_CROSSINGS = 8
LEAST_CROSSINGS = 2
MAX_WEIGHTS = 2**21  # window x frequencies; making the kernel takes about 80 bytes for each
MAX_OVERLAP = 1024  # the windows that are open at once each hold a sum

_DEFAULT_CYCLES = 8  # puts zero frequency and the mirror image far down the window's sidelobes
_LEAST_DEFAULT_WINDOW = 8
_SNAPSHOTS_FROM_A_SHORT_FILE = 32  # enough to count sources and judge channels


def tune(
    recording: Recording, array: ArraySettings, rate_hz: float, crossing_s: float, warn: Warn
) -> Demodulator:
    """`crossing_s` is the time that sound takes to run the length of the array."""
    offsets_hz = _offsets_hz(recording, array, rate_hz)
    # Real samples hold each tone's mirror image, which closes in on it at zero and at half the rate.
    clearance_hz = math.inf if recording.is_complex else min(min(f, rate_hz / 2 - f) for f in offsets_hz)
    cycle, crossing = rate_hz / clearance_hz, rate_hz * crossing_s
    if max(cycle, crossing) > MAX_WEIGHTS:
        raise LeadlineError(
            f"these settings call for a window of over {MAX_WEIGHTS} samples: check the frequency, "
            "spacing, sound speed and sample rate"
        )
    shortest = max(math.ceil(MAIN_LOBE_CYCLES * cycle), 1)
    window = array.window or _default_window(cycle, crossing, recording.length, shortest)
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
    if window < LEAST_CROSSINGS * crossing:
        remedy = "a longer --window" if array.window else "a longer recording"
        warn(
            f"the window of {window} samples is too short for the aperture, which sound crosses in "
            f"{crossing:.0f}, so broadband arrivals will smear: take fewer --channels, or {remedy}"
        )
    return Demodulator(
        offsets_hz=offsets_hz, sample_rate_hz=rate_hz, window=window, hop=hop, is_complex=recording.is_complex
    )


def _default_window(cycle: float, crossing: float, length: int | None, shortest: int) -> int:
    window = max(round(DEFAULT_CROSSINGS * crossing), round(_DEFAULT_CYCLES * cycle), _LEAST_DEFAULT_WINDOW)
    if length is not None:
        window = min(window, 2 * length // (_SNAPSHOTS_FROM_A_SHORT_FILE + 1))
    return max(window, shortest)


def _offsets_hz(recording: Recording, array: ArraySettings, rate_hz: float) -> tuple[float, ...]:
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
    for frequency_hz in array.frequency_hz:
        if abs(frequency_hz - centre_hz) >= rate_hz / 2:
            lowest_hz = max(centre_hz - rate_hz / 2, 0)
            raise LeadlineError(
                f"{frequency_hz:g} Hz is past the Nyquist limit: at {rate_hz:g} samples a second, "
                f"the frequency must lie between {lowest_hz:g} and {centre_hz + rate_hz / 2:g} Hz"
            )
    return tuple(frequency_hz - centre_hz for frequency_hz in array.frequency_hz)
