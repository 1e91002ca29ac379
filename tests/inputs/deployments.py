"""WAVs with recorders' chunks, and the times of their blocks."""

import struct

import numpy as np
import soundfile

from inputs.forms import ARRAY, RATE_HZ, arrival
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import following_on, sources_of

NOON_NS = 1_714_564_800 * 10**9  # 2024-05-01T12:00:00Z
NAMED = {"continuous": True, "time_from_name": "%Y%m%d_%H%M%S"}
SHORT = {"window": 80, "hop": 20, "snapshots": 50}  # a block each second
SAMPLES = arrival(length=6000)


def wav(path, samples=SAMPLES, rate_hz=RATE_HZ, before=b"", after=b"", subtype=None):
    soundfile.write(path, samples, rate_hz, subtype)
    body = path.read_bytes()[8:]
    body = body[:4] + before + body[4:] + after
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def bext(clock, samples=0, day=b"2024-05-01"):
    return chunk(b"bext", struct.pack("<320x10s8sQ256x", day, clock, samples))


def guano(timestamp):
    return chunk(b"guan", f"GUANO|Version: 1.0\nTimestamp: {timestamp}\nSerial: 42\n".encode())


def harp(version, delay_s=0.0):
    """Three writes of 32,000 bytes, at 12:00:00, 12:00:02 and 12:15:00.25."""
    extra = (delay_s * np.arange(8)).astype("<f4").tobytes() if version == 2 else b""
    writes = [(0, 0, 0), (0, 2, 0), (15, 0, 250)]
    entries = [struct.pack("<6BH4I8x", 24, 5, 1, 12, *each, 0, 32_000, 0, RATE_HZ) + extra for each in writes]
    return chunk(b"harp", struct.pack("<B35xH18x", version, 3) + extra + b"".join(entries))


def gather(*paths, **settings):
    """The blocks of these inputs, and all that was said."""
    said, array = [], ArraySettings(**ARRAY | SHORT | settings)
    sources = following_on(sources_of(list(map(str, paths)), array, said.append))
    return [block for each in sources for block in each.blocks(said.append, lambda _: None)], " | ".join(said)


def seconds(blocks, origin_ns=NOON_NS):
    return [(block.time_ns - origin_ns) / 1e9 for block in blocks]
