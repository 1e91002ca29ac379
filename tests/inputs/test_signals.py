"""Raw sound that is short, moves, is off the frequency asked for, or is not sound at all."""

import numpy as np
import pytest

from leadline import Processor, blocks_of
from leadline.inputs.front_end.blocks import make_blocks
from leadline.inputs.recording import Recording
from leadline.inputs.settings import ArraySettings
from scenes import angles

RATE_HZ, POSITIONS_M = 2000, 4.0 * np.arange(12)
ARRAY = ArraySettings(spacing_m=4.0, sound_speed_m_s=1500.0, frequency_hz=[170.0])


def results_of(samples):
    recording = Recording(
        chunks=[samples], channels=12, is_complex=False, length=len(samples), sample_rate_hz=RATE_HZ
    )
    processor = Processor()
    return [processor.process(block) for block in make_blocks(recording, ARRAY, print, lambda _: None)]


def heard_s(seconds, angle_deg=0):
    """(samples, sensors): the time at the source."""
    return (
        np.arange(seconds * RATE_HZ)[:, None] / RATE_HZ + POSITIONS_M * np.sin(np.radians(angle_deg)) / 1500
    )


def noisy(rng, samples):
    return samples + rng.standard_normal(samples.shape)


@pytest.mark.parametrize("size", [10, 1000])
def test_a_short_call_is_found_however_loud(rng, size):
    since_s = heard_s(47, -40) % 11.75 - 5
    calls = np.sin(np.pi * since_s.clip(0, 0.1) / 0.1) ** 2 * np.cos(2 * np.pi * 170 * since_s)
    assert [angles(result) for result in results_of(noisy(rng, size * calls))] == [
        [pytest.approx(-40, abs=1.5)]
    ] * 4


def test_a_passing_ship_keeps_one_track(rng):
    time_s = heard_s(120)
    distance_m = np.hypot(6 * (time_s - 60) - POSITIONS_M, 400)
    results = results_of(noisy(rng, np.cos(2 * np.pi * 170 * (time_s - distance_m / 1500))))
    assert {bearing.track for result in results for bearing in result.bearings} == {0}


def test_a_loud_broadband_source_is_one_bearing(rng):
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(72_000, 1 / RATE_HZ), heard_s(1, 45)[0]))
    ship = np.fft.irfft(np.fft.rfft(rng.standard_normal(72_000))[:, None] * turns, axis=0)
    assert [angles(result) for result in results_of(noisy(rng, 20 * ship))] == [
        [pytest.approx(45, abs=0.5)]
    ] * 3


@pytest.mark.parametrize("frequency_hz", [166, 173])
def test_a_tone_is_steered_at_its_own_frequency(rng, frequency_hz):
    (result,) = results_of(noisy(rng, np.cos(2 * np.pi * frequency_hz * heard_s(12, 50))))
    assert angles(result) == [pytest.approx(50, abs=0.15)]


def test_a_tone_outside_the_band_is_no_bearing(rng):
    (result,) = results_of(noisy(rng, 300 * np.cos(2 * np.pi * 150 * heard_s(12, 30))))
    assert (result.bearings, result.message) == (
        (),
        "a sound near 150 Hz leaks into the band, and is left out",
    )


@pytest.mark.parametrize("angles_deg", [[], [25]])
@pytest.mark.parametrize("centre_hz", [165, 200])
def test_a_receivers_offset_is_no_bearing(rng, centre_hz, angles_deg):
    samples = 1e6 + rng.standard_normal((23_800, 24)).view(complex)
    for angle_deg in angles_deg:
        samples += np.exp(2j * np.pi * (170 * heard_s(12, angle_deg) - centre_hz * heard_s(12)))[:23_800]
    array = ARRAY.model_dump(exclude_unset=True) | {"centre_frequency_hz": centre_hz}
    [block] = blocks_of(samples.astype(np.complex64), sample_rate_hz=RATE_HZ, **array)
    result = Processor().process(block)
    assert (angles(result), result.failed) == (pytest.approx(angles_deg, abs=0.3), ())


def test_a_frozen_recorder_is_missing_data(rng):
    samples = noisy(rng, np.cos(2 * np.pi * 170 * heard_s(24, 25)))
    samples[12_000:] = samples[11_999]
    first, second = results_of(samples)
    assert angles(first) == [pytest.approx(25, abs=0.3)]
    assert "snapshots are missing" in first.message
    assert not second.bearings
    assert second.message


@pytest.mark.parametrize("filling", [0, -32768])
def test_gaps_filled_with_a_constant_are_missing_data(rng, filling):
    samples = 2048 + 10 * noisy(rng, 0 * heard_s(12))
    samples[4000:4200] = samples[15_000:15_100] = filling
    (result,) = results_of(samples)
    assert (result.status, result.failed) == ("no_detection", ())
    assert "snapshots are missing" in result.message
