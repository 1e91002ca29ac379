"""GNU Radio's ZeroMQ PUB sink: an optional key frame, then a frame of raw items."""

import struct
from collections.abc import Iterator

from leadline.inputs.files.interleaved import SampleFormat
from leadline.inputs.recording import Chunk, Recording, Warn
from leadline.messages.transport.inbox import Inbox
from leadline.model.errors import LeadlineError

_TAG_HEADER = struct.Struct("<HBQQ")  # magic, version, offset, number of tags
_TAG_MAGIC, _TAG_VERSIONS = 0x5FF0, (1, 2)
_WAITING_BYTES = 32 * 2**20  # a thousand frames of the usual size
_SILENCE_S = 5  # a running flowgraph sends many frames a second


def read_gnuradio(address: str, form: SampleFormat, channels: int, warn: Warn) -> Recording:
    row_bytes = form.row_bytes(channels)

    def chunks() -> Iterator[Chunk]:
        with Inbox(address, _WAITING_BYTES) as inbox:
            for count, frames in enumerate(_messages(inbox, warn)):
                items = frames[-1]
                is_ragged = len(items) % row_bytes != 0
                if len(frames) > 2:
                    raise LeadlineError(
                        f"a message has {len(frames)} frames, so this is not a GNU Radio sink"
                    )
                # Samples may spell the header by chance, so it is sought only where there is reason to.
                if (is_ragged or not count) and _has_tags(items):
                    raise LeadlineError(
                        "the sink sends stream tags, which are not read: set its Pass Tags to No"
                    )
                # Part of a row would shift every channel, since a subscriber may join at any frame.
                if is_ragged:
                    raise LeadlineError(
                        f"a frame of {len(items)} bytes is not whole rows of {channels} channels: set the "
                        "sink's Vec Length to the channel count; check --input-channels and --sample-format"
                    )
                yield form.decode(items, channels)

    return Recording(
        chunks=chunks(), channels=channels, is_complex=form.is_complex, sample_type=form.sample_type
    )


def _messages(inbox: Inbox, warn: Warn) -> Iterator[list[bytes]]:
    while True:
        if not (frames := inbox.receive(_SILENCE_S)):
            warn(f"no samples for {_SILENCE_S:g} s, still waiting: is the flowgraph running at this address?")
        while not frames:
            frames = inbox.receive(_SILENCE_S)
        yield frames


def _has_tags(frame: bytes) -> bool:
    if len(frame) < _TAG_HEADER.size:
        return False
    magic, version, _, tags = _TAG_HEADER.unpack_from(frame)
    return bool(magic == _TAG_MAGIC and version in _TAG_VERSIONS and tags < len(frame))
