"""Writing a WAV. libsndfile would copy no chunks, and call every failure a "System error"."""

import struct
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from leadline.inputs.recording import Chunk
from leadline.inputs.sample_type import SampleType
from leadline.inputs.wav_chunks import WavChunk
from leadline.model.errors import LeadlineError

RIFF_BYTES = 2**32 - 1
_ROOM_FOR_CHUNKS = 2**25
_MOST_CHANNELS = 1024  # that libsndfile reads
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_FORMAT = struct.Struct("<HHIIHH")
_DS64 = struct.Struct("<3QI")  # RF64's sizes: of the file, of the samples, and their count
_UNSIGNED_BYTES = SampleType(np.dtype("u1"), 8, zero=128, full_scale=128)


class WavWriter:
    """Samples of one type, in as many bits as they have."""

    def __init__(self, sample_type: SampleType, channels: int, rate_hz: float) -> None:
        self._given = sample_type
        if sample_type.bits:
            self._stored = _UNSIGNED_BYTES if sample_type.bits == 8 else SampleType.counts(sample_type.bits)
        else:
            self._stored = SampleType(np.dtype("f4" if sample_type.dtype.itemsize <= 4 else "f8"))
        bits = self._stored.bits or 8 * self._stored.dtype.itemsize
        self._row_bytes = channels * bits // 8
        is_plain_rate = rate_hz == round(rate_hz) and rate_hz < 2**31
        if sample_type.dtype.kind == "c" or channels > _MOST_CHANNELS or not is_plain_rate:
            raise LeadlineError(
                f"a WAV holds up to {_MOST_CHANNELS} real channels, at a whole sample rate: write a .npy"
            )
        byte_rate = min(round(rate_hz) * self._row_bytes, RIFF_BYTES)
        coding = _PCM if self._stored.bits else _FLOAT
        self._format = _FORMAT.pack(coding, channels, round(rate_hz), byte_rate, self._row_bytes, bits)
        self.peak = 0.0  # of the finite floats that were written, as a share of full scale
        self._length = 0
        self._before: list[WavChunk] = []

    def is_described_by(self, body: bytes) -> bool:
        """Whether a recorder's own format chunk, which may say more, holds for these samples."""
        coding, channels, rate_hz, _, row_bytes, _ = _FORMAT.unpack_from(body)
        if coding == _EXTENSIBLE:
            (coding,) = struct.unpack_from("<H", body, 24)
        own_coding, own_channels, own_rate_hz, *_ = _FORMAT.unpack(self._format)
        return (coding, channels, rate_hz, row_bytes) == (
            own_coding,
            own_channels,
            own_rate_hz,
            self._row_bytes,
        )

    def start(self, file: BinaryIO, before: list[WavChunk], most_samples: int | None) -> None:
        self._before = list(before)
        if b"fmt " not in dict(before):
            self._before[:0] = self._format_chunks(needs_fact=b"fact" not in dict(before))
        if most_samples is None or most_samples * self._row_bytes > RIFF_BYTES - _ROOM_FOR_CHUNKS:
            self._before.insert(0, WavChunk(b"ds64", bytes(_DS64.size)))
        file.write(self._header(0))

    def write(self, file: BinaryIO, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            samples = self._stored.stored(self._given.rescaled(chunk, self._stored))
            if not self._stored.bits:
                self.peak = float(np.abs(samples).max(initial=self.peak, where=np.isfinite(samples)))
            numbers = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))
            if self._stored.bits == 24:
                numbers = numbers.view("u1").reshape(-1, 4)[:, :3]
            file.write(numbers.tobytes())
            self._length += len(chunk)

    def finish(self, file: BinaryIO, after: list[WavChunk]) -> None:
        file.write(bytes(self._length * self._row_bytes % 2))
        file.writelines(self._counted(chunk).packed() for chunk in after)
        header = self._header(file.tell() - 8)
        file.seek(0)
        file.write(header)

    def _format_chunks(self, *, needs_fact: bool) -> list[WavChunk]:
        if self._stored.bits:
            return [WavChunk(b"fmt ", self._format)]
        floats = WavChunk(b"fmt ", self._format + bytes(2))  # any but PCM states the size of its extension
        return [floats, WavChunk(b"fact", bytes(4))] if needs_fact else [floats]

    def _counted(self, chunk: WavChunk) -> WavChunk:
        if chunk.name != b"fact" or len(chunk.body) < 4:
            return chunk
        return WavChunk(b"fact", struct.pack("<I", min(self._length, RIFF_BYTES)) + chunk.body[4:])

    def _header(self, file_bytes: int) -> bytes:
        """RF64 only if it must be, since fewer programs read it. Its room is otherwise left as JUNK."""
        chunks, data_bytes = list(map(self._counted, self._before)), self._length * self._row_bytes
        signature, has_room = b"RIFF", chunks[0].name == b"ds64"
        if file_bytes > RIFF_BYTES:
            if not has_room:
                raise LeadlineError(
                    "there are more samples than it stated, and too many for a WAV: write a .npy"
                )
            chunks[0] = WavChunk(b"ds64", _DS64.pack(file_bytes, data_bytes, self._length, 0))
            signature, file_bytes, data_bytes = b"RF64", 2**32 - 1, 2**32 - 1
        elif has_room:
            chunks[0] = chunks[0]._replace(name=b"JUNK")
        packed = b"".join(chunk.packed() for chunk in chunks)
        return (
            struct.pack("<4sI4s", signature, file_bytes, b"WAVE")
            + packed
            + struct.pack("<4sI", b"data", data_bytes)
        )
