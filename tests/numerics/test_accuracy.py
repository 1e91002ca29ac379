import numpy as np
import pytest

from benchmarks.bearings import cramer_rao_deg, equivalent_noise
from leadline_sim import Fault
from scenes import QUIET, SEA, SEAS, angles, error, gaussian, is_right, paths, process, run, trials

DEAD = (2, 5, 6, 11, 14, 19)


@pytest.mark.parametrize("angles_deg", [(-20, 15), (10, 12)])
@pytest.mark.parametrize(("law", "nu", "srr_db"), [("k", 0.1, 0), ("k", 0.3, 5), ("gaussian", 1, 10)])
def test_errors_are_near_the_bound_and_std_deg_is_honest(law, nu, srr_db, angles_deg):
    sea = {"law": law, "nu": nu, "srr_db": srr_db, "snr_db": 20}
    results = trials(80, settings={"sources": 2}, sources=angles_deg, faults=[Fault(channels=DEAD)], **sea)
    errors_deg = np.array([angles(result) for result, _ in results]) - angles_deg
    noise = equivalent_noise(law, nu, 2 * 10 ** (-srr_db / 10), 0.02)
    bound_deg = cramer_rao_deg(angles_deg, np.setdiff1d(range(20), DEAD), 100, noise)
    assert 0.8 < np.sqrt(np.mean((errors_deg / bound_deg) ** 2)) < 1.7
    stds_deg = np.array([[bearing.std_deg for bearing in result.bearings] for result, _ in results])
    assert 0.88 < np.mean(abs(errors_deg) < 2 * stds_deg) < 1


@pytest.mark.parametrize("sea", SEAS)
def test_coherent_paths_are_resolved(sea):
    results = trials(20, sources=paths(-30, -10, 5, 22), faults=[Fault(share=0.2)], **SEAS[sea])
    assert sum(is_right(*pair) for pair in results) >= 19


@pytest.mark.parametrize(
    ("srr_db", "fault", "least"),
    [(-20, Fault(share=0.3), 19), (0, Fault(share=0.5, contiguous=True), 19), (0, Fault(share=0.7), 15)],
)
def test_blocks_are_repaired_far_outside_the_papers_region(srr_db, fault, least):
    results = trials(20, srr_db=srr_db, faults=[fault])
    assert sum(is_right(r, t, 0.15) and error(r.completed, t.clean) < 0.15 for r, t in results) >= least


@pytest.mark.parametrize("sea", [QUIET, *SEAS.values()])
def test_bursts_are_left_out_of_bearings_and_repair(sea):
    for result, truth in trials(8, burst_share=0.1, burst_db=30, faults=[Fault(share=0.3)], **sea):
        assert is_right(result, truth)
        assert error(result.completed, truth.clean) < 0.55  # a tenth of the snapshots are lost for good


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("warm_start", ["random", "previous", "refitted"])
def test_each_start_gives_the_bearings_with_or_without_the_refit(warm_start, refit):
    results = run(4, {"warm_start": warm_start, "refit": refit}, faults=[Fault(channels=DEAD)])
    assert [result.warm for result, _ in results] == [False] + [warm_start != "random"] * 3
    for result, truth in results:
        assert is_right(result, truth, 0.05)
        assert error(result.completed, truth.clean) < 0.03


def test_the_refit_improves_on_the_completion_alone():
    (alone, truth), (refitted, _) = (
        run(1, {"refit": refit}, faults=[Fault(channels=DEAD)], **SEA)[0] for refit in (False, True)
    )
    assert error(refitted.completed, truth.clean) < 0.8 * error(alone.completed, truth.clean)


def test_the_spectrum_peaks_at_the_bearing_with_its_power():
    result, _ = run(sources=[30], faults=[Fault(channels=DEAD)])[0]
    assert np.linspace(-90, 90, 361)[result.spectrum_db.argmax()] == 30
    assert result.spectrum_db.max() == pytest.approx(result.bearings[0].power_db, abs=0.1)


@pytest.mark.parametrize("noise", [0.1, 0.6])
def test_a_wavefront_too_curved_for_the_rank_does_not_blow_up_the_repair(rng, noise):
    distances = np.hypot(20, 3.5 - (np.arange(32) - 15.5) / 2)
    clean = gaussian(rng, 100, 1) * np.exp(-2j * np.pi * distances) * 20 / distances
    for first in range(0, 28, 3):
        dead = list(range(first, first + 5))
        result = process(clean + noise * gaussian(rng, 100, 32), dead=dead)
        powers = np.mean(abs(result.completed) ** 2, axis=0)
        assert powers[dead].max() < 1.51 * np.delete(powers, dead).max() < 5


@pytest.mark.parametrize(
    ("dead", "angles_deg"),
    [
        (range(6, 16), [34, 53]),
        pytest.param(
            range(5, 17),
            [-40, -21],
            marks=pytest.mark.xfail(
                reason="missed in one block of ten: see the limits in method.md", raises=AssertionError
            ),
        ),
    ],
)
def test_sources_whose_grating_lobes_meet_across_a_gap_are_found(dead, angles_deg):
    assert all(is_right(*pair) for pair in trials(10, sources=angles_deg, faults=[Fault(channels=dead)]))
