"""The time in a WAV's `guan` chunk (GUANO), which holds a line of `key: value` for each field."""

from collections.abc import Iterable
from datetime import datetime

from leadline.inputs.files.times import parse_time
from leadline.inputs.recording import Mark

# Ours: each unbroken stretch's first sample, and its seconds after the Timestamp, as in "0 0, 8000 60.5".
STRETCHES = "Leadline|Stretches"
_LONGEST_S = 2**33


def guano_fields(body: bytes) -> dict[str, str]:
    lines = body.decode(errors="surrogateescape").replace("\0", "").split("\n")
    pairs = (line.partition(":") for line in lines if ":" in line)
    return {key.strip(): value.strip() for key, _, value in pairs}


def guano_start(fields: dict[str, str]) -> tuple[datetime, float]:
    """The time of the first sample, and its precision in seconds."""
    text = fields["Timestamp"]
    return parse_time(text), 0.001 if "." in text else 1


def guano_stretches(fields: dict[str, str]) -> tuple[Mark, ...]:
    pairs = (item.split() for item in fields.get(STRETCHES, "").split(",") if item)
    stretches = sorted((int(sample), float(seconds)) for sample, seconds in pairs)
    if not all(abs(seconds) < _LONGEST_S for _, seconds in stretches):
        raise ValueError
    return tuple(
        Mark(sample, round(seconds * 1e9), 1e-6, is_break=sample > 0) for sample, seconds in stretches
    )


def stretches_text(marks: Iterable[Mark]) -> str:
    return ", ".join(f"{mark.sample} {mark.time_ns / 1e9:.6f}" for mark in marks)


def guano_body(fields: dict[str, str]) -> bytes:
    """With its version first and an even length, as the format asks."""
    lines = (f"{key}: {value}\n" for key, value in ({"GUANO|Version": "1.0"} | fields).items())
    body = "".join(lines).encode(errors="surrogateescape")
    return body + b" " * (len(body) % 2)
