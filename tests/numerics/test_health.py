from itertools import groupby
from typing import get_args

import numpy as np
import pytest

from leadline import Processor
from leadline_sim import Fault, Source
from leadline_sim.scenario import FaultKind
from scenes import (
    QUIET,
    SEA,
    SEAS,
    angles,
    as_block,
    causes,
    gaussian,
    is_right,
    paths,
    process,
    run,
    scene,
    trials,
)

KINDS = get_args(FaultKind)[:10]  # those of one channel alone; test_sea.py has the rest
BAD = (0, 7, 8)


def cause_of(kind):
    return "silent" if kind == "noise_floor" else kind


@pytest.mark.parametrize("sea", SEAS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_named_left_out_and_taken_back_without_flapping(kind, sea):
    results = run(20, faults=[Fault(kind=kind, channels=BAD, start_block=3, stop_block=12)], **SEAS[sea])
    assert all(is_right(*pair) for pair in results)
    named = [set(causes(result)) for result, _ in results]
    assert [channels for channels, _ in groupby(named)] == [set(), set(BAD), set()]
    assert named[5] == set(BAD)
    assert not named[16]
    assert set(causes(results[8][0]).values()) == {cause_of(kind)}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "reversed"])
def test_more_than_half_of_the_array_may_fail_unflagged(kind):
    channels = (1, 2, 4, 5, 8, 9, 10, 13, 14, 16, 18)
    result, truth = run(3, faults=[Fault(kind=kind, channels=channels)], **SEA)[-1]
    assert causes(result) == dict.fromkeys(channels, cause_of(kind))
    assert is_right(result, truth)


@pytest.mark.parametrize(
    ("angles_deg", "channels"),
    [
        ((-28.6, 31.8), (5, 9, 13)),  # at regular steps, they look like two more paths
        ((-24.7, 35.7), (7, 8, 16)),  # half a period apart, so reversing every other channel fits too
        ((-15.3, 36.4), (1, 6, 11, 16, 19)),
        ((-23.6, 1.7), (0, 2, 4, 6, 7, 10, 13)),
    ],
)
@pytest.mark.parametrize("sea", SEAS)
def test_channels_that_reverse_are_not_taken_for_more_paths(angles_deg, channels, sea):
    sources = [Source(angle_deg=angle) for angle in angles_deg]
    fault = Fault(kind="reversed", channels=channels, start_block=2)
    for result, truth in run(5, sources=sources, faults=[fault], **SEAS[sea])[2:]:
        assert causes(result) == dict.fromkeys(channels, "reversed")
        assert is_right(result, truth)


@pytest.mark.parametrize("sensors", [7, 20, 21])
def test_a_jump_of_half_a_period_is_not_taken_for_every_other_channel_reversed(sensors):
    sources = [Source(angle_deg=-30, stop_block=2), Source(angle_deg=30, start_block=2)]
    result, truth = run(3, sources=sources, sensors=sensors, **SEA)[-1]
    assert not result.failed
    assert is_right(result, truth)


def test_weak_channels_do_not_pass_for_the_good_ones_when_a_source_is_at_broadside():
    sources = [Source(angle_deg=angle) for angle in (-35, 0, 25)]
    for result, truth in trials(40, sources=sources, faults=[Fault(kind="weak", share=0.2)], **SEA):
        assert set(causes(result)) <= set(truth.failed)
        assert is_right(result, truth)


@pytest.mark.parametrize("seed", range(5))
def test_half_of_the_channels_may_share_loud_electrical_noise(seed):
    block, rng = scene(**SEA)[0], np.random.default_rng(seed)
    channels = rng.choice(20, 10, replace=False).tolist()
    noise = 2**0.5 * gaussian(rng, len(block.samples), 1)
    block.samples[:, channels] += 8 * block.samples.std() * noise
    result = process(block.samples)
    assert causes(result) == dict.fromkeys(channels, "loud")
    assert angles(result) == pytest.approx(angles(process(block.samples, dead=tuple(channels))), abs=1e-3)


def test_flags_come_and_go_at_once():
    results = run(3, faults=[Fault(channels=BAD, flagged=True, start_block=1, stop_block=2)])
    assert [causes(result) for result, _ in results] == [{}, dict.fromkeys(BAD, "flagged"), {}]


