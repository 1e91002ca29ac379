"""Leadline's own file of blocks, which only ever grows. The format is in docs/recordings.md."""

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from io import BufferedIOBase
from pathlib import Path
from typing import Self

from leadline.inputs.recording import Progress, Warn
from leadline.messages import wire
from leadline.model.errors import LeadlineError
from leadline.model.kinds import AnyBlock

SIGNATURE = b"LEADLINE"
VERSION = 1

_START = SIGNATURE + struct.pack("<I", VERSION)
_MARK = b"\xb1BLK"
_ENTRY = struct.Struct("<4s3II")  # the mark, the three frames' lengths, and the frames' CRC-32
_MAX_FRAME_BYTES = (256, wire.MAX_HEADER_BYTES, wire.MAX_FRAME_BYTES)
_SEARCH_BYTES = 2**13  # read for each false mark, so it is small


class BlockWriter:
    """Adds blocks to a file, each handed to the system at once so that a kill loses at most one."""

    def __init__(self, path: Path, *, append: bool = False) -> None:
        self._path = path
        try:
            self._file = path.open("a+b" if append else "x+b", buffering=0)
        except FileExistsError:
            raise LeadlineError(f"{path} exists: add --append to add to it, or choose another name") from None
        except OSError as error:
            raise LeadlineError(f"cannot write {path}: {error.strerror}") from None
        try:
            self._file.seek(0)
            start = self._file.read(len(_START))
            if not _START.startswith(start):
                raise LeadlineError(f"{path} is not a version {VERSION} file of blocks, so it is left alone")
            self._write(_START[len(start) :])
        except BaseException:
            self._file.close()
            raise

    def write(self, frames: Sequence[wire.Frame]) -> None:
        """Add one block, as the three frames in which it arrived."""
        body = b"".join(frames)
        self._write(_ENTRY.pack(_MARK, *map(len, frames), zlib.crc32(body)) + body)

    def _write(self, data: bytes) -> None:
        left = memoryview(data)
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            raise LeadlineError(
                f"cannot write {self._path}: {error.strerror}; the blocks before this one are safe"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            try:
                os.fsync(self._file.fileno())
            except OSError as failure:
                raise LeadlineError(f"cannot finish writing {self._path}: {failure.strerror}") from None


def read_block_file(file: BufferedIOBase, warn: Warn, progress: Progress) -> Iterator[AnyBlock]:
    """Every whole block, stepping over any that was torn or has been damaged."""
    start = file.read(len(_START))
    if not _START.startswith(start):
        version = int.from_bytes(start[len(SIGNATURE) :], "little")
        raise LeadlineError(f"this file of blocks has format version {version}; upgrade Leadline to read it")
    position, end, found = len(_START), file.seek(0, 2), 0
    while position < end:
        file.seek(position)
        block = _read_entry(file, end)
        following = file.tell() if block else _next_mark(file, position + 1, end)
        if block:
            found += 1
            progress(min(following / end, 1))
            yield block
        elif following == end:
            warn(f"the file is cut off: the {end - position} bytes after its last whole block are left out")
        else:
            warn(f"{following - position} bytes from byte {position} are not a whole block, and are left out")
        position = following
    if not found:
        raise LeadlineError("the file holds no whole block")


def _read_entry(file: BufferedIOBase, end: int) -> AnyBlock | None:
    try:
        mark, *lengths, checksum = _ENTRY.unpack(file.read(_ENTRY.size))
        if mark != _MARK or any(
            length > limit for length, limit in zip(lengths, _MAX_FRAME_BYTES, strict=True)
        ):
            return None
        # A false entry is known before its samples are read, since it may claim megabytes of them.
        frames = [file.read(length) for length in lengths[:2]]
        if not frames[0].startswith(wire.topic(wire.BLOCKS)) or file.tell() + lengths[2] > end:
            return None
        frames.append(file.read(lengths[2]))
        return wire.decode_block(frames) if zlib.crc32(b"".join(frames)) == checksum else None
    except (struct.error, LeadlineError):
        return None


def _next_mark(file: BufferedIOBase, start: int, end: int) -> int:
    for offset in range(start, end, _SEARCH_BYTES):
        file.seek(offset)
        if (index := file.read(_SEARCH_BYTES + len(_MARK) - 1).find(_MARK)) >= 0:
            return offset + index
    return end
