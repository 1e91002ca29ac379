"""Noise with a direction, hydrophones that differ, uneven lines, and faults of several channels."""

import numpy as np
import pytest

from leadline import Block, LeadlineError, Processor
from leadline.numerics.narrowband import effort
from leadline_sim import Fault, Patch, Source
from scenes import (
    QUIET,
    SEA,
    angles,
    as_block,
    causes,
    error,
    gaussian,
    is_right,
    process,
    run,
    scene,
    trials,
)

WHITE = {**QUIET, "snr_db": 10}
SCATTER = {"gain_scatter_db": 1, "phase_scatter_deg": 10}
NESTED = [-24, -20, -16, -12, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24]


def share_right(results, tolerance_deg=1.5):
    return np.mean([is_right(result, truth, tolerance_deg) for result, truth in results[4:]])


def at_deg(levels_db, angle_deg):
    return np.interp(angle_deg, np.linspace(-90, 90, len(levels_db)), levels_db)


@pytest.mark.parametrize("sources", [[], [-35, 20]])
@pytest.mark.parametrize("array", [{}, SCATTER], ids=["perfect", "scattered"])
@pytest.mark.parametrize("ambient", ["wind", "shipping", "notch", [(-60, 0), (-30, -10)]], ids=str)
def test_directional_noise_is_background_and_no_bearing(ambient, array, sources):
    results = run(
        20, sources=sources, ambient=ambient, snr_db=0, faults=[Fault(share=0.15)], **array, **QUIET
    )
    assert share_right(results) > 0.85
    assert all(causes(result).keys() == truth.failed.keys() for result, truth in results[4:])


@pytest.mark.parametrize("srr_db", [10, -10])
def test_a_patch_of_reverberation_is_background(srr_db):
    results = run(40, law="k", nu=0.3, srr_db=srr_db, snr_db=20, patches=[Patch(centre_deg=45)])
    assert share_right(results) > 0.8


def test_a_patch_that_is_narrow_in_sine_is_not_fitted_as_a_crowd_of_waves():
    sea = {"law": "k", "nu": 0.3, "srr_db": 0, "snr_db": 20, "patches": [Patch(centre_deg=45)]}
    results = run(20, sensors=32, faults=[Fault(share=0.3)], **sea)
    assert np.median([result.rank for result, _ in results]) == 2
    assert share_right(results) > 0.9


def test_the_background_of_a_closely_spaced_array_does_not_absorb_faint_sources():
    sea = {"sensors": 48, "spacing_m": 0.5, "ambient": "wind", "snr_db": -6, "faults": [Fault(share=0.15)]}
    assert share_right(run(60, sources=[10, 45], **sea, **QUIET)) > 0.9


def test_a_background_alone_names_no_fault_that_only_an_arrival_could_clear():
    faults = [Fault(kind="reversed", channels=[7], start_block=4, stop_block=8)]
    results = run(20, sources=[], ambient="shipping", faults=faults, snr_db=0, **QUIET)
    assert not results[-1][0].failed
    assert not any(result.failed for result, _ in results if not result.bearings)


def test_the_spectra_show_the_sea_the_damage_and_what_was_heard():
    result, _ = run(8, sources=[40], ambient="shipping", snr_db=0, faults=[Fault(share=0.3)], **QUIET)[-1]
    assert 5 < at_deg(result.background_db, 0) - at_deg(result.background_db, 40) < 12
    assert at_deg(result.spectrum_db - result.raw_spectrum_db, 40) == pytest.approx(3.1, abs=0.5)  # 1 / 0.7^2
    assert result.bearings[0].snr_db == pytest.approx(
        at_deg(result.spectrum_db - result.background_db, 40), abs=3
    )


def test_a_source_past_max_sources_still_shows_in_the_spectrum():
    result, _ = run(1, {"max_sources": 2}, sources=[-40, 0, Source(angle_deg=30, level_db=-3)], **WHITE)[0]
    assert len(result.bearings) == 2
    assert at_deg(result.spectrum_db, 0) - at_deg(result.spectrum_db, 30) == pytest.approx(3, abs=1.5)


@pytest.mark.parametrize("under_db", [20, 40])
def test_gains_are_learnt_and_a_faint_source_is_heard_through_them(under_db):
    sources = [Source(angle_deg=-10, level_db=under_db), 30]
    results = run(10, sensors=32, sources=sources, snr_db=under_db, remove_slope=True, **SCATTER, **QUIET)
    result, truth = results[-1]
    assert share_right(results) == 1
    left = truth.gains * 10 ** (result.gain_db / 20) * np.exp(1j * np.radians(result.phase_deg))
    assert np.std(left / left.mean()) < 0.1 * np.std(truth.gains)
    assert error(result.completed, truth.clean) < 0.05


