"""What was written for a released version still works. Its code comes from the repository's history."""

import io
import json
import re
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest

from leadline import Settings
from leadline.daemon.settings import ServeSettings
from leadline.inputs.settings import ArraySettings
from leadline.model.config import load
from leadline_sim import Scenario, simulate
from support import ROOT, Daemon, Process, run

HERE = Path(__file__).parent
SIMULATOR, COMMAND = (f"from {package}.cli import main; main()" for package in ("leadline_sim", "leadline"))
SURFACE = """
import dataclasses, inspect, json, typer, leadline, leadline_sim, leadline.cli, leadline_sim.cli
names = []
for package in (leadline, leadline_sim):
    for name in package.__all__:
        thing = getattr(package, name)
        members = [*dir(thing), *getattr(thing, "__annotations__", ())] if inspect.isclass(thing) else []
        members += [] if name == "LeadlineError" else inspect.signature(thing).parameters
        names += [name, *(f"{name}.{member}" for member in members if member[0] != "_")]
commands = typer.main.get_command(leadline.cli.app).commands
commands["sim"] = typer.main.get_command(leadline_sim.cli.app)
for name, command in commands.items():
    names += [f"{name} {flag} {param.envvar}" for param in command.params for flag in param.opts]
print(json.dumps(names))
"""
REPLAY = """
import dataclasses, itertools, sys, time, leadline
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source
blocks = list(Source.of(sys.argv[1], ArraySettings()).blocks(print, lambda share: None))
with leadline.Publisher(sys.argv[2]) as publisher:
    for seq in itertools.count():
        for block in blocks:
            publisher.send(dataclasses.replace(block, seq=seq))
        time.sleep(0.2)
"""


@pytest.fixture(scope="module", params=["b7a93dd", "0411f08"])
def release(request, tmp_path_factory):
    archive = subprocess.run(["git", "archive", request.param], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the repository's history is not here")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def within(release):
    return {"env": {"PYTHONPATH": f"{release / 'service'}:{release / 'simulator'}"}, "cwd": release}


def test_every_public_name_argument_and_flag_remains(release):
    old, new = (
        set(json.loads(run("python", "-c", SURFACE, **where).stdout)) for where in (within(release), {})
    )
    assert old < new


def test_its_simulator_and_listener_work_with_todays_daemon_whose_metrics_remain(release):
    with (
        Daemon("--publish-repaired") as daemon,
        Process("python", "-c", SIMULATOR, "--sink", daemon.source, "--fail", "3", **within(release)),
        Process("python", "-c", COMMAND, "listen", "--sink", daemon.sink, **within(release)) as listening,
    ):
        listening.wait_for("+15.00°")
        assert "failed: 3 silent" in listening.stdout
        assert "passed over" not in listening.stderr
        metrics = re.findall(r"^\| `(leadline_\w+)`", (release / "docs/operations.md").read_text(), re.M)
        served = daemon.get("/metrics")[1]
    assert len(metrics) > 20
    assert [name for name in metrics if f"\n{name}" not in served] == []


@pytest.mark.parametrize("release", ["0411f08"], indirect=True)
def test_its_bands_and_pings_are_answered_in_a_form_that_its_listener_reads(release):
    stored = HERE / "band-and-ping-1.leadline"
    with (
        Daemon() as daemon,
        Process(
            "python", "-c", COMMAND, "listen", "--sink", daemon.sink, "--json", **within(release)
        ) as listening,
        Process("python", "-c", REPLAY, stored, daemon.source, **within(release)),
    ):

        def first_of_each():
            *lines, _ = listening.stdout.split("\n")
            results = {result["stream"]: result for result in map(json.loads, reversed(lines))}
            return len(results) == 2 and results

        results = listening.wait_until(first_of_each)
    assert results["band"]["bearings"][0]["angle_deg"] == pytest.approx(20, abs=0.5)
    assert results["ping"]["echoes"][0]["range_m"] == pytest.approx(150, abs=0.5)


def test_its_scenario_gives_the_same_samples(release, tmp_path):
    code = """
import sys, numpy, leadline_sim as sim
scenario = sim.Scenario.load(sys.argv[1], blocks=22)
numpy.save(sys.argv[2], [block.samples for block, _ in sim.simulate(scenario)])
"""
    run("python", "-c", code, HERE / "scenario-1.toml", tmp_path / "old.npy", check=True, **within(release))
    samples = [block.samples for block, _ in simulate(Scenario.load(HERE / "scenario-1.toml", blocks=22))]
    np.testing.assert_allclose(samples, np.load(tmp_path / "old.npy"), atol=1e-5)


def test_a_settings_file_of_version_1_opens_whole():
    path = HERE / "settings-1.toml"
    array = load(ArraySettings, "array", path)
    assert (array.channels, array.dead) == ([0, 1, 2, 3, None, 7, 6, 5, 4], [2])
    assert (array.gain_db, array.phase_deg, array.frequency_hz) == ({6: 3}, {7: 180}, [170])
    assert load(Settings, "processor", path).max_sources == 4
    assert load(ServeSettings, "serve", path).log_json
