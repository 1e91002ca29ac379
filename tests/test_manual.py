"""The examples of docs/python.md and the README, and the links between the pages."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import leadline
from support import ROOT, Daemon, Process, examples, free_address, free_port, http_get, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def said_in_comments(code):
    return re.findall(r"print\(.*\)  # (.*)", code)


def test_the_python_examples_print_what_they_say():
    code = "\n".join(examples("python.md", "python"))
    with Daemon() as daemon:
        code = code.replace("tcp://127.0.0.1:5550", daemon.source).replace(
            "tcp://127.0.0.1:5551", daemon.sink
        )
        finished = run("python", "-c", code)
    assert finished.stdout.splitlines() == said_in_comments(code), finished.stderr


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in leadline.__all__ if not re.search(rf"[`.]{name}[`(]", page)] == []


def test_the_first_block_compiles_nothing_that_preparing_has_not():
    code = """
import sys
from numba.core import event
from leadline import Processor
from leadline import Settings
from leadline.numerics.processor import kernels_are_cached, prepare_kernels
from leadline_sim import Fault, Scenario, simulate

prepare_kernels()
faults = [Fault(kind=kind, share=0.15, start_block=1) for kind in ("noise_floor", "reversed")]
with event.install_recorder("numba:compiler_lock") as recorder:
    for options in ({}, {"refit": False}, {"warm_start": "previous"}, {"sources": 4}, {"max_sources": 1}):
        for sources in ([], [-20, 15]):
            processor = Processor(Settings(**options))
            for block, _ in simulate(Scenario(sources=sources, faults=faults, snr_db=20, blocks=3)):
                processor.process(block)
print(len(recorder.buffer), kernels_are_cached())
"""
    finished = run("python", "-c", code)
    assert finished.stdout == "0 True\n", finished.stderr


def test_the_tutorial_gives_what_it_says(tmp_path):
    path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    steps = [
        subprocess.run(
            ["bash", "-ec", step], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
        )
        for step in examples("tutorial.md", "sh")
    ]
    assert [step.returncode for step in steps] == [0] * 5, [step.stderr for step in steps]
    _, first, _, calibrated, repaired = (step.stdout for step in steps)
    assert first.splitlines()[0] == examples("tutorial.md", "text")[0].rstrip()
    assert (tmp_path / "sea.png").stat().st_size
    assert "3,9,10,14 flagged" in calibrated
    assert "+20.00° ±0.01" in calibrated
    assert "expected error of 3" in repaired + steps[-1].stderr
    assert "+20.1" in repaired
    assert "failed" not in repaired


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), anchor


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(
        re.findall(r"\((docs/\w+\.md)", PAGES[0].read_text())
    )


def test_the_readmes_four_terminals_give_bearings():
    source, sink, page = free_address(), free_address(), f"127.0.0.1:{free_port()}"
    moved = {
        "leadline-sim": ["--sink", source],
        "serve": ["--source", source, "--sink", sink, "--http", f"127.0.0.1:{free_port()}"],
        "listen": ["--sink", sink],
        "view": ["--source", sink, "--http", page],
    }
    lines = [shlex.split(line, comments=True) for line in examples("../README.md", "sh")[2].splitlines()]
    with contextlib.ExitStack() as stack:
        _, _, listener, view = (
            stack.enter_context(Process(*words, *flags))
            for words, flags in zip(lines, moved.values(), strict=True)
        )
        listener.wait_for("+15.00°")
        view.wait_until(lambda: http_get(f"http://{page}/")[0] == 200, "the page")
