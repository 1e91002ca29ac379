import gzip
import json
import os
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from inputs import forms
from inputs.forms import RATE_HZ, arrival, assert_alike, joined, read, saved
from leadline import LeadlineError
from leadline.inputs.files.interleaved import SampleFormat

SAMPLES = arrival()
RATE = {"sample_rate_hz": RATE_HZ}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return joined(read(saved(tmp_path_factory.mktemp("plain"), "plain.npy", SAMPLES), **RATE))


@pytest.mark.parametrize("name", forms.FORMS)
def test_every_form_gives_the_same_snapshots(name, tmp_path, expected):
    rate = RATE if name in forms.NEED_A_RATE else {}
    for_live_input = {"sample_format": "f32le", "input_channels": 3}  # a file's header outranks these
    assert_alike(joined(read(saved(tmp_path, name, SAMPLES), **rate, **for_live_input)), expected)


@pytest.mark.parametrize("name", ["plain.npy", "v4.mat", "v73.mat", "big.SIO"])
def test_a_missing_sample_rate_names_its_flag(name, tmp_path):
    with pytest.raises(LeadlineError, match="--sample-rate"):
        read(saved(tmp_path, name, SAMPLES))


def cut(path, share=0.7):
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * share) | 1])
    return path


@pytest.mark.parametrize(
    "name",
    [
        "24.wav",
        "rf64.wav",
        "16.flac",
        "plain.npy",
        "v4 channels first.MAT",
        "v7 channels first.mat",
        "v73 channels first.mat",
        "v73 tall tiles.mat",
        "big.SIO",
        "big.sigmf-data",
    ],
)
def test_a_cut_off_file_gives_what_it_has_with_a_warning(name, tmp_path, expected):
    warnings = []
    found = joined(read(cut(saved(tmp_path, name, SAMPLES)), warnings, snapshots=20, **RATE))
    assert 0.5 < len(found) / len(expected) < 0.71
    assert_alike(found, expected[: len(found)])
    assert any("cut off" in warning or "ends" in warning for warning in warnings)


@pytest.mark.parametrize("name", ["channels first.NPY", "v4.mat", "v7.Mat"])
def test_a_file_cut_off_channel_by_channel_keeps_every_position(name, tmp_path, expected):
    warnings = []
    found = joined(read(cut(saved(tmp_path, name, SAMPLES)), warnings, **RATE))
    assert_alike(found[:, :5], expected[:, :5])
    assert np.isnan(found[:, 6:]).all()
    assert "cut off in channel 5" in warnings[0]


@pytest.mark.parametrize("tile", [None, (1, 500), (3, 700), (8, 300), (2, 14_000)])
@pytest.mark.parametrize("share", [0.45, 0.8])
def test_a_cut_off_matlab_73_file_gives_only_true_samples(tile, share, tmp_path, expected):
    forms.mat73(chunks=tile)(tmp_path / "a.mat", SAMPLES)
    warnings = []
    found = joined(read(cut(tmp_path / "a.mat", share), warnings, snapshots=20, window=149, **RATE))
    kept = np.isfinite(found)
    assert share - 0.3 < kept.sum() / expected.size < share + 0.1
    assert_alike(found[kept], expected[: len(found)][kept])
    assert "cut off" in warnings[0]


def test_a_matlab_73_variable_that_was_lost_is_named(tmp_path, expected):
    path = saved(tmp_path, "v73.mat", SAMPLES)
    intact_bytes = path.stat().st_size
    with h5py.File(path, "a") as file:
        file["aft"] = SAMPLES
    os.truncate(path, intact_bytes)
    warnings = []
    assert_alike(joined(read(path, warnings, **RATE)), expected)
    assert warnings == ["variable 'aft' is cut off or damaged, and is passed over"]


def test_a_matlab_73_struct_is_looked_into(tmp_path, expected):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["run/y"], file["run/fs"], file["#refs#/a"] = SAMPLES.T, [[RATE_HZ]], SAMPLES
    assert_alike(joined(read(tmp_path / "a.mat")), expected)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_struct_is_looked_into(compressed, tmp_path, expected):
    run = {"site": "north", "ctd": {"fs": 4}, "notes": [], "data": {"y": SAMPLES, "Fs": RATE_HZ}}
    scipy.io.savemat(tmp_path / "a.mat", {"fs": 50, "run": run}, do_compression=compressed)
    assert_alike(joined(read(tmp_path / "a.mat")), expected)
    assert_alike(joined(read(tmp_path / "a.mat", variable="run.data.y")), expected)
    assert np.isnan(joined(read(cut(tmp_path / "a.mat"), [], **RATE))[:, 7]).all()


