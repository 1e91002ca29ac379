"""The examples of docs/locating.md, and places through the wire, the daemon and a file of blocks."""

import csv
import json
import shlex

import msgpack
import pytest

from leadline import LeadlineError, Processor
from leadline.daemon.places import is_slow
from leadline.demo.show import SCENARIOS
from leadline.messages import wire
from leadline_sim import simulate
from locating.oceans import OCEAN, scene
from support import Daemon, Process, examples, run


@pytest.mark.slow
def test_the_pages_commands_and_code_work(tmp_path):
    (tmp_path / "ocean.toml").write_text(*examples("locating.md", "toml"))
    commands = "".join(examples("locating.md", "sh")).splitlines()
    _, processed = (run(*shlex.split(line), cwd=tmp_path, check=True) for line in commands)
    assert " m away, 60 ±" in processed.stdout
    assert "tilt +3.0°" in processed.stderr
    assert (tmp_path / "sea.png").stat().st_size
    assert run("python", "-c", *examples("locating.md", "python"), cwd=tmp_path).stdout == "4000.0 60\n"


def test_the_ocean_and_the_places_cross_the_wire():
    sent = next(simulate(scene(frequency_hz=100)))[0]
    block = wire.decode_block(frames := wire.encode_block(sent))
    assert (block.ocean, block.depths_m) == (OCEAN, sent.depths_m)
    assert is_slow(block, 0)
    found = Processor().process(block)
    result = wire.decode_result(wire.encode_result(found))
    assert (result.locations, result.ocean) == (found.locations, found.ocean)
    assert result.surface.match == pytest.approx(found.surface.match, abs=0.002)
    assert "surface" not in json.loads(wire.result_json(found))

    header = msgpack.unpackb(frames[1])
    header["ocean"]["sound_speed_profile"] = "cast.csv"  # a daemon reads no file that a header names
    with pytest.raises(LeadlineError, match="header ocean: sound_speed_profile: should be a valid tuple"):
        wire.decode_block([frames[0], msgpack.packb(header), frames[2]])


def test_the_demos_array_is_served_recorded_and_replayed(tmp_path):
    with (
        Daemon("--repair", "completion") as daemon,
        Process("leadline-sim", SCENARIOS[0], "--sink", daemon.ready()),
    ):
        run(
            "leadline",
            "record",
            tmp_path / "a.leadline",
            "--source",
            daemon.source,
            "--blocks",
            1,
            check=True,
        )
        live = json.loads(run("leadline", "listen", "--sink", daemon.sink, "--json", "--count", 1).stdout)
        assert daemon.metric("leadline_location_match_ratio", stream="anchored-vertical") > 0.9
        assert daemon.metric("leadline_locations_found_total") >= 1
    assert live["repaired_by"] == "completion"
    replayed = run("leadline", "process", tmp_path / "a.leadline", "--csv", "--plot", tmp_path / "a.png")
    assert (tmp_path / "a.png").stat().st_size
    for location in (live["locations"][0], next(csv.DictReader(replayed.stdout.splitlines()))):
        assert (float(location["range_m"]), float(location["depth_m"])) == pytest.approx((3050, 62), rel=0.06)
