"""Scripps SIO: a header record, then records of one channel each, the channels in turn."""

import struct
from collections.abc import Iterator
from io import BufferedIOBase

import numpy as np

from leadline.inputs.recording import READ_BYTES, Chunk, Recording, Warn, check_channels, cut_off
from leadline.inputs.sample_type import SampleType
from leadline.model.errors import LeadlineError

HEADER_BYTES = 32

_BYTE_ORDERS = {struct.pack(f"{order}I", 32677): order for order in "<>"}
_WIDTHS = (2, 4)
_MAX_ROUND_BYTES = 2**26  # one record of every channel is held at once; real records are a few kilobytes


def is_sio(head: bytes) -> bool:
    order = _BYTE_ORDERS.get(head[28:32])
    return order is not None and struct.unpack_from(f"{order}I", head, 16)[0] in _WIDTHS


def read_sio(file: BufferedIOBase, warn: Warn) -> Recording:
    header = file.read(HEADER_BYTES)
    order = _BYTE_ORDERS[header[28:32]]
    _, _, record_bytes, channels, width, is_real, promised, _ = struct.unpack(f"{order}8I", header)
    check_channels(channels)
    round_bytes = record_bytes * channels
    if record_bytes < HEADER_BYTES or record_bytes % width or round_bytes > _MAX_ROUND_BYTES:
        raise LeadlineError(f"the SIO header is damaged: it gives records of {record_bytes} bytes")

    per_record = record_bytes // width
    length = min(promised, max(file.seek(0, 2) - record_bytes, 0) // round_bytes * per_record)
    if length < promised:
        warn(cut_off(length, promised))

    file.seek(record_bytes)
    dtype = order + _number_type(width, bool(is_real), file.read(min(round_bytes, READ_BYTES)), order, warn)

    def chunks() -> Iterator[Chunk]:
        file.seek(record_bytes)
        step = max(READ_BYTES // round_bytes, 1) * per_record
        for first in range(0, length, step):
            wanted = min(step, length - first)
            data = file.read(-(-wanted // per_record) * round_bytes)
            records = np.frombuffer(data, dtype).reshape(-1, channels, per_record)
            yield records.transpose(1, 0, 2).reshape(channels, -1).T[:wanted]

    return Recording(
        chunks=chunks(),
        channels=channels,
        is_complex=False,
        sample_type=SampleType.of_matrix(dtype),
        length=length,
    )


def _number_type(width: int, is_real: bool, start: bytes, order: str, warn: Warn) -> str:
    """As the header says, unless the samples cannot be that."""
    if width == 2:
        if is_real:
            warn("the header says that its samples are real numbers, but they have 2 bytes: read as integers")
        return "i2"
    # Integers of both signs read as floats are NaN or vanishingly small, as no real samples are.
    floats = np.frombuffer(start, order + "f4", len(start) // 4)
    with np.errstate(invalid="ignore"):
        is_plain = ((np.abs(floats) > 1e-15) & (np.abs(floats) < 1e15))[floats != 0]
    if not is_real and is_plain.size and is_plain.all() and (floats < 0).any():
        warn("the header says that its samples are integers, but they look like floats, and are read so")
        return "f4"
    return "f4" if is_real else "i4"
