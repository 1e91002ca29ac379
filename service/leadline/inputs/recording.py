"""What every format is read into: a stream of (samples, channels) chunks, and what is known of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.inputs.sample_type import DOUBLES, SampleType
from leadline.inputs.wav_chunks import WavChunks
from leadline.model.errors import LeadlineError

MAX_INPUT_CHANNELS = 4096  # a recorder may carry several arrays, of which `channels` picks one
READ_BYTES = 2**20  # large enough to hide the cost of a read, small enough to stay in cache

Chunk = NDArray[Any]
Warn = Callable[[str], None]
Progress = Callable[[float], None]  # told the share of the input that has been read


@dataclass(frozen=True, slots=True)
class Mark:
    """The time that is stated for one sample. `is_break` says that samples before it are missing."""

    sample: int
    time_ns: int
    precision_s: float
    is_break: bool = False


@dataclass(frozen=True, kw_only=True)
class Recording:
    """`chunks` are (samples, channels), cut anywhere. None stands for what the input does not say."""

    chunks: Iterable[Chunk]
    channels: int
    is_complex: bool
    sample_type: SampleType = DOUBLES
    length: int | None = None
    may_go_on: bool = False  # past its length, as when another WAV follows in a pipe
    sample_rate_hz: float | None = None
    centre_frequency_hz: float | None = None
    marks: tuple[Mark, ...] = ()  # in the order of their samples
    is_dated: bool = False  # the marks are in UTC. If not, only their differences count
    has_local_time: bool = False  # its own marks were read off a clock whose zone it does not state
    unused_time: str = ""  # names a time that the file states, and that cannot date it
    wav_chunks: WavChunks | None = None  # of its file, or of the first that it was joined from
    is_one_wav: bool = False  # those chunks describe all of it
    is_channels_first: bool = False  # a matrix, as its owner sees it


def check_channels(channels: int, hint: str = "") -> int:
    if not 1 <= channels <= MAX_INPUT_CHANNELS:
        raise LeadlineError(f"an input has 1 to {MAX_INPUT_CHANNELS} channels, not {channels}{hint}")
    return channels


def cut_off(found: int, promised: int) -> str:
    return f"the file is cut off: reading the {found} of its {promised} samples that are there"


def recut(chunks: Iterable[Chunk], rows: int | Iterator[int]) -> Iterator[Chunk]:
    """The same data in pieces of `rows`, or of each of these lengths in turn, and then what is left over."""
    held: list[Chunk] = []
    lengths = repeat(rows) if isinstance(rows, int) else rows
    wanted = next(lengths)
    for chunk in chunks:
        while len(chunk) >= wanted:
            yield np.concatenate([*held, chunk[:wanted]]) if held else chunk[:wanted]
            held, chunk, wanted = [], chunk[wanted:], next(lengths)
        if len(chunk):
            held.append(chunk)
            wanted -= len(chunk)
    if held:
        yield np.concatenate(held)
