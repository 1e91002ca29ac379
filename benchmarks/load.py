"""A running daemon and a light client that loads it, for the daemon's benchmarks."""

import contextlib
from dataclasses import replace
from pathlib import Path

import msgpack
import psutil

from leadline import Publisher
from leadline.messages import wire
from leadline.messages.transport import Receiver
from tests.support import DEADLINE_S, Daemon

WINDOW = 32  # blocks in flight: enough that the daemon never waits for the client, too few to be dropped


class Load:
    def __init__(self, daemon, publisher, results):
        self.daemon, self.publisher, self.results = daemon, publisher, results

    def saturate(self, messages):
        """Send each as soon as there is room in the window, and return all their results' frames."""
        results, in_flight = [], 0
        for frames in messages:
            if in_flight == WINDOW:
                results.append(self.next_result())
                in_flight -= 1
            self.publisher.send_frames(frames)
            in_flight += 1
        return results + [self.next_result() for _ in range(in_flight)]

    def next_result(self):
        if not (frames := self.results.receive(DEADLINE_S)):
            raise TimeoutError(f"a block got no result:\n{self.daemon.stderr}")
        return frames

    def memory_mb(self, field):
        """Of the daemon and its helpers: VmRSS is the resident memory now, and VmHWM its peak. Linux only."""
        daemon = psutil.Process(self.daemon.popen.pid)
        texts = [Path(f"/proc/{process.pid}/status").read_text() for process in (daemon, *daemon.children())]
        return sum(int(text.split(f"{field}:")[1].split()[0]) / 1024 for text in texts)


@contextlib.contextmanager
def loaded_daemon(*flags, lossless=False):
    with (
        Daemon("--max-wait-s", 60, *flags) as daemon,  # a full window keeps some stream waiting
        Publisher(daemon.source, lossless=lossless) as publisher,
        Receiver(
            daemon.sink, [wire.topic(wire.BEARINGS), wire.topic(wire.ECHOES)], backlog=100_000
        ) as results,
    ):
        daemon.wait_until(lambda: publisher.wait_for_subscriber(0.1), "its subscription")
        daemon.wait_until(lambda: not results.receive(0.2) and results.links[0].connected, "a connection")
        yield Load(daemon, publisher, results)


def messages(blocks, count, stream, first_seq=0):
    """`count` messages that go round `blocks`. Only the header is encoded anew, to spare the cores."""
    encoded = [wire.encode_block(replace(block, stream=stream)) for block in blocks[:count]]
    headers = [msgpack.unpackb(header) for _, header, _ in encoded]
    for n in range(count):
        topic, _, samples = encoded[n % len(encoded)]
        yield [topic, msgpack.packb(headers[n % len(encoded)] | {"seq": first_seq + n}), samples]


def report(rows):
    """Print (what, figure, target or None, whether it holds), and return the exit status."""
    status = 0
    for what, figure, target, holds in rows:
        status |= not holds
        verdict = f"  ({'meets' if holds else 'MISSES'} {target})" if target else ""
        print(f"{what:<58}{figure:>12,.{0 if isinstance(figure, int) else 2}f}{verdict}", flush=True)
    return status
