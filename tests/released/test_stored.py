"""What release 0411f08 wrote still opens, and means the same. `stored_scenes.py` has what it was given."""

from pathlib import Path

import numpy as np
import pytest

from leadline import Band, Ping, Processor, blocks_of
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source
from leadline.model.config import load, read_toml
from released.stored_scenes import miswired

HERE = Path(__file__).parent
NOON_NS = 1_714_564_800 * 10**9


@pytest.fixture(scope="module")
def blocks():
    source = Source.of(str(HERE / "band-and-ping-1.leadline"), ArraySettings())
    return list(source.blocks(pytest.fail, lambda _: None))


def test_a_recorded_band_gives_its_bearing(blocks):
    band, _ = blocks
    assert (type(band), band.samples.shape, band.time_ns, band.dead) == (Band, (20, 8, 8), NOON_NS, (2,))
    assert (band.first_hz, band.step_hz, band.hop_share) == (468.75, 31.25, 0.5)
    result = Processor().process(band)
    assert [bearing.angle_deg for bearing in result.bearings] == [pytest.approx(20, abs=0.5)]


def test_a_recorded_ping_gives_its_echo(blocks):
    _, ping = blocks
    assert (type(ping), ping.samples.shape, ping.replica.shape) == (Ping, (334, 8), (34,))
    assert (ping.frequency_hz, ping.time_ns) == (600, NOON_NS)
    (echo,) = Processor().process(ping).echoes
    assert (echo.range_m, echo.angle_deg) == pytest.approx((150, -10), abs=0.5)


def test_a_table_from_calibrate_still_mends_its_array():
    path = HERE / "calibrated-1.toml"
    assert load(ArraySettings, "array", path).dead == [2]
    block = next(blocks_of(miswired(), **read_toml(path)["array"]))
    levels_db = 20 * np.log10(np.abs(np.delete(block.samples, 2, axis=1)).mean(axis=0))
    assert np.ptp(levels_db) < 0.1
    result = Processor().process(block)
    assert [bearing.angle_deg for bearing in result.bearings] == [pytest.approx(20, abs=0.1)]
    assert [(each.channel, each.cause) for each in result.failed] == [(2, "flagged")]
