"""Inputs of the kinds that `make fuzz` makes. Each is read, or refused with its cause, and soon."""

import json
import struct
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io

from inputs.forms import RATE_HZ, arrival, read, saved
from leadline import Band, Block, LeadlineError, blocks_of
from leadline.model.errors import quote

pytestmark = [pytest.mark.timeout(20), pytest.mark.filterwarnings("error::RuntimeWarning")]

SAMPLES = arrival(channels=3, length=600)
RATE = {"sample_rate_hz": RATE_HZ}
GEOMETRY = {"spacing_m": 1.0, "sound_speed_m_s": 1500.0}
MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"


def description(capture=None, **whole):
    whole = {"datatype": "ri16_le", "num_channels": 3, "sample_rate": RATE_HZ} | whole
    return json.dumps({"global": {f"core:{key}": whole[key] for key in whole}, "captures": [capture or {}]})


def sigmf_pair(folder, capture=None, **whole):
    SAMPLES.tofile(folder / "a.sigmf-data")
    (folder / "a.sigmf-meta").write_text(description(capture, **whole))
    return folder / "a.sigmf-meta"


def tar_entry(name, data=b"", form=tarfile.GNU_FORMAT, **fields):
    info = tarfile.TarInfo(name)
    for key, value in ({"size": len(data)} | fields).items():
        setattr(info, key, value)
    return info.tobuf(form) + data + bytes(-len(data) % 512)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, shape, *contents):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack(f"<{len(shape)}I", *shape))
    return element(14, head + element(1, b"y") + b"".join(contents))


@pytest.mark.parametrize("rate_hz", [5e-324, 1e-300, 1e308])
def test_an_absurd_sample_rate_is_refused(tmp_path, rate_hz):
    with pytest.raises(LeadlineError, match=r"a sample rate lies between .*--sample-rate"):
        read(sigmf_pair(tmp_path, sample_rate=rate_hz))
    assert read(tmp_path / "a.sigmf-meta", [], **RATE)


@pytest.mark.parametrize("centre_hz", [1e30, -1e9])
def test_a_centre_frequency_that_leaves_no_band_is_refused(centre_hz):
    with pytest.raises(LeadlineError, match="centre frequency"):
        list(blocks_of(SAMPLES * 1j, centre_frequency_hz=centre_hz, **GEOMETRY, **RATE))


@pytest.mark.parametrize("name", ["a\0\n\x1b[2J", "\ud800", "a" * 5000], ids=["control", "surrogate", "long"])
def test_a_strange_name_of_samples_is_quoted(tmp_path, name):
    (tmp_path / "a.sigmf").write_bytes(tar_entry("a.sigmf-meta", description(dataset=name).encode()))
    for path in (sigmf_pair(tmp_path, dataset=name), tmp_path / "a.sigmf"):
        with pytest.raises(LeadlineError, match="samples") as refusal:
            read(path)
        assert str(refusal.value).isprintable()
        assert len(str(refusal.value)) < 200


def test_a_header_longer_than_its_file_leaves_no_samples(tmp_path):
    with pytest.raises(LeadlineError, match="holds no samples"):
        read(sigmf_pair(tmp_path, {"core:header_bytes": 2**62}))


@pytest.mark.parametrize(
    "entry",
    [
        tar_entry("back", size=-512),
        tar_entry("far", size=2**80),
        tar_entry("long name", size=2**50, type=tarfile.GNUTYPE_LONGNAME),
        tar_entry("endless", b"a", type=tarfile.GNUTYPE_LONGNAME) * 1000,
        tar_entry("sparse", form=tarfile.PAX_FORMAT, pax_headers={"GNU.sparse.map": "x"}),
    ],
    ids=["negative size", "huge size", "huge name", "chain of names", "bad number"],
)
def test_a_damaged_archive_is_refused(tmp_path, entry):
    (tmp_path / "a.sigmf").write_bytes(tar_entry("notes", b"a") + entry + bytes(1024))
    with pytest.raises(LeadlineError, match=r"the archive is .*damaged"):
        read(tmp_path / "a.sigmf")


def test_a_shape_of_many_axes_is_listed_briefly(tmp_path):
    (tmp_path / "a.mat").write_bytes(MAT_HEADER + matrix(6, [4_000_000_000] * 200))
    with pytest.raises(LeadlineError, match=r"found 'y' \(200 axes\)"):
        read(tmp_path / "a.mat")


def test_structs_that_overlap_are_not_walked_over_and_over(tmp_path):
    fieldless = matrix(2, (1, 1), element(5, struct.pack("<I", 1)), element(1, b"f" * 64))
    (tmp_path / "a.mat").write_bytes(MAT_HEADER + fieldless * 64)
    with pytest.raises(LeadlineError, match="found none"):
        read(tmp_path / "a.mat")


