"""Scripps SIO: a header record, then records of one channel each, the channels in turn."""

import struct
from collections.abc import Iterator
from io import BufferedIOBase

import numpy as np

from leadline.inputs.recording import READ_BYTES, Chunk, Recording, Warn, check_channels, cut_off
from leadline.model.errors import LeadlineError

HEADER_BYTES = 32

_BYTE_ORDERS = {struct.pack(f"{order}I", 32677): order for order in "<>"}
_TYPES = {2: "i2", 4: "f4"}
_MAX_ROUND_BYTES = 2**26  # one record of every channel is held at once; real records are a few kilobytes


def is_sio(head: bytes) -> bool:
    order = _BYTE_ORDERS.get(head[28:32])
    return order is not None and struct.unpack_from(f"{order}I", head, 16)[0] in _TYPES


def read_sio(file: BufferedIOBase, warn: Warn) -> Recording:
    header = file.read(HEADER_BYTES)
    order = _BYTE_ORDERS[header[28:32]]
    _, _, record_bytes, channels, width, _, promised, _ = struct.unpack(f"{order}8I", header)
    check_channels(channels)
    round_bytes = record_bytes * channels
    if record_bytes < HEADER_BYTES or record_bytes % width or round_bytes > _MAX_ROUND_BYTES:
        raise LeadlineError(f"the SIO header is damaged: it gives records of {record_bytes} bytes")

    per_record = record_bytes // width
    length = min(promised, max(file.seek(0, 2) - record_bytes, 0) // round_bytes * per_record)
    if length < promised:
        warn(cut_off(length, promised))

    def chunks() -> Iterator[Chunk]:
        file.seek(record_bytes)
        step = max(READ_BYTES // round_bytes, 1) * per_record
        for first in range(0, length, step):
            wanted = min(step, length - first)
            data = file.read(-(-wanted // per_record) * round_bytes)
            records = np.frombuffer(data, order + _TYPES[width]).reshape(-1, channels, per_record)
            yield records.transpose(1, 0, 2).reshape(channels, -1).T[:wanted]

    return Recording(chunks=chunks(), channels=channels, is_complex=False, length=length)
