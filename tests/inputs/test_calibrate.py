import json
import tomllib

import numpy as np
import pytest

from leadline import Processor, blocks_of
from support import run

FLAGS = ("--sample-rate", 2000, "--spacing", 4, "--sound-speed", 1500, "--frequency", 170)


def recording(rng, amplitude=1.0, angle_deg=25):
    """16 hydrophones, with the gains and phases that they have."""
    gains_db, phases_deg = rng.normal(0, 1, 16), rng.normal(0, 8, 16)
    time_s = np.arange(66_000)[:, None] / 2000 + np.arange(16) * 4 * np.sin(np.radians(angle_deg)) / 1500
    tone = amplitude * np.cos(2 * np.pi * 170 * time_s + np.radians(phases_deg))
    return (tone + rng.standard_normal(tone.shape)) * 10 ** (gains_db / 20), gains_db, phases_deg


def calibrated(folder, samples, *flags):
    np.save(folder / "a.npy", samples)
    finished = run("leadline", "calibrate", folder / "a.npy", *FLAGS, *flags)
    assert finished.returncode == 0, finished.stderr
    (folder / "array.toml").write_text(finished.stdout)
    return tomllib.loads(finished.stdout)["array"], finished.stdout


def test_the_table_undoes_gains_phases_and_a_reversal_and_can_be_pasted(rng, tmp_path):
    samples, gains_db, phases_deg = recording(rng)
    samples[:, 9] *= -1
    samples[:, 4] = 0
    table, text = calibrated(tmp_path, samples, "--bearing", 25)
    assert table["dead"] == [4]
    assert "Reversed, and turned by `phase_deg`: 9." in text
    assert np.ptp(np.delete(table["gain_db"] + gains_db, 4)) < 0.5
    corrections_deg = table["phase_deg"] + 360 * 170 * np.array(table["delay_s"])
    assert np.ptp(np.delete(corrections_deg + phases_deg - 180 * (np.arange(16) == 9), 4)) < 3

    finished = run("leadline", "process", tmp_path / "a.npy", "--config", tmp_path / "array.toml", "--json")
    result = json.loads(finished.stdout.splitlines()[0])
    assert [bearing["angle_deg"] for bearing in result["bearings"]] == [pytest.approx(25, abs=0.05)]
    assert result["failed"] == [{"channel": 4, "cause": "flagged"}]


@pytest.mark.parametrize("order", [np.arange(16) ^ 1, [0, 1, 2, 12, 4, 5, 6, 7, 8, 9, 10, 11, 3, 13, 14, 15]])
def test_the_order_is_found(rng, tmp_path, order):
    table, text = calibrated(tmp_path, recording(rng, angle_deg=17)[0][:, order])
    assert table["channels"] == np.argsort(order).tolist()
    assert "--bearing" in text


@pytest.mark.parametrize("order", [np.arange(16), np.arange(16) ^ 1], ids=["in order", "pairs swapped"])
def test_a_band_gives_delays_that_the_array_table_then_undoes(rng, tmp_path, order):
    late_s = np.arange(16) / 16 / 2000 + 1e-4 * rng.standard_normal(16)  # one converter takes them in turn
    frequencies_hz = np.fft.rfftfreq(40_000, 1 / 2000)

    def heard(angle_deg):
        leads_s = np.arange(16) * 4 * np.sin(np.radians(angle_deg)) / 1500 - late_s
        spectra = np.fft.rfft(5 * rng.standard_normal(40_000))[:, None] * np.exp(
            2j * np.pi * np.outer(frequencies_hz, leads_s)
        )
        return (np.fft.irfft(spectra, axis=0) + rng.standard_normal((40_000, 16)))[:, order]

    np.save(tmp_path / "a.npy", heard(20))
    text = run(
        "leadline", "calibrate", tmp_path / "a.npy", *FLAGS[:6], "--band", "50:800", "--bearing", 20
    ).stdout
    table = tomllib.loads(text)["array"]
    assert table.get("channels", list(range(16))) == order.tolist()
    assert np.ptp(table["delay_s"] - late_s) < 2e-5
    result = Processor().process(next(blocks_of(heard(-40), **table)))
    assert [bearing.angle_deg for bearing in result.bearings] == [pytest.approx(-40, abs=0.05)]


def test_an_empty_sea_gives_no_gains_and_says_so(rng, tmp_path):
    table, text = calibrated(tmp_path, recording(rng, amplitude=0)[0])
    assert "gain_db" not in table
    assert "No source was heard" in text


def test_the_table_is_toml_in_ascii_whatever_its_names(rng, tmp_path):
    name = "".join(map(chr, range(1, 161))) + "\N{SPOUTING WHALE}\N{GREEK SMALL LETTER MU}"
    table, text = calibrated(tmp_path, recording(rng)[0][:9000], "--variable", name, "--time-zone", "+10")
    assert (table["variable"], table["time_zone"], text.isascii()) == (name, "+10", True)


def test_elbas_channel_23_gets_its_180_degrees(real_data):
    flags = ("--sample-rate", 1000, "--spacing", 2, "--sound-speed", 1515, "--frequency", 170)
    table = tomllib.loads(run("leadline", "calibrate", real_data / "elba/A2601_1_5.mat", *flags).stdout)[
        "array"
    ]
    assert table["phase_deg"] == pytest.approx(180 * (np.arange(48) == 23), abs=10)
    assert (table["dead"], "channels" in table) == ([], False)
