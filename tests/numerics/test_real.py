"""The chain on other people's sea recordings."""

import numpy as np
import pytest
import scipy.io
from numpy.lib.stride_tricks import sliding_window_view

from scenes import angles, causes, error, process

ELBA_SPACING, ELBA_ARRIVALS_DEG = 170 * 2 / 1515, [-12.0, -4.5, 6.2]


def snapshots(series, cycles_per_sample, window, hop):
    tone = np.hanning(window) * np.exp(-2j * np.pi * cycles_per_sample * np.arange(window))
    return (sliding_window_view(series.astype(float), window, axis=1)[:, ::hop] @ tone).T


@pytest.fixture(scope="module")
def elba_series(real_data):
    return scipy.io.loadmat(real_data / "elba/A2601_1_5.mat")["dat"]


def distances_deg(result, expected_deg):
    return np.abs(np.subtract.outer(expected_deg, angles(result))).min(axis=1)


@pytest.mark.parametrize(
    ("window", "count"),
    [
        (384, 100),
        pytest.param(
            128,
            16,
            marks=pytest.mark.xfail(
                reason="missed in a few of these short blocks: see the limits in method.md",
                raises=AssertionError,
            ),
        ),
        (1024, 32),
        (2048, 18),
    ],
)
def test_elba_gives_its_three_paths_and_its_reversed_channel(elba_series, window, count):
    series = snapshots(elba_series, 0.17, window, window)
    for first in range(0, len(series) - count + 1, count):
        result = process(series[first : first + count], ELBA_SPACING)
        assert causes(result) == {23: "reversed"}
        assert distances_deg(result, ELBA_ARRIVALS_DEG).max() < 1
        assert max(result.bearings, key=lambda bearing: bearing.power_db).angle_deg > 5
        assert all(abs(angle_deg) < 30 for angle_deg in angles(result))


def test_the_refit_makes_elbas_hidden_channels_no_worse(elba_series, rng):
    truth = snapshots(elba_series, 0.17, 384, 384) * np.where(np.arange(48) == 23, -1, 1)
    errors = []
    for _ in range(10):
        dead = rng.choice(48, 14, replace=False)
        results = [process(truth, ELBA_SPACING, dead, refit=refit) for refit in (True, False)]
        errors.append([error(result.completed[:, dead], truth[:, dead]) for result in results])
    refitted, alone = np.median(errors, axis=0)
    assert refitted < min(0.1, 1.1 * alone)


@pytest.mark.parametrize("frequency_hz", [100, 200, 300, 1000])
def test_delfts_dead_channels_are_named_and_no_sound_one(real_data, frequency_hz):
    series = scipy.io.loadmat(real_data / "delft/hydrophonedata_AE4463P.mat")["y1"]
    block = snapshots(series, frequency_hz / 6000, 256, 58)
    result, powers = process(block, frequency_hz * 2 / 1500), np.mean(abs(block) ** 2, axis=0)
    assert [channel for channel, cause in causes(result).items() if cause != "weak"] == [10, 14, 112]
    assert (powers[list(causes(result))] < np.median(powers) / 3).all()
    assert result.ambiguous == (frequency_hz > 375)
    if frequency_hz == 300:
        assert distances_deg(result, [-31]) < 1.5
