"""The view's memory at 1,000 results a second with stalled browsers: `python -m benchmarks.view [--quick]`.

The history is full after five minutes, so memory at the end is compared with memory after six.
"""

import argparse
import contextlib
import json
import socket
import time

import numpy as np
import psutil

from leadline import Bearing, Result
from leadline.messages import wire
from leadline.messages.transport import Sender
from tests.support import Process, free_address, free_port, http_get

RESULTS_PER_S = 1000
STALLED_BROWSERS = 4
PERIODS, WARM_PERIODS = 10, 6


def stall(port):
    """A browser that asks for the whole history again and again, and reads none of it."""
    browser = socket.create_connection(("127.0.0.1", port))
    browser.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
    return browser


def flood(daemon, seqs):
    spectrum_db = np.random.default_rng(0).uniform(-30, 0, 721)
    fields = {"stream": "flood", "time_ns": 0, "sensors": 20, "frequency_hz": 750, "status": "ok"}
    started_s = time.monotonic()
    for n, seq in enumerate(seqs):
        time.sleep(max(0, started_s + n / RESULTS_PER_S - time.monotonic()))
        bearings = (Bearing(10.0, 0.1, 0.0, track=seq),)  # a new track each time, as the worst case
        daemon.send(wire.encode_result(Result(seq=seq, spectrum_db=spectrum_db, bearings=bearings, **fields)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="ten seconds, too short to fill the history")
    period_s = 1 if parser.parse_args().quick else 60
    address, port, count = free_address(), free_port(), period_s * RESULTS_PER_S
    with contextlib.ExitStack() as running:
        daemon = running.enter_context(contextlib.closing(Sender(address)))
        view = running.enter_context(
            Process("leadline", "view", "--source", address, "--http", f"127.0.0.1:{port}")
        )
        view.wait_for("the operator's page is at")
        daemon.wait_for_subscriber(wire.topic(wire.BEARINGS))
        for _ in range(STALLED_BROWSERS):
            running.enter_context(stall(port))
        memory_mb = []
        for period in range(PERIODS):
            flood(daemon, range(period * count, (period + 1) * count))
            state = json.loads(http_get(f"http://127.0.0.1:{port}/state")[1])
            memory_mb.append(psutil.Process(view.popen.pid).memory_info().rss / 1e6)
            print(
                f"{(period + 1) * count:7d} results: {memory_mb[-1]:6.1f} MB, {len(state['rows']):4d} rows, "
                f"{state['blocks_per_s']:4.0f} a second, {state['missed_blocks']} missed",
                flush=True,
            )
    print(f"Memory at the end over memory after warm-up: {memory_mb[-1] / memory_mb[WARM_PERIODS - 1]:.3f}")


if __name__ == "__main__":
    main()
