"""FLAC, AIFF, Wave64 and CAF, through libsndfile."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from io import BufferedIOBase

import numpy as np
import soundfile

from leadline.inputs.recording import READ_BYTES, Chunk, Recording, Warn
from leadline.model.errors import LeadlineError, quote

_UNKNOWN_LENGTH = 2**62  # libsndfile gives more than this for a FLAC stream that states no length


def read_audio(file: BufferedIOBase, closing: ExitStack, warn: Warn) -> Recording:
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

    def chunks() -> Iterator[Chunk]:
        found, more = 0, True
        while more:
            # A read that fails does not say how far it got, but the NaNs that it leaves do.
            room = np.full((READ_BYTES // 4 // audio.channels, audio.channels), np.nan, np.float32)
            try:
                chunk = audio.read(out=room)
                more = len(chunk) > 0
            except soundfile.LibsndfileError:
                chunk, more = room[~np.isnan(room[:, -1])], False
            found += len(chunk)
            yield chunk
        if length and found < length:
            warn(f"the file is cut off or damaged: read {found} of its {length} samples")

    return Recording(
        chunks=chunks(),
        channels=audio.channels,
        is_complex=False,
        length=length,
        sample_rate_hz=audio.samplerate,
        unused_time=f"the date in its tags, {quote(audio.date)}," if audio.date else "",
    )
