"""Synthetic recordings, and every way of saving one. Samples are (samples, channels) at RATE_HZ."""

import struct
from contextlib import ExitStack

import h5py
import numpy as np
import scipy.io
import sigmf
import soundfile

from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source

RATE_HZ = 1000
ARRAY = {"frequency_hz": 170.0, "spacing_m": 4.0, "sound_speed_m_s": 1500.0}
FLAGS = ["--frequency", "170", "--spacing", "4", "--sound-speed", "1500"]


def arrival(angle_deg=20.0, *, channels=8, length=14_000, frequency_hz=170.0, seed=0, noise=300):
    """int16 samples of a tone from `angle_deg`, which reaches higher channels first, in white noise."""
    lead_s = np.arange(channels) * ARRAY["spacing_m"] * np.sin(np.radians(angle_deg)) / 1500
    time_s = np.arange(length)[:, None] / RATE_HZ + lead_s
    tone = 3000 * np.cos(2 * np.pi * frequency_hz * time_s)
    return (tone + np.random.default_rng(seed).normal(0, noise, tone.shape)).round().astype(np.int16)


def read(path, warnings=None, **settings):
    """An input's blocks. Any warning fails the test, unless there is a list for them."""
    heard = [] if warnings is None else warnings
    array = ArraySettings(**ARRAY | settings)
    blocks = list(Source.of(str(path), array).blocks(heard.append, lambda share: None))
    assert warnings is not None or not heard
    return blocks


def refuse(warning):
    raise AssertionError(warning)


def samples_of(path, warn=refuse, **settings):
    with ExitStack() as closing:
        recording = Source.of(str(path), ArraySettings(**settings)).open(closing, warn)
        return np.concatenate(list(recording.chunks))


def joined(blocks):
    return np.concatenate([block.samples for block in blocks])


def assert_alike(found, expected):
    """Equal but for a scale, since formats differ in their units."""
    assert found.shape == expected.shape
    np.testing.assert_allclose(found / abs(found).max(), expected / abs(expected).max(), atol=2e-5)


def audio(subtype, container):
    def save(path, samples):
        given = samples / 32768 if subtype in ("FLOAT", "DOUBLE") else samples
        soundfile.write(path, given, RATE_HZ, subtype, format=container)

    return save


def wav_with_chunks(path, samples):
    """As field recorders write it: metadata of odd length before the format, and more after the samples."""
    soundfile.write(path, samples, RATE_HZ, "PCM_24", format="WAV")
    before, after = (
        b"bext" + struct.pack("<I", 603) + b"x" * 604,
        b"iXML" + struct.pack("<I", 500) + b"y" * 500,
    )
    body = b"WAVE" + before + path.read_bytes()[12:] + after
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)


def npy(change=lambda samples: samples):
    def save(path, samples):
        with path.open("wb") as file:
            np.save(file, change(samples))

    return save


def mat(change=lambda samples: samples, **options):
    def save(path, samples):
        beside = {"depths": np.ones((samples.shape[1], 3)), "site": "north", "shot": 4.0}
        scipy.io.savemat(path, beside | {"y": change(samples), "z": 1.0}, appendmat=False, **options)

    return save


