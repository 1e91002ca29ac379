"""`leadline calibrate`: recordings to an [array] table."""

import json
import math
import textwrap
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from leadline.inputs.settings import EMPTY, MAX_DELAY_S, MAX_GAIN_DB, ArraySettings
from leadline.inputs.sources import sources_of
from leadline.jobs.compiling import announce_compiling
from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.errors import LeadlineError, channel_ranges
from leadline.model.ping import Ping
from leadline.numerics.array.geometry import angle_deg, geometry_of
from leadline.numerics.survey import Survey, survey
from leadline.report.lines import hertz
from leadline.report.summary import counted
from leadline.report.terminal import Terminal

MOST_BLOCKS, MOST_BYTES = 64, 2**28  # of one input, and of all: the blocks are held, to be read several times
SEVERAL_DIRECTIONS = 2.0  # beamwidths between the furthest bearings


def calibrate_inputs(
    names: list[str], array: ArraySettings, bearing_deg: float | None, *, quiet: bool
) -> int:
    """Prints the table, and returns the exit status."""
    if array.pulse:
        raise LeadlineError("calibrate works on a band or at chosen frequencies: leave out --pulse")
    sources = sources_of(names, array, Terminal().say)
    terminal = Terminal(len(sources), progress_bar=not (quiet or any(each.is_live for each in sources)))
    runs: defaultdict[tuple[str, str], list[Block | Band]] = defaultdict(list)
    with threadpool_limits(1), terminal.until_interrupted(is_live=False):
        for source in sources:
            name, size_bytes = source.name, 0
            for block in terminal.follow(name, source.blocks(terminal.warn, terminal.progress)):
                if isinstance(block, Ping):
                    raise LeadlineError(
                        "calibrate works on a band or at chosen frequencies, and not on pings"
                    )
                runs[name, block.stream].append(block)
                size_bytes += block.samples.nbytes
                if len(runs[name, block.stream]) > MOST_BLOCKS or size_bytes > MOST_BYTES / len(sources):
                    terminal.warn(f"only its first {len(runs[name, block.stream])} blocks are used")
                    break
        blocks = [block for run in runs.values() for block in run]
        if len({block.channel_positions_m for block in blocks}) > 1:
            raise LeadlineError("the inputs are not all of one array: their channels or positions differ")
        if blocks:
            announce_compiling()
            print(_table(survey(list(runs.values())), array, blocks, bearing_deg))
    return terminal.finish()


