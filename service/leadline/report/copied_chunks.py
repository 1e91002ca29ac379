"""A recorder's chunks for a copy of its samples: kept where they are still true, and else mended or named."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta

from leadline.inputs.files.formats.bext import bext_moved
from leadline.inputs.files.formats.guano import (
    STRETCHES,
    guano_body,
    guano_fields,
    guano_start,
    stretches_text,
)
from leadline.inputs.files.formats.wav_times import UNREADABLE
from leadline.inputs.files.stretches import first_time_ns
from leadline.inputs.files.times import utc_moment
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Mark, Recording
from leadline.inputs.wav_chunks import WavChunk, WavChunks
from leadline.report.wav_file import WavWriter

_UNNEEDED = (b"ds64", b"PEAK")  # sizes and peaks, which a program finds from the samples
_OF_THE_OLD_SAMPLES = (b"data", b"levl", b"MD5 ")  # more of them, their envelope and their checksum
_OF_THE_OLD_START = (b"cue ", b"plst", b"smpl", b"r64m", b"auxi", b"wamd")  # places and times
_IXML_START = re.compile(rb"<(TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_\w+|BWF_TIME_REFERENCE_\w+)>[^<]*</\1>")


@dataclass
class ChunkCopier:
    """For the stretches of `recording` that `setups` hold, one after another."""

    recording: Recording
    setups: list[Setup]
    left_out: set[bytes] = field(default_factory=set)

    def before(self, writer: WavWriter) -> list[WavChunk]:
        """The chunks that go before the samples. Left in their places, they keep a HARP's offsets true."""
        chunks = self._mended(self._chunks.before)
        if self._is_whole:
            return chunks
        return [chunk for chunk in chunks if chunk.name != b"fmt " or writer.is_described_by(chunk.body)]

    def after(self) -> list[WavChunk]:
        """Once the samples have been read: only then does a live input have its start and its last chunks."""
        self.left_out |= self._chunks.lost
        chunks = [chunk for chunk in self._mended(self._chunks.after) if chunk.name != b"fmt "]
        if not self._is_as_stated and (fields := self._guano()):
            chunks.append(WavChunk(b"guan", guano_body(fields)))
        return chunks

    @property
    def _chunks(self) -> WavChunks:
        return self.recording.wav_chunks or WavChunks()

    @property
    def _moved_s(self) -> float:
        return self.setups[0].stretch.since_ns / 1e9

    @property
    def _is_whole(self) -> bool:
        """Whether the copy holds each sample of one WAV, in its place."""
        first, last = self.setups[0], self.setups[-1]
        stop, length = last.stretch.stop, self.recording.length
        has_end = stop is None or (length is not None and stop >= length)
        has_rate = first.rate_hz == self.recording.sample_rate_hz
        return self.recording.is_one_wav and first.stretch.first == 0 and has_end and has_rate

    @property
    def _is_as_stated(self) -> bool:
        """Whether the chunks, unchanged, give the copy its times."""
        array = self.setups[0].array
        return self._is_whole and not (array.start_time or array.time_from_name or array.time_zone)

    def _mended(self, chunks: list[WavChunk]) -> list[WavChunk]:
        kept = []
        for name, body in chunks:
            if name in _UNNEEDED or (name == b"guan" and not self._is_as_stated):
                continue
            if self._is_outdated(name, body):
                self.left_out.add(name)
            else:
                kept.append(WavChunk(name, self._moved(name, body)))
        return kept

    def _is_outdated(self, name: bytes, body: bytes) -> bool:
        if name == b"harp":
            return not self._is_whole
        is_of_start = name in _OF_THE_OLD_START or (name == b"LIST" and body.startswith(b"adtl"))
        return name in _OF_THE_OLD_SAMPLES or (is_of_start and self._moved_s != 0)

    def _moved(self, name: bytes, body: bytes) -> bytes:
        rate_hz = self.setups[0].rate_hz
        stated_hz = self.recording.sample_rate_hz or rate_hz
        if not self._moved_s and rate_hz == stated_hz:
            return body
        if name == b"iXML":  # it only repeats what bext says
            return _IXML_START.sub(b"", body)
        if name == b"bext":
            with suppress(*UNREADABLE):
                return bext_moved(body, self._moved_s, stated_hz, rate_hz)
        return body

    def _guano(self) -> dict[str, str]:
        """GUANO is the one chunk that states a zone, and has room for our list of stretches."""
        recording, first = self.recording, self.setups[0]
        fields = guano_fields(self._chunks.by_name().get(b"guan", b""))
        fields.pop(STRETCHES, None)
        if not self._is_whole:
            fields.pop("Length", None)
        stated = None
        with suppress(*UNREADABLE):
            stated, _ = guano_start(fields)
        start = None
        if recording.is_dated or first.array.start_time:
            start = utc_moment(first.start_ns).astimezone((stated and stated.tzinfo) or first.array.zone)
        elif recording.has_local_time:
            start_ns = first_time_ns(recording, first.rate_hz) + first.stretch.since_ns
            start = utc_moment(start_ns).replace(tzinfo=None)
        elif stated:  # it came after the samples of a pipe
            start = stated + timedelta(seconds=self._moved_s)
        if start:
            is_fine = recording.marks and recording.marks[0].precision_s < 1  # its digits tell its precision
            fields["Timestamp"] = start.isoformat(timespec="microseconds" if is_fine else "auto")
        if start or len(self.setups) > 1:
            fields[STRETCHES] = stretches_text(_stretch_marks(self.setups))
        return fields


def _stretch_marks(setups: list[Setup]) -> list[Mark]:
    """Where each stretch begins in the copy, and how long after the first."""
    marks, sample = [], 0
    for setup in setups:
        marks.append(Mark(sample, setup.stretch.since_ns - setups[0].stretch.since_ns, 0))
        sample += setup.stretch.length or 0
    return marks