def test_an_intermittent_fault_stops_flapping():
    results = run(200, faults=[Fault(channels=(4,), stop_block=1, every_blocks=10)], **SEA)
    assert all(4 in causes(result) for result, _ in results[30:])


@pytest.mark.parametrize("sea", [QUIET, *SEAS.values()])
@pytest.mark.parametrize("angles_deg", [(-10, 10), (7, 10), (-30, -10, 5, 22)])
def test_interference_nulls_accuse_no_channel(angles_deg, sea):
    assert not any(result.failed for result, _ in trials(20, sources=paths(*angles_deg), **sea))


@pytest.mark.parametrize("sea", SEAS)
def test_an_empty_sea_accuses_no_channel(sea):
    assert not any(result.failed for result, _ in run(100, sources=[], **SEAS[sea]))


def test_an_empty_sea_tells_the_dead_majority_by_the_last_level():
    fault = Fault(kind="noise_floor", share=0.7, start_block=1)
    result, truth = run(2, sources=[], faults=[fault], law="gaussian", srr_db=0)[-1]
    assert causes(result) == dict.fromkeys(truth.failed, "silent")


def test_a_reversed_channel_stays_out_while_the_sea_is_empty():
    source = Source(angle_deg=20, stop_block=3)
    result, _ = run(30, sources=[source], faults=[Fault(kind="reversed", channels=(4,))], **SEA)[-1]
    assert (result.status, causes(result)) == ("no_detection", {4: "reversed"})


def test_a_few_lost_samples_are_masked_and_cost_no_channel():
    block, truth = scene(**SEA)
    block.samples[10:13, 5], block.samples[40:60] = np.nan, 0
    result = process(block.samples)
    assert is_right(result, truth)
    assert not result.failed
    assert np.isfinite(result.completed).all()


def test_drop_outs_to_the_noise_floor_are_named():
    block, _ = scene(**SEA)
    block.samples[20:50, 5] *= 0.03
    assert causes(process(block.samples)) == {5: "dropouts"}


def test_a_jump_of_the_sources_is_not_blamed_on_a_sparse_arrays_channels():
    """On its odd channels this array cannot tell the two scenes apart."""
    dead, processor = (0, 4, 5, 8, 10, 12), Processor()
    for angles_deg in ([-43.98, 11.1], [-53.85, 17.79]):
        block, truth = scene(sources=angles_deg)
        result = processor.process(as_block(block.samples, dead=dead))
        assert is_right(result, truth)
        assert set(causes(result)) == set(dead)


def test_channels_that_a_wrong_model_keeps_out_come_back():
    """The sources jump to their aliases while the only channels that could tell are out."""
    dead, even, processor = (0, 4, 5, 8, 10, 12), (2, 6, 14, 16, 18), Processor()
    scenes = [{"sources": [-43.98, 11.1]}, {"sources": [-43.98, 11.1], "faults": [Fault(channels=even)]}]
    out = []
    for seed, scenario in enumerate(scenes + [{"sources": [-53.85, 17.79]}] * 130):
        block, truth = scene(seed=seed, **scenario)
        result = processor.process(as_block(block.samples, dead=dead))
        out.append(set(causes(result)).difference(dead))
    assert (out[2], out[-1]) == (set(even), set())
    assert is_right(result, truth)


@pytest.mark.parametrize("kind", ["loud", "silent"])
def test_a_channel_that_heals_in_a_null_returns(kind):
    fault = Fault(kind=kind, channels=[13], start_block=2, stop_block=5)
    results = run(12, sources=paths(-5, 5), faults=[fault], **SEA)
    assert (causes(results[4][0]), causes(results[-1][0])) == ({13: kind}, {})


def test_one_stuck_channel_does_not_turn_a_common_gap_into_drop_outs():
    block, truth = scene(**SEA)
    block.samples[85:], block.samples[:, 0] = 0, 1
    result = process(block.samples)
    assert causes(result) == {0: "stuck"}
    assert is_right(result, truth)


@pytest.mark.parametrize("dead", [(), (0,)])
@pytest.mark.parametrize("gain", [1e-30, 1e30])
def test_one_channels_scale_does_not_set_the_blocks(gain, dead):
    block, truth = scene(snapshots=128, sensors=21, **SEA)
    result = process(block.samples * np.r_[gain, np.ones(20)], dead=dead)
    assert set(causes(result)) == {0}
    assert is_right(result, truth)
