"""Other people's recordings, which are not part of the project."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.signal
import soundfile

from inputs import forms
from leadline.inputs.files.block_file import BlockWriter
from leadline.messages import wire
from support import run

ELBA = ["--sample-rate", "1000", "--frequency", "170", "--spacing", "2", "--sound-speed", "1515"]
DELFT = ["--sample-rate", "6000", "--frequency", "300", "--spacing", "2", "--sound-speed", "1500"]


def process(*words, **options):
    done = run("leadline", "process", *words, "--json", **options)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def angles_deg(result):
    return np.sort([bearing["angle_deg"] for bearing in result["bearings"]])


@pytest.fixture
def elba(real_data):
    return real_data / "elba/A2601_1_5.mat"


@pytest.mark.parametrize("window", [[], ["--window", "384", "--hop", "384"]], ids=["default", "384"])
def test_elba_shows_its_main_arrival_and_its_reversed_channel_in_every_block(elba, window):
    results = process(elba, *ELBA, *window)
    assert len(results) == (1 if window else 2)
    for result in results:
        assert abs(angles_deg(result) - 6.2).min() < 0.5
        assert result["failed"] == [{"channel": 23, "cause": "reversed"}]


@pytest.fixture
def samples(elba):
    return scipy.io.loadmat(elba)["dat"].T.astype(np.int16, order="C")


def assert_same_as_the_first_two(results, count):
    assert len(results) == count
    for result in results:
        np.testing.assert_allclose(angles_deg(result), angles_deg(results[result["seq"]]), atol=0.01)
        assert result["failed"] == [{"channel": 23, "cause": "reversed"}]


@pytest.mark.slow
def test_elba_gives_the_same_bearings_in_every_form(elba, samples, tmp_path):
    names = {
        name.rpartition(".")[2].lower(): name for name in forms.FORMS
    }  # test_formats.py has every variant
    paths = [forms.saved(tmp_path, name, samples) for suffix, name in names.items() if suffix != "flac"]
    piped = ["-", "--sample-format", "s16le", "--input-channels", "48"]  # FLAC holds only 8 channels
    results = process(elba, *paths, *piped, *ELBA, input=samples.tobytes(), text=False)
    assert_same_as_the_first_two(results, 2 * (len(paths) + 2))
    for path in tmp_path.iterdir():
        path.unlink()


@pytest.mark.slow
def test_elba_gives_the_same_bearings_as_baseband_snapshots_and_blocks(elba, samples, tmp_path):
    baseband, snapshots, replay = (tmp_path / name for name in ("a.sigmf-meta", "a.npy", "a.leadline"))
    carrier = np.exp(2j * np.pi * 150 * np.arange(len(samples))[:, None] / 1000)
    save = forms.sigmf_files("cf32_le", "<c8", {"core:frequency": 150})
    save(baseband, scipy.signal.hilbert(samples, axis=0) / carrier)
    blocks = forms.read(elba, sample_rate_hz=1000, spacing_m=2, sound_speed_m_s=1515)
    np.save(snapshots, forms.joined(blocks))
    with BlockWriter(replay) as writer:
        for block in blocks:
            writer.write(wire.encode_block(block))
    assert_same_as_the_first_two(process(elba, baseband, replay, *ELBA), 6)
    # Bare snapshots do not say each sound's true frequency, so they are steered at the nominal one.
    with BlockWriter(bare := tmp_path / "bare.leadline") as writer:
        for block in blocks:
            writer.write(wire.encode_block(replace(block, bin_frequencies_hz=())))
    as_snapshots = process(snapshots, *ELBA, "--from-snapshots", "--layout", "samples-by-channels")
    assert_same_as_the_first_two(process(bare) + as_snapshots, 4)


@pytest.mark.parametrize("window", [[], ["--window", "256", "--hop", "58"]], ids=["default", "256"])
def test_delft_has_its_dead_channels_named(real_data, window):
    (result,) = process(real_data / "delft/hydrophonedata_AE4463P.mat", *DELFT, *window)
    dead, weak = {10, 14, 112}, {24, 49, 54, 74}
    assert dead <= {failure["channel"] for failure in result["failed"]} <= dead | weak


def test_recorders_files_are_read_as_libsndfile_reads_them(real_data, tmp_path):
    paths = sorted((real_data / "wav").iterdir())
    assert paths
    for path in paths:
        samples, rate_hz = soundfile.read(path, dtype="int32")
        np.save(tmp_path / "same.npy", samples >> (8 if soundfile.info(path).subtype == "PCM_24" else 16))
        array = {"frequency_hz": 3000, "spacing_m": 0.03, "sound_speed_m_s": 343}
        expected = forms.read(tmp_path / "same.npy", [], sample_rate_hz=rate_hz, **array)
        np.testing.assert_array_equal(forms.joined(forms.read(path, [], **array)), forms.joined(expected))
