"""Valid cases, from the service's own encoders and the writers that the tests use."""

import json
import struct
import sys
from pathlib import Path

import msgpack
import numpy as np
import scipy.io

from leadline.messages import wire
from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.ping import Ping
from leadline.model.result import Bearing, Echo, EchoMap, result_of

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from inputs import forms

SAMPLES = forms.arrival(channels=3, length=64)
_ONES = np.ones((4, 3), np.complex64)
_GEOMETRIES = ({"spacing_m": 1.0}, {"positions_m": (0.0, 1.0, 2.5)})
_OWN_FIELDS = {
    Block: {"frequency_hz": 750.0, "bandwidth_hz": 9.0, "bin_frequencies_hz": (749.0, 751.0)},
    Band: {"first_hz": 100.0, "step_hz": 5.0, "faults": {1: "hum"}, "remarks": ("crackle",)},
    Ping: {"frequency_hz": 750.0, "sample_rate_hz": 200.0, "replica": _ONES[0], "delay_s": 0.1},
}


def _blocks(*kinds):
    for kind in kinds:
        for geometry in _GEOMETRIES:
            samples = _ONES.reshape(2, 2, 3) if kind is Band else _ONES
            common = {"sound_speed_m_s": 1500.0, "dead": (2,), "after_gap": True}
            yield kind(samples=samples, **common, **geometry, **_OWN_FIELDS[kind])


def blocks(kind, folder):
    for block in _blocks(kind):
        topic, header, samples = wire.encode_block(block)
        fields = msgpack.unpackb(header)
        yield {"topic": topic, "header": fields, "samples": samples, "choice": 0}
        yield {"topic": topic, "header": fields, "samples": samples, "choice": 1}


def results(folder):
    levels, image = np.array([-3.0, 0.0]), np.zeros((2, 3))
    bearings = (Bearing(20.0, 0.1, 3.0, 1, 12.0, (100.0, 200.0), (1.0, 2.0)),)
    echoes = (Echo(50.0, 20.0, 0.1, 0.2, 15.0, 1, 0.5),)
    for estimates in (
        {"bearings": bearings, "spectrum_db": levels, "gain_db": levels, "band_hz": (100.0, 200.0)},
        {"echoes": echoes, "map": EchoMap((0.0, 90.0), 1.0, image, image)},
    ):
        _, body = wire.encode_result(result_of(next(_blocks(Block)), {2: "dead"}, "ok", ["a"], **estimates))
        yield {"fields": msgpack.unpackb(body), "packed": b""}
        yield {"fields": {}, "packed": body}
    yield {"fields": {"v": 1, "shard": "0/2", "state": "ready"}, "packed": b""}


def block_files(folder):
    for block in _blocks(Block, Band, Ping):
        _, header, samples = wire.encode_block(block)
        for choice in range(2):
            yield {"header": header, "samples": samples, "damage": bytes(48), "choice": choice}


def _saved(folder, name, save=None, samples=SAMPLES):
    (save or forms.FORMS[name])(folder / name, samples)
    data = (folder / name).read_bytes()
    (folder / name).unlink()
    return data


def wavs(folder):
    writes = [struct.pack("<6BH4I8x", 24, 5, 1, 12, minute, 0, 0, 0, 192, 0, 1000) for minute in (0, 15)]
    times = [
        b"harp" + struct.pack("<B35xH18x", 1, 2) + b"".join(writes),
        b"guan" + b"GUANO|Version: 1.0\nTimestamp: 2024-05-01T14:00:00.5+02:00\n",
        b"bext" + struct.pack("<320x10s8sQ", b"2024-05-01", b"12:00:00", 43_200_500),
        b"auxi" + struct.pack("<8H", 2024, 5, 3, 1, 12, 0, 0, 250),
        b"LIST" + b"INFOICRD\x0c\0\0\0" + b"2024-05-01\0\0",
    ]
    for n, name in enumerate(name for name in forms.FORMS if name.endswith(".wav")):
        yield {"file": _saved(folder, name), "before": [], "after": [], "choice": n}
    for n, chunk in enumerate(times):
        yield {"file": _saved(folder, "16.wav"), "before": [chunk], "after": [], "choice": 0}
        yield {"file": _saved(folder, "16.wav"), "before": [], "after": [chunk], "choice": 128 + n}


