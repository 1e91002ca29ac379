from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from leadline import Processor, blocks_of
from leadline.numerics.contacts import Contact
from leadline.numerics.tracking import MISSED_BLOCKS, Interval, Tracker
from leadline_sim import Fault, Scenario, Source, simulate
from scenes import SEA, SEAS, run


def moving(from_deg, to_deg, deg_per_block, level_db=0):
    return Source(angle_deg=from_deg, to_deg=to_deg, deg_per_block=deg_per_block, level_db=level_db)


def ids_by_source(results):
    """The track ids that each source had while it was clear of the others."""
    ids = [set() for _ in results[0][1].angles_deg]
    for result, truth in results:
        if np.diff(sorted(truth.angles_deg)).min(initial=90) > 4:
            for own, angle_deg in zip(ids, truth.angles_deg, strict=True):
                own.add(min(result.bearings, key=lambda bearing: abs(bearing.angle_deg - angle_deg)).track)
    return ids


@pytest.mark.parametrize("sea", SEAS)
@pytest.mark.parametrize(
    ("sources", "blocks"),
    [
        ([moving(-20, 30, 1), moving(20, -30, 1)], 40),
        ([moving(-10, 30, 0.2), moving(10, -30, 0.2, -6)], 100),
        ([10, moving(16, -3, 0.05, -4)], 240),
        ([moving(0, 50, 0.1), moving(-7, 50, 0.2)], 150),
    ],
)
def test_ids_survive_a_crossing(sources, blocks, sea):
    first, second = ids_by_source(run(blocks, sources=sources, faults=[Fault(share=0.2)], **SEAS[sea]))
    assert len(first) == len(second) == 1
    assert first != second


def test_an_id_survives_sharp_turns():
    assert ids_by_source(run(100, sources=[moving(-10, 10, 1)], **SEA)) == [{0}]


def test_an_id_survives_missed_blocks_but_is_never_given_again():
    def ids(silent_blocks):
        source = Source(angle_deg=5, stop_block=12, every_blocks=12 + silent_blocks)
        return [
            b.track for result, _ in run(13 + silent_blocks, sources=[source], **SEA) for b in result.bearings
        ]

    assert ids(1) == ids(MISSED_BLOCKS) == [0] * 13
    assert ids(MISSED_BLOCKS + 1) == [0] * 12 + [1]


def identify(tracker, elapsed_s, *contacts):
    """Blocks come each 0.1 s, and bearings are in beamwidths."""
    tracker.advance(Interval(elapsed_s, 0.1))
    return [point.id for point in tracker.identify([Contact(*each, snr_db=10) for each in contacts], 1.0)]


def test_a_gap_in_the_blocks_is_coasted_through():
    tracker = Tracker()
    for block in (0, 1, 2, 3, 4, 5, 11):
        contacts = (0.2 * block, 0.01, 0.0), (3 - 0.2 * block, 0.01, 0.0)
        assert identify(tracker, 0.6 if block == 11 else 0.1, *contacts) == [0, 1]


def test_clutter_does_not_live_on_to_claim_a_distant_source():
    tracker = Tracker()
    assert identify(tracker, 0.1, (-7.0, 0.3, -17.0)) == [0]
    for _ in range(7):
        identify(tracker, 0.1)
    assert identify(tracker, 0.1, (-5.5, 0.01, 0.0)) == [1]


def test_an_id_survives_when_only_every_twelfth_block_is_served():
    tracker = Tracker()
    for block in range(0, 240, 12):
        assert identify(tracker, 1.2, (0.01 * block, 0.01, 0.0)) == [0]


def test_two_tracks_that_jump_together_are_assigned_jointly():
    tracker = Tracker()
    for _ in range(5):
        identify(tracker, 0.1, (0.0, 0.01, 0.0), (0.6, 0.01, 0.0))
    # The nearest pair is the second track and the first contact, which would leave the first track with none.
    assert identify(tracker, 0.1, (0.4, 0.01, 0.0), (1.0, 0.01, 0.0)) == [0, 1]


@pytest.mark.parametrize("counts", ["time", "seq"])
def test_lost_blocks_are_told_by_their_times_or_else_by_their_numbers(counts):
    scenario = Scenario(blocks=30, sources=[moving(-30, 60, 1.5), moving(40, -50, 1.5)], **SEA)
    kept = [block for block, _ in simulate(scenario) if not 8 <= block.seq < 14 and block.seq < 18]
    blocks = [replace(b, seq=n) if counts == "time" else replace(b, time_ns=0) for n, b in enumerate(kept)]
    processor = Processor()
    assert {tuple(b.track for b in processor.process(block).bearings) for block in blocks} == {(0, 1)}


def test_a_tone_that_outruns_its_wave_is_not_lost_to_the_background():
    times_s = np.arange(161 * 2000)[:, None] / 2000
    ranges_m = np.hypot(7.5 * (times_s - 80) - 4 * (np.arange(16) - 7.5), 500)
    samples = np.cos(2 * np.pi * 170 * (times_s - ranges_m / 1500))
    samples += np.random.default_rng(26).standard_normal(samples.shape)
    array = {"sample_rate_hz": 2000, "spacing_m": 4, "sound_speed_m_s": 1500, "frequency_hz": 170}
    processor = Processor()
    results = [processor.process(block) for block in islice(blocks_of(samples, **array), 10)]
    assert [[bearing.track for bearing in result.bearings] for result in results] == [[0]] * 10
