"""In a band, one source is one contact whatever its wavefront, and the wavefront is explained."""

import warnings

import numpy as np
import pytest
import scipy.io
from scipy import signal

from leadline import Processor, blocks_of
from leadline_sim import Scenario, simulate
from scenes import QUIET, angles, causes

RATE_HZ, SAMPLES, PLACES_M = 8000, 2**14, np.arange(16) - 7.5
FREQUENCIES_HZ = np.fft.rfftfreq(SAMPLES, 1 / RATE_HZ)


def arriving(series, angle_deg, places_m=PLACES_M, late_s=0.0):
    leads_s = places_m * np.sin(np.radians(angle_deg)) / 1500 - late_s
    return np.fft.irfft(
        np.fft.rfft(series)[:, None] * np.exp(2j * np.pi * np.outer(FREQUENCIES_HZ, leads_s)), axis=0
    )


def ship(rng, angle_deg, size=10, **where):
    return arriving(size * rng.standard_normal(SAMPLES), angle_deg, **where)


def noise(rng, channels=16):
    return rng.standard_normal((SAMPLES, channels))


def results(samples, **array):
    array = {
        "sample_rate_hz": RATE_HZ,
        "spacing_m": 1,
        "sound_speed_m_s": 1500,
        "band_hz": (200, 3000),
        "window": 512,
    } | array
    processor = Processor()
    return [processor.process(block) for block in blocks_of(samples, **array)]


def result(samples, **array):
    return results(samples, **array)[0]


@pytest.mark.parametrize("turned", [[12, 13, 14, 15], [0, 1, 2, 3, 4, 5], [1, 4, 7, 10, 13]], ids=str)
def test_a_reversed_group_is_named(rng, turned):
    samples = ship(rng, 25) + noise(rng)
    samples[:, turned] *= -1
    found = result(samples)
    assert angles(found) == [pytest.approx(25, abs=0.1)]
    assert causes(found) == dict.fromkeys(turned, "reversed")


@pytest.mark.parametrize("late", [np.arange(16) % 2, 3.0 * (np.arange(16) == 5)], ids=["every other", "one"])
def test_late_channels_are_timed_and_stay_in_use(rng, late):
    found = result(ship(rng, 25, late_s=late / RATE_HZ) + noise(rng))
    assert angles(found) == [pytest.approx(25, abs=0.2)]
    assert not found.failed
    assert "delay" in found.message
    left = found.delay_s * RATE_HZ - late
    assert np.ptp(left - np.polyval(np.polyfit(PLACES_M, left, 1), PLACES_M)) < 0.1


def test_the_deviations_allow_for_the_common_slope_of_delays():
    scene = {"band_hz": (300, 1500), "sensors": 12, "snapshots": 30, "sources": [20], "snr_db": 10, **QUIET}
    scores = []
    for seed in range(16):
        block, _ = next(simulate(Scenario(**scene, delay_scatter_s=3e-5, seed=seed)))
        (bearing,) = Processor().process(block).bearings
        scores.append((bearing.angle_deg - 20) / bearing.std_deg)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_wrong_order_is_named_and_the_bearing_doubted(rng):
    found = result((ship(rng, 12) + noise(rng))[:, np.arange(16) ^ 1])
    assert "each pair swapped" in found.message
    assert [abs(bearing.angle_deg - 12) < 2 * bearing.std_deg for bearing in found.bearings] == [True]


@pytest.mark.parametrize("bow_m", [0.6, -0.6])
def test_a_bow_is_steered_through_and_said(rng, bow_m):
    def bowed(angle_deg, size):
        return ship(
            rng, angle_deg, size, late_s=bow_m * np.cos(np.radians(angle_deg)) * (PLACES_M / 7.5) ** 2 / 1500
        )

    found = result(bowed(-25, 3) + bowed(40, 2) + noise(rng))
    assert angles(found) == pytest.approx([-25, 40], abs=0.5)
    assert all(abs(b.angle_deg - a) < 3 * b.std_deg for b, a in zip(found.bearings, [-25, 40], strict=True))
    assert "the array is bowed by about 0.6 m" in found.message


def test_coherent_paths_are_marked_as_one_sources(rng):
    series = 5 * rng.standard_normal(SAMPLES)
    found = result(
        arriving(series, 10) + 0.6 * arriving(series, -15, late_s=1e-3) + ship(rng, 50, 2) + noise(rng)
    )
    assert angles(found) == pytest.approx([-15, 10, 50], abs=0.2)
    assert [bearing.path_of for bearing in found.bearings] == [found.bearings[1].track, None, None]
    assert not found.failed


def test_a_long_array_parts_two_ships_two_degrees_apart(rng):
    places_m = np.arange(96.0)
    samples = ship(rng, 10, 1, places_m=places_m) + ship(rng, 12, 1, places_m=places_m) + noise(rng, 96)
    assert angles(result(samples, band_hz=(900, 1400), window=1024)) == pytest.approx([10, 12], abs=0.05)


