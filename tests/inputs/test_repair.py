import json
import re
import resource

import numpy as np
import pytest
import soundfile

from leadline import LeadlineError
from leadline.inputs.settings import ArraySettings
from leadline.jobs.repair import repair_input
from leadline_sim import Scenario
from leadline_sim.simulation import raw_blocks
from scenes import error
from support import run

ARRAY = ("--spacing", 1, "--sound-speed", 1500)


@pytest.fixture(scope="module")
def sea():
    return 0.05 * next(raw_blocks(Scenario(sensors=12, snapshots=200, snr_db=20, srr_db=np.inf)))[0]


def repair(folder, source, target, *flags):
    return run("leadline", "repair", source, target, *ARRAY, *flags, cwd=folder)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_failed_channels_are_filled_or_turned_and_the_rest_kept(sea, tmp_path, subtype):
    spoilt = sea * np.where(np.arange(12) == 7, -1, 1)
    spoilt[30_000:, 2] = 0
    soundfile.write(tmp_path / "in.wav", spoilt, 4000, subtype)
    finished = repair(tmp_path, "in.wav", "out.wav")
    given, made = (soundfile.read(tmp_path / name)[0] for name in ("in.wav", "out.wav"))
    assert soundfile.info(tmp_path / "out.wav").subtype == subtype
    assert np.array_equal(np.delete(made, [2, 7], 1), np.delete(given, [2, 7], 1))
    assert np.array_equal(made[:, 7], -given[:, 7])
    assert np.array_equal(made[:30_000, 2], given[:30_000, 2])
    assert "channel 7, 0.0 to 12.8 s, reversed: turned" in finished.stderr
    (expected,) = re.findall(r"channel 2, 7.5 to 12.8 s, dropouts: filled in, .* (\d+)%", finished.stderr)
    assert error(made[30_000:, 2], sea[30_000:, 2]) == pytest.approx(int(expected) / 100, rel=0.25)
    assert int(expected) < 15


def test_a_matrix_keeps_its_shape_and_its_other_channels(sea, tmp_path):
    np.save(tmp_path / "in.npy", np.vstack([np.arange(len(sea)), (sea * (np.arange(12) != 4)).T[::-1]]))
    repair(tmp_path, "in.npy", "out.npy", "--sample-rate", 4000, "--channels", "12-1")
    made = np.load(tmp_path / "out.npy")
    assert np.array_equal(made[0], np.arange(len(sea)))
    assert error(made[8], sea[:, 4]) < 0.15


def test_noise_cannot_be_predicted_and_the_user_is_told(rng, tmp_path):
    soundfile.write(tmp_path / "in.wav", 0.1 * rng.standard_normal((20_000, 8)), 4000)
    assert (
        "cannot be predicted well at channels 3"
        in repair(tmp_path, "in.wav", "out.npy", "--dead", 3, "--quiet").stderr
    )


@pytest.mark.parametrize(
    ("target", "flags", "cause"),
    [
        ("old.wav", [], "exists: add --overwrite"),
        ("in.wav", ["--overwrite"], "is the input"),
        ("out.mp3", [], "ends in .wav or .npy"),
        (
            "old.wav",
            ["--overwrite", "--window", 65_536, "--band", "100:110"],
            "fewer samples than one window",
        ),
    ],
)
def test_nothing_is_overwritten_or_left_half_written(sea, tmp_path, target, flags, cause):
    soundfile.write(tmp_path / "in.wav", sea, 4000)
    (tmp_path / "old.wav").write_text("kept")
    finished = repair(tmp_path, "in.wav", target, *flags)
    assert (finished.returncode, cause in finished.stderr) == (1, True), finished.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.wav", "old.wav"]
    assert (tmp_path / "old.wav").read_text() == "kept"


def repair_here(source, target, changes_path=None, **settings):
    """In this process, which is quicker."""
    array = ArraySettings(spacing_m=1.0, sound_speed_m_s=1500.0, **settings)
    return repair_input([str(source)], target, array, changes_path=changes_path, overwrite=True, quiet=True)


@pytest.mark.parametrize(
    ("dtype", "gain", "levels"),
    [
        ("u2", 8000, 32_768),
        ("u2", 4000, 2048),
        ("u1", 300, 128),
        ("i2", 8000, 3000 + 10 * np.arange(12)),
        ("f4", 1, 2.5),
    ],
)
def test_turned_and_filled_channels_keep_the_level_where_the_recorder_rests(
    sea, tmp_path, dtype, gain, levels
):
    sound = gain * sea[:16_000]
    spoilt = (
        (sound * np.where(np.arange(12) == 7, -1, 1) + levels).round(6 if dtype == "f4" else 0).astype(dtype)
    )
    spoilt[:, 4] = 0
    np.save(tmp_path / "in.npy", spoilt)
    assert repair_here(tmp_path / "in.npy", tmp_path / "out.npy", sample_rate_hz=4000) == 0
    made = np.load(tmp_path / "out.npy")
    assert made.dtype == spoilt.dtype
    centred = made.astype(float) - levels
    assert error(centred[:, 7], sound[:, 7]) < 0.05
    assert error(centred[:, 4], sound[:, 4]) < 0.2


def test_no_sound_channel_is_changed_beside_a_dead_and_a_reversed_one(sea, tmp_path):
    spoilt = sea[:16_000] * np.where(np.arange(12) == 7, -1, 1) * (np.arange(12) != 4)
    np.save(tmp_path / "in.npy", spoilt)
    assert repair_here(tmp_path / "in.npy", tmp_path / "out.npy", sample_rate_hz=4000) == 0
    assert np.flatnonzero((np.load(tmp_path / "out.npy") != spoilt).any(axis=0)).tolist() == [4, 7]


def test_the_changes_are_printed_and_saved_though_quiet_and_a_file_is_left_out(sea, tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    soundfile.write(folder / "1.wav", sea[:16_000] * np.where(np.arange(12) == 7, -1, 1), 4000)
    (folder / "2.wav").write_text("nonsense")
    options = {"continuous": True, "channels": "11-0", "dead": "2"}
    assert repair_here(folder, tmp_path / "out.wav", tmp_path / "changes.csv", **options) == 1
    assert "channel 4, 0.0 to 4.0 s, reversed: turned" in capsys.readouterr().err
    heading, filled, turned = (tmp_path / "changes.csv").read_text().splitlines()
    assert (
        heading
        == "channel,input,first_sample,samples,start_s,end_s,cause,action,expected_error,affected_samples"
    )
    assert filled.startswith("2,9,0,16000,0.0,4.0,flagged,filled,0.")
    assert turned == "4,7,0,16000,0.0,4.0,reversed,turned,,16000"


@pytest.mark.parametrize("name", ["out.wav", "out.npy"])
def test_a_failed_write_names_its_cause_and_leaves_nothing(sea, tmp_path, capsys, name):
    soundfile.write(tmp_path / "in.wav", sea[:16_000], 4000)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        status = repair_here(tmp_path / "in.wav", tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, [path.name for path in tmp_path.iterdir()]) == (1, ["in.wav"])
    assert f"{name}: File too large" in capsys.readouterr().err


def test_the_wav_of_a_sigmf_sidecar_is_never_overwritten(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros((9, 2)), 4000)
    whole = {"core:datatype": "ri16_le", "core:num_channels": 2, "core:dataset": "a.wav"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": whole}))
    with pytest.raises(LeadlineError, match="is the input"):
        repair_here(tmp_path / "a.sigmf-meta", tmp_path / "a.wav")
