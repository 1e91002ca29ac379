"""The one path from a recording, stored or live, to blocks."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from leadline.inputs.files.stretches import Cutter
from leadline.inputs.front_end.bands import Spectra, Transform, band_spectra
from leadline.inputs.front_end.reassignment import bin_frequencies_hz
from leadline.inputs.front_end.setup import Setup, TooShortError
from leadline.inputs.front_end.snapshots import as_floats
from leadline.inputs.front_end.tuning import tune, tune_to_sound
from leadline.inputs.front_end.wiring import Wiring
from leadline.inputs.recording import Chunk, Progress, Recording, Warn, recut
from leadline.inputs.settings import ArraySettings
from leadline.model.band import Band
from leadline.model.block import Block, check_shape, check_stream_name
from leadline.model.errors import LeadlineError
from leadline.model.kinds import AnyBlock

_WARNINGS_REMEMBERED = 64


class Run(NamedTuple):
    """The blocks of one unbroken stretch, and how long it lasts if that is known."""

    blocks: Iterator[AnyBlock]
    seconds: float


def make_blocks(
    recording: Recording, array: ArraySettings, warn: Warn, progress: Progress
) -> Iterator[AnyBlock]:
    """The blocks of every stream in order of time."""
    return (block for run in make_runs(recording, array, warn, progress) for block in run.blocks)


def make_runs(recording: Recording, array: ArraySettings, warn: Warn, progress: Progress) -> Iterator[Run]:
    setups = Setup.of(recording, array, lru_cache(_WARNINGS_REMEMBERED)(warn))  # each is said once
    cutter, seq = Cutter(recording.chunks, recording.length and setups[-1].stretch.stop, progress), 0
    shortfalls: list[TooShortError] = []

    def blocks(setup: Setup) -> Iterator[AnyBlock]:
        nonlocal seq
        setup.first_seq = seq
        try:
            for block in _of_stretch(setup, setup.chunks(cutter)):
                seq = block.seq + 1
                yield block
        except TooShortError as error:
            shortfalls[:] = [error]
            if len(setups) > 1:
                setup.warn(f"a stretch between gaps is left out: {error}")

    for setup in setups:
        yield Run(blocks(setup), (setup.stretch.length or 0) / (setup.known_rate_hz or math.inf))
    if setups[-1].stretch.stop == recording.length:
        cutter.finish()
    if shortfalls and not seq:
        raise shortfalls[0]


def _of_stretch(setup: Setup, chunks: Iterator[Chunk]) -> Iterator[AnyBlock]:
    if setup.array.pulse:
        from leadline.inputs.front_end.pings import cut_pings  # loads scipy.signal, which is slow to start

        return cut_pings(setup, chunks)
    return _at_frequencies(setup, chunks) if setup.array.frequency_hz else _in_a_band(setup, chunks)


def _in_a_band(setup: Setup, chunks: Iterator[Chunk]) -> Iterator[Band]:
    wiring = setup.wiring
    transform, snapshots, chunks = tune_to_sound(setup, map(wiring.select, chunks))
    blocks = band_spectra(chunks, transform, snapshots, wiring.positions)
    interval_s = snapshots * transform.hop / setup.rate_hz
    for spectra, fields in setup.numbered(blocks, interval_s, _too_short(transform.window)):
        if not setup.is_left_out(fields["seq"], len(spectra.values), snapshots):
            yield band_of(spectra, transform, wiring, fields)


def band_of(spectra: Spectra, transform: Transform, wiring: Wiring, fields: dict[str, Any]) -> Band:
    return Band(
        samples=wiring.correct(
            spectra.values, transform.first_hz + transform.step_hz * np.arange(transform.bins)
        ),
        first_hz=transform.first_hz,
        step_hz=transform.step_hz,
        hop_share=transform.hop / transform.window,
        faults=spectra.faults,
        remarks=spectra.remarks,
        clipped_share=spectra.clipped_share,
        **fields,
    )


def _at_frequencies(setup: Setup, chunks: Iterator[Chunk]) -> Iterator[Block]:
    recording, array, wiring = setup.recording, setup.array, setup.wiring
    check_shape(array.snapshots, wiring.positions)
    streams = _stream_names(array)
    if array.channels:  # or there is no need for the copy
        chunks = map(wiring.select, chunks)
    if array.from_snapshots:
        _check_snapshots(recording, array)
        blocks = recut((as_floats(chunk)[:, None] for chunk in chunks), array.snapshots)
        bandwidth_hz, too_short = None, "there are no snapshots"
        interval_s = window_s = 1 / setup.known_rate_hz if setup.known_rate_hz else 0
    else:
        demodulator = tune(setup)
        blocks = demodulator.blocks(chunks)
        bandwidth_hz, too_short = demodulator.bandwidth_hz, _too_short(demodulator.window)
        interval_s, window_s = demodulator.hop / setup.rate_hz, demodulator.window / setup.rate_hz
    if array.spacing_m:  # uneven positions have no one limit, and each result says whether it is ambiguous
        _warn_of_aliasing(array.frequency_hz, setup.sound_speed_m_s / array.spacing_m / 2, setup.warn)

    for values, fields in setup.numbered(blocks, array.snapshots * interval_s, too_short):
        if setup.is_left_out(fields["seq"], len(values), array.snapshots):
            return
        for index, frequency_hz in enumerate(array.frequency_hz):
            samples = wiring.correct(values[:, index].copy(), frequency_hz)
            measured_hz: tuple[float, ...] = ()
            if bandwidth_hz:
                derivatives = wiring.correct(values[:, len(array.frequency_hz) + index], frequency_hz)
                measured_hz = bin_frequencies_hz(samples, derivatives, frequency_hz)
            fields["stream"] = streams[index]
            yield Block(
                samples=samples,
                frequency_hz=frequency_hz,
                duration_s=window_s + (len(values) - 1) * interval_s or None,
                bandwidth_hz=bandwidth_hz,
                bin_frequencies_hz=measured_hz,
                **fields,
            )


def _too_short(window: int) -> str:
    return f"there are fewer samples than one window of {window}: try a shorter --window"


def _stream_names(array: ArraySettings) -> list[str]:
    if len(array.frequency_hz) == 1:
        return [array.stream]
    spelt = (np.format_float_positional(frequency_hz, trim="-") for frequency_hz in array.frequency_hz)
    return [check_stream_name(f"{array.stream}-{frequency}Hz") for frequency in spelt]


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
