"""WAV and RF64. Read here, not by libsndfile, so that pipes work and a cut-off file is noticed."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from io import BufferedIOBase

from leadline.inputs.files.formats.wav_times import with_times
from leadline.inputs.files.interleaved import SampleFormat, bytes_left, read_interleaved
from leadline.inputs.files.joining import one_after_another
from leadline.inputs.recording import READ_BYTES, Chunk, Recording, Warn, check_channels
from leadline.inputs.wav_chunks import LONGEST_CHUNK, WavChunk, WavChunks
from leadline.model.errors import LeadlineError

HEAD_BYTES = 12

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_SIGNATURES = (b"RIFF", b"RF64", b"BW64")
_SIZE_WRAPS_AT = 2**32
_PLACEHOLDER_FROM = 0x7FFF_0000  # arecord, SoX and FFmpeg write sizes above this when they cannot know


def is_wav(head: bytes) -> bool:
    return head[:4] in _SIGNATURES and head[8:12] == b"WAVE"


@dataclass
class _Header:
    chunks: WavChunks
    size: int  # of the samples, in bytes

    @property
    def format(self) -> bytes:
        return dict(self.chunks.before)[b"fmt "][:16]


def read_wav(file: BufferedIOBase, warn: Warn) -> Recording:
    """The samples of a WAV file or pipe whose first HEAD_BYTES have been read, and of any joined to it."""
    header = _read_header(file)
    form, channels, rate_hz = _format(header.chunks.by_name(), warn)
    row_bytes, size = form.row_bytes(channels), _believed(header.size, file, warn)
    first = replace(
        read_interleaved(file, form, channels, warn, promised_bytes=size),
        sample_rate_hz=rate_hz or None,
        wav_chunks=header.chunks,
        is_one_wav=True,
    )

    def following(size: int | None, before: _Header) -> _Header | None:
        """Reads on from the end of some samples, adding the chunks that come after them to `before`."""
        if size is None or not _read_trailer(file, size, before.chunks, warn):
            return None
        with suppress(LeadlineError):
            if (later := _read_header(file)).format == header.format:
                return later
        warn("another WAV is joined to its end, and is left out: it is damaged, or has another format")
        return None

    def piped() -> Iterator[Chunk]:
        yield from first.chunks
        left, last = size, header
        while later := following(left, last):
            warn("another WAV follows, and is read as the same recording")
            left, last = _believed(later.size, file, warn), later
            yield from read_interleaved(file, form, channels, warn, promised_bytes=left).chunks

    if bytes_left(file) is None:
        return replace(with_times(first, header.chunks.by_name(), warn), chunks=piped(), may_go_on=True)

    starts: list[tuple[int, Recording]] = []
    part, last = first, header
    while True:
        start = file.tell()
        file.seek(min(size or 0, bytes_left(file) or 0), 1)
        later = following(size, last)
        starts.append((start, with_times(part, last.chunks.by_name(), warn)))
        if later is None:
            break
        size, last = _believed(later.size, file, warn), later
        part = replace(first, length=read_interleaved(file, form, channels, warn, promised_bytes=size).length)
    file.seek(starts[0][0])
    if len(starts) == 1:
        return starts[0][1]
    warn(f"it holds {len(starts)} WAVs joined end to end, which are read as one recording")

    def joined() -> Iterator[Chunk]:
        for start, part in starts:
            file.seek(start)
            size = (part.length or 0) * row_bytes
            yield from read_interleaved(file, form, channels, warn, promised_bytes=size).chunks

    return replace(one_after_another([part for _, part in starts], rate_hz or None), chunks=joined())


def _read_header(file: BufferedIOBase) -> _Header:
    chunks = WavChunks()
    try:
        while True:
            name, size = struct.unpack("<4sI", file.read(8))
            if name == b"data":
                break
            if not any(name):  # room that a recorder set aside and never filled, perhaps gigabytes of it
                raise KeyError(name)
            chunks.add(_read_chunk(file, name, size), size, is_after=False)
        bodies = chunks.by_name()
        _format(bodies, lambda _: None)
        if size == _SIZE_WRAPS_AT - 1 and b"ds64" in bodies:
            (size,) = struct.unpack_from("<Q", bodies[b"ds64"], 8)
    except (struct.error, KeyError):
        raise LeadlineError("the WAV header is damaged, or cut off before the samples") from None
    return _Header(chunks, min(size, 2**62))


def _read_chunk(file: BufferedIOBase, name: bytes, size: int) -> WavChunk:
    """Reads all of it, and gives as much as may be held."""
    left = size + size % 2
    body = file.read(min(left, LONGEST_CHUNK))
    chunk = WavChunk(name, body[:size])
    while (left := left - len(body)) and (body := file.read(min(left, READ_BYTES))):
        pass
    return chunk


def _read_trailer(file: BufferedIOBase, size: int, chunks: WavChunks, warn: Warn) -> bool:
    """Reads the chunks after `size` bytes of samples. True if it has come to the head of another WAV."""
    head = file.read(8 + size % 2)
    if size % 2:  # some writers leave out the padding
        head = head[1:] if head[:1] == b"\0" else head
    while _is_chunk(head[:8]):
        if head[:4] in _SIGNATURES:
            return is_wav(head + file.read(HEAD_BYTES - len(head)))
        if len(head) > 8:
            return False
        if head[:4] == b"data":
            warn("it has a second chunk of samples, which is left out")
        chunk_size = int.from_bytes(head[4:], "little")
        chunks.add(_read_chunk(file, head[:4], chunk_size), chunk_size, is_after=True)
        head = file.read(8)
    if bytes_left(file) is None and len(head) >= 8 and not head.startswith((b"ID3", b"TAG")):
        warn("more comes after the length that its header gives, and is left out")
    return False


def _is_chunk(head: bytes) -> bool:
    return len(head) == 8 and all(32 <= letter < 127 for letter in head[:4])


def _format(chunks: dict[bytes, bytes], warn: Warn) -> tuple[SampleFormat, int, int]:
    body = chunks[b"fmt "]
    coding, channels, rate_hz, _, row_bytes, bits = struct.unpack_from("<HHIIHH", body)
    if coding == _PCM and bits == 24 and row_bytes == 4 * channels:
        warn(
            "its 24-bit samples are padded to 4 bytes and are read as 32-bit, which garbles them if the "
            "recorder pads with zeros at the top: record as S24_3LE or S32_LE"
        )
    if coding == _EXTENSIBLE:
        (coding,) = struct.unpack_from("<H", body, 24)
    if coding == _FLOAT and b"harp" in chunks:  # Triton marks its 32-bit integers so
        coding = _PCM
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
    if left <= size or _chunk_follows(file, size, is_near_end=size > 0 and left - size < _SIZE_WRAPS_AT // 2):
        return size
    warn("the header gives too short a length, as if the recorder was stopped: reading to the end")
    return None


def _chunk_follows(file: BufferedIOBase, size: int, *, is_near_end: bool) -> bool:
    """Whether what comes after `size` bytes is metadata, padding or another WAV, and not more samples."""
    start = file.tell()
    file.seek(size, 1)
    head = file.read(HEAD_BYTES + 1)
    room = (bytes_left(file) or 0) + len(head) - 8 - size % 2
    file.seek(start)
    after = head[size % 2 :]
    if is_wav(head) or is_wav(after):
        return True
    if len(after) < 8 or after.startswith((b"ID3", b"TAG")):
        return is_near_end
    return is_near_end and _is_chunk(after[:8]) and int.from_bytes(after[4:8], "little") <= room
