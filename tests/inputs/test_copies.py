"""What `leadline repair` writes means what it read: samples, times and chunks. libsndfile is the judge."""

import struct
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from inputs import forms
from inputs.deployments import NAMED, NOON_NS, SAMPLES, bext, chunk, gather, guano, harp, seconds, wav
from inputs.forms import ARRAY, RATE_HZ
from leadline import LeadlineError
from leadline.inputs.files.stretches import Cutter
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import sources_of
from leadline.report.copies import write_copy

WHOLE = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
AUDIO = [
    (container, subtype)
    for container in ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "FLAC")
    for subtype in (*WHOLE, "FLOAT", "DOUBLE")
    if soundfile.check_format(container, subtype)
]
DTYPES = ["u1", "i1", "<u2", ">u2", "<i2", ">i2", "<u4", "<i4", "<f4", ">f4", "<f8"]
SEEDS = st.integers(0, 2**32)


def copy(names, target, **settings):
    """As a repair that finds nothing to mend. Gives all that was said."""
    said, array = [], ArraySettings(**ARRAY | settings)
    (source,) = sources_of(list(map(str, names)), array, lambda _: None)
    with ExitStack() as closing:
        recording = source.open(closing, said.append)
        setups = Setup.of(recording, array, lambda _: None)
        cutter = Cutter(recording.chunks, None, lambda _: None)
        chunks = (piece for setup in setups for piece in setup.chunks(cutter))
        write_copy(target, recording, setups, chunks, said.append)
    return " | ".join(said)


