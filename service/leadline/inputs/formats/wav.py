"""WAV and RF64. Read here, not by libsndfile, so that pipes work and a cut-off file is noticed."""

import struct
from dataclasses import replace
from io import BufferedIOBase

from leadline.inputs.interleaved import SampleFormat, bytes_left, read_interleaved
from leadline.inputs.recording import READ_BYTES, Recording, Warn, check_channels
from leadline.model.errors import LeadlineError

HEAD_BYTES = 12

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_SIZE_WRAPS_AT = 2**32
_PLACEHOLDER_FROM = 0x7FFF_0000  # arecord, SoX and FFmpeg write sizes above this when they cannot know


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(file: BufferedIOBase, warn: Warn) -> Recording:
    """The samples of a WAV file or pipe whose first HEAD_BYTES have been read."""
    chunks: dict[bytes, bytes] = {}
    try:
        while True:
            name, size = struct.unpack("<4sI", file.read(8))
            if name == b"data":
                break
            if not any(name):  # room that a recorder set aside and never filled, perhaps gigabytes of it
                raise KeyError(name)
            padded = size + size % 2
            body = file.read(min(padded, READ_BYTES))
            if name in (b"fmt ", b"ds64"):
                chunks[name] = body
            for skipped in range(len(body), padded, READ_BYTES):
                file.read(min(padded - skipped, READ_BYTES))
        form, channels, rate_hz = _format(chunks[b"fmt "], warn)
        if size == _SIZE_WRAPS_AT - 1 and b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    except (struct.error, KeyError):
        raise LeadlineError("the WAV header is damaged, or cut off before the samples") from None
    recording = read_interleaved(file, form, channels, warn, promised_bytes=_believed(size, file, warn))
    return replace(recording, sample_rate_hz=rate_hz or None)


def _format(body: bytes, warn: Warn) -> tuple[SampleFormat, int, int]:
    coding, channels, rate_hz, _, row_bytes, bits = struct.unpack_from("<HHIIHH", body)
    if coding == _PCM and bits == 24 and row_bytes == 4 * channels:
        warn(
            "its 24-bit samples are padded to 4 bytes and are read as 32-bit, which garbles them if the "
            "recorder pads with zeros at the top: record as S24_3LE or S32_LE"
        )
    if coding == _EXTENSIBLE:
        (coding,) = struct.unpack_from("<H", body, 24)
    check_channels(channels)
    width, spare = divmod(row_bytes, channels)
    if spare or (coding, width) not in _KINDS:
        raise LeadlineError(f"the WAV coding ({coding:#x}, {8 * width} bits) is not plain PCM or float")
    return SampleFormat(_KINDS[coding, width], width), channels, rate_hz


def _believed(size: int, file: BufferedIOBase, warn: Warn) -> int | None:
    """The size of the samples, or None where the header's is no guide and they run to the end."""
    left = bytes_left(file)
    if left is None:
        return size if 0 < size < _PLACEHOLDER_FROM else None
    if left <= size or (size and left - size < _SIZE_WRAPS_AT // 2 and _chunk_follows(file, size)):
        return size
    warn("the header gives too short a length, as if the recorder was stopped: reading to the end")
    return None


def _chunk_follows(file: BufferedIOBase, size: int) -> bool:
    """Whether what comes after `size` bytes is metadata or padding, and not more samples."""
    start = file.tell()
    file.seek(size + size % 2, 1)
    after = file.read(8)
    room = bytes_left(file) or 0
    file.seek(start)
    if len(after) < 8 or after.startswith((b"ID3", b"TAG")):
        return True
    return all(32 <= letter < 127 for letter in after[:4]) and int.from_bytes(after[4:], "little") <= room
