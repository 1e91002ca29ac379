"""Oceans and depths as people give them, and their mistakes."""

import numpy as np
import pytest

from leadline import Block, LeadlineError, blocks_of
from leadline.inputs.ctd import mackenzie_m_s, read_cast
from leadline.inputs.ocean_file import as_ocean
from leadline.inputs.settings import ArraySettings
from leadline.model.config import load
from leadline_sim import Scenario
from locating.oceans import OCEAN, TABLE, layer
from support import examples

CAST = [(1, 1520.5), (30, 1510), (90, 1499)]
(TOML,) = examples("locating.md", "toml")


def first_block(ocean=TABLE, **keys):
    array = {"depths_m": "90:20:8", "frequency_hz": 170, "sample_rate_hz": 20_000, "window": 4000} | keys
    return next(blocks_of(np.ones((8000, 8)), ocean=ocean, **array))


def test_depths_rise_upwards_and_the_ocean_gives_the_sound_speed():
    block = first_block()
    assert block.positions_m == tuple(range(-90, -10, 10))
    assert 1496 < block.sound_speed_m_s < 1510
    assert first_block(sound_speed_m_s=1480).sound_speed_m_s == 1480


@pytest.mark.parametrize(
    ("ocean", "array", "cause"),
    [
        ({"sound_speed_profile": [[0, 1500], [90, 1490], [50, 1495]]}, {}, "out of order: 50 m follows 90 m"),
        ({"sound_speed_profile": [[0, 1.52], [100, 1.5]]}, {}, "unlike 1.52: is it in other units"),
        ({"sound_speed_profile": [[0, 4990], [100, 4920]]}, {}, "unlike 4990"),
        ({"sound_speed_profile": [[1520, 0], [1500, 100]]}, {}, "the other way round"),
        ({"sound_speed_profile": [[0, 1520], [0.1, 1500]]}, {}, "are both in metres"),
        ({"sound_speed_profile": [[-100, 1500], [0, 1520]]}, {}, "positive downwards"),
        ({"sound_speed_profile": "missing.csv"}, {}, "missing.csv: cannot be read"),
        ({"seabed": [layer(1700, 1800)]}, {}, "g/cm3, unlike 1800"),
        ({"seabed": [layer(1700, thickness_m=5)]}, {}, "leave out its thickness_m"),
        ({"seabed": [layer(1600), layer(1700)]}, {}, "needs a thickness_m"),
        ({"seabed": [layer(1450)]}, {}, "no faster than the water"),
        ({"depth_m": 80}, {}, "channel 0 is 90 m deep, under the seabed at 80 m"),
        ({"range_m": [100, 1e6]}, {}, "between 1 and 100000 m"),
        ({"tilt_std": 2}, {}, "did you mean 'tilt_std_deg'"),
        ({}, {"frequency_hz": 5}, "no mode at 5 Hz"),
        ({}, {"frequency_hz": 5000}, "over the limit of 150"),
        ({}, {"depths_m": "10,20,3,40,50,60,70,80"}, "out of order: channel 1 is at 20 m"),
        ({}, {"depths_m": "-10,-20"}, "positive, down from the surface"),
        ({}, {"depths_m": "10,20"}, "2 depths for 8 channels"),
        ({}, {"depths_m": None, "spacing_m": 2}, "needs the hydrophones' depths"),
        ({}, {"spacing_m": 2}, "leave out --spacing"),
    ],
)
def test_a_mistake_is_named(ocean, array, cause):
    with pytest.raises(LeadlineError, match=cause):
        first_block(TABLE | ocean, **array)


def test_a_block_in_python_is_checked_too():
    usual = {"samples": np.ones((8, 2), complex), "sound_speed_m_s": 1500, "ocean": OCEAN}
    for keys, cause in (
        ({"frequency_hz": 2}, "no mode"),
        ({"frequency_hz": 99, "positions_m": (0, 1)}, "leave out"),
    ):
        with pytest.raises(LeadlineError, match=cause):
            Block(depths_m=(10, 20), **usual | keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sources": [{"range_m": 900, "depth_m": 120}]}, "under the seabed"),
        ({"sources": [{"range_m": 900}]}, "both range_m and depth_m"),
        ({"chart_error": {"depth_m": -20}}, "under the seabed at 80 m"),
        ({"ocean": None, "tilt_deg": 2}, "need an ocean"),
    ],
)
def test_a_scenarios_mistake_is_named(keys, cause):
    with pytest.raises(LeadlineError, match=cause):
        Scenario.load(**{"ocean": OCEAN, "depths_m": "90:20:8"} | keys)


