"""Helpers as real processes, which fail."""

import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from leadline.daemon.pool import HelperPool
from support import Process, wait_until


def test_a_helper_that_cannot_start_is_tried_ever_less_often(monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "gone"))
    pool, tried_s = HelperPool(patience_s=1), []
    pool.wanted = 2
    for now_s in range(20):
        caplog.clear()
        pool.review(now_s)
        if "cannot start a helper process" in caplog.text:
            tried_s.append(now_s)
    assert tried_s == [0, 1, 3, 7, 15]


def test_a_helper_that_gets_no_thread_leaves_no_process(monkeypatch, caplog):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    pool, children = HelperPool(patience_s=1), psutil.Process().children()
    pool.wanted = 1
    pool.review(0)
    assert "cannot start a helper process: can't start new thread" in caplog.text
    assert psutil.Process().children() == children


def test_a_helper_that_never_becomes_ready_is_ended(monkeypatch, caplog):
    monkeypatch.setattr("leadline.daemon.pool._START_S", 0)
    pool, children = HelperPool(patience_s=1), psutil.Process().children()
    pool.wanted = 1
    pool.review(0)
    pool.review(0)
    assert "gave no answer in 0 s" in caplog.text
    assert psutil.Process().children() == children


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux offers these")
def test_a_helper_is_the_first_to_be_killed_for_memory_and_ends_with_its_daemon_even_if_stopped():
    code = "from leadline.daemon.helper import Helper; helper = Helper(); input()"
    with Process("python", "-c", code, stdin=subprocess.PIPE) as daemon:
        (helper,) = daemon.wait_until(psutil.Process(daemon.popen.pid).children)
        daemon.wait_until(lambda: Path(f"/proc/{helper.pid}/oom_score_adj").read_text() == "1000\n")
        helper.suspend()

    def has_ended():
        try:
            return helper.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_until(has_ended)