def test_ships_that_have_merged_get_a_deviation_that_covers_both(rng):
    (bearing,) = result(ship(rng, 10, 1) + ship(rng, 10.8, 1) + noise(rng)).bearings
    assert abs(bearing.angle_deg - 10.4) < 0.2
    assert 0.2 < bearing.std_deg < 1


def test_a_source_that_crosses_beams_is_one_contact_at_each_blocks_middle(rng):
    time_s, fine = (
        np.arange(2 * SAMPLES) / RATE_HZ,
        signal.resample(rng.standard_normal(2 * SAMPLES), 16 * SAMPLES),
    )
    leads_s = np.outer(np.sin(np.radians(4 * time_s - 30)), PLACES_M) / 1500
    samples = 3 * np.interp((time_s[:, None] + leads_s) * 8 * RATE_HZ, np.arange(len(fine)), fine)
    found = results(samples + rng.standard_normal(samples.shape), snapshots=62)
    middles_s = np.array([each.time_ns / 1e9 + each.duration_s / 2 for each in found])
    assert [angle for each in found for angle in angles(each)] == pytest.approx(4 * middles_s - 30, abs=0.4)
    assert len({each.bearings[0].track for each in found}) == 1


def test_an_array_one_wavelength_long_hears_a_source(rng):
    samples = ship(rng, 30, places_m=0.2 * np.arange(4)) + noise(rng, 4)
    assert angles(result(samples, spacing_m=0.2)) == [pytest.approx(30, abs=0.5)]


def test_clipping_on_every_channel_is_named_and_no_contact(rng):
    found = result(np.clip(ship(rng, 25) + noise(rng), -20, 20))
    assert angles(found) == [pytest.approx(25, abs=0.1)]
    assert "clipping" in found.message


@pytest.mark.parametrize(("mains_hz", "scatter"), [(50, 1.0), (60, 0.0)])
def test_mains_hum_is_named_and_no_contact(rng, mains_hz, scatter):
    time_s = np.arange(SAMPLES) / RATE_HZ
    hum = sum(np.sin(2 * np.pi * (mains_hz + 0.02) * n * time_s + n**2) / n for n in range(1, 30, 2))
    found = result(ship(rng, 25, 1) + noise(rng) + 10 * np.outer(hum, rng.normal(0.5, scatter, 16)))
    assert angles(found) == [pytest.approx(25, abs=0.2)]
    assert f"{mains_hz} Hz mains hum" in found.message


def test_a_resamplers_images_are_no_contact(rng):
    samples = signal.resample_poly(
        ship(rng, 30, 5, places_m=0.35 * np.arange(8)) + noise(rng, 8), 3, 1, axis=0
    )
    found = result(samples, sample_rate_hz=3 * RATE_HZ, spacing_m=0.35, band_hz=(1200, 8500))
    assert angles(found) == [pytest.approx(30, abs=0.2)]


def test_wavefronts_that_fit_nothing_are_said_and_widen_the_deviation(rng):
    spectra = np.fft.rfft(ship(rng, 25), axis=0)
    spectra *= np.exp(0.8j * rng.standard_normal((33, 16))).repeat(256, axis=0)[: len(spectra)]
    found = result(np.fft.irfft(spectra, axis=0) + noise(rng))
    loudest = max(found.bearings, key=lambda bearing: bearing.power_db)
    assert "fits no simple wavefront" in found.message
    assert abs(loudest.angle_deg - 25) < 2 * loudest.std_deg
    assert loudest.std_deg > 0.1


def test_loud_sound_outside_the_band_widens_a_chosen_band_and_is_said_of_a_given_one(rng):
    places_m = 6.0 * np.arange(4)
    series = signal.sosfilt(
        signal.butter(8, (1500, 3000), "band", fs=RATE_HZ, output="sos"), rng.standard_normal(SAMPLES)
    )
    samples = arriving(5 * series, -25, places_m) + noise(rng, 4)
    with warnings.catch_warnings(action="ignore"):
        assert angles(result(samples, spacing_m=6, band_hz=None)) == [pytest.approx(-25, abs=0.1)]
    with pytest.warns(UserWarning, match=r"outside the band, from 1[56]00 to (2900|3000) Hz"):
        assert not result(samples, spacing_m=6, band_hz=(100, 500)).bearings


def test_elbas_default_band_gives_its_three_paths_and_its_one_reversed_channel(real_data):
    samples = scipy.io.loadmat(real_data / "elba/A2601_1_5.mat")["dat"].T
    with pytest.warns(UserWarning, match="listening from"):
        found = result(
            samples, sample_rate_hz=1000, spacing_m=2, sound_speed_m_s=1515, band_hz=None, window=None
        )
    assert all(np.abs(np.subtract(angles(found), path_deg)).min() < 1 for path_deg in (6.2, -4.5, -12))
    assert len(found.bearings) <= 6
    assert causes(found) == {23: "reversed"}
