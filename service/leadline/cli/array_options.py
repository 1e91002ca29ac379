"""The flags that describe the array and its samples, which `process` and `publish` share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from leadline.cli.options import option

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Files or folders; - for standard input; or the tcp:// address of a GNU Radio PUB sink.",
        show_default=False,
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="No progress bar and no closing summary.")]

# For each key of the [array] table that has a flag: its type, flag, placeholder and help.
_PANELS: dict[str, dict[str, tuple[Any, str, str, str]]] = {
    "Array": {
        "spacing_m": (float, "--spacing", "METRES", "The distance between positions."),
        "positions_m": (
            str,
            "--positions",
            "LIST",
            "Or each one's place in metres, as in --positions=-1,0,2.5.",
        ),
        "depths_m": (str, "--depths", "LIST", "Or each one's depth, as in 90,87,84 or FIRST:LAST:COUNT."),
        "ocean": (str, "--ocean", "FILE", "A TOML file of the ocean, to give range and depth."),
        "sound_speed_m_s": (float, "--sound-speed", "M/S", "The speed of sound at the array."),
        "channels": (str, "--channels", "LIST", "The input at each position, as in 47-0 or 0-9,empty,10-18."),
        "dead": (str, "--dead", "LIST", "Positions known to be dead, as in 3,7-9."),
        "stream": (str, "--stream", "NAME", "The stream's name (array)."),
    },
    "Snapshots": {
        "band_hz": (str, "--band", "LOW:HIGH", "Listen at all frequencies between (suits the array)."),
        "frequency_hz": (list[float], "--frequency", "HZ", "Or at one. Repeat it for a stream at each."),
        "window": (int, "--window", "SAMPLES", "The Hann window's length (suits the aperture)."),
        "hop": (int, "--hop", "SAMPLES", "The step between snapshots (half the window)."),
        "snapshots": (int, "--snapshots", "N", "Snapshots in a block (100)."),
    },
    "Pings": {
        "pulse": (
            str,
            "--pulse",
            "PULSE",
            "lfm:FROM_HZ:TO_HZ:SECONDS, cw:HZ:SECONDS, direct:LOW_HZ:HIGH_HZ:SECONDS, or a replica's file.",
        ),
        "ping_interval_s": (float, "--ping-interval", "SECONDS", "Between pings. Without it there is one."),
        "first_ping_s": (str, "--first-ping", "SECONDS", "After the first sample (0), or auto to hear it."),
        "moving_only": (bool, "--moving-only", "", "Take out what is the same from ping to ping."),
        "all_angles": (bool, "--all-angles", "", "Search beyond the unambiguous sector."),
    },
    "Files and times": {
        "continuous": (bool, "--continuous", "", "The files are one recording, one after another."),
        "file_per_channel": (bool, "--file-per-channel", "", "The files are its channels, in natural order."),
        "start_time": (str, "--start-time", "TIME", "Of the first sample: ISO 8601, or now."),
        "time_from_name": (str, "--time-from-name", "FORMAT", "Or each file's, as in %Y%m%d_%H%M%S."),
        "time_zone": (str, "--time-zone", "ZONE", "Of times that state none: +10:00 or Europe/Oslo (UTC)."),
        "skip_s": (float, "--skip", "SECONDS", "Pass over this much at the start."),
        "duration_s": (float, "--duration", "SECONDS", "Then read only this much."),
    },
    "Samples": {
        "sample_rate_hz": (float, "--sample-rate", "HZ", "Needed if the input does not state it."),
        "centre_frequency_hz": (float, "--centre-frequency", "HZ", "The centre of complex baseband."),
        "from_snapshots": (bool, "--from-snapshots", "", "The input holds snapshots already."),
        "variable": (str, "--variable", "NAME", "The MATLAB variable or HDF5 dataset of samples."),
        "layout": (str, "--layout", "AXES", "samples-by-channels or channels-by-samples."),
        "sample_format": (str, "--sample-format", "FORMAT", "Of raw samples: s16le, s24le, f32le, cf32le..."),
        "input_channels": (int, "--input-channels", "N", "How many channels raw samples interleave."),
    },
}


def with_array_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives `command` these flags, whose values reach it together as `array_flags`."""
    added = {
        key: Annotated[kind | None, option(flag, text, panel, metavar=placeholder or None)]
        for panel, flags in _PANELS.items()
        for key, (kind, flag, placeholder, text) in flags.items()
    }

    @wraps(command)
    def gathered(**values: Any) -> None:
        array_flags = {key: values.pop(key) for key in added}
        command(array_flags=array_flags, **values)

    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name == "array_flags":
            parameters += [parameter.replace(name=key, annotation=added[key], default=None) for key in added]
        else:
            parameters.append(parameter)
    vars(gathered)["__signature__"] = inspect.Signature(parameters)
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered
