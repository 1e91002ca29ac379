"""What the three chains give for the page alone: the channels' levels, and a contact's aliases."""

from dataclasses import replace

import numpy as np
import pytest

from leadline import Processor
from leadline.model.result import MAX_ALIASES, NO_LEVEL_DB
from leadline_sim import Fault, Scenario, Source, simulate

BAND = {"band_hz": (300, 700), "snapshots": 16, "window": 128}
KINDS = {"narrowband": {}, "band": BAND, "ping": {"pulse": "lfm:600:900:0.05", "ping_interval_s": 1}}


def first_block(**keys):
    return next(simulate(Scenario(**{"srr_db": np.inf, "snr_db": 20} | keys)))[0]


def result_for(**keys):
    return Processor().process(first_block(**keys))


def turned_deg(angle_deg, sine):
    return np.degrees(np.arcsin(np.sin(np.radians(angle_deg)) + sine))


@pytest.mark.parametrize("kind", KINDS)
def test_each_channel_has_its_level(kind):
    faults = {2: "silent", 5: "weak", 9: "amplified", 12: "non_finite"}
    faults = [Fault(channels=[n], kind=fault) for n, fault in faults.items()]
    expected_db = np.zeros(20)
    expected_db[[2, 5, 9, 12]] = NO_LEVEL_DB, -15, 12, NO_LEVEL_DB
    assert result_for(sources=[20], faults=faults, **KINDS[kind]).level_db == pytest.approx(
        expected_db, abs=1.5
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_dead_array_has_finite_levels(kind):
    block = first_block(**KINDS[kind])
    result = Processor().process(replace(block, samples=0 * block.samples))
    assert (result.status, result.level_db.tolist()) == ("too_few_channels", [NO_LEVEL_DB] * 20)


@pytest.mark.parametrize(
    ("keys", "sines", "cause"),
    [
        ({}, [], ""),
        ({"spacing_m": 2}, [-1], "hydrophones are too far apart"),
        ({"spacing_m": 4}, [-1, -0.5, 0.5], "hydrophones are too far apart"),
        ({"faults": [Fault(channels=range(1, 20, 2), flagged=True)]}, [-1], "failed channels"),
    ],
)
def test_aliases_lie_on_the_live_channels_grating_lobes(keys, sines, cause):
    result = result_for(sources=[10], **keys)
    [bearing] = result.bearings
    expected_deg = [turned_deg(10, sine) for sine in [0, *sines]]
    assert sorted([bearing.angle_deg, *bearing.aliases_deg]) == pytest.approx(sorted(expected_deg), abs=0.3)
    assert cause in result.message


def test_a_very_sparse_array_lists_only_the_nearest_aliases():
    assert len(result_for(sources=[0], spacing_m=100).bearings[0].aliases_deg) == MAX_ALIASES


def test_in_a_band_a_line_has_an_alias_and_a_broad_sound_has_none():
    sources = [Source(angle_deg=40, waveform="tone", lines_hz=[625], level_db=-12), Source(angle_deg=-5)]
    result = result_for(sources=sources, spacing_m=2, snr_db=10, **BAND | {"window": 1024})
    found = sorted(sorted([b.angle_deg, *b.aliases_deg]) for b in result.bearings)
    assert found == [pytest.approx([turned_deg(40, -1.2), 40], abs=2), pytest.approx([-5], abs=0.3)]


def test_a_line_lies_at_its_own_frequency_in_a_contacts_spectrum():
    ship = Source(angle_deg=10, lines_hz=[500], line_db=0)
    result = result_for(sources=[ship], **BAND | {"window": 1024})  # 102 bins, which 64 does not divide
    (low_hz, high_hz), spectrum_db = result.band_hz, result.bearings[0].spectrum_db
    share = (np.argmax(spectrum_db) + 0.5) / len(spectrum_db)
    assert low_hz + share * (high_hz - low_hz) == pytest.approx(500, abs=8)
