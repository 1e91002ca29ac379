"""The targets. Each assembles a case into an input, reads it as the service would, and checks the result."""

import json
import math
import os
import struct
import tarfile
import warnings
import zlib
from collections.abc import Callable
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import h5py
import numpy as np

from fuzz import seeds
from fuzz.cases import pack
from leadline.inputs.files.block_file import SIGNATURE, VERSION
from leadline.inputs.front_end.pulses import parse_pulse
from leadline.inputs.in_memory import blocks_of
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source
from leadline.messages import wire
from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.errors import LeadlineError
from leadline.model.ping import Ping

MOST_BLOCKS = 4  # a few bytes may validly describe hours of silence
LONGEST_MESSAGE = 1500

_TONE, _RATE = {"frequency_hz": 170.0, "window": 16, "snapshots": 8}, {"sample_rate_hz": 1000.0}
_PULSE = {"pulse": "lfm:100:300:0.01"}
_ARRAYS = [
    ArraySettings(spacing_m=1.0, sound_speed_m_s=1500.0, **options)
    for options in (
        _TONE | _RATE,
        _RATE,
        _TONE,
        {},
        {"frequency_hz": 170.0},
        {"frequency_hz": 170.0, "from_snapshots": True},
        _TONE | _RATE | {"layout": "channels-by-samples", "variable": "run.y", "skip_s": 0.01},
        _PULSE,
    )
]
_DTYPES = ["f8", "i2", [("real", "f8"), ("imag", "f8")], "c8", "f2", ">u8", "g", "G", "S4", "?", "(2,)f4"]
_DTYPES += [[("real", part), ("imag", part)] for part in ("i2", "S4", "(2,)f4", "c8")]


def check_message(text):
    assert text.isprintable(), f"a message is one line of plain text, unlike {text!r}"
    assert 0 < len(text) <= LONGEST_MESSAGE, f"a message has {len(text)} letters: {text[:200]}"
    assert not text.startswith("cannot read it"), f"the system's error stands for the file's fault: {text}"


def _check(blocks):
    """A sound block can be sent on, and arrives as it was."""
    for block in islice(blocks, MOST_BLOCKS):
        assert 0 < block.frequency_hz < math.inf, block.frequency_hz
        assert all(map(math.isfinite, block.channel_positions_m)), block.channel_positions_m
        frames = wire.encode_block(block)
        try:
            assert wire.encode_block(wire.decode_block(frames)) == frames
        except LeadlineError as error:
            raise AssertionError("a block was accepted, and is then refused") from error


def _read(path, choice):
    def progress(share):
        assert 0 <= share <= 1

    source = Source.of(str(path), _ARRAYS[choice % len(_ARRAYS)])
    with closing(source.blocks(check_message, progress)) as blocks:
        _check(blocks)


def _written(path, data):
    path.write_bytes(data)
    return path


def _only(kind, values):
    return [value for value in values if isinstance(value, kind)]