def test_the_gains_follow_a_change_and_the_channel_stays_in_use():
    processor, turned = Processor(), np.where(np.arange(20) == 6, 0.5 * np.exp(0.7j), 1)
    for seed in range(12):
        result = processor.process(
            as_block(scene(seed=seed, **WHITE)[0].samples * (turned if seed > 8 else 1))
        )
    assert not result.failed
    assert (result.gain_db[6], result.phase_deg[6]) == pytest.approx((5.7, -38), abs=3)


def test_a_coherent_path_is_not_taken_for_gains():
    sources = [Source(angle_deg=-8, coherent=True), Source(angle_deg=12, level_db=-8, coherent=True)]
    assert share_right(run(10, sensors=32, sources=sources, **SCATTER, **WHITE), 0.5) == 1


def test_a_bowed_array_gives_one_bearing_a_source_and_blames_no_channel():
    results = run(10, sensors=32, bow_m=0.4, **WHITE)
    assert share_right(results) == 1
    assert not any(result.failed or result.message for result, _ in results)


def test_a_bowed_arrays_failed_channels_are_repaired_on_its_curve():
    result, truth = run(8, bow_m=1.0, faults=[Fault(channels=[2, 7, 8, 15])], snr_db=20)[-1]
    assert error(result.completed, truth.clean) < 0.15


@pytest.mark.parametrize("positions_m", [NESTED, np.sqrt(np.arange(20, 44)) * 11], ids=["nested", "no grid"])
@pytest.mark.parametrize("refit", [True, False])
def test_uneven_lines_give_bearings_and_repairs(positions_m, refit):
    results = run(6, {"refit": refit}, positions_m=list(positions_m), faults=[Fault(share=0.15)], snr_db=20)
    result, truth = results[-1]
    assert share_right(results, 0.3) == 1
    assert result.repaired_by == ("completion" if positions_m is NESTED and not refit else "plane_waves")
    assert error(result.completed, truth.clean) < 0.15


def test_the_few_channels_that_tell_two_sources_apart_are_not_accused():
    # On the even positions, each source lies on the other's grating lobe.
    faults = [Fault(channels=(4, 10, 19))]
    for result, truth in trials(10, sources=[-30, 30], positions_m=NESTED, faults=faults, **SEA):
        assert set(causes(result)) == {4, 10, 19}
        assert is_right(result, truth)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        ({"spacing_m": 2}, "the hydrophones are too far apart for this frequency"),
        (
            {"faults": [Fault(channels=range(0, 20, 2))]},
            "the failed channels leave the live ones too far apart",
        ),
        ({"positions_m": [0, 1, 4, 7, 13, 19, 25, 28, 31, 33, 35, 36]}, ""),
    ],
)
def test_ambiguity_comes_with_its_true_cause(array, cause):
    result, _ = run(1, sources=[10], **array, **WHITE)[0]
    assert (result.ambiguous, result.message) == (bool(cause), cause)


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        ({"positions_m": [0, 1, 1, 3]}, "channels 1 and 2 both at 1 m"),
        ({"positions_m": [0, 1, np.nan, 3]}, "finite numbers"),
        ({"positions_m": [0, 1, 2]}, "3 positions for 4 channels"),
        ({"positions_m": [0, 1, 2, 3], "spacing_m": 1}, "not both"),
        ({"positions_m": [0, 1000, 2000, 5000]}, "are they in metres"),
        ({}, "one of spacing_m and positions_m"),
    ],
)
def test_bad_positions_are_named(geometry, cause):
    with pytest.raises(LeadlineError, match=cause):
        Block(samples=np.ones((9, 4), complex), frequency_hz=750, sound_speed_m_s=1500, **geometry)


def test_a_transposed_matrix_is_remarked_on():
    assert "is the matrix transposed?" in process(scene()[0].samples.T).message


