"""Samples written as WAV or .npy, under a temporary name until they are whole."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.lib import format as npy
from numpy.typing import NDArray

from leadline.model.errors import LeadlineError

Chunk = NDArray[Any]

_RIFF_BYTES = 2**32 - 2**16  # less room for the header
_MOST_WAV_CHANNELS = 1024


def check_output(path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() not in (".wav", ".npy"):
        raise LeadlineError(f"the output's name ends in .wav or .npy, unlike {path.name}")
    if not overwrite and os.path.lexists(path):
        raise LeadlineError(f"{path} exists: add --overwrite, or choose another name")
    if not os.path.isdir(path.parent):
        raise LeadlineError(f"cannot write {path}: there is no such folder")


def write_samples(
    path: Path,
    chunks: Iterable[Chunk],
    rate_hz: float,
    length: int | None,
    *,
    bits: int | None = None,
    channels_first: bool = False,
) -> None:
    """(samples, channels) chunks. `bits` are those that integer samples really use. A .npy file is
    (channels, samples) if `channels_first`.
    """
    chunks = iter(chunks)
    if (first := next(chunks, None)) is None:
        raise LeadlineError("it holds no samples")
    with _whole_or_nothing(path) as partial:
        if path.suffix.lower() == ".npy":
            _write_npy(partial, first, chunks, channels_first)
        else:
            _write_wav(partial, first, chunks, rate_hz, length, bits)


@contextmanager
def _whole_or_nothing(path: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix=".leadline-partial-", dir=path.parent) as folder:
            yield (partial := Path(folder, "samples"))
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(path)
    except (OSError, soundfile.SoundFileError) as error:
        raise LeadlineError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def _write_npy(path: Path, first: Chunk, rest: Iterator[Chunk], channels_first: bool) -> None:
    def write_header(samples: int) -> None:
        shape = (first.shape[1], samples) if channels_first else (samples, first.shape[1])
        npy.write_array_header_1_0(
            file, {"descr": npy.dtype_to_descr(first.dtype), "fortran_order": channels_first, "shape": shape}
        )

    with path.open("wb") as file:
        write_header(0)  # NumPy pads the header so that the axis of time can grow in place
        written = sum(
            file.write(chunk.astype(first.dtype, copy=False).tobytes()) for chunk in chain([first], rest)
        )
        file.seek(0)
        write_header(written // first[0].nbytes)


def _write_wav(
    path: Path, first: Chunk, rest: Iterator[Chunk], rate_hz: float, length: int | None, bits: int | None
) -> None:
    channels, kind = first.shape[1], first.dtype.kind
    if kind == "c" or channels > _MOST_WAV_CHANNELS or rate_hz != round(rate_hz) or rate_hz >= 2**31:
        raise LeadlineError(
            f"a WAV holds up to {_MOST_WAV_CHANNELS} real channels, at a whole sample rate: write a .npy"
        )
    # libsndfile takes whole numbers from the top of their type, so that they are stored unchanged.
    if kind == "i" and first.itemsize <= 4:
        subtype, dtype, factor = (
            ("PCM_16", "i2", 1)
            if first.itemsize <= 2
            else ("PCM_24", "i4", 256)
            if bits == 24
            else ("PCM_32", "i4", 1)
        )
    else:
        subtype, dtype, factor = (
            ("FLOAT", "f4", 1) if first.itemsize <= 4 and first.dtype != "u4" else ("DOUBLE", "f8", 1)
        )
    is_large = length is None or length * channels * np.dtype(dtype).itemsize > _RIFF_BYTES
    with soundfile.SoundFile(
        path, "w", round(rate_hz), channels, subtype, format="RF64" if is_large else "WAV"
    ) as file:
        for chunk in chain([first], rest):
            file.write(
                (chunk.clip(-(2**23), 2**23 - 1) * factor if factor > 1 else chunk).astype(dtype, copy=False)
            )