@contextmanager
def _assembling():
    """A case that its writer refuses is no input at all."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, OSError, RuntimeError):
        raise LeadlineError("the case cannot be assembled") from None


def block(folder, topic, header, samples, choice):
    if choice % 2:  # the other frames agree with the header, so that its later checks are reached
        with _assembling():
            topic = wire.topic(wire.BLOCKS, header["stream"])
            count = math.prod(map(int, header["shape"])) + int(header.get("replica_samples", 0))
            size = min(count * (16 if header["dtype"] == "<c16" else 8), 2**20)
            samples = samples[:size].ljust(size, b"\1")
    _check([wire.decode_block([topic, pack(header), samples])])


def result(folder, fields, packed):
    frames = [b"bearings/array/", packed or pack(fields)]
    with suppress(LeadlineError):
        wire.decode_state(frames)
    wire.result_json(wire.decode_result(frames))  # as a subscriber prints it


def block_file(folder, header, samples, damage, choice):
    """Two entries with true checksums. `damage` is laid over the start, or put between them."""
    frames = [b"blocks/array/", header, samples]
    body = b"".join(frames)
    entry = struct.pack("<4s4I", b"\xb1BLK", *map(len, frames), zlib.crc32(body)) + body
    data = np.frombuffer(SIGNATURE + struct.pack("<I", VERSION) + entry * 2, np.uint8).copy()
    if choice % 2:
        data = np.insert(data, -len(entry), np.frombuffer(damage, np.uint8))
    else:
        data[: len(damage)] ^= np.frombuffer(damage[: len(data)], np.uint8)
    _read(_written(folder / "a.leadline", data[: len(data) - choice // 2].tobytes()), 0)


def wav(folder, file, before, after, choice):
    def chunks(parts):
        sized = (part[:4] + struct.pack("<I", len(part[4:])) + part[4:] for part in _only(bytes, parts))
        return b"".join(chunk + bytes(len(chunk) % 2) for chunk in sized)

    data = file[:12] + chunks(before) + file[12:] + chunks(after)
    if choice < 128:
        _read(_written(folder / "a.wav", data), choice)
        return
    reader, writer = os.pipe()
    with open(reader, "rb"):
        with open(writer, "wb") as pipe:
            pipe.write(data)
        _read(f"/dev/fd/{reader}", choice)


def matlab(folder, head, elements, choice):
    elements = _only(bytes, elements)
    if choice >= 128:
        tag = struct.Struct(">II" if head[126:128] == b"MI" else "<II")
        elements = [tag.pack(15, len(packed)) + packed for packed in map(zlib.compress, elements)]
    data = head + b"".join(elements)
    if b"\x89HDF" not in data:  # HDF5 can name other files
        _read(_written(folder / "a.mat", data), choice)


def hdf5(folder, datasets, links, cut, choice):
    """Odd files from h5py, perhaps cut off. No link or storage in them leads to another file."""
    with _assembling(), h5py.File(folder / "a.mat", "w") as file:
        for each in datasets:
            tile = tuple(each.get("tile", ())) or None
            storage = {"chunks": tile, "compression": "gzip" if tile else None}
            dtype = np.dtype(_DTYPES[each["dtype"] % len(_DTYPES)])
            dataset = file.create_dataset(each["name"], tuple(each["shape"]), dtype, **storage)
            dataset.attrs.update(each.get("attributes", {}))
            if math.prod(dataset.shape) < 2**12:
                with np.errstate(all="ignore"):
                    dataset[...] = np.full(dataset.shape, float(each["value"]), dtype)
        for name, to in links:
            file[name] = file[to]
    os.truncate(folder / "a.mat", max((folder / "a.mat").stat().st_size - 8 * cut, 0))
    _read(folder / "a.mat", choice)


def sio(folder, file, choice):
    if file[28:32] in (struct.pack("<I", 32677), struct.pack(">I", 32677)) and b"\x89HDF" not in file:
        _read(_written(folder / "a.sio", file), choice)


def sigmf(folder, meta, samples, member, choice):
    """A pair of files, or an archive whose samples have `member` as their header."""
    with _assembling():
        text = json.dumps(meta).replace("/", "_").encode()  # so that no name leads out of the folder
    if choice < 128:
        _written(folder / "a.sigmf-data", samples)
        _read(_written(folder / "a.sigmf-meta", text), choice)
        return

    def entry(data, **fields):
        info = tarfile.TarInfo()
        for key, value in ({"size": len(data)} | fields).items():
            setattr(info, key, value)
        return info.tobuf(choice // 8 % 3) + data + bytes(-len(data) % tarfile.BLOCKSIZE)

    with _assembling():
        entries = [entry(text, name="a/a.sigmf-meta"), entry(samples, **{"name": "a.sigmf-data"} | member)]
    _read(_written(folder / "a.sigmf", b"".join(entries[:: -1 if choice & 64 else 1])), choice)


def _blocks_of(**options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        _check(blocks_of(seeds.SAMPLES, sound_speed_m_s=1500.0, **_RATE, **options))


def pulse(folder, text, choice):
    if parse_pulse(text):  # otherwise it names a file, which is not ours to open
        timing = [{}, {"ping_interval_s": 0.03}, {"first_ping_s": "auto"}][choice % 3]
        _blocks_of(pulse=text, spacing_m=1.0, **timing)


def positions(folder, text, choice):
    _blocks_of(positions_m=text, **[_TONE, {}, _PULSE, {"frequency_hz": 170.0}][choice % 4])


class Target(NamedTuple):
    run: Callable
    seeds: Callable


TARGETS = {
    "blocks": Target(block, partial(seeds.blocks, Block)),
    "bands": Target(block, partial(seeds.blocks, Band)),
    "pings": Target(block, partial(seeds.blocks, Ping)),
    "results": Target(result, seeds.results),
    "block-file": Target(block_file, seeds.block_files),
    "wav": Target(wav, seeds.wavs),
    "matlab": Target(matlab, seeds.matlabs),
    "hdf5": Target(hdf5, seeds.hdf5s),
    "sio": Target(sio, seeds.sios),
    "sigmf": Target(sigmf, seeds.sigmfs),
    "pulse": Target(pulse, seeds.pulses),
    "positions": Target(positions, seeds.positions),
}