def test_a_wav_of_padded_samples_is_read_with_a_warning(tmp_path, expected):
    data = bytearray(saved(tmp_path, "32.wav", SAMPLES).read_bytes())
    struct.pack_into("<H", data, 34, 24)  # as arecord writes S24_LE
    (tmp_path / "32.wav").write_bytes(data)
    warnings = []
    assert_alike(joined(read(tmp_path / "32.wav", warnings)), expected)
    assert "S24_3LE" in warnings[0]


@pytest.mark.parametrize("size", [0, 1600])
def test_a_wav_whose_header_was_never_finished_is_read_to_its_end(size, tmp_path, expected):
    data = bytearray(saved(tmp_path, "16.wav", SAMPLES).read_bytes())
    struct.pack_into("<I", data, data.index(b"data") + 4, size)
    (tmp_path / "16.wav").write_bytes(data)
    warnings = []
    assert_alike(joined(read(tmp_path / "16.wav", warnings)), expected)
    assert "reading to the end" in warnings[0]


@pytest.mark.parametrize("name", forms.FORMS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(name, tmp_path, rng):
    path = saved(tmp_path, name, SAMPLES[:1500])
    whole, refused = path.read_bytes(), 0
    for trial in range(24):
        data = bytearray(whole[: rng.integers(700)] if trial % 3 == 0 else whole)
        for position in rng.integers(0, 300, 3 if len(data) >= 300 else 0):
            data[position] = rng.integers(256)
        path.write_bytes(data)
        try:
            read(path, [], **RATE)
        except LeadlineError:
            refused += 1
    assert refused


def test_matlab_variables_are_chosen_or_named(tmp_path, expected):
    path = tmp_path / "two.mat"
    scipy.io.savemat(path, {"bow": SAMPLES, "stern": arrival(-5)[:3000], "Fs": RATE_HZ, "notes": {"a": 1}})
    with pytest.raises(LeadlineError, match=r"'bow' \(14000 x 8\), 'stern' .*--variable"):
        read(path)
    with pytest.raises(LeadlineError, match=r"no numeric variable 'Bow'; found 'bow'"):
        read(path, variable="Bow")
    assert_alike(joined(read(path, variable="bow")), expected)


def test_too_many_channels_suggest_the_layout_only_of_a_matrix(tmp_path):
    np.save(tmp_path / "long.npy", np.zeros((8, 5000)))
    with pytest.raises(LeadlineError, match="not 5000: if those are its samples, change --layout"):
        read(tmp_path / "long.npy", layout="samples-by-channels")
    wav = saved(tmp_path, "16.wav", np.zeros((8, 8)))
    data = wav.read_bytes()
    wav.write_bytes(data[:22] + (5000).to_bytes(2, "little") + data[24:])  # the header's channel count
    with pytest.raises(LeadlineError, match=r"channels, not 5000$"):
        read(wav)


def test_an_axis_in_doubt_is_named(tmp_path, rng):
    np.save(tmp_path / "square.npy", rng.normal(size=(20, 20)) + 0j)
    with pytest.raises(LeadlineError, match="--layout"):
        read(tmp_path / "square.npy", from_snapshots=True)
    snapshots, warnings = rng.normal(size=(16, 48)) + 0j, []
    for name, save in [("wide.npy", forms.npy()), ("wide.mat", forms.mat()), ("wide73.mat", forms.mat73())]:
        save(tmp_path / name, snapshots)
        options = {"from_snapshots": True, "variable": "y"}
        assert read(tmp_path / name, warnings, **options)[0].sensors == 16
        assert "--layout" in warnings.pop()
        (block,) = read(tmp_path / name, layout="samples-by-channels", **options)
        np.testing.assert_array_equal(block.samples, snapshots)


@pytest.mark.parametrize(
    "save", [forms.npy(), forms.mat(format="4"), forms.mat(), forms.mat(do_compression=True), forms.mat73()]
)
def test_stored_snapshots_pass_through_unchanged(save, tmp_path, rng):
    snapshots = rng.normal(size=(600, 8)) + 1j * rng.normal(size=(600, 8))
    path = tmp_path / "snapshots.mat"
    save(path, snapshots)
    with pytest.raises(LeadlineError, match="--from-snapshots"):
        read(path)
    blocks = read(path, from_snapshots=True, sample_rate_hz=10)
    np.testing.assert_array_equal(joined(blocks), snapshots)
    assert [block.time_ns for block in blocks[:2]] == [0, 10 * 10**9]


def test_sigmf_gives_the_centre_frequency_and_the_time(tmp_path):
    baseband = np.exp(2j * np.pi * 20 * np.arange(4000)[:, None] / RATE_HZ + 0.3j * np.arange(8))
    capture = {"core:frequency": 150, "core:datetime": "2024-05-01T12:00:00.250Z"}
    forms.sigmf_files("cf32_le", "<c8", capture)(tmp_path / "iq.sigmf-meta", baseband)
    for suffix in ("meta", "data"):
        (tmp_path / f"iq.sigmf-{suffix}").rename(tmp_path / f"iq.SIGMF-{suffix.upper()}")
    (block,) = read(tmp_path / "iq.SIGMF-DATA")
    assert block.time_ns == 1_714_564_800_250_000_000
    np.testing.assert_allclose(block.samples, np.broadcast_to(baseband[0], block.samples.shape), atol=1e-4)


def test_sigmf_steps_over_the_header_of_a_foreign_dataset(tmp_path, expected):
    (tmp_path / "dump.bin").write_bytes(b"header!" + SAMPLES.tobytes() + b"end")
    whole = {"datatype": "ri16_le", "num_channels": 8, "dataset": "dump.bin", "trailing_bytes": 3}
    meta = {"global": {f"core:{key}": whole[key] for key in whole}, "captures": [{"core:header_bytes": 7}]}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta), encoding="utf-8-sig")
    assert_alike(joined(read(tmp_path / "a.sigmf-meta", **RATE)), expected)


