"""The examples of docs/hardware.md and docs/recordings.md, with stand-ins for the hardware."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import typer
import zmq

import support
from inputs import forms
from inputs.dask_cluster import loopback_cluster
from leadline import Publisher
from leadline.cli import app
from leadline.inputs.settings import ArraySettings
from leadline.messages import wire
from leadline.messages.transport import Receiver
from leadline.model.config import load
from support import DEADLINE_S, ROOT, free_address, plane_wave_block, wait_until

NAMES = ("hardware.md", "recordings.md")
PAGES = "".join((ROOT / "docs" / name).read_text() for name in (*NAMES, "pings.md", "locating.md"))
CABLING = [0, 1, 2, 3, 8, 7, 6, 5]  # the positions of the inputs in the page's array.toml


def examples(language):
    return [code for name in NAMES for code in support.examples(name, language)]


def as_cabled(rate_hz, centre_hz=0):
    """Nine seconds of a tone from 20 degrees, with the faults that the page's array.toml mends."""
    lead_s = np.array(CABLING) * 4 * np.sin(np.radians(20)) / 1500
    time_s = np.arange(9 * rate_hz)[:, None] / rate_hz
    tone = np.exp(2j * np.pi * ((170 - centre_hz) * time_s + 170 * lead_s)) * [1, 1, 0, 1, 1, -1, 0.708, 1]
    return 3000 * tone + np.random.default_rng(0).normal(0, 300, tone.shape)


class Shell:
    """Runs each example once, found by a word in it, with free addresses in place of the page's."""

    def __init__(self, folder):
        self.folder, self.sink = folder, free_address()
        self.environment = {name: os.environ[name] for name in os.environ if not name.startswith("LEADLINE_")}
        path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
        self.environment |= {"PATH": path, "LEADLINE_PUBLISH_SINK": self.sink}
        (folder / "array.toml").write_text(*examples("toml"))

    def stand_in(self, program, data):
        (self.folder / f"{program}.bin").write_bytes(data)
        (self.folder / program).write_text(f"#!/bin/sh\nexec cat {program}.bin\n")
        (self.folder / program).chmod(0o755)

    def start(self, word, address=""):
        (script,) = [example for example in examples("sh") if word in example]
        command = ["bash", "-e", "-o", "pipefail", "-c", re.sub(r"tcp://\S+", address, script)]
        return subprocess.Popen(
            command, cwd=self.folder, env=self.environment, stdout=subprocess.PIPE, text=True
        )

    def finish(self, process):
        try:
            output = process.communicate(timeout=DEADLINE_S)[0]
        finally:
            process.kill()
        assert process.returncode == 0
        return output

    def run(self, word, address=""):
        return self.finish(self.start(word, address))


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


def assert_shows_the_tone(lines):
    angles_deg = [float(angle) for angle in re.findall(r"([+-][\d.]+)°", lines)]
    assert angles_deg
    assert angles_deg == pytest.approx([20] * len(lines.splitlines()), abs=0.3)


def assert_is_the_calibrated_tone(frames):
    block = wire.decode_block(frames)
    steering = np.exp(2j * np.pi * block.spacing_wavelengths * np.arange(9) * np.sin(np.radians(20)))
    assert (block.stream, block.dead) == ("bow", (2, 4))
    np.testing.assert_allclose(
        block.samples.mean(axis=0), 3000 * steering * [1, 1, 0, 1, 0, 1, 1, 1, 1], atol=30
    )


def test_every_example_has_a_test_here_and_every_flag_and_key_is_on_a_page():
    assert (len(examples("sh")), len(examples("python"))) == (11, 1)
    on_the_settings_page = {"Processor"}
    for name in ("process", "publish", "record", "calibrate"):
        for parameter in typer.main.get_command(app).commands[name].params:
            if parameter.opts[0].startswith("--") and parameter.rich_help_panel not in on_the_settings_page:
                assert re.search(rf"{parameter.opts[0]}\b", PAGES), parameter.opts
    assert all(f"`{key}`" in PAGES for key in ArraySettings.model_fields)


