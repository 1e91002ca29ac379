"""Places from blocks: through a wrong chart and failed channels, and never sure when wrong."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from leadline import Band, Ocean, Processor, blocks_of
from leadline.numerics.contacts import Wavefront
from leadline.numerics.ocean import frequencies, locator
from leadline.numerics.ocean.locator import Locator
from leadline.numerics.tracking import Tracker
from leadline_sim import simulate, waveguide
from locating.oceans import OCEAN, TABLE, layer, scene

BAND = {"band_hz": (90, 130), "sample_rate_hz": 400, "window": 512, "snapshots": 30, "snr_db": 0}
LINES_HZ = np.array([85.0, 110, 140, 170])


def results_of(scenario):
    processor = Processor()
    return [(processor.process(block), truth) for block, truth in simulate(scenario)]


def assert_at(location, range_m, depth_m):
    assert abs(location.range_m - range_m) < 2 * location.range_std_m < 0.1 * range_m
    assert abs(location.depth_m - depth_m) < 2 * location.depth_std_m < 6


def wavefront_from(place_m, tilt_deg=0):
    scenario = scene(tilt_deg=tilt_deg)
    values = np.array([waveguide.wavefront(scenario, place_m, hz) for hz in LINES_HZ])
    return Wavefront(np.arange(scenario.sensors), LINES_HZ, values, np.full(4, 0.01), np.ones(4))


@pytest.fixture
def locate():
    """One stream's locator, which is given wavefronts."""
    array = {"depths_m": scene().depths_m, "ocean": OCEAN, "sound_speed_m_s": 1500}
    block, tracker = Band(samples=np.ones((60, 96, 28), complex), first_hz=80, step_hz=1, **array), Tracker()
    kept = Locator(OCEAN, block.depths_m)

    def located(*wavefronts):
        fields, remarks = kept.locate(block, wavefronts, tracker)
        assert len(pickle.dumps(kept)) < 10_000
        return fields.get("locations", ()), "; ".join(remarks)

    return located


def test_a_band_through_a_wrong_chart_a_lean_and_failed_channels():
    ((result, _),) = results_of(scene(tilt_deg=6, faults=[{"share": 0.3}], **BAND))
    assert_at(result.locations[0], 3000, 62)
    assert result.locations[0].match > 0.9
    assert result.ocean.tilt_deg == pytest.approx(6, abs=0.3)
    assert result.ocean.depth_m == pytest.approx(102.5, abs=1.5)
    row, column = np.unravel_index(result.surface.match.argmax(), result.surface.match.shape)
    assert (500 + 5500 * row / 240, 100 * column / 64) == pytest.approx((3000, 62), rel=0.06)
    assert result.surface.plain_match.max() < 0.6


def test_a_moving_source_in_reverberation_keeps_its_track():
    source = {"range_m": 2500, "depth_m": 62, "to_range_m": 4000, "m_per_block": 60}
    processor = Processor()
    for block, truth in simulate(scene(sources=[source], srr_db=-5, faults=[{"share": 0.2}], blocks=6)):
        (location,) = processor.process(block).locations
        assert (location.range_m, location.depth_m) == pytest.approx(truth.places_m[0], rel=0.04)
        assert location.track == 0
        processor = pickle.loads(pickle.dumps(processor))


def test_two_sources_at_one_frequency():
    sources = [{"range_m": 2000, "depth_m": 62}, {"range_m": 3100, "depth_m": 25, "level_db": -10}]
    ((result, truth),) = results_of(scene(sources=sources, frequency_hz=250, snr_db=20, srr_db=5))
    for location, place_m in zip(result.locations, truth.places_m, strict=True):
        assert_at(location, *place_m)


def test_the_same_input_gives_the_same_place_at_any_scale():
    block = next(simulate(scene(frequency_hz=100, snr_db=20)))[0]
    first, second = (Processor().process(replace(block, samples=block.samples * s)) for s in (1, 2**40))
    assert vars(first.locations[0]) == pytest.approx(vars(second.locations[0]), rel=1e-3)


@pytest.mark.parametrize("kind", [{}, BAND], ids=["one frequency", "band"])
def test_noise_alone_has_no_place(kind):
    for result, _ in results_of(scene(**kind | {"sources": [], "snr_db": 0, "blocks": 2})):
        assert (result.locations, result.ocean, result.status) == ((), None, "no_detection")


def test_with_few_modes_a_rival_is_named_and_the_deviations_allow_for_it():
    ((result, _),) = results_of(scene(frequency_hz=45, snr_db=20))
    assert "another place matches nearly as well" in result.message
    assert result.locations[0].range_std_m > 500


def test_a_wavefront_that_no_place_gives_is_said_to_match_none(locate):
    steep = np.exp(2j * np.pi * np.outer(LINES_HZ, 3 * np.arange(28)) * math.sin(1) / 1500)
    locations, message = locate(wavefront_from((3000, 62))._replace(values=steep))
    assert locations == ()
    assert "no place matches" in message


def test_channels_that_passed_as_healthy_are_left_out(locate):
    wavefront = wavefront_from((2200, 70))
    loudest = np.sort(np.abs(wavefront.values).mean(axis=0).argsort()[[-1, -6]])
    wavefront.values[:, loudest] *= -1
    (location,), message = locate(wavefront)
    assert_at(location, 2200, 70)
    assert location.match > 0.98
    assert message == "the place is matched without channels {},{}".format(*loudest)


def test_a_weaker_source_is_placed_and_a_spurious_wavefront_is_not(locate):
    strongest, weaker = wavefront_from((3000, 62), 2), wavefront_from((4500, 25), -3)
    moved = wavefront_from((3030, 62), 2).values  # a second eigenvector holds the first one's change
    change = moved - strongest.values * np.vecdot(strongest.values, moved)[:, None] / 28
    (first, second), _ = locate(strongest, strongest._replace(values=change), weaker)
    assert_at(first, 3000, 62)
    assert_at(second, 4500, 25)
    assert first.track != second.track


def test_the_search_is_bounded_goes_on_and_starts_again_for_a_new_source(locate, monkeypatch):
    monkeypatch.setattr(locator, "BLOCK_WORK", (0, 0))  # so a block gets one round
    messages = [locate(wavefront_from((3000, 62)))[1] for _ in range(locator.FULL_SEARCH)]
    assert ["goes on in the next block" in message for message in messages] == [True] * 11 + [False]
    (location,), message = locate(wavefront_from((1500, 30)))
    assert_at(location, 1500, 30)
    assert location.track == 1
    assert "goes on in the next block" in message


def test_each_line_is_taken_once_and_noise_evenly():
    hz, live = np.arange(60.0, 260), np.arange(8)
    powers = np.full(200, 1e-4)
    for line in (15, 90, 160):
        powers[line - 1 : line + 2] = 0.3, 1, 0.2
    lines = Wavefront(live, hz, np.ones((200, 8)), 0.01 / powers, powers)
    assert hz[frequencies.chosen(lines, OCEAN, 1.0)[1]].tolist() == [75, 150, 220]
    noise = lines._replace(variances=np.full(200, 0.1), powers=np.ones(200))
    assert np.diff(hz[frequencies.chosen(noise, OCEAN, 1.0)[1]]).max() < 14


def test_an_ocean_that_is_too_much_work_gets_a_remark():
    ocean = Ocean(**TABLE | {"seabed": [layer(3000, thickness_m=5000)] * 20 + [layer(4000)]})
    result = Processor().process(replace(next(simulate(scene()))[0], ocean=ocean))
    assert (result.status, result.locations) == ("ok", ())
    assert "too much work" in result.message


def test_elba_from_a_rough_chart(real_data):
    samples = scipy.io.loadmat(real_data / "elba/A2601_1_5.mat")["dat"].T
    chart = {
        "depth_m": 127,
        "sound_speed_profile": [[0, 1525], [60, 1526], [80, 1511], [127, 1508]],
        "seabed": [layer([1520, 1580], thickness_m=2.5), layer(1600)],
    }
    (block,) = blocks_of(
        samples, sample_rate_hz=1000, band_hz=(160, 180), depths_m="112.7:18.7:48", ocean=chart
    )
    location = Processor().process(block).locations[0]
    assert (location.range_m, location.depth_m) == pytest.approx((5800, 79), rel=0.08)