@pytest.mark.parametrize("sources", [[25], [-20, 15]])
@pytest.mark.parametrize(
    ("kind", "channels", "cause"),
    [
        ("shared_noise", (4, 5, 6, 7), "loud"),
        ("hiss", (3, 4, 9, 12), "loud"),
        ("copy", (5,), "crosstalk"),
        ("copy", (4, 5, 6, 7), "crosstalk"),
    ],
)
def test_faulty_channels_that_agree_do_not_outvote_the_rest(kind, channels, cause, sources):
    results = run(8, sensors=16, sources=sources, faults=[Fault(kind=kind, channels=channels)], **WHITE)
    assert share_right(results, 0.5) == 1
    assert causes(results[-1][0]) == dict.fromkeys(channels, cause)


def test_a_leak_from_a_neighbour_is_calibrated_out():
    result, truth = run(3, sources=[25], faults=[Fault(kind="crosstalk", channels=[5])], **WHITE)[-1]
    assert is_right(result, truth)
    assert not result.failed
    assert abs(result.phase_deg).argmax() == 5


def test_channels_with_more_gain_stay_in_use():
    results = run(8, sensors=16, sources=[25], faults=[Fault(kind="amplified", channels=range(4))], **WHITE)
    assert share_right(results, 0.5) == 1
    assert not results[-1][0].failed


@pytest.mark.parametrize(
    ("order", "words"),
    [
        (np.arange(16) ^ 1, "each pair swapped"),
        (np.r_[0:8, 15:7:-1], "the second half reversed"),
        (np.arange(16).reshape(2, 8).T.ravel(), "the even ones first"),
        ([0, 9, 10, 11, 12, 13, 14, 15, 1, 2, 3, 4, 5, 6, 7, 8], "as names sort"),
        ([7, 2, 12, 0, 9, 5, 14, 3, 11, 15, 1, 8, 4, 13, 10, 6], "no line in the order given"),
    ],
)
def test_a_wrong_order_is_doubted(order, words):
    result = process(scene(sensors=16, sources=[33], **WHITE)[0].samples[:, order])
    assert words in result.message
    assert min(bearing.std_deg for bearing in result.bearings) > 3


def test_part_of_the_array_on_another_clock_is_doubted():
    result, _ = run(4, sensors=16, faults=[Fault(kind="drift", channels=range(8, 16))], **WHITE)[-1]
    assert "from channel 8 on, the array is out of step" in result.message


@pytest.mark.parametrize("seed", range(20))
def test_poor_hydrophones_and_several_paths_are_no_wiring_fault(seed):
    sources = [Source(angle_deg=a, level_db=-seed * (a > 0) / 2, coherent=True) for a in (-10, 3 * seed + 1)]
    assert not run(2, seed=seed, sources=sources, **WHITE)[-1][0].message
    assert not run(2, seed=seed, gain_scatter_db=2, phase_scatter_deg=20, **WHITE)[-1][0].message


def test_a_wave_at_no_real_angle_is_remarked_on(rng):
    wave = np.exp(2j * np.pi * 0.25 * 1.1 * np.arange(16))
    result = process(gaussian(rng, 100, 1) * wave + 0.3 * gaussian(rng, 100, 16), 0.25)
    assert "fits no real angle" in result.message
    assert angles(result) == [90]


def test_a_search_that_runs_out_says_so_and_later_blocks_finish_it(monkeypatch):
    monkeypatch.setattr(effort, "MOST_MULTIPLICATIONS", 35 * 32**3)
    results, again = (run(8, sensors=32, sources=[-50, -25, 0, 20, 45], **WHITE) for _ in range(2))
    (first, truth), (last, _) = results[0], results[-1]
    assert effort.UNFINISHED in first.message
    assert first.bearings
    assert all(min(abs(np.array([-50, -25, 0, 20, 45]) - angle)) < 1 for angle in angles(first))
    assert is_right(last, truth)
    assert (last.message, last.failed) == ("", ())
    assert [result.bearings for result, _ in results] == [result.bearings for result, _ in again]


def test_the_completion_shares_the_limit_and_leaves_the_repair_to_plane_waves_if_it_must(monkeypatch):
    def repaired(multiplications):
        monkeypatch.setattr(effort, "MOST_MULTIPLICATIONS", multiplications)
        result, truth = run(1, {"refit": False}, faults=[Fault(share=0.3)], **WHITE)[0]
        assert is_right(result, truth)
        return result.repaired_by, result.iterations, effort.UNFINISHED in result.message

    method, iterations, is_unfinished = repaired(1e10)
    assert (method, is_unfinished) == ("completion", False)
    assert iterations > 2
    assert repaired(4e6) == ("completion", 2, True)
    assert repaired(2e6) == ("plane_waves", 0, True)
