"""The package as users install it, outside the checkout. Its dependencies are borrowed from the tests'."""

import re
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from leadline.messages import wire
from leadline.messages.transport import Receiver
from support import ROOT, Daemon, Process, free_address, run

PIP_OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
OPTIONAL_OR_IMPLIED = {"dask", "distributed", "matplotlib", "llvmlite"}


def pip(python, *words):
    ran = run(python, "-m", "pip", *words, *PIP_OFFLINE)
    assert ran.returncode == 0, ran.stderr


def install(what, folder):
    """A new environment's site-packages, with `what` installed."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", vars={"base": folder}))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip(folder / "bin/python", "install", "--ignore-installed", what)
    return packages


def shipped(folder):
    files = (file for package in folder.glob("leadline*/") for file in package.rglob("*") if file.is_file())
    names = (str(file.relative_to(folder)) for file in files)
    return {name for name in names if "__pycache__" not in name and ".dist-info" not in name}


def check_commands(folder):
    assert run(folder / "bin/leadline", "keygen", "pair", cwd=folder).returncode == 0
    home = run(folder / "bin/python", "-c", "import leadline; print(leadline.__file__)", cwd=folder).stdout
    assert home.startswith(str(folder))
    address = free_address()
    with (
        Process(folder / "bin/leadline-sim", "--sink", address, cwd=folder) as simulator,
        Receiver(address, [b"blocks/"]) as receiver,
    ):
        assert wire.decode_block(simulator.wait_until(lambda: receiver.receive(0.1))).sensors == 20


@pytest.mark.slow
def test_a_wheel_holds_every_file_and_its_daemon_stops_cleanly_while_compiling(tmp_path):
    pip(sys.executable, "wheel", "--wheel-dir", tmp_path, ROOT)
    packages = install(next(tmp_path.glob("*.whl")), tmp_path / "env")
    assert shipped(packages) == shipped(ROOT / "service") | shipped(ROOT / "simulator")
    assert not {"service", "simulator"} & {path.name for path in packages.iterdir()}
    check_commands(tmp_path / "env")
    empty_cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with Daemon(program=[tmp_path / "env/bin/leadline"], env=empty_cache, cwd=tmp_path) as daemon:
        daemon.wait_for("compiling the kernels")
        assert daemon.stop() == 0
        assert "ready" not in daemon.stderr


def test_the_dependencies_are_exactly_what_the_packages_import():
    """The tests' own libraries would hide one that is missing, and one too many swells the image."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]}
    sources = (file.read_text() for top in ("service", "simulator") for file in (ROOT / top).rglob("*.py"))
    modules = set(re.findall(r"^ *(?:import|from(?= [\w.]+ import)) (\w+)", "\n".join(sources), re.M))
    outside = modules - sys.stdlib_module_names - {"leadline", "leadline_sim"}
    homes = packages_distributions()
    imported = {homes[module][0].lower().replace("_", "-") for module in outside - OPTIONAL_OR_IMPLIED}
    assert imported == declared - {"tzdata"}  # zoneinfo reads it where the system has no zones


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
@pytest.mark.slow
def test_a_git_url_gives_working_commands(tmp_path):
    install(f"git+{ROOT.as_uri()}", tmp_path)
    check_commands(tmp_path)