@pytest.mark.parametrize(
    ("name", "data", "values"),
    [
        ("S16_LE", b"\x01\x00\xfe\xff", [1, -2]),
        ("s16be", b"\x00\x01\xff\xfe", [1, -2]),
        ("S24_3LE", b"\x01\x00\x00\x00\x00\x80", [1, -(2**23)]),
        ("s24be", b"\x00\x00\x01\xff\xff\xfe", [1, -2]),
        ("U8", b"\x80\x00", [0, -128]),
        ("FLOAT_LE", struct.pack("<2f", 0.5, -2), [0.5, -2]),
        ("ci16_le", struct.pack("<4h", 1, 2, 3, -4), [1 + 2j, 3 - 4j]),
        ("cu8", b"\x81\x82\x80\x7f", [1 + 2j, -1j]),
        ("complex64", struct.pack("<4f", 1, 2, 3, -4), [1 + 2j, 3 - 4j]),
    ],
)
def test_sample_formats_go_by_their_usual_names(name, data, values):
    assert SampleFormat.named(name).decode(data, 2).tolist() == [values]


def test_a_file_with_no_header_needs_its_format(tmp_path, expected):
    SAMPLES.tofile(tmp_path / "dump.raw")
    with pytest.raises(LeadlineError, match="add --sample-format FORMAT --input-channels N"):
        read(tmp_path / "dump.raw", **RATE)
    assert_alike(
        joined(read(tmp_path / "dump.raw", sample_format="s16le", input_channels=8, **RATE)), expected
    )


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("absent.wav", lambda path: None, "No such file"),
        ("folder.wav", lambda path: path.mkdir(), "the folder holds no recording"),
        ("empty.mat", lambda path: path.touch(), "empty"),
        ("page.wav", lambda path: path.write_text("<html>Not found</html>"), "does not start as a .wav"),
        ("page.mat", lambda path: path.write_text("<html>Not found, sorry</html>"), "not a MATLAB file"),
        ("mono.wav", lambda path: soundfile.write(path, SAMPLES[:, 0], RATE_HZ), "only one channel"),
        ("header.wav", lambda path: soundfile.write(path, SAMPLES[:0], RATE_HZ), "holds no samples"),
        ("blank.wav", lambda path: path.write_bytes(b"RIFF\0\0\0\0WAVE" + bytes(999)), "header is damaged"),
        ("law.wav", lambda path: soundfile.write(path, SAMPLES, RATE_HZ, "ULAW"), "not plain PCM"),
        ("both.npz", lambda path: np.savez(path, SAMPLES), "unpack it"),
        ("dump.raw.gz", lambda path: path.write_bytes(gzip.compress(SAMPLES.tobytes())), "unpack it"),
        ("cube.npy", lambda path: np.save(path, np.ones((2, 3, 4))), r"shape \(2, 3, 4\)"),
        ("pickle.npy", lambda path: np.save(path, np.full((9, 2), None)), "not numbers"),
        ("v73.mat", lambda path: cut(saved(path.parent, path.name, SAMPLES), 0.003), "cut off"),
        ("alone.sigmf-data", lambda path: SAMPLES.tofile(path), "alone.sigmf-meta is not beside it"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(name, make, cause, tmp_path):
    make(tmp_path / name)
    with pytest.raises(LeadlineError, match=cause):
        read(tmp_path / name, **RATE)
