import contextlib
import fcntl
import json
import os
import pty
import re
import select
import signal
import subprocess
import termios

import psutil
import pytest
from rich.console import Console

from leadline import Bearing, Processor, Result
from leadline.demo.display import Score, location_of, pair_up, screen
from leadline.demo.show import SCENARIOS
from leadline.messages.truth import TruthMessage
from leadline_sim import Scenario, simulate
from support import DEADLINE_S, Process, http_get, run, wait_until


def children_of(demo):
    children = psutil.Process(demo.popen.pid).children(recursive=True)
    assert len(children) == 3
    return children


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_sources_are_paired_with_their_nearest_bearings():
    near, stray = Bearing(10.9, 0.1, 0, 0), Bearing(-40.0, 0.1, 0, 1)
    assert pair_up([10, 12], [stray, near]) == [(12, None), (10, near), (None, stray)]


def test_the_table_never_gives_a_deviation_of_zero():
    block = {"stream": "bow", "seq": 0, "time_ns": 0}
    bearings = (Bearing(10.0, 0.004, 0, 0), Bearing(-20.0, 1e-5, 0, 1))
    result = Result(sensors=4, frequency_hz=1, status="ok", bearings=bearings, **block)
    with (console := Console(width=80)).capture() as shown:
        console.print(screen(result, TruthMessage(v=1, angles_deg=(10, -20), failed=(), **block), Score()))
    assert re.findall(r"(\S+) +\+0\.0 dB", shown.get()) == ["0.004°", "<0.001°"]


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_each_scene_has_its_sources_and_faults_found(path):
    processor = Processor()
    for block, truth in simulate(Scenario.load(path, blocks=3)):
        result = processor.process(block)
        pairs = pair_up(truth.angles_deg, result.echoes or result.bearings)
        if block.ocean:
            assert location_of(truth.places_m[0], result)
        else:
            assert [bool(contact) for _, contact in pairs[:3]] == [True] * 3
    assert {failure.channel for failure in result.failed} == truth.failed.keys()


def test_it_stops_by_itself_whatever_a_deployments_variables_say():
    finished = run("leadline", "demo", "--seconds", 1, env={"LEADLINE_KEY": "missing.key_secret"})
    assert (finished.returncode, finished.stderr) == (0, "")
    assert re.search(r"true (places: 30\d\d m away|bearings: [-+]\d)", finished.stdout)
    assert re.search(r"\n[\w-]+: \d+ blocks: [1-9]\d* of \d+ (places|bearings) found", finished.stdout)
    assert "\x1b" not in finished.stdout
    assert not re.search(r":(5550|5551|9550|9560)\b", finished.stdout)


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_it_serves_the_page_and_no_process_outlives_it(signal_number):
    with Process("leadline", "demo") as demo:
        demo.wait_for("Ctrl-C")
        url = re.search(r"page: +(\S+)", demo.stdout)[1]
        demo.wait_until(lambda: json.loads(http_get(url + "state")[1] or "{}").get("truth"))
        streams = ["anchored-vertical", "flank-broadband", "hull-pings"]
        demo.wait_until(lambda: json.loads(http_get(url + "state")[1])["streams"] == streams)
        children = children_of(demo)
        demo.stop(signal_number)
        wait_until(lambda: not any(map(is_running, children)))
        assert demo.stderr == ""


@pytest.mark.parametrize("ending", ["Ctrl-C", "closed"])
@pytest.mark.slow
def test_in_a_terminal_it_shows_a_table_and_ends_with_its_children(ending):
    ours, theirs = pty.openpty()
    shown = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        return text.encode() in shown

    in_terminal = {"stdin": theirs, "stdout": theirs, "start_new_session": True, "env": {"TERM": "xterm"}}
    with Process(
        "leadline", "demo", preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY), **in_terminal
    ) as demo:
        demo.wait_until(
            lambda: shows("True place") and shows("l1 completion") and shows("silent") and shows("RMS error")
        )
        children = children_of(demo)
        if ending == "Ctrl-C":
            os.write(ours, b"\x03")
            wait_until(lambda: shows("\x1b[?25h"), "the cursor to come back")
            assert demo.wait() == 130
        os.close(ours)
        demo.wait()
        wait_until(lambda: not any(map(is_running, children)))
        assert "Traceback" not in demo.stderr
    os.close(theirs)


def test_piped_it_gives_its_score_after_ctrl_c():
    with Process("leadline", "demo") as demo:
        demo.wait_for("true bearings")
        assert demo.stop(signal.SIGINT) == 130
        assert re.search(r"\n[\w-]+: \d+ blocks: \d+ of \d+ bearings found.*\n$", demo.stdout)


def test_a_closed_pipe_ends_it_quietly():
    with Process("leadline", "demo", stdout=subprocess.PIPE) as demo:
        demo.popen.stdout.readline()
        demo.popen.stdout.close()
        demo.popen.wait(DEADLINE_S)
        assert demo.stderr == ""


def test_a_finite_scenario_ends_it(tmp_path):
    (tmp_path / "short.toml").write_text("blocks = 10")
    finished = run("leadline", "demo", "--scenario", tmp_path / "short.toml")
    assert (finished.returncode, finished.stderr) == (0, "")
    assert re.search(r"\nsim: [1-9]\d* blocks: [1-9]", finished.stdout)


def test_a_child_that_fails_is_quoted(tmp_path):
    (tmp_path / "wrong.toml").write_text("sensor = 3")
    finished = run("leadline", "demo", "--scenario", tmp_path / "wrong.toml")
    assert finished.returncode == 1
    assert re.fullmatch(r"leadline: the simulator stopped: .*did you mean 'sensors'\?\)\n", finished.stderr)
    assert "leadline-sim:" not in finished.stderr