def matlabs(folder):
    def with_rate(path, samples):
        scipy.io.savemat(path, {"run": {"y": samples, "fs": 1000.0, "t0": 1.0}, "Fs": 1000.0})

    files = [_saved(folder, name) for name in ("v6.mat", "v6 big-endian.mat", "v6 struct.mat")]
    files += [_saved(folder, "a.mat", save, SAMPLES * 1j) for save in (forms.mat(), with_rate)]
    for file in [*files, _saved(folder, "a.mat", with_rate)]:
        order, elements, rest = "<" if file[126:128] == b"IM" else ">", [], file[128:]
        while rest:
            size = 8 + struct.unpack_from(f"{order}I", rest, 4)[0]
            elements, rest = [*elements, rest[:size]], rest[size:]
        for choice in (0, 2, 128):
            yield {"head": file[:128], "elements": elements, "choice": choice}
    yield {"head": _saved(folder, "v7.Mat"), "elements": [], "choice": 0}
    for samples in (SAMPLES, SAMPLES * 1j):
        yield {"head": _saved(folder, "v4.mat", samples=samples), "elements": [], "choice": 0}
        scipy.io.savemat(folder / "a.mat", {"fs": 1000.0, "y": samples}, format="4")
        yield {"head": (folder / "a.mat").read_bytes(), "elements": [], "choice": 2}


def hdf5s(folder):
    rate = {"name": "run/fs", "shape": [1, 1], "dtype": 0, "value": 1000.0}
    for dtype in range(4):
        for tile in ([], [2, 16]):
            samples = {"name": "run/y", "shape": [3, 64], "dtype": dtype, "tile": tile, "value": 1.0}
            samples["attributes"] = {"MATLAB_class": "double", "fs": 1000.0}
            for links in ([], [["run/again", "run"], ["run/more", "run"]]):
                yield {"datasets": [rate, samples], "links": links, "cut": 0, "choice": dtype}


def sios(folder):
    for n, dtype in enumerate(("<i2", ">i2", ">f4", "<i4")):
        yield {"file": _saved(folder, "a.sio", forms.sio(dtype, 64)), "choice": n // 2}


def sigmfs(folder):
    capture = {"core:frequency": 150.0, "core:datetime": "2024-05-01T12:00:00.250Z"}
    later = {"core:sample_start": 32, "core:global_index": 900, "core:header_bytes": 0}
    optional = {"core:dataset": "a.sigmf-data", "core:offset": 0, "core:trailing_bytes": 0}
    for datatype, dtype in (("ri16_le", "<i2"), ("cf32_le", "<c8")):
        text = _saved(folder, "a.sigmf-meta", forms.sigmf_files(datatype, dtype, dict(capture)))
        meta, samples = json.loads(text), (folder / "a.sigmf-data").read_bytes()
        meta["global"] |= optional | {"core:sample_rate": 1000.0}
        meta["captures"] += [later, later | capture | {"core:sample_start": 48}]
        for choice in (0, 2, 3, 130):
            yield {"meta": meta, "samples": samples, "member": {}, "choice": choice}
        member = {
            "name": "a/a.sigmf-data",
            "size": len(samples),
            "type": b"0",
            "pax_headers": {"size": "384"},
        }
        yield {"meta": meta, "samples": samples, "member": member, "choice": 130}


def pulses(folder):
    for n, text in enumerate(("lfm:100:300:0.02", "cw:170:0.01", " LFM : 3e2 : 1e2 : 2e-2", "replica.wav")):
        yield {"text": text, "choice": n}


def positions(folder):
    for n, text in enumerate(("0,0.5,2", "[0; 1.5; \N{MINUS SIGN}3e0]", "0,5 1,5 2,5", "(0 4 8)")):
        yield {"text": text, "choice": n}
