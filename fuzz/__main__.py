"""Runs each target in turn, in a process of its own, and says what it found."""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from fuzz.targets import TARGETS

ROOT = Path(__file__).parents[1]
WORK = ROOT / "build" / "fuzz"
CASE_S = 10  # an ordinary case takes milliseconds
LONGEST_CASE = 60_000  # fits a pipe's buffer


def worker(name, *arguments, **options):
    temporary = WORK / name / "tmp"
    shutil.rmtree(temporary, ignore_errors=True)
    temporary.mkdir(parents=True)
    # Each thread's stack and buffers would count against the cap on memory.
    environment = os.environ | {"TMPDIR": str(temporary), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "fuzz.worker", name, WORK / name, f"-timeout={CASE_S}", *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, check=False, **options).returncode


def fuzz(name, seconds):
    """True if nothing was found. The corpus is kept, so that a run goes on from the last."""
    corpus, finds, log = (WORK / name / each for each in ("corpus", "finds", "log"))
    for folder in (corpus, finds):
        folder.mkdir(parents=True, exist_ok=True)
    for find in finds.iterdir():  # tried again, and found again unless it is fixed
        find.replace(corpus / find.name)
    with log.open("w") as output:
        flags = [f"-max_total_time={seconds}", f"-max_len={LONGEST_CASE}", f"-artifact_prefix={finds}/"]
        flags.append("-entropic_scale_per_exec_time=1")  # or a few slow cases take all the time
        status = worker(name, *flags, corpus, stdout=output, stderr=output)
    text, found = log.read_text(errors="replace"), sorted(finds.iterdir())
    if steps := re.findall(r"^#(\d+)\s+\w+\s+cov: (\d+)", text, re.M):
        (_, before), (runs, after) = steps[0], steps[-1]
        print(f"{name}: {runs} runs, coverage {before} to {after} edges, {len(found)} found", flush=True)
    for find in found:
        print(f"  {find.relative_to(ROOT)}")
    if status or found:
        print(f"  {name} failed: see {log.relative_to(ROOT)}", flush=True)
    return not (status or found)


def main():
    parser = argparse.ArgumentParser(prog="make fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}; default all")
    parser.add_argument("--seconds", type=int, default=120, help="for each target; default 120")
    parser.add_argument("--replay", type=Path, metavar="FIND", help="run one saved case of one target")
    given = parser.parse_args()
    if unknown := set(given.targets) - set(TARGETS):
        parser.error(f"there is no target {min(unknown)}: choose from {', '.join(TARGETS)}")
    if given.seconds < 1:
        parser.error("--seconds is at least 1")
    if given.replay:
        if len(given.targets) != 1:
            parser.error("--replay needs one target")
        return worker(given.targets[0], given.replay.resolve())
    passed = [fuzz(name, given.seconds) for name in given.targets or TARGETS]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
