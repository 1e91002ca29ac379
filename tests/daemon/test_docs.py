"""The examples and tables of docs/wire.md, docs/settings.md and docs/operations.md."""

import contextlib
import dataclasses
import json
import os
import re
import shlex
import tomllib
from collections import defaultdict

import numpy as np
import pytest
import typer

from leadline import Bearing, FailedChannel, Result, Settings
from leadline.cli import app
from leadline.daemon.settings import ServeSettings
from leadline.messages import wire
from leadline.model.block import MAX_SAMPLES, MAX_SENSORS, MAX_SNAPSHOTS
from support import ROOT, Process, examples, free_port

WIRE, SETTINGS, OPERATIONS = (
    (ROOT / "docs" / f"{page}.md").read_text() for page in ("wire", "settings", "operations")
)


def section(page, heading):
    return re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", page, re.M | re.S)[1]


def first_column(text):
    return set(re.findall(r"`([\w-]+)`", " ".join(re.findall(r"^\|([^|]*)\|", text, re.M))))


@pytest.fixture
def on_free_ports():
    """Moves each port of an example to a free one, the same every time."""
    ports = defaultdict(free_port)
    return lambda text: re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[port[0]]), text)


@pytest.fixture
def terminal(on_free_ports, tmp_path):
    """Starts a documented command, with its default addresses moved too."""
    defaults = {
        "leadline-sim": "--sink tcp://127.0.0.1:5550",
        "leadline serve": "--source tcp://127.0.0.1:5550 --sink tcp://127.0.0.1:5551 --http 127.0.0.1:9550",
    }

    def start(line):
        for command, flags in defaults.items():
            line = line.replace(command, f"{command} {flags}")
        env = {"LEADLINE_SINK": on_free_ports("tcp://127.0.0.1:5551")}
        return stack.enter_context(Process(*shlex.split(on_free_ports(line)), env=env, cwd=tmp_path))

    with contextlib.ExitStack() as stack:
        yield start


def test_the_plain_publisher_and_subscriber_talk_through_the_daemon(terminal, on_free_ports):
    subscribing, publishing, _ = map(on_free_ports, examples("wire.md", "python"))
    assert len([line for line in subscribing.splitlines() if line]) <= 10
    terminal("leadline serve").wait_for("ready")
    with Process("python", "-u", "-c", subscribing) as subscriber:
        while "\n" not in subscriber.stdout:
            with Process("python", "-c", publishing) as publisher:
                subscriber.wait_until(lambda: "\n" in subscriber.stdout or publisher.popen.poll() is not None)
                assert publisher.stderr == ""
        stream, _, angles_deg = subscriber.stdout.splitlines()[0].split(" ", 2)
    assert (stream, json.loads(angles_deg)) == ("bow", pytest.approx([20], abs=0.3))


def test_the_keyed_commands_and_the_keyed_plain_subscriber(terminal):
    keygen, programs = examples("operations.md", "sh")[:2]
    assert terminal(keygen).wait() == 0
    *_, listen = map(terminal, programs.splitlines())
    subscribing, _, keying = examples("wire.md", "python")
    keyed = subscribing.replace("socket.connect", keying + "socket.connect")
    subscriber = terminal(f"python -u -c {shlex.quote(keyed)}")
    listen.wait_for("track")
    subscriber.wait_for("sim")


def test_the_sharded_commands(terminal):
    *_, listen = map(terminal, ["leadline-sim", *examples("operations.md", "sh")[2].splitlines()])
    listen.wait_for("track")


def test_the_commands_that_record_a_whole_array(terminal):
    [commands] = [text for text in examples("operations.md", "sh") if "--publish-repaired" in text]
    *_, recorder = map(terminal, commands.splitlines())
    recorder.wait_for("recorded 20 blocks")


def test_the_settings_file(on_free_ports, tmp_path):
    [text] = map(on_free_ports, examples("settings.md", "toml"))
    (tmp_path / "leadline.toml").write_text(text)
    with Process("leadline", "serve", "--config", tmp_path / "leadline.toml") as daemon:
        daemon.wait_for("ready")
        assert tomllib.loads(text)["serve"]["sink"] in json.loads(daemon.stderr.splitlines()[-1])["message"]


@pytest.mark.parametrize(("heading", "model"), [("The daemon", ServeSettings), ("The processor", Settings)])
def test_every_setting_is_listed_with_its_default(heading, model):
    listed = dict(re.findall(r"^\| `--([\w-]+)` \| (.*?) \|", section(SETTINGS, heading), re.M))
    words = {"all": [], "found in each block": None, "on": True, "off": False}
    words["the cores, up to 4"] = min(len(os.sched_getaffinity(0)), 4)
    assert listed.keys() == {name.replace("_", "-") for name in model.model_fields}
    defaults = {flag.replace("-", "_"): words.get(text, text.strip("`")) for flag, text in listed.items()}
    assert model(**defaults) == model()


def test_every_command_and_every_flag_of_the_daemon_and_listen_is_listed():
    commands = typer.main.get_command(app).commands
    assert set(re.findall(r"^\| `leadline (\w+)`", SETTINGS, re.M)) == commands.keys()
    flags = {parameter.opts[0] for name in ("serve", "listen") for parameter in commands[name].params}
    assert flags <= set(re.findall(r"--[\w-]+", SETTINGS))


def test_every_key_on_the_wire_is_listed(start):
    assert first_column(section(WIRE, "Blocks")) == wire._Header.model_fields.keys()
    result = Result(stream="a", seq=0, time_ns=0, sensors=1, frequency_hz=1, status="ok")
    result = dataclasses.replace(result, duration_s=1.0, delay_s=np.zeros(1))
    keys = {*wire.result_map(result), *Bearing.__annotations__, *FailedChannel.__annotations__}
    assert first_column(section(WIRE, "Results")) == keys
    daemon = start().daemon
    status = json.loads(daemon.wait_until(lambda: daemon.get("/healthz")[1]))
    assert first_column(section(WIRE, "Status")) == status.keys()


def test_the_limits_are_those_of_the_code():
    limits = section(OPERATIONS, "Limits")
    for what, limit in {
        "Frame": wire.MAX_FRAME_BYTES // 2**20,
        "Header": wire.MAX_HEADER_BYTES,
        "Sensors": MAX_SENSORS,
        "Snapshots": MAX_SNAPSHOTS,
        "Samples in a block": MAX_SAMPLES,
    }.items():
        assert re.search(rf"\| {what} \| {limit:,}\b", limits), what