def _table(found: Survey, array: ArraySettings, blocks: list[Block | Band], bearing_deg: float | None) -> str:
    sensors, frequencies_hz = blocks[0].sensors, sorted({block.frequency_hz for block in blocks})
    wavelength_m = blocks[0].sound_speed_m_s / float(np.mean(frequencies_hz))
    geometry = geometry_of(blocks[0].channel_positions_m, wavelength_m)
    if isinstance(blocks[0], Band):
        notes = [f"From {counted(len(blocks), 'block')} at {hertz(0, blocks[0].band_hz)}."]
    else:
        listed = ", ".join(f"{frequency_hz:g}" for frequency_hz in frequencies_hz)
        notes = [
            f"From {counted(len(blocks), 'block')} at {listed} Hz. Phases may differ at other frequencies."
        ]
    if found.reordering:
        notes.append(f"The sound fits a line with {found.reordering}, and `channels` mends that.")
    if found.reversed:
        notes.append(f"Reversed, and turned by `phase_deg`: {channel_ranges(found.reversed)}.")
    notes += [
        f"Channel {n} is {cause.replace('_', '-')}."
        for n, cause in found.failed.items()
        if cause != "flagged"
    ]
    notes += [f"In most blocks, {doubt}." for doubt in found.doubts]

    order, corrections = found.order, found.corrections
    delays_s = found.delays_s if len(found.delays_s) else np.zeros(sensors)
    if not len(corrections):
        notes.append("No source was heard, so the gains, the phases and the order are not known.")
    elif bearing_deg is None:
        notes.append(
            "A common phase slope cannot be told from a turn of the array, nor its first channel from its "
            "last. To fix both, give the strongest source's true bearing with --bearing."
        )
    else:
        measured, true = float(np.median(found.sines)), math.sin(math.radians(bearing_deg))
        notes.append(
            f"The strongest source was at {angle_deg(measured):+.2f} degrees, and is put at {bearing_deg:+g}."
        )
        if abs(measured + true) < geometry.beamwidth < abs(measured - true) / 2:
            notes.append("That is its mirror image, so the array runs the other way: reverse `channels`.")
        else:
            delays_s = delays_s + geometry.places_m * (true - measured) / blocks[0].sound_speed_m_s
        if np.ptp(np.percentile(found.sines, [10, 90])) > geometry.beamwidth / 2:
            notes.append("It did not keep one bearing, so that correction is doubtful.")
    if len(corrections) and np.ptp(found.sines) < SEVERAL_DIRECTIONS * geometry.beamwidth:
        notes.append(
            "The sound came from one direction only, so its faint echoes may be taken for gain errors."
        )

    keys: dict[str, Any] = array.model_dump(
        exclude_unset=True,
        exclude={"start_time", "skip_s", "duration_s", "dead", "gain_db", "phase_deg", "delay_s"},
    )
    if found.reordering or array.channels:
        inputs = array.channels or list(range(sensors))
        keys["channels"] = [EMPTY if inputs[n] is None else inputs[n] for n in order]
    keys["dead"] = list(found.failed)
    given_db, given_deg, given_s = (
        np.array([table.get(n, 0.0) for n in order])
        for table in (array.gain_db, array.phase_deg, array.delay_s)
    )
    if len(corrections) or array.gain_db or array.phase_deg:
        corrections = corrections if len(corrections) else np.ones(sensors, complex)
        corrections = np.where(np.isfinite(corrections) & (corrections != 0), corrections, 1)
        phases_deg = (
            given_deg + np.degrees(np.angle(corrections)) + 90
        ) % 360 - 90  # so that reversed is +180
        gains_db = (given_db + 20 * np.log10(np.abs(corrections))).clip(-MAX_GAIN_DB, MAX_GAIN_DB)
        keys["gain_db"] = (gains_db.round(2) + 0.0).tolist()
        keys["phase_deg"] = (phases_deg.round(1) + 0.0).tolist()
    if len(found.delays_s) or (given_s + delays_s).any():
        keys["delay_s"] = [
            float(f"{delay_s:.4g}") + 0.0 for delay_s in (given_s + delays_s).clip(-MAX_DELAY_S, MAX_DELAY_S)
        ]
    comments = [
        line
        for note in notes
        for line in textwrap.wrap(note, 100, initial_indent="# ", subsequent_indent="#   ")
    ]
    return "\n".join([*comments, "[array]", *(_assignment(key, value) for key, value in keys.items())])


def _assignment(key: str, value: object) -> str:
    """As TOML, whose finite numbers and lists are also JSON's."""
    if isinstance(value, str):
        return f'{key} = "{"".join(map(_escaped, value))}"'
    text = json.dumps(value)
    if len(text) < 90 or not isinstance(value, list | tuple):
        return f"{key} = {text}"
    rows = [json.dumps(value[first : first + 10])[1:-1] for first in range(0, len(value), 10)]
    return "\n".join([f"{key} = [", *(f"    {row},  # from {10 * n}" for n, row in enumerate(rows)), "]"])


def _escaped(letter: str) -> str:
    """In ASCII, which stays UTF-8 whatever the terminal's encoding."""
    if letter in '"\\':
        return "\\" + letter
    if " " <= letter <= "~":
        return letter
    if unicodedata.category(letter) == "Cs":  # a byte of a name that is not UTF-8, which TOML cannot hold
        letter = "\N{REPLACEMENT CHARACTER}"
    return f"\\u{ord(letter):04X}" if ord(letter) < 2**16 else f"\\U{ord(letter):08X}"
