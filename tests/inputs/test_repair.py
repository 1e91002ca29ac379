import re

import numpy as np
import pytest
import soundfile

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
    assert np.array_equal(made[:25_600, 2], given[:25_600, 2])
    assert "channel 7, 0.0 to 12.8 s, reversed: turned" in finished.stderr
    (expected,) = re.findall(r"channel 2, 6.4 to 12.8 s, dropouts: filled in, .* (\d+)%", finished.stderr)
    assert error(made[25_600:, 2], sea[25_600:, 2]) == pytest.approx(int(expected) / 100, rel=0.25)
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