def numbers(rng, dtype):
    """Any of a type's values, with both its extremes."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return rng.uniform(-1, 1, (21, 3)).astype(dtype)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    return np.vstack([rng.integers(low, high, (20, 3)), [low, high, 0]]).astype(dtype)


def meaning(stored):
    if stored.dtype.kind == "f":
        return stored
    half = 2.0 ** (8 * stored.itemsize - 1)
    return stored / half - (stored.dtype.kind == "u")


def save_audio(path, rng, container, subtype):
    given = numbers(rng, "i4" if subtype in WHOLE else "f8")
    soundfile.write(path, given, RATE_HZ, subtype, format=container)
    return soundfile.read(path)[0]


@pytest.mark.parametrize(("container", "subtype"), AUDIO)
def test_audio_keeps_its_bits(tmp_path, rng, container, subtype):
    expected = save_audio(tmp_path / "in", rng, container, subtype)
    assert copy([tmp_path / "in"], tmp_path / "out.wav") == ""
    assert soundfile.info(tmp_path / "out.wav").subtype == subtype.replace("S8", "U8")
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav")[0], expected)


@given(st.lists(st.sampled_from(AUDIO), min_size=1, max_size=3), st.booleans(), SEEDS)
def test_any_mix_of_audio_keeps_its_meaning(kinds, side_by_side, seed):
    rng, joining = np.random.default_rng(seed), "file_per_channel" if side_by_side else "continuous"
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(n)) for n in range(len(kinds))]
        parts = [save_audio(path, rng, *kind) for path, kind in zip(paths, kinds, strict=True)]
        expected = np.concatenate(parts, axis=int(side_by_side))
        copy(paths, Path(folder, "out.wav"), **{joining: True})
        copy(paths, Path(folder, "out.npy"), **{joining: True})
        np.testing.assert_array_equal(soundfile.read(Path(folder, "out.wav"))[0], expected)
        stored = np.load(Path(folder, "out.npy"))
        is_24_bit = stored.dtype == "i4" and all(subtype != "PCM_32" for _, subtype in kinds)
        np.testing.assert_array_equal(meaning(stored) * (256 if is_24_bit else 1), expected)


def save_hdf5(path, samples):
    with h5py.File(path, "w") as file:
        file["x"] = samples


def save_matlab(path, samples):
    scipy.io.savemat(path, {"x": samples}, appendmat=False)


MATRICES = st.tuples(st.sampled_from([forms.npy(), save_hdf5, save_matlab]), st.sampled_from(DTYPES))


@given(st.lists(MATRICES, min_size=1, max_size=3), st.booleans(), SEEDS)
def test_any_mix_of_matrices_keeps_its_values(kinds, side_by_side, seed):
    rng, joining = np.random.default_rng(seed), "file_per_channel" if side_by_side else "continuous"
    options = {joining: True, "sample_rate_hz": RATE_HZ, "layout": "samples-by-channels"}
    with tempfile.TemporaryDirectory() as folder:
        paths, parts = [Path(folder, str(n)) for n in range(len(kinds))], []
        for path, (save, dtype) in zip(paths, kinds, strict=True):
            parts.append(numbers(rng, dtype))
            save(path, parts[-1])
        expected = np.concatenate(parts, axis=int(side_by_side))
        said = copy(paths, Path(folder, "out.npy"), **options)
        np.testing.assert_array_equal(np.load(Path(folder, "out.npy")), expected)
        assert np.load(Path(folder, "out.npy")).dtype.name == expected.dtype.name
        assert ("the same units" in said) == (len({part.dtype.name for part in parts}) > 1)
        said = copy(paths, Path(folder, "out.wav"), **options)
        expected = expected if expected.itemsize == 8 else meaning(expected)
        np.testing.assert_array_equal(soundfile.read(Path(folder, "out.wav"))[0], expected)
        assert ("will clip" in said) == (abs(expected).max() > 1)


@pytest.mark.parametrize("dtype", DTYPES)
def test_raw_samples_keep_their_meaning_real_or_complex(tmp_path, rng, dtype):
    stored = np.tile(numbers(rng, dtype), 2)
    stored.tofile(tmp_path / "in.raw")
    name = f"{stored.dtype.kind}{8 * stored.itemsize}{'be' if dtype[0] == '>' else 'le'}"
    options = {"sample_rate_hz": RATE_HZ}
    copy([tmp_path / "in.raw"], tmp_path / "out.wav", sample_format=name, input_channels=6, **options)
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav")[0], meaning(stored))
    copy([tmp_path / "in.raw"], tmp_path / "out.npy", sample_format="c" + name, input_channels=3, **options)
    counts = meaning(stored) * (1 if stored.dtype.kind == "f" else 2.0 ** (8 * stored.itemsize - 1))
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), counts[:, ::2] + 1j * counts[:, 1::2])


def test_matlabs_doubles_stay_doubles_however_they_were_packed(tmp_path):
    forms.mat5_big_endian(tmp_path / "in.mat", SAMPLES)
    copy([tmp_path / "in.mat"], tmp_path / "out.npy", sample_rate_hz=RATE_HZ)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), SAMPLES.astype(float), strict=True)


def test_a_matrix_is_not_joined_to_samples_with_a_full_scale(tmp_path):
    scipy.io.savemat(tmp_path / "2.mat", {"x": SAMPLES, "fs": RATE_HZ})
    with pytest.raises(LeadlineError, match="a matrix that states none"):
        copy([wav(tmp_path / "1.wav"), tmp_path / "2.mat"], tmp_path / "out.wav", file_per_channel=True)


IXML = chunk(b"iXML", b"<NAME>bow</NAME><BWF_TIME_REFERENCE_LOW>43200000</BWF_TIME_REFERENCE_LOW>")
CHUNKS = {"before": bext(b"12:00:00", 43_200_000) + IXML, "after": chunk(b"cue ", bytes(4))}


@pytest.mark.parametrize("chunks", [CHUNKS, {"before": harp(1), "after": guano("2024-05-01T14:00+02:00")}])
def test_a_sound_wav_is_copied_byte_for_byte(tmp_path, chunks):
    assert copy([wav(tmp_path / "in.wav", **chunks)], tmp_path / "out.wav") == ""
    assert (tmp_path / "out.wav").read_bytes() == (tmp_path / "in.wav").read_bytes()


def test_the_last_chunks_of_a_pipe_are_copied(tmp_path):
    path = wav(tmp_path / "in.wav", after=guano("2024-05-01T14:00:00+02:00"))
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        copy([f"/dev/fd/{cat.stdout.fileno()}"], tmp_path / "out.wav", skip_s=2)
    assert seconds(gather(tmp_path / "out.wav")[0]) == [2, 3, 4, 5]


def test_after_a_skip_each_chunk_is_moved_or_named(tmp_path):
    said = copy([wav(tmp_path / "in.wav", **CHUNKS)], tmp_path / "out.wav", skip_s=1.5)
    written = (tmp_path / "out.wav").read_bytes()
    assert bext(b"12:00:01", 43_201_500) + chunk(b"iXML", b"<NAME>bow</NAME>") in written
    assert (said, b"cue " in written) == ("these chunks are not copied: 'cue '", False)


@pytest.mark.parametrize("cut", [{}, {"skip_s": 1, "duration_s": 4}])
@pytest.mark.parametrize(
    ("chunks", "dating", "zone"),
    [
        ([{"before": harp(1)}], {}, {}),
        ([{"before": harp(1)}], {"start_time": "2025-01-01T00:00:00.5Z"}, {}),
        ([{"after": guano("2024-05-01T14:00:00+02:00")}], {}, {}),
        ([{"before": bext(b"22:00:00")}], {"time_zone": "+10"}, {}),
        ([{"before": bext(b"12:00:00")}, {"before": bext(b"12:05:00")}], {}, {"time_zone": "+10"}),
        ([{}, {}], NAMED, {}),
    ],
)
def test_the_copy_has_the_times_and_gaps_of_its_input(tmp_path, chunks, dating, zone, cut):
    parts = np.split(SAMPLES, len(chunks))
    paths = [wav(tmp_path / f"20240501_120{n}00.wav", parts[n], **each) for n, each in enumerate(chunks)]
    options = {"continuous": True} | dating | cut
    copy(paths, tmp_path / "out.wav", **options)
    expected = seconds(gather(*paths, **options | zone)[0])
    assert seconds(gather(tmp_path / "out.wav", **zone)[0]) == expected
    assert expected[0] > -NOON_NS / 2e9


def test_a_npy_names_the_time_and_the_chunks_that_it_cannot_hold(tmp_path):
    said = copy([wav(tmp_path / "in.wav", before=harp(1))], tmp_path / "out.npy", skip_s=1)
    assert "--start-time 2024-05-01T12:00:01Z" in said
    assert "holds no gaps" in said
    assert "not copied: 'harp'" in said


def test_flacs_tags_and_wave64s_chunks_are_copied(tmp_path):
    with soundfile.SoundFile(tmp_path / "in.flac", "w", RATE_HZ, 8) as file:
        file.date, file.comment = "2024-05-01", "north buoy"
        file.write(SAMPLES)
    copy([tmp_path / "in.flac"], tmp_path / "out.wav")
    with soundfile.SoundFile(tmp_path / "out.wav") as file:
        assert (file.date, file.comment) == ("2024-05-01", "north buoy")

    soundfile.write(tmp_path / "in.w64", SAMPLES, RATE_HZ)
    data, times = (tmp_path / "in.w64").read_bytes(), bext(b"12:00:00")
    body = times[8:] + bytes(-len(times) % 8)
    own = b"bext" + data[44:56] + struct.pack("<Q", 16 + len(times)) + body
    (tmp_path / "in.w64").write_bytes(data[:40] + own + data[40:])
    copy([tmp_path / "in.w64"], tmp_path / "out.wav")
    assert times in (tmp_path / "out.wav").read_bytes()


def test_a_wav_too_large_for_riff_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr("leadline.report.wav_file.RIFF_BYTES", 50_000)
    copy([wav(tmp_path / "in.wav", after=guano("2024-05-01T12:00:00Z"))], tmp_path / "out.wav")
    assert soundfile.info(tmp_path / "out.wav").format == "RF64"
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav", dtype="int16")[0], SAMPLES)
    assert seconds(gather(tmp_path / "out.wav")[0]) == [0, 1, 2, 3, 4, 5]
