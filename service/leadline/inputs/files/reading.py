"""Any input by its name: a file known by its first bytes, standard input, or a GNU Radio address."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path

from leadline.inputs.files import block_file
from leadline.inputs.files.formats import gnuradio, matlab, npy, sigmf, sio, wav
from leadline.inputs.files.interleaved import SampleFormat, bytes_left, read_interleaved
from leadline.inputs.recording import READ_BYTES, Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.model.errors import LeadlineError

STANDARD_INPUT = "-"

_ADDRESSES = ("tcp://", "ipc://")
_OTHER_AUDIO = (b"fLaC", b"ID3", b"FORM", b"RIFX", b"riff", b"caff")
_FILES_ONLY = (block_file.SIGNATURE, npy.SIGNATURE, b"MATLAB ", b"fLaC")
_PACKED = (b"PK\x03\x04", b"\x1f\x8b\x08", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")  # zip and .npz, gzip, xz, zstd
_KNOWN = "WAV, FLAC, .npy, MATLAB, HDF5, SIO, SigMF or a file of blocks"


def is_live(name: str) -> bool:
    """Whether samples arrive in their own time, as from a pipe or a socket."""
    if name == STANDARD_INPUT or name.startswith(_ADDRESSES):
        return True
    return os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))


@contextmanager
def naming_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LeadlineError(f"cannot read it: {error.strerror or error}") from None


def open_input(name: str, array: ArraySettings, closing: ExitStack, warn: Warn) -> Recording | BufferedIOBase:
    """A recording, or an open file of blocks."""
    if name.startswith(_ADDRESSES):
        return gnuradio.read_gnuradio(name, *_raw_format(array, "GNU Radio sends raw samples"), warn)
    if os.path.isdir(name):
        raise LeadlineError("the folder holds no recording; for raw samples, add --sample-format")
    if Path(name).suffix.lower() in sigmf.SUFFIXES:
        return sigmf.read_sigmf(Path(name), array.sample_rate_hz, closing, warn)
    is_ours = name != STANDARD_INPUT
    file = closing.enter_context(open(name if is_ours else 0, "rb", closefd=is_ours))  # noqa: SIM115
    if bytes_left(file) is None:
        _widen_pipe(file)
        return _read_stream(file, array, warn)
    if file.peek().startswith(block_file.SIGNATURE):
        return file
    return _read_file(file, file.peek(), Path(name), array, closing, warn)


def _read_file(
    file: BufferedIOBase, head: bytes, path: Path, array: ArraySettings, closing: ExitStack, warn: Warn
) -> Recording:
    suffix = path.suffix.lower()
    if head.startswith(npy.SIGNATURE):
        return npy.read_npy(file, array.layout, warn)
    if sio.is_sio(head):
        return sio.read_sio(file, warn)
    if head.startswith(_OTHER_AUDIO):
        from leadline.inputs.files.formats.audio import (
            read_audio,  # loads libsndfile, which little else needs
        )

        return read_audio(file, closing, warn)
    if head and matlab.is_matlab(head, suffix):
        return matlab.read_matlab(file, path, array, closing, warn)
    if head and suffix in (".wav", ".flac", ".npy", ".sio") and not wav.is_wav(head):
        raise LeadlineError(f"it does not start as a {suffix} file does; rename it if it holds raw samples")
    return _read_stream(file, array, warn)


def _read_stream(file: BufferedIOBase, array: ArraySettings, warn: Warn) -> Recording:
    """What can be read from front to back: WAV, or samples with no header."""
    head = file.read(wav.HEAD_BYTES)
    if not head:
        raise LeadlineError("it is empty")
    if wav.is_wav(head):
        return wav.read_wav(file, warn)
    if head.startswith(_PACKED):
        raise LeadlineError("it is a compressed file or an archive: unpack it first")
    if head.startswith(_FILES_ONLY):
        raise LeadlineError("only WAV and raw samples can come through a pipe: name the file itself")
    reason = "it has no WAV header" if bytes_left(file) is None else f"it is not {_KNOWN}"
    return read_interleaved(file, *_raw_format(array, reason), warn, head=head)


def _widen_pipe(file: BufferedIOBase) -> None:
    """Linux's default of 64 kB is 10 ms of a large array: too little for the writer to ride out a pause."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, READ_BYTES)


def _raw_format(array: ArraySettings, reason: str) -> tuple[SampleFormat, int]:
    if array.sample_format and array.input_channels:
        return SampleFormat.named(array.sample_format), array.input_channels
    needed = {"--sample-format FORMAT": array.sample_format, "--input-channels N": array.input_channels}
    missing = " ".join(flag for flag, value in needed.items() if not value)
    raise LeadlineError(f"{reason}; for interleaved samples, add {missing}")