def test_groups_that_hold_themselves_are_not_walked_over_and_over(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/y"] = SAMPLES
        for n in range(8):
            file[f"run/{n}"] = file["run"]
    assert read(tmp_path / "a.h5", variable="run/y", **RATE)


@pytest.mark.parametrize(
    ("shape", "dtype", "cause"),
    [
        ((600, 3), [("real", "S4"), ("imag", "S4")], "found none"),
        ((600, 3), [("real", "2f4"), ("imag", "2f4")], "found none"),
        ((2**62, 3), "i1", "damaged"),
    ],
)
def test_a_dataset_that_cannot_hold_samples_is_refused(tmp_path, shape, dtype, cause):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("y", shape, np.dtype(dtype), chunks=(1, 1))
    with pytest.raises(LeadlineError, match=cause):
        read(tmp_path / "a.h5", **RATE)


def test_channels_said_to_lie_far_past_the_end_lack_samples(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<i2", "fortran_order": False, "shape": (3, 2**70)}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(SAMPLES.tobytes())
    assert np.isnan(read(tmp_path / "a.npy", [], **RATE)[0].samples[:, 1:]).all()


def test_a_time_chunk_of_blank_lines_is_read_at_once(tmp_path):
    path, body = saved(tmp_path, "16.wav", SAMPLES), b"\n" * 2**20 + b"x\nTimestamp: 2024-05-01T12:00:00Z\n"
    path.write_bytes(path.read_bytes() + b"guan" + struct.pack("<I", len(body)) + body)
    assert read(path)[0].time_ns == 1_714_564_800 * 10**9


def test_many_lists_after_a_long_one_are_read_at_once(tmp_path):
    path, long = saved(tmp_path, "16.wav", SAMPLES), b"LIST" + struct.pack("<I", 4_000_000) + bytes(4_000_000)
    path.write_bytes(path.read_bytes() + long + b"LIST\2\0\0\0ab" * 30_000)
    assert read(path)


def test_false_entries_in_a_file_of_blocks_are_passed_at_once(tmp_path):
    entry = struct.pack("<4s4I", b"\xb1BLK", 0, 0, 2**22, 1)
    (tmp_path / "a.leadline").write_bytes(b"LEADLINE\1\0\0\0" + entry * 10_000 + bytes(2**22))
    with pytest.raises(LeadlineError, match="no whole block"):
        read(tmp_path / "a.leadline", [])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("listening", [{}, {"frequency_hz": 170.0}, {"pulse": "lfm:100:200:0.2"}])
@pytest.mark.parametrize(("dtype", "peak"), [("f4", 3e38), ("f8", 1e100), ("f8", 3e306), ("f8", 1.7e308)])
def test_the_largest_samples_raise_no_numpy_warning(listening, dtype, peak):
    samples = (SAMPLES / abs(SAMPLES).max() * peak).astype(dtype)
    assert list(blocks_of(samples, **GEOMETRY, **RATE, **listening))


def test_infinite_imaginary_parts_raise_no_numpy_warning(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"y": np.full((600, 3), complex(1, np.inf))})
    assert read(tmp_path / "a.mat", from_snapshots=True)


@pytest.mark.parametrize("timing", [{}, {"first_ping_s": "auto"}])
def test_a_pulse_longer_than_the_recording_is_never_transformed(timing, monkeypatch):
    monkeypatch.setattr("leadline.inputs.front_end.pings.fft", None)
    with pytest.raises(LeadlineError, match="600 samples, fewer than the pulse's 5000"):
        list(blocks_of(SAMPLES, pulse="cw:170:5", **timing, **GEOMETRY, **RATE))


@pytest.mark.parametrize("text", ["0,5e-324,1e-323", "-1.7e308,0,1.7e308"])
def test_positions_that_sound_crosses_in_no_time_or_never_are_refused(text):
    with pytest.raises(LeadlineError, match="to cross the array"):
        list(blocks_of(SAMPLES, positions_m=text, sound_speed_m_s=1500.0, **RATE))


def test_a_block_has_finite_positions_and_frequency():
    with pytest.raises(LeadlineError, match="infinitely long"):
        Block(samples=SAMPLES * 1j, frequency_hz=1e-9, spacing_m=1.7e308, sound_speed_m_s=1500.0)
    with pytest.raises(LeadlineError, match=r"first_hz must be from 1e-09 to 1e\+12"):
        Band(samples=np.ones((1, 1, 1), "c8"), first_hz=1.7e308, step_hz=1.0, **GEOMETRY)


def test_a_deeply_nested_value_can_be_quoted():
    value = ()
    for _ in range(1020):  # as deep as MessagePack goes
        value = (value,)
    assert len(quote(value)) < 70