def test_a_deployment(shell):
    (shell.folder / "deployment").mkdir()
    for clock, part in zip(
        ("120000", "120010"), np.split(as_cabled(1000).real[:20_000] / 10_000, 2), strict=True
    ):
        soundfile.write(shell.folder / f"deployment/A_20240501_{clock}.wav", part, 1000)
    assert "2024-05-01T12:00:04" in shell.run("process deployment")


def test_calibrate(shell):
    soundfile.write(shell.folder / "pass.wav", as_cabled(2000).real / 10_000, 2000)
    shell.run("calibrate")
    array = load(ArraySettings, "array", shell.folder / "calibrated.toml")
    assert (array.channels, array.dead) == ([0, 1, 2, 3, None, 7, 6, 5, 4], [2, 4])
    assert (array.gain_db[6], array.phase_deg[7]) == pytest.approx((3, 180), abs=0.5)


def test_arecord_and_nc(shell):
    samples = as_cabled(48_000).real
    shell.stand_in("arecord", samples.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    shell.stand_in("nc", samples.astype(">i2").tobytes())
    with Receiver(shell.sink, [b"blocks/"]) as receiver:
        shell.run("arecord")
        assert_is_the_calibrated_tone(receiver.receive(DEADLINE_S))
    assert_shows_the_tone(shell.run("nc recorder"))


def test_gnu_radio(shell):
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink, Receiver(shell.sink, [b""]) as receiver:
        sink.linger = 0
        sink.bind(address := free_address())
        with shell.start("cf32le", address) as publisher:
            try:
                assert sink.poll(1000 * DEADLINE_S)
                sink.send(as_cabled(1000, 150).astype("<c8").tobytes())
                assert_is_the_calibrated_tone(receiver.receive(DEADLINE_S))
            finally:
                publisher.terminate()


def test_files(shell, monkeypatch):
    survey = shell.folder / "survey.wav"
    forms.FORMS["24.wav"](survey, forms.arrival(20))
    assert_shows_the_tone(shell.run("survey.wav --frequency"))

    samples = as_cabled(1000).real.astype(np.int16)
    forms.FORMS["24.wav"](survey, samples)
    forms.FORMS["v7.Mat"](survey.with_suffix(".mat"), samples)
    assert_shows_the_tone(shell.run("survey.mat"))
    shell.run("--csv")
    columns = (shell.folder / "survey.csv").read_text().splitlines()[0].split(",")
    assert all(f"`{column}`" in PAGES for column in columns)
    monkeypatch.chdir(shell.folder)
    exec(*examples("python"), names := {})
    assert abs(names["covariance"][0, 0]) == pytest.approx((3000 * 256) ** 2, rel=0.05)


def test_an_archive_on_a_cluster(shell):
    (shell.folder / "cruise").mkdir()
    for name in ("a.wav", "b.wav"):
        forms.FORMS["16.wav"](shell.folder / "cruise" / name, as_cabled(1000).real.astype(np.int16))
    with loopback_cluster(shell.folder, n_workers=1, processes=False) as cluster:
        output = shell.run("cruise", cluster.scheduler_address)
    assert [json.loads(line)["file"] for line in output.splitlines()] == ["cruise/a.wav", "cruise/b.wav"]


def test_record_and_replay(shell):
    with Publisher(address := free_address()) as publisher:
        recorder = shell.start("leadline record", address)
        wait_until(lambda: publisher.wait_for_subscriber(0) or recorder.poll() is not None)
        for seq in range(2):
            publisher.send(plane_wave_block(20, seed=seq, seq=seq, time_ns=seq * 10**9))
        shell.finish(recorder)
    with Receiver(shell.sink, [b"blocks/"]) as receiver:
        assert_shows_the_tone(shell.run("--speed 10"))
        assert [wire.decode_block(receiver.receive(DEADLINE_S)).time_ns for _ in range(2)] == [0, 10**9]
