"""What file names say: their order, and which of a folder's files are recordings."""

import os
import re
from collections.abc import Iterable

_AUDIO_SUFFIXES = (".wav", ".w64", ".rf64", ".flac", ".aif", ".aiff", ".caf")
_DATA_SUFFIXES = (".npy", ".mat", ".h5", ".hdf5", ".sio", ".sigmf", ".sigmf-meta", ".leadline")
_RAW_SUFFIXES = (".raw", ".pcm", ".bin", ".dat")


def natural_order(names: Iterable[str]) -> list[str]:
    """With numbers by their value, so that 2 comes before 10."""

    def key(name: str) -> list[tuple[int, str]]:
        parts = re.split(r"([0-9]{1,30})", name.casefold())
        return [(int(part), "") if n % 2 else (0, part) for n, part in enumerate(parts)]

    return sorted(sorted(names), key=key)


def recordings_in(folder: str, *, raw: bool) -> tuple[list[str], list[str]]:
    """The folder's recordings in natural order, and the names of whatever else is in it."""
    suffixes = _AUDIO_SUFFIXES + _DATA_SUFFIXES + _RAW_SUFFIXES * raw
    found, others = [], []
    for name in natural_order(os.listdir(folder)):
        path = os.path.join(folder, name)
        if name.startswith(".") or name.lower().endswith(".sigmf-data"):  # hidden, or read by its other half
            continue
        if name.lower().endswith(suffixes) and not os.path.isdir(path):
            found.append(path)
        else:
            others.append(name)
    return found, others
