import numpy as np
import pytest

from leadline_sim import Fault, Source
from scenes import QUIET, SEA, SEAS, angles, gaussian, is_right, process, run, trials


@pytest.mark.parametrize("sea", SEAS)
@pytest.mark.parametrize("count", [1, 3, 6])
def test_the_sources_are_counted(count, sea):
    sources = [-47, -30, -12, 4, 21, 44][:count]
    assert all(is_right(*pair) for pair in trials(8, sources=sources, faults=[Fault(share=0.2)], **SEAS[sea]))


@pytest.mark.parametrize("sea", SEAS)
@pytest.mark.parametrize("rate", [0.1, 0.01])
def test_an_empty_sea_gives_false_alarms_at_most_near_the_set_rate(rate, sea):
    results = [result for result, _ in run(600, {"false_alarm_rate": rate}, sources=[], **SEAS[sea])]
    alarms = sum(bool(result.bearings) for result in results)
    assert alarms <= 600 * rate * 1.5 + 2
    # The paper's noise is fitted with a background, in which a weak arrival must also last.
    assert sea == "paper" or alarms >= 600 * rate / 10 - 1
    quiet = next(result for result in results if not result.bearings)
    assert (quiet.status, quiet.completed, len(quiet.spectrum_db)) == ("no_detection", None, 361)


def test_faint_sources_are_found_in_mildly_spiky_reverberation():
    found = trials(60, sources=[-20, 15], faults=[Fault(share=0.3, flagged=True)], law="k", nu=1, srr_db=-10)
    assert sum(is_right(*pair, tolerance_deg=2) for pair in found) >= 56


def test_a_fixed_count_still_finds_nothing_in_an_empty_sea():
    assert {result.status for result, _ in run(20, {"sources": 2}, sources=[], **SEA)} == {"no_detection"}


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_fixed_count_is_kept_and_holds_the_strongest(count):
    result, _ = run(1, {"sources": count}, sources=[-20, Source(angle_deg=15, level_db=-6)], **SEA)[0]
    assert len(result.bearings) == count
    assert max(result.bearings, key=lambda bearing: bearing.power_db).angle_deg == pytest.approx(-20, abs=0.2)


def test_overlapping_windows_raise_no_false_alarms(rng):
    taper = np.hanning(8)[1:-1]
    for _ in range(60):
        overlapped = np.apply_along_axis(np.convolve, 0, gaussian(rng, 105, 20), taper, "valid")
        assert not process(overlapped).bearings


def test_sea_noise_on_a_dense_array_is_no_source(rng):
    """At a fifth of a wavelength it fills only the real angles, whose beams stand 4 dB over the mean."""
    waves = np.exp(2j * np.pi * 0.2 * np.outer(np.linspace(-1, 1, 400), np.arange(48)))
    results = [process(gaussian(rng, 100, 400) @ waves + 5 * gaussian(rng, 100, 48), 0.2) for _ in range(30)]
    assert sum(bool(result.bearings) for result in results) <= 1


@pytest.mark.parametrize("sea", SEAS)
def test_a_source_15_db_under_another_is_reported(sea):
    sources = [8, Source(angle_deg=16, level_db=-15)]
    for result, truth in trials(8, sources=sources, faults=[Fault(share=0.3)], **SEAS[sea]):
        assert is_right(result, truth, tolerance_deg=1.5)
        assert result.bearings[0].power_db - result.bearings[1].power_db == pytest.approx(15, abs=3)


@pytest.mark.parametrize("snr_db", [60, 20, 10])
@pytest.mark.parametrize("range_wavelengths", [1000, 200, 80])
def test_a_curved_wavefront_is_one_bearing(rng, range_wavelengths, snr_db):
    x, y = range_wavelengths * np.cos(np.radians(10)), range_wavelengths * np.sin(np.radians(10))
    distances = np.hypot(x, y - (np.arange(32) - 15.5) / 2)
    samples = gaussian(rng, 100, 1) * np.exp(-2j * np.pi * distances) * range_wavelengths / distances
    result = process(samples + 10 ** (-snr_db / 20) * gaussian(rng, 100, 32), dead=(3, 9, 10, 22))
    assert angles(result) == [pytest.approx(10, abs=0.3)]
    assert len(result.failed) == 4


def test_imperfect_calibration_makes_no_bearings(rng):
    for result, _ in trials(5, sensors=32, snr_db=40):
        uncalibrated = process(
            result.completed * (1 + 0.1 * gaussian(rng, 32)) + 0.01 * gaussian(rng, 100, 32)
        )
        assert angles(uncalibrated) == pytest.approx([-20, 15], abs=0.3)
        assert not uncalibrated.failed


@pytest.mark.parametrize(
    ("dead", "settings", "sources", "message"),
    [
        (20, {}, [10], "0 live channels of 20 cannot give a bearing"),
        (17, {}, [10], "3 live channels of 20 cannot give a bearing"),
        (14, {"sources": 5}, [10], "5 sources are asked for, but 6 live channels of 20 can carry 4"),
    ],
)
def test_too_few_channels_give_a_status_and_no_guess(dead, settings, sources, message):
    result, _ = run(1, settings, sources=sources, faults=[Fault(channels=range(dead))], **QUIET)[0]
    assert (result.status, result.message, result.bearings) == ("too_few_channels", message, ())
    assert len(result.failed) == dead


def test_healthy_channels_are_not_refused_for_hearing_too_much():
    result, _ = run(1, sources=[-50, 0, 45], faults=[Fault(channels=range(16))], **QUIET)[0]
    assert result.status == "ok"
    assert "4 live channels hear more arrivals than the 2 they can fit" in result.message


def test_more_arrivals_than_max_sources_are_remarked_on():
    result, _ = run(1, {"max_sources": 2}, sources=[-40, 0, 30], **SEA)[0]
    assert (result.status, result.message) == (
        "ok",
        "the waves allowed by max_sources leave arrivals unexplained",
    )


def test_too_few_snapshots_give_a_status():
    result, _ = run(snapshots=5)[0]
    assert (result.status, result.bearings) == ("too_few_snapshots", ())


@pytest.mark.parametrize("noise", [0.03, 0.3])
@pytest.mark.parametrize("sweep_deg", [0.7, 2.7, 6])
def test_a_source_that_moves_within_the_block_is_one_bearing(rng, sweep_deg, noise):
    angles_rad = np.radians(16 + sweep_deg * np.linspace(-0.5, 0.5, 100))
    wavefronts = np.exp(1j * np.pi * np.outer(np.sin(angles_rad), np.arange(20)))
    for waveform in (gaussian(rng, 100, 1), np.exp(0.3j * np.arange(100))[:, None]):
        (bearing,) = process(waveform * wavefronts + noise * gaussian(rng, 100, 20)).bearings
        assert abs(bearing.angle_deg - 16) < max(0.1, 3 * bearing.std_deg) < 0.5 + sweep_deg / 2
        assert abs(bearing.power_db - 1) < 2.5
