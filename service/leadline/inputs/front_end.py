"""The one path from a recording, stored or live, to blocks."""

import math
import time
from collections.abc import Iterator
from itertools import chain

import numpy as np

from leadline.inputs.reassignment import bin_frequencies_hz
from leadline.inputs.recording import Chunk, Progress, Recording, Warn, recut
from leadline.inputs.settings import ArraySettings, unix_ns
from leadline.inputs.snapshots import as_floats
from leadline.inputs.tuning import tune
from leadline.inputs.wiring import Wiring
from leadline.model.block import Block, check_shape, check_stream_name, checked_positions
from leadline.model.errors import LeadlineError

LEAST_LAST_BLOCK = 16  # snapshots; fewer give an estimate far poorer than those before it

_LATEST_NS = 2**63


def make_blocks(
    recording: Recording, array: ArraySettings, warn: Warn, progress: Progress
) -> Iterator[Block]:
    """The blocks of every frequency in order of time."""
    if recording.length == 0:
        raise LeadlineError("it holds no samples")
    sound_speed_m_s = _sound_speed_m_s(array)
    wiring = Wiring(array, recording.channels)
    places_m = _places_m(array, wiring.positions)
    check_shape(array.snapshots, wiring.positions)
    streams = _stream_names(array)
    rate_hz = _sample_rate_hz(recording, array, warn)
    chunks = _reported(recording, progress)

    if array.from_snapshots:
        _check_snapshots(recording, array)
        snapshots: Iterator[Chunk] = (as_floats(chunk)[:, None] for chunk in chunks)
        bandwidth_hz = None
        interval_s = window_s = 1 / rate_hz if rate_hz else 0
        too_short = "there are no snapshots"
    elif rate_hz is None:
        otherwise = ", or --from-snapshots if these are snapshots already" if recording.is_complex else ""
        raise LeadlineError(f"the sample rate is not known: add --sample-rate HZ{otherwise}")
    else:
        crossing_s = float(np.ptp(places_m)) / sound_speed_m_s
        demodulator = tune(recording, array, rate_hz, crossing_s, warn)
        snapshots = demodulator.snapshots(chunks, recording.channels)
        bandwidth_hz = demodulator.bandwidth_hz
        interval_s, window_s = demodulator.hop / rate_hz, demodulator.window / rate_hz
        too_short = f"there are fewer samples than one window of {demodulator.window}: try a shorter --window"
    if array.spacing_m:  # uneven positions have no one limit, and each result says whether it is ambiguous
        _warn_of_aliasing(array.frequency_hz, sound_speed_m_s / array.spacing_m / 2, warn)

    first = next(snapshots, None)
    if first is None:
        raise LeadlineError(too_short)
    start_ns = _start_ns(recording, array, window_s)
    for seq, values in enumerate(recut(chain([first], snapshots), array.snapshots)):
        if seq and len(values) < min(LEAST_LAST_BLOCK, array.snapshots):
            warn(f"the last block has only {len(values)} of {array.snapshots} snapshots, and is left out")
            return
        elapsed_ns = seq * array.snapshots * interval_s * 1e9
        if not start_ns + elapsed_ns < _LATEST_NS:
            raise LeadlineError("the blocks' times run past the year 2262: check the sample rate")
        for index, frequency_hz in enumerate(array.frequency_hz):
            samples = wiring.apply(values[:, index])
            measured_hz: tuple[float, ...] = ()
            if bandwidth_hz:
                derivatives = wiring.apply(values[:, len(array.frequency_hz) + index])
                measured_hz = bin_frequencies_hz(samples, derivatives, frequency_hz)
            yield Block(
                samples=samples,
                frequency_hz=frequency_hz,
                spacing_m=array.spacing_m,
                positions_m=array.positions_m,
                sound_speed_m_s=sound_speed_m_s,
                seq=seq,
                time_ns=start_ns + round(elapsed_ns),
                dead=wiring.dead,
                stream=streams[index],
                bandwidth_hz=bandwidth_hz,
                bin_frequencies_hz=measured_hz,
            )


def _places_m(array: ArraySettings, channels: int) -> tuple[float, ...]:
    if array.spacing_m:
        return tuple(array.spacing_m * n for n in range(channels))
    return checked_positions(array.positions_m, channels)


def _sound_speed_m_s(array: ArraySettings) -> float:
    """Once the array is known to be fully described."""
    if array.frequency_hz and (array.spacing_m or array.positions_m) and array.sound_speed_m_s:
        return array.sound_speed_m_s
    needed = {
        "--frequency HZ": array.frequency_hz,
        "--spacing METRES": array.spacing_m or array.positions_m,
        "--sound-speed M/S": array.sound_speed_m_s,
    }
    missing = " ".join(flag for flag, value in needed.items() if not value)
    raise LeadlineError(f"the array is not fully described: add {missing}, or an [array] table with --config")


def _stream_names(array: ArraySettings) -> list[str]:
    if len(array.frequency_hz) == 1:
        return [array.stream]
    spelt = (np.format_float_positional(frequency_hz, trim="-") for frequency_hz in array.frequency_hz)
    return [check_stream_name(f"{array.stream}-{frequency}Hz") for frequency in spelt]


def _sample_rate_hz(recording: Recording, array: ArraySettings, warn: Warn) -> float | None:
    given, stored = array.sample_rate_hz, recording.sample_rate_hz
    # A header holds a whole number, so a rate that rounds to it is a refinement, not a conflict.
    if given and stored and not math.isclose(given, stored, abs_tol=1):
        warn(f"using the sample rate that was given, {given:g} Hz, and not the file's {stored:g} Hz")
    return given or stored


def _check_snapshots(recording: Recording, array: ArraySettings) -> None:
    if not recording.is_complex:
        raise LeadlineError("snapshots are complex and these samples are real: leave out --from-snapshots")
    if len(array.frequency_hz) > 1:
        raise LeadlineError("snapshots belong to one frequency: give --frequency once")
    if array.window or array.hop:
        raise LeadlineError("--window and --hop are for raw samples, not for --from-snapshots")


def _warn_of_aliasing(frequencies_hz: list[float], limit_hz: float, warn: Warn) -> None:
    aliased = [f"{frequency_hz:g}" for frequency_hz in frequencies_hz if frequency_hz > limit_hz * (1 + 1e-9)]
    if aliased:
        warn(f"the array aliases above {limit_hz:g} Hz, so bearings at {', '.join(aliased)} Hz are ambiguous")


def _start_ns(recording: Recording, array: ArraySettings, heard_s: float) -> int:
    """The time of the first sample, of which `heard_s` have just been read."""
    if array.start_time == "now":
        return time.time_ns() - (round(heard_s * 1e9) if recording.length is None else 0)
    return unix_ns(array.start_time) if array.start_time else recording.start_ns or 0


def _reported(recording: Recording, progress: Progress) -> Iterator[Chunk]:
    read = 0
    for chunk in recording.chunks:
        read += len(chunk)
        if recording.length:
            progress(read / recording.length)
        yield chunk
