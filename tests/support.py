"""Free loopback ports, our commands as real processes, and plain blocks, for tests and benchmarks."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from leadline import Block

DEADLINE_S = 240  # a first run compiles the kernels, perhaps on a busy machine
ROOT = Path(__file__).resolve().parent.parent

_handed_out = set()


def free_port():
    """A loopback port that is free now and that nothing is given by chance for the next minute."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as server:
            port = server.getsockname()[1]
            # Closing our end first leaves the port in TIME_WAIT, where only a bind by number gets it.
            with socket.create_connection(("127.0.0.1", port)):
                server.accept()[0].close()
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def free_address():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_until(condition, what="the condition", deadline_s=DEADLINE_S):
    """The first true value of `condition()`."""
    end_s = time.monotonic() + deadline_s
    while not (value := condition()):
        if time.monotonic() > end_s:
            raise TimeoutError(f"waited {deadline_s} s for {what}")
        time.sleep(0.02)
    return value


def http_get(url):
    """(status, text), or (None, "") if nothing listens there."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


def _command_line(words):
    return [str(Path(sys.executable).parent / words[0]), *map(str, words[1:])]


def _environment(extra):
    """Hundreds of commands start, so each is spared compiling our modules and spinning up BLAS threads."""
    unwanted = ("LEADLINE_", "PYTHONDONTWRITEBYTECODE")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}
    return inherited | {"OPENBLAS_NUM_THREADS": "1"} | (extra or {})


def run(*words, env=None, **options):
    """Run a command of this environment to its end, as in run("leadline", "--help")."""
    options = {"capture_output": True, "text": True, "timeout": DEADLINE_S} | options
    return subprocess.run(_command_line(words), env=_environment(env), **options)


class Process:
    """A command in the background, killed on leaving the `with` block if it still runs."""

    def __init__(self, *words, env=None, **options):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("stdout", "stderr"))
        with self._out.open("wb") as out, self._err.open("wb") as err:
            options = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | options
            self.popen = subprocess.Popen(_command_line(words), env=_environment(env), **options)

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    def wait_until(self, condition, what="the condition"):
        """Like `wait_until`, but fails at once if the process has ended."""

        def check():
            ended = self.popen.poll() is not None
            value = condition()
            assert value or not ended, f"ended with {self.popen.returncode} before {what}:\n{self.stderr}"
            return value

        return wait_until(check, what)

    def wait_for(self, text):
        """Wait for `text` on standard output or standard error."""
        self.wait_until(lambda: text in self.stdout or text in self.stderr, repr(text))

    def wait(self):
        return self.popen.wait(DEADLINE_S)

    def stop(self, signal_number=signal.SIGTERM):
        """Send the signal and return the exit status."""
        self.popen.send_signal(signal_number)
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.kill()
        with contextlib.suppress(BrokenPipeError), self.popen:
            self._folder.cleanup()


def plane_wave_block(angle_deg=20.0, *, sensors=20, snapshots=100, seed=0, **fields):
    """One arrival, 30 dB over Gaussian noise, on a half-wavelength array."""
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((snapshots, sensors + 1)) + 1j * rng.standard_normal((snapshots, sensors + 1))
    steering = np.exp(1j * np.pi * np.arange(sensors) * np.sin(np.radians(angle_deg)))
    samples = (draws[:, :1] * steering + 0.03 * draws[:, 1:]).astype(np.complex64)
    return Block(samples=samples, frequency_hz=750.0, spacing_m=1.0, sound_speed_m_s=1500.0, **fields)


class Daemon(Process):
    """`leadline serve` on free ports. `program` stands in for the word `leadline`."""

    def __init__(self, *flags, source=None, sink=None, program=("leadline",), **options):
        self.source, self.sink = source or free_address(), sink or free_address()
        self.http = f"127.0.0.1:{free_port()}"
        addresses = ("--source", self.source, "--sink", self.sink, "--http", self.http)
        super().__init__(*program, "serve", *addresses, *flags, **options)

    def ready(self):
        """Its source, once it is reading from there."""
        self.wait_for("ready:")
        return self.source

    def get(self, path):
        return http_get(f"http://{self.http}{path}")

    def wait_until_ready(self):
        self.wait_until(lambda: self.get("/readyz")[0] == 200, "readiness")

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the metric's series that have these labels."""
        return sum(s.value for s in self.samples() if s.name == name and labels.items() <= s.labels.items())

    def blocks(self):
        """The four block counters, from one scrape."""
        samples = self.samples()
        return {
            end: int(sum(s.value for s in samples if s.name == f"leadline_blocks_{end}_total"))
            for end in ("received", "processed", "rejected", "dropped")
        }


def examples(page, language):
    """The code blocks of one language in docs/`page`."""
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