def mat73(change=lambda samples: samples, **storage):
    def save(path, samples):
        stored = change(samples).T
        if stored.dtype.kind == "c":
            stored = np.ascontiguousarray(stored, "c16").view([("real", "f8"), ("imag", "f8")])
        with h5py.File(path, "w", userblock_size=512) as file:
            dataset = file.create_dataset("y", data=stored, **storage or {"compression": "gzip"})
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
            file.create_dataset("log", data=np.ones((90, 90), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
            file["shot"] = [[4.0]]
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    return save


def mat5_big_endian(path, samples):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    fields = [(6, struct.pack(">II", 6, 0)), (5, struct.pack(">II", *samples.shape)), (1, b"samples")]
    matrix = b"".join(element(*field) for field in [*fields, (3, samples.astype(">i2").tobytes("F"))])
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + element(14, matrix))


def sio(dtype, record_bytes=512):
    def save(path, samples):
        (length, channels), width = samples.shape, np.dtype(dtype).itemsize
        per_record = record_bytes // width
        padded = np.pad(samples, [(0, -length % per_record), (0, 0)]).astype(dtype)
        fields = (1, padded.nbytes // record_bytes, record_bytes, channels, width, width == 4, length, 32677)
        with path.open("wb") as file:
            file.write(struct.pack(dtype[0] + "8I", *fields).ljust(record_bytes, b"\0"))
            for first in range(0, len(padded), per_record):
                file.write(padded[first : first + per_record].T.tobytes())

    return save


def sigmf_files(datatype, dtype, capture=None):
    """Written by the reference library."""

    def save(path, samples):
        data = path.with_suffix(".sigmf-data")
        samples.astype(dtype).tofile(data)
        fields = {
            "core:datatype": datatype,
            "core:num_channels": samples.shape[1],
            "core:sample_rate": RATE_HZ,
        }
        recording = sigmf.SigMFFile(data_file=data, global_info=fields)
        recording.add_capture(0, capture)
        if path.suffix == ".sigmf":
            recording.archive(path)
            data.unlink()
        else:
            recording.tofile(path.with_suffix(".sigmf-meta"))

    return save


STATE_THEIR_RATE = {
    "16.wav": audio("PCM_16", "WAV"),
    "24.wav": audio("PCM_24", "WAV"),
    "32.wav": audio("PCM_32", "WAV"),
    "float.wav": audio("FLOAT", "WAV"),
    "double.wav": audio("DOUBLE", "WAV"),
    "extensible.wav": audio("PCM_24", "WAVEX"),
    "extensible float.wav": audio("FLOAT", "WAVEX"),
    "rf64.wav": audio("PCM_24", "RF64"),
    "Île d'Elbe, prise 3.WAV": wav_with_chunks,
    "16.flac": audio("PCM_16", "FLAC"),
    "24.FLAC": audio("PCM_24", "FLAC"),
    "wave64.w64": audio("PCM_16", "W64"),
    "apple.aiff": audio("PCM_16", "AIFF"),
    "apple.caf": audio("PCM_16", "CAF"),
    "little.sigmf-meta": sigmf_files("ri16_le", "<i2"),
    "big.sigmf-data": sigmf_files("rf32_be", ">f4"),
    "archive.sigmf": sigmf_files("ri16_le", "<i2"),
}
NEED_A_RATE = {
    "plain.npy": npy(),
    "channels first.NPY": npy(lambda samples: np.ascontiguousarray(samples.T)),
    "fortran.npy": npy(np.asfortranarray),
    "transposed view.npy": npy(lambda samples: samples.T),
    "big-endian.npy": npy(lambda samples: samples.astype(">f8")),
    "offset.npy": npy(lambda samples: samples + 50_000.0 + 1000 * np.arange(samples.shape[1])),
    "spare axis.npy": npy(lambda samples: samples[None]),
    "v4.mat": mat(format="4"),
    "v4 channels first.MAT": mat(np.transpose, format="4"),
    "v6.mat": mat(lambda samples: samples.astype(float)),
    "v6 big-endian.mat": mat5_big_endian,
    "v7.Mat": mat(do_compression=True),
    "v7 channels first.mat": mat(np.transpose, do_compression=True),
    "v6 struct.mat": mat(lambda samples: {"depth": 80, "samples": samples}),
    "v73.mat": mat73(),
    "v73 channels first.mat": mat73(np.transpose, chunks=(500, 2), compression="gzip"),
    "v73 tall tiles.mat": mat73(chunks=(8, 250), compression="gzip"),
    "v73 uncompressed.mat": mat73(np.transpose, chunks=None),
    "little.sio": sio("<i2"),
    "big.SIO": sio(">i2"),
    "J1312315.float": sio(">f4", 4096),
}
FORMS = STATE_THEIR_RATE | NEED_A_RATE


def saved(folder, name, samples):
    FORMS[name](folder / name, samples)
    return folder / name
