"""The chunks that a recorder wrote beside a WAV's samples."""

from dataclasses import dataclass, field
from typing import NamedTuple

LONGEST_CHUNK = 2**22  # holds the longest list of a HARP
_MOST_BYTES = 2**24
_MOST_CHUNKS = 1000


class WavChunk(NamedTuple):
    name: bytes
    body: bytes

    def packed(self) -> bytes:
        return self.name + len(self.body).to_bytes(4, "little") + self.body + bytes(len(self.body) % 2)


@dataclass
class WavChunks:
    """In their order. Those `after` the samples of a pipe are known once it has been read."""

    before: list[WavChunk] = field(default_factory=list)
    after: list[WavChunk] = field(default_factory=list)
    lost: set[bytes] = field(default_factory=set)  # the names of those that are not held
    held_bytes: int = 0

    def add(self, chunk: WavChunk, size: int, *, is_after: bool) -> None:
        """`size` is what the chunk states, which may be more than was read of it."""
        has_room = self.held_bytes + size <= _MOST_BYTES and len(self.before) + len(self.after) < _MOST_CHUNKS
        if has_room and size <= LONGEST_CHUNK:
            (self.after if is_after else self.before).append(chunk)
            self.held_bytes += size
        else:
            self.lose(chunk.name)

    def lose(self, name: bytes) -> None:
        if len(self.lost) < _MOST_CHUNKS:
            self.lost.add(name)

    def by_name(self) -> dict[bytes, bytes]:
        """The last of each name, or all LISTs together."""
        chunks = [*self.before, *self.after]
        lists = b"".join(body for name, body in chunks if name == b"LIST")
        return dict(chunks) | {b"LIST": lists}
