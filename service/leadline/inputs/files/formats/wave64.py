"""The chunks of a Wave64 file, which libsndfile passes over."""

import os
import struct
from io import BufferedIOBase

from leadline.inputs.wav_chunks import LONGEST_CHUNK, WavChunk, WavChunks

_HEAD_BYTES, _CHUNK = 40, struct.Struct("<4s12sQ")
_FAMILY = bytes.fromhex("f3acd3118cd100c04f8edb8a")


def wave64_chunks(file: BufferedIOBase) -> WavChunks:
    """A Wave64 names a WAV's chunks by GUIDs that begin with their four letters."""
    chunks, start, end = WavChunks(), _HEAD_BYTES, file.seek(0, os.SEEK_END)
    while start + _CHUNK.size <= end:
        file.seek(start)
        name, family, whole_bytes = _CHUNK.unpack(file.read(_CHUNK.size))
        size = whole_bytes - _CHUNK.size
        if size < 0:
            break
        if family != _FAMILY:
            chunks.lose(name)
        elif name not in (b"fmt ", b"fact", b"data", b"harp"):
            chunks.add(WavChunk(name, file.read(min(size, LONGEST_CHUNK))), size, is_after=False)
        start += whole_bytes + -whole_bytes % 8
    return chunks
