"""Bytes that hold one sample of each channel in turn, as sound cards and most files give them."""

import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import BufferedIOBase

import numpy as np

from leadline.inputs.recording import READ_BYTES, Chunk, Recording, Warn, check_channels, cut_off
from leadline.inputs.sample_type import SampleType
from leadline.model.errors import LeadlineError, quote

_ALIASES = {
    "int8": "s8",
    "uint8": "u8",
    "int16": "s16le",
    "int24": "s24le",
    "int32": "s32le",
    "float32": "f32le",
    "float64": "f64le",
    "complex64": "cf32le",
    "complex128": "cf64le",
    "s24_3le": "s24le",
    "s24_3be": "s24be",
    "float_le": "f32le",
    "float_be": "f32be",
    "float64_le": "f64le",
    "float64_be": "f64be",
}
_NAME = re.compile(r"([rc]?)([si](?:8|16|24|32)|u(?:8|16|32)|f(?:32|64))_?(le|be)?")


@dataclass(frozen=True)
class SampleFormat:
    """`kind` and `order` are NumPy's letters; `width` is the bytes in one number, half a complex sample."""

    kind: str
    width: int
    order: str = "<"
    is_complex: bool = False

    @classmethod
    def named(cls, name: str) -> "SampleFormat":
        """The format that ALSA, FFmpeg, SigMF or NumPy calls `name`."""
        name = name.strip().lower()
        if name in ("s24_le", "s24_be"):
            raise LeadlineError("ALSA's S24_LE and S24_BE pad each sample: record as S24_3LE or S32_LE")
        match = _NAME.fullmatch(_ALIASES.get(name, name))
        if not match:
            raise LeadlineError(f"{quote(name)} is not a sample format such as s16le, s24le, f32le or cf32le")
        kind, bits = match[2][0].replace("s", "i"), int(match[2][1:])
        return cls(kind, bits // 8, ">" if match[3] == "be" else "<", match[1] == "c")

    @property
    def sample_type(self) -> SampleType:
        """Of what `decode` gives, which is about zero."""
        if self.kind == "f":
            real = SampleType(np.dtype(f"f{self.width}"))
        else:
            real = SampleType.counts(8 * self.width)
        if not self.is_complex:
            return real
        dtype = np.dtype("c8") if self.width == 3 else np.result_type(real.dtype, "c8")
        return SampleType(dtype, full_scale=real.full_scale)

    def row_bytes(self, channels: int) -> int:
        return channels * self.width * (2 if self.is_complex else 1)

    def decode(self, data: bytes, channels: int) -> Chunk:
        """Whole rows of bytes as (samples, channels)."""
        numbers: Chunk
        if self.width == 3:
            # Each sample is read with a neighbour's byte below it, which the shift discards.
            padded = b"\0" + data if self.order == "<" else data + b"\0"
            numbers = np.ndarray(len(data) // 3, f"{self.order}i4", padded, strides=3).astype(np.int32)
            numbers >>= 8
        else:
            numbers = np.frombuffer(data, f"{self.order}{self.kind}{self.width}")
        if self.kind == "u":
            numbers = (numbers ^ 2 ** (8 * self.width - 1)).view(f"i{self.width}")  # less half its range
        if self.is_complex:
            dtype = self.sample_type.dtype
            numbers = numbers.astype(np.finfo(dtype).dtype).view(dtype)
        return numbers.reshape(-1, channels)


def decode_pieces(pieces: Iterable[bytes], form: SampleFormat, channels: int, warn: Warn) -> Iterator[Chunk]:
    """Chunks from bytes that may be cut anywhere."""
    row_bytes, left_over = form.row_bytes(channels), b""
    for piece in pieces:
        data = left_over + piece
        whole = len(data) - len(data) % row_bytes
        left_over = data[whole:]
        if whole:
            yield form.decode(data[:whole], channels)
    if left_over:
        warn(f"the input ends {len(left_over)} bytes into a row of {channels} channels; that row is left out")


def bytes_left(file: BufferedIOBase) -> int | None:
    """How much of a file is still to be read, or None for a pipe."""
    status = os.fstat(file.fileno())
    return max(status.st_size - file.tell(), 0) if stat.S_ISREG(status.st_mode) else None


def read_interleaved(
    file: BufferedIOBase,
    form: SampleFormat,
    channels: int,
    warn: Warn,
    *,
    promised_bytes: int | None = None,
    head: bytes = b"",
) -> Recording:
    """The samples from here to the end, or as many as a header promised. `head` was read already."""
    check_channels(channels)
    row_bytes, size = form.row_bytes(channels), bytes_left(file)
    if size is None:
        size = promised_bytes
    elif promised_bytes is not None:
        if size < promised_bytes:
            warn(cut_off(size // row_bytes, promised_bytes // row_bytes))
        size = min(size, promised_bytes) // row_bytes * row_bytes

    def pieces() -> Iterator[bytes]:
        yield head
        step, read = READ_BYTES // row_bytes * row_bytes, len(head)
        end = sys.maxsize if size is None else len(head) + size
        # Reads that end on a row's boundary are decoded without a copy.
        while piece := file.read1(min(step - read % row_bytes, end - read)):
            yield piece
            read += len(piece)

    return Recording(
        chunks=decode_pieces(pieces(), form, channels, warn),
        channels=channels,
        is_complex=form.is_complex,
        sample_type=form.sample_type,
        length=None if size is None else (len(head) + size) // row_bytes,
    )
