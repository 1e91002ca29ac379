"""Which samples `leadline repair` replaces, and which it must leave."""

import csv
from typing import NamedTuple

import numpy as np
import pytest
import soundfile
from scipy import signal

from leadline.inputs.settings import ArraySettings
from leadline.jobs.filling.damage import damage_of
from leadline.jobs.repair import repair_input
from leadline.numerics.band.prediction import Predictor
from scenes import error

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RATE_HZ, LENGTH = 4000, 12_000
TIMES = np.arange(LENGTH)
GEOMETRY = {"spacing_m": 1.0, "sound_speed_m_s": 1500.0}


def noise(*shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


def arriving(spectrum, sine, sensors=12):
    leads_s = np.arange(sensors) * sine / 1500
    frequencies_hz = np.fft.rfftfreq(LENGTH, 1 / RATE_HZ)
    return np.fft.irfft(spectrum[:, None] * np.exp(2j * np.pi * np.outer(frequencies_hz, leads_s)), axis=0)


def sea(sines=(-0.34, 0.26), band_hz=(100, 700), sensors=12):
    """Ships of unit size, in noise of 0.2."""
    samples, frequencies_hz = 0.2 * noise(LENGTH, sensors, seed=0), np.fft.rfftfreq(LENGTH, 1 / RATE_HZ)
    for seed, sine in enumerate(sines, 10):
        in_band = (band_hz[0] < frequencies_hz) & (frequencies_hz < band_hz[1])
        ship = arriving(np.fft.rfft(noise(LENGTH, seed=seed)) * in_band, sine, sensors)
        samples += ship / ship.std()
    return samples


class Repaired(NamedTuple):
    samples: np.ndarray
    is_changed: np.ndarray
    listed: set  # of (channel, cause, action)


@pytest.fixture
def repair(tmp_path):
    """None if it refuses."""

    def repaired(samples, **settings):
        given, made, changes = (tmp_path / name for name in ("in.npy", "out.npy", "changes.csv"))
        np.save(given, samples)
        array = ArraySettings(sample_rate_hz=RATE_HZ, **GEOMETRY, **settings)
        if repair_input([str(given)], made, array, changes_path=changes, overwrite=True, quiet=True):
            assert not made.exists()
            return None
        rows = list(csv.DictReader(changes.read_text().splitlines()))
        mended = np.load(made)
        is_changed = (mended != samples) & ~(np.isnan(mended) & np.isnan(samples))
        assert is_changed.sum() <= sum(
            int(row["affected_samples"]) for row in rows if row["action"] != "left"
        )
        return Repaired(
            mended, is_changed, {(int(row["channel"]), row["cause"], row["action"]) for row in rows}
        )

    return repaired


def with_fault(where, values):
    spoilt = sea()
    spoilt[where] = values(spoilt[where]) if callable(values) else values
    return spoilt


@pytest.mark.parametrize(
    ("cause", "spoilt"),
    [
        ("non_finite", with_fault(np.s_[5000, :10], np.nan)),
        ("non_finite", with_fault(([2000, 7000], [3, 4]), np.inf)),
        ("crackle", with_fault(np.s_[100::301, 5], lambda x: x + 20)),
        ("crackle", with_fault(np.s_[5000, 5], 1e300)),
        ("crackle", with_fault((TIMES[50::97], TIMES[50::97] % 12), lambda x: x - 30)),
        ("dropouts", with_fault((TIMES % 2000 < 200, 9), 0)),
        ("dropouts", with_fault((TIMES % 500 < 6, 9), 0)),
        ("dropouts", with_fault((noise(LENGTH) > 1.5, 9), 0)),
        ("dropouts", with_fault(np.s_[5000:5100, 9], 0.5)),
        ("dropouts", with_fault(np.add.outer(TIMES, 777 * np.arange(12)) % 3000 < 400, 0)),
        ("clipping", with_fault(np.s_[:, 3], lambda x: x.clip(-1.5, 1.5))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_only_the_bad_samples_are_replaced(repair, cause, spoilt):
    truth, made = sea(), repair(spoilt)
    is_bad = spoilt != truth
    assert not made.is_changed[~is_bad].any()
    assert np.sqrt(np.mean((made.samples - truth)[is_bad] ** 2)) < 0.3  # the noise is 0.2
    assert made.listed == {(n, cause, "filled") for n in np.flatnonzero(is_bad.any(axis=0))}


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x + 10 * noise(len(x)),
        lambda x: 1.4 * noise(len(x)),
        lambda x: 0.01 * noise(len(x)),
        np.negative,
    ],
    ids=["loud", "incoherent", "faint", "reversed"],
)
def test_a_channel_that_fails_in_a_block_keeps_what_it_gave_before(repair, fault):
    made = repair(with_fault(np.s_[2000:, 3], fault))
    assert np.flatnonzero(made.is_changed.any(axis=0)).tolist() == [3]
    assert not made.is_changed[:1900].any()
    assert error(made.samples[:, 3], sea()[:, 3]) < 0.17


def test_bad_samples_do_not_spread_to_a_filled_channel(repair):
    spoilt = with_fault(([2000, 7000, 9000], [3, 8, 10]), [np.inf, -np.inf, 500])
    spoilt[:, 9] = 0
    assert np.abs(repair(spoilt).samples - sea()).max() < 1.2  # five deviations of its error


def test_another_channels_hum_does_not_spread_to_a_filled_channel(repair):
    spoilt = with_fault(np.s_[:, 8], lambda x: x + 7 * np.sin(0.08 * TIMES))  # under the band
    spoilt[:, 9] = 0
    assert error(repair(spoilt).samples[:, 9], sea()[:, 9]) < 0.17


def test_a_silent_channel_is_left_where_nothing_can_be_predicted(repair):
    made = repair(sea(sines=[]) * (np.arange(12) != 4))
    assert not made.is_changed.any()
    assert made.listed == {(4, "silent", "left")}


def test_complex_samples_are_mended_alike(repair):
    truth = signal.hilbert(sea(), axis=0) * np.exp(-2j * np.pi * 400 / RATE_HZ * TIMES)[:, None]
    spoilt = truth * np.where(np.arange(12) == 7, -1, 1) * (np.arange(12) != 4)
    spoilt[500, 2], spoilt[900:1000, 11] = np.nan, 0
    made = repair(spoilt, centre_frequency_hz=400)
    assert made.is_changed.sum() == 2 * LENGTH + 101
    assert max(error(made.samples[:, n], truth[:, n]) for n in range(12)) < 0.17


def clicks():
    frequencies_hz = np.fft.rfftfreq(LENGTH, 1 / RATE_HZ)
    spectra = [60 * np.exp(-2j * np.pi * frequencies_hz * at_s) for at_s in np.linspace(0.1, 2.9, 9)]
    return sea() + sum(map(arriving, spectra, np.linspace(-0.9, 0.9, 9)))


@pytest.mark.parametrize(
    "samples",
    [
        clicks(),
        (0.3 * sea()).round(),
        (sea() * np.where(TIMES % 4000 < 800, 300, 0.2)[:, None]).round(),
        sea() * (TIMES % 6000 > 1000)[:, None],
        with_fault(np.s_[5000:5500], np.nan),
    ],
    ids=["clicks", "one bit", "loud and faint by turns", "silence", "a gap on all channels"],
)
def test_sound_that_looks_like_a_fault_is_kept(repair, samples):
    assert not repair(samples).is_changed.any()


def test_the_flat_peaks_of_a_slow_tone_are_neither_dropouts_nor_clipping():
    assert damage_of((3000 * np.sin(0.003 * TIMES)).round()) == {}


@pytest.mark.parametrize("gain", [0.15, 30])
def test_a_channel_that_holds_its_sound_at_another_gain_is_kept(repair, gain):
    made = repair((3 * with_fault(np.s_[:, 3], lambda x: gain * x)).round().astype("i2"))
    assert not made.is_changed.any()
    assert made.listed == {(3, "weak" if gain < 1 else "loud", "left")}


@pytest.mark.parametrize(
    ("pair", "scene"), [([3, 9], {}), ([2, 3], {"sines": [0.99], "band_hz": (500, 740)})]
)
def test_a_swapped_pair_is_neither_turned_nor_filled(repair, pair, scene):
    spoilt = sea(**scene, sensors=16)
    spoilt[:, pair] = spoilt[:, pair[::-1]]
    made = repair(spoilt)
    assert not made.is_changed.any()
    assert made.listed <= {(n, "swapped", "left") for n in pair}
    assert made.listed or scene  # the processor may take neighbours' phases for their own


def test_many_loud_channels_are_filled_from_those_that_share_a_sound(repair):
    made = repair(with_fault(np.s_[:, 7:], 100 * noise(LENGTH, 5)))
    assert not made.is_changed[:, :7].any()
    assert error(made.samples[:, 7:], sea()[:, 7:]) < 0.25


def test_a_loud_majority_never_overwrites_the_sound_channels(repair):
    made = repair(with_fault(np.s_[:, 5:], 100 * noise(LENGTH, 7)))
    assert made is None or not made.is_changed[:, :5].any()


@pytest.mark.parametrize("scene", [sea(), sea(sines=[])], ids=["both share a sound", "neither does"])
def test_it_refuses_to_choose_between_two_groups_until_one_is_named(repair, capsys, scene):
    spoilt = scene * np.where(np.arange(12) < 5, 1, 100)
    assert repair(spoilt) is None
    assert "channels 0-4 or 5-11 are sound: name the failed ones with --dead" in capsys.readouterr().err
    assert not repair(spoilt, dead="5-11").is_changed[:, :5].any()


def test_a_long_array_is_filled_from_near_channels_only(repair, monkeypatch):
    sizes, fit = [], Predictor.fit
    monkeypatch.setattr(Predictor, "fit", lambda self, x, live: sizes.append(len(live)) or fit(self, x, live))
    truth = sea(sensors=100)
    made = repair(truth * (np.arange(100) != 50), window=512, band_hz=(100, 700))
    assert error(made.samples[:, 50], truth[:, 50]) < 0.16
    assert sizes == [35]


def test_nothing_is_predicted_across_a_gap_in_the_recording(tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    quiet = 0.001 * sea()
    parts = {"000000": 0.1 * sea(), "000100": quiet, "000200": quiet[:100]}
    for time, samples in parts.items():
        soundfile.write(folder / f"20240501_{time}.wav", samples * (np.arange(12) != 4), RATE_HZ, "FLOAT")
    array = ArraySettings(continuous=True, time_from_name="%Y%m%d_%H%M%S", **GEOMETRY)
    made = tmp_path / "out.npy"
    assert repair_input([str(folder)], made, array, changes_path=None, overwrite=False, quiet=True) == 0
    assert error(np.load(made)[LENGTH : LENGTH + 200, 4], quiet[:200, 4]) < 0.25
    assert "100 samples are copied unchecked" in capsys.readouterr().err
