"""Files that appear only once they are whole, and samples written as WAV or .npy."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from numpy.lib import format as npy

from leadline.inputs.recording import Chunk, Recording
from leadline.model.errors import LeadlineError
from leadline.report.wav_file import WavWriter


def check_output(path: Path, suffixes: tuple[str, ...] = (".wav", ".npy"), *, overwrite: bool) -> None:
    if path.suffix.lower() not in suffixes:
        raise LeadlineError(f"the output's name ends in {' or '.join(suffixes)}, unlike {path.name}")
    if os.path.isdir(path):
        raise LeadlineError(f"cannot write {path}: it is a folder")
    if not overwrite and os.path.lexists(path):
        raise LeadlineError(f"{path} exists: add --overwrite, or choose another name")
    if not os.path.isdir(path.parent):
        raise LeadlineError(f"cannot write {path}: there is no such folder")


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[BinaryIO]:
    try:
        with tempfile.TemporaryDirectory(prefix=".leadline-partial-", dir=path.parent) as folder:
            partial = Path(folder, "partial")
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    except OSError as error:
        raise LeadlineError(f"cannot write {path}: {error.strerror or error}") from None


def write_samples(path: Path, recording: Recording, rate_hz: float) -> None:
    """The samples alone, in the format that the name asks for."""
    with whole_or_nothing(path) as file:
        if is_npy(path):
            write_npy(file, recording, recording.chunks)
        else:
            writer = WavWriter(recording.sample_type, recording.channels, rate_hz)
            writer.start(file, [], recording.length)
            writer.write(file, recording.chunks)
            writer.finish(file, [])


def is_npy(path: Path) -> bool:
    return path.suffix.lower() == ".npy"


def write_npy(file: BinaryIO, like: Recording, chunks: Iterable[Chunk]) -> None:
    """With the units, the type and the layout of a recording."""

    def write_header(samples: int) -> None:
        shape = (like.channels, samples) if like.is_channels_first else (samples, like.channels)
        descr = npy.dtype_to_descr(like.sample_type.dtype)
        npy.write_array_header_1_0(
            file, {"descr": descr, "fortran_order": like.is_channels_first, "shape": shape}
        )

    write_header(0)  # NumPy pads the header so that the axis of time can grow in place
    length = 0
    for chunk in chunks:
        file.write(like.sample_type.stored(chunk).tobytes())
        length += len(chunk)
    file.seek(0)
    write_header(length)
