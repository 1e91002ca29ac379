"""FLAC, AIFF, Wave64 and CAF, through libsndfile."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from io import BufferedIOBase

import numpy as np
import soundfile

from leadline.inputs.files.formats.wav_times import with_times
from leadline.inputs.files.formats.wave64 import wave64_chunks
from leadline.inputs.recording import READ_BYTES, Chunk, Recording, Warn
from leadline.inputs.sample_type import SampleType
from leadline.inputs.wav_chunks import WavChunk, WavChunks
from leadline.model.errors import LeadlineError, quote

_UNKNOWN_LENGTH = 2**62  # libsndfile gives more than this for a FLAC stream that states no length
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_BITS |= {"ALAC_16": 16, "ALAC_20": 24, "ALAC_24": 24, "ALAC_32": 32}
_TAGS = {"title": b"INAM", "artist": b"IART", "comment": b"ICMT", "date": b"ICRD", "copyright": b"ICOP"}


def read_audio(file: BufferedIOBase, closing: ExitStack, warn: Warn) -> Recording:
    beside = wave64_chunks(file) if file.read(4) == b"riff" else None
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:
        # By name where it has one: on Windows the library may not share our file descriptors.
        name = getattr(file, "name", None)
        audio = closing.enter_context(
            soundfile.SoundFile(
                name if isinstance(name, str) and sys.platform == "win32" else os.dup(file.fileno())
            )
        )
    except soundfile.LibsndfileError as error:
        raise LeadlineError(f"libsndfile cannot open it: {error.error_string}") from None
    length = audio.frames if 0 < audio.frames < _UNKNOWN_LENGTH else None

    bits = _BITS.get(audio.subtype)
    sample_type = SampleType(np.dtype("f8" if bits == 32 or audio.subtype == "DOUBLE" else "f4"), bits)

    def chunks() -> Iterator[Chunk]:
        found, more = 0, True
        while more:
            # A read that fails does not say how far it got, but the NaNs that it leaves do.
            room = np.full((READ_BYTES // 4 // audio.channels, audio.channels), np.nan, sample_type.dtype)
            try:
                chunk = audio.read(out=room)
                more = len(chunk) > 0
            except soundfile.LibsndfileError:
                chunk, more = room[~np.isnan(room[:, -1])], False
            found += len(chunk)
            yield chunk
        if length and found < length:
            warn(f"the file is cut off or damaged: read {found} of its {length} samples")

    recording = Recording(
        chunks=chunks(),
        channels=audio.channels,
        is_complex=False,
        sample_type=sample_type,
        length=length,
        sample_rate_hz=audio.samplerate,
        unused_time=f"the date in its tags, {quote(audio.date)}," if audio.date else "",
        wav_chunks=beside or _tags(audio),
    )
    return with_times(recording, beside.by_name(), warn) if beside else recording


def _tags(audio: soundfile.SoundFile) -> WavChunks:
    """As a WAV lists them."""
    tags = [
        WavChunk(name, text.encode() + b"\0") for key, name in _TAGS.items() if (text := getattr(audio, key))
    ]
    return WavChunks(
        after=[WavChunk(b"LIST", b"INFO" + b"".join(tag.packed() for tag in tags))] if tags else []
    )