@pytest.mark.parametrize(
    "text",
    [
        "1,1520.5\n30,1510\n90,1499",
        "1520.5 1\n1510 30\n1499 90",
        "Cast 7, 2024\n\nDepth (m);Temp;Sound Velocity (m/s)\r\n1;20;1520,5\r\n30;15;1510\r\n90;9;1499\r\n",
        "SV\tDepth\n[m/s]\t[m]\n1499\t-90\n1510\t-30\n1520.5\t-1\n",
        'depth,speed\n-0.3,340\n1 m,"1,520.5"\n# drifting, 2 knots\n30,1510\n50,NaN\n90,1499\nMean,1510\n',
        "depth_ft,sound_speed_m_s\n3.28084,1520.5\n98.4252,1510\n295.2756,1499\n",
        "* Sea-Bird\n# name 0 = depSM: Depth [salt water, m]\n# name 1 = t090C: Temperature\n"
        "# name 2 = svCM: Sound Velocity [m/s]\n*END*\n 1.0  20 1520.5\n 30.0  15 1510\n 90.0  9 1499\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_cast_however_it_was_saved(text, encoding, tmp_path):
    (tmp_path / "cast.csv").write_bytes(text.encode(encoding))
    assert np.array(read_cast(tmp_path / "cast.csv")) == pytest.approx(np.array(CAST), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,speed\n1,1.52\n90,1.49", "in other units"),
        ("depth,speed\n1,5,1520,5\n90,0,1499,0", "line 2 .* decimal commas"),
        ("depth,speed\n1,1520\nabout 30,1510", "line 3: 'about 30' is not a number"),
        ("depth,temperature,salinity\n1,68,35\n90,50,35", "not in Celsius"),
        ("a,b,c\n1,2,3", "no heading names"),
        ("", "no heading names"),
    ],
)
def test_a_cast_that_cannot_be_read_says_why(text, cause, tmp_path):
    (tmp_path / "cast.csv").write_text(text)
    with pytest.raises(LeadlineError, match=cause):
        read_cast(tmp_path / "cast.csv")


def test_mackenzies_check_value():
    assert mackenzie_m_s(*np.array([[25.0], [35], [1000]])) == pytest.approx([1550.744], abs=1e-3)


def test_a_long_cast_beside_the_ocean_gives_its_way_down_thinned(tmp_path):
    down_m = np.linspace(0.5, 99, 2000)
    celsius = 15 - 4 * np.tanh((down_m - 30) / 5)
    rows = np.c_[
        np.r_[down_m, down_m[-2::-1]] / 0.992, np.r_[celsius, celsius[-2::-1] + 1], np.full(3999, 35)
    ]
    np.savetxt(tmp_path / "cast.csv", rows, delimiter=",", header="Pressure (dbar),Temperature,Salinity")
    lines = [line for line in TOML.splitlines() if not line.startswith("sound_speed_profile")]
    lines.insert(2, 'sound_speed_profile = "cast.csv"')
    (tmp_path / "ocean.toml").write_text("\n".join(lines))
    ocean = as_ocean(tmp_path / "ocean.toml")
    assert len(ocean.sound_speed_profile) <= 128
    assert ocean.speeds_m_s(down_m) == pytest.approx(mackenzie_m_s(celsius, 35, down_m), abs=0.03)


def test_a_settings_file_names_its_ocean_or_holds_it(tmp_path):
    array = "[array]\ndepths_m = [90, 80, 70]\n"
    for name, text in {
        "ocean": TOML,
        "naming": array + 'ocean = "ocean.toml"',
        "holding": array + TOML,
    }.items():
        (tmp_path / f"{name}.toml").write_text(text)
    for name in ("naming", "holding"):
        assert load(ArraySettings, "array", tmp_path / f"{name}.toml").ocean == as_ocean(
            tmp_path / "ocean.toml"
        )
