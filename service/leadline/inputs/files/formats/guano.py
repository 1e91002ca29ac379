"""The time in a WAV's `guan` chunk (GUANO), which holds a line of `key: value` for each field."""

from datetime import datetime

from leadline.inputs.files.times import parse_time


def guano_fields(body: bytes) -> dict[str, str]:
    lines = body.decode(errors="surrogateescape").replace("\0", "").split("\n")
    pairs = (line.partition(":") for line in lines if ":" in line)
    return {key.strip(): value.strip() for key, _, value in pairs}


def guano_start(fields: dict[str, str]) -> tuple[datetime, float]:
    """The time of the first sample, and its precision in seconds."""
    text = fields["Timestamp"]
    return parse_time(text), 0.001 if "." in text else 1
