"""What can be imitated of other people's machines."""

import json
import re
import shutil
import signal
from pathlib import Path

import pytest

from leadline import Keys, Subscriber
from leadline.messages.keys import generate
from leadline.numerics.simd import cache
from support import ROOT, Daemon, Process, http_get, run

WINDOWS = {"PYTHONPATH": str(Path(__file__).with_name("windows"))}
CTRL_BREAK = signal.SIGUSR1  # as the imitation has it


def test_the_demonstration_serves_its_page_on_windows():
    with Process("leadline", "demo", env=WINDOWS) as demo:
        demo.wait_for("Ctrl-C")
        url = re.search(r"page: +(\S+)", demo.stdout)[1]
        demo.wait_until(lambda: json.loads(http_get(url + "state")[1] or "{}").get("truth"))
        assert (demo.stop(CTRL_BREAK), demo.stderr) == (0, "")


def test_a_daemon_on_windows_admits_a_listed_key_and_stops_on_ctrl_break(tmp_path):
    (daemon_key, daemon_secret), (key, secret) = (
        generate(tmp_path / "daemon"),
        generate(tmp_path / "operator"),
    )
    with (
        Daemon("--key", daemon_secret, "--allow", key, "--server-key", key, env=WINDOWS) as daemon,
        Subscriber(daemon.sink, keys=Keys(secret, server_keys=daemon_key)) as subscriber,
    ):
        daemon.wait_until(lambda: subscriber.receive(0.1) or subscriber._receiver.links[0].connected)
        assert daemon.stop(CTRL_BREAK) == 0


def test_ipc_is_refused_on_windows():
    done = run("leadline", "listen", "--sink", "ipc://results", env=WINDOWS)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "use tcp://" in done.stderr


@pytest.mark.parametrize("is_complete", [True, False])
def test_kernels_in_a_read_only_install_are_used(tmp_path, is_complete):
    shutil.copytree(ROOT / "service", tmp_path / "install", ignore=shutil.ignore_patterns("__pycache__"))
    kernels = shutil.copytree(cache.FOLDER, tmp_path / "install/leadline/__pycache__" / cache.FOLDER.name)
    if not is_complete:  # as a job leaves it that compiled only what it needed
        (kernels / "complete").unlink()
    # Permissions do not bind root, so writing is refused from within.
    code = """
import os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise PermissionError
from numba.core import event
sys.addaudithook(refuse)
from leadline.numerics import processor
with event.install_recorder("numba:compile") as recorder:
    processor.prepare_kernels()
    print(processor.kernels_are_cached(), len(recorder.buffer))
"""
    done = run(
        "python",
        "-B",
        "-c",
        code,
        env={"PYTHONPATH": str(tmp_path / "install"), "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)},
    )
    assert done.stdout == f"{is_complete} 0\n", done.stderr


@pytest.mark.slow
def test_a_first_run_says_that_it_is_compiling_and_a_later_one_does_not(tmp_path):
    recording = tmp_path / "sea.wav"
    run("leadline-sim", "--wav", recording, "--seconds", 7)
    words = "leadline", "process", recording, "--spacing", 1, "--sound-speed", 1500
    first, later = (run(*words, env={"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in range(2))
    assert "compiling the kernels" in first.stderr
    assert "compiling" not in later.stderr
    assert first.stdout == later.stdout != ""
    assert len(list(tmp_path.rglob("*.nbi"))) < len(list(cache.FOLDER.rglob("*.nbi"))) / 2
