"""A recording written again with new samples, and a warning for whatever the copy cannot hold."""

from collections.abc import Iterable
from pathlib import Path

from leadline.inputs.files.times import iso_time
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Chunk, Recording, Warn
from leadline.model.errors import quote
from leadline.report.copied_chunks import ChunkCopier
from leadline.report.sample_files import is_npy, whole_or_nothing, write_npy
from leadline.report.wav_file import WavWriter

_MOST_NAMED = 8
_BARE_CHUNKS = {b"fmt ", b"fact", b"ds64", b"JUNK", b"PEAK"}  # they say nothing that the samples do not


def write_copy(
    path: Path, recording: Recording, setups: list[Setup], chunks: Iterable[Chunk], warn: Warn
) -> None:
    """`chunks` stand for the stretches that `setups` hold, in the recording's own units."""
    write = _write_npy if is_npy(path) else _write_wav
    lost = write(path, recording, setups, chunks, warn)
    if names := [quote(name.decode("latin-1")) for name in sorted(lost)]:
        warn(f"these chunks are not copied: {', '.join(names[:_MOST_NAMED])}")


def _write_wav(
    path: Path, recording: Recording, setups: list[Setup], chunks: Iterable[Chunk], warn: Warn
) -> set[bytes]:
    writer = WavWriter(recording.sample_type, recording.channels, setups[0].rate_hz)
    copier = ChunkCopier(recording, setups)
    with whole_or_nothing(path) as file:
        writer.start(file, copier.before(writer), recording.length)
        writer.write(file, chunks)
        writer.finish(file, copier.after())
    if writer.peak > 1:
        warn(
            f"the samples keep their values, which reach {writer.peak:.6g} where a WAV's full scale is 1: "
            "some programs will clip them"
        )
    if recording.unused_time and not (
        recording.wav_chunks or recording.is_dated or setups[0].array.start_time
    ):
        warn(f"{recording.unused_time} is not copied: date the samples with --start-time")
    return copier.left_out


def _write_npy(
    path: Path, recording: Recording, setups: list[Setup], chunks: Iterable[Chunk], warn: Warn
) -> set[bytes]:
    with whole_or_nothing(path) as file:
        write_npy(file, recording, chunks)
    if recording.is_dated or setups[0].array.start_time:
        warn(f"a .npy holds no time: read the copy with --start-time {iso_time(setups[0].start_ns)}")
    elif recording.unused_time:
        warn(f"{recording.unused_time} is not copied: a .npy holds no time")
    if len(setups) > 1:
        warn("a .npy holds no gaps: the stretches between them are joined")
    beside = recording.wav_chunks
    if beside is None:
        return set()
    return (beside.lost | {chunk.name for chunk in beside.before + beside.after}) - _BARE_CHUNKS
