"""The examples of docs/band.md, and a band through the daemon and a file of blocks."""

import json
import shlex

import pytest

from support import Daemon, Process, examples, run


def test_the_pages_commands_and_code_work(tmp_path):
    commands = "".join(examples("band.md", "sh")).splitlines()
    outputs = [run(*shlex.split(line, comments=True), cwd=tmp_path, check=True).stdout for line in commands]
    assert "silent" in outputs[1]
    assert "+15.0" in outputs[-1]
    assert "failed" not in outputs[-1]
    assert run("python", "-c", *examples("band.md", "python"), cwd=tmp_path).stdout.startswith("[-20, 15]")


def test_a_band_is_served_recorded_and_replayed(tmp_path):
    with (
        Daemon() as daemon,
        Process(
            "leadline-sim", "--sink", daemon.ready(), "--band", "100:1500", "--snapshots", 20, "--snr", 0
        ),
    ):
        recorded = run(
            "leadline", "record", tmp_path / "a.leadline", "--source", daemon.source, "--blocks", 1
        )
        live = run("leadline", "listen", "--sink", daemon.sink, "--json", "--count", 1)
        assert daemon.metric("leadline_bearings", stream="sim") == 2
    assert recorded.returncode == 0
    for finished in (live, run("leadline", "process", tmp_path / "a.leadline", "--json")):
        result = json.loads(finished.stdout)
        assert [bearing["angle_deg"] for bearing in result["bearings"]] == pytest.approx([-20, 15], abs=0.2)
        assert result["band_hz"] == pytest.approx([100, 1500], abs=8)
