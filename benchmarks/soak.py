"""Half a million blocks through one daemon, with streams and faults coming and going.

python -m benchmarks.soak [--quick]
"""

import argparse
import sys
from itertools import chain

import numpy as np
from rich.console import Console
from rich.progress import track

from benchmarks.load import loaded_daemon, messages, report
from leadline.messages import wire
from leadline.messages.transport import Receiver
from leadline_sim import Fault, Scenario, simulate

STREAMS = 8  # at a time; each round brings a new one and retires the oldest
BLOCKS_A_STREAM = 100
FLOOD_BLOCKS = 1000  # twice what the queue below holds
DISTURBANCES = ("flood", "stalled subscriber", "oversized frame", "restart")
ROUND_BLOCKS = STREAMS * BLOCKS_A_STREAM + FLOOD_BLOCKS // len(DISTURBANCES)
WARM_UP_SHARE = 0.2
FLAGS = ("--queue-mb", 8, "--forget-after-s", 5, "--max-wait-s", 60)


def scenes():
    """Blocks of arrays of several sizes whose channels fail and heal in several ways, and of an empty sea."""
    kinds = ("silent", "non_finite", "stuck", "loud", "reversed", "incoherent", "dropouts")
    scenarios = [
        Scenario(
            seed=n,
            sensors=(20, 12, 31)[n % 3],
            faults=[Fault(kind=kind, share=0.2, start_block=30, stop_block=70)],
            blocks=BLOCKS_A_STREAM,
        )
        for n, kind in enumerate(kinds)
    ]
    scenarios.append(Scenario(sources=[], blocks=BLOCKS_A_STREAM))
    return [[block for block, _ in simulate(scenario)] for scenario in scenarios]


class Soak:
    """Keeps the client's own count of what it sent and heard, to hold against the daemon's."""

    def __init__(self, load):
        self.load, self.scenes = load, scenes()
        self.sent = self.bad = self.heard = 0

    def round(self, number):
        disturbance = DISTURBANCES[number % len(DISTURBANCES)]
        stalled = Receiver(self.load.daemon.sink, [b""] if disturbance == "stalled subscriber" else [])
        with stalled:
            first_seq = 0 if disturbance == "restart" else number * BLOCKS_A_STREAM
            streams = (
                messages(
                    self.scenes[(n + number // 3) % len(self.scenes)], BLOCKS_A_STREAM, f"s{n}", first_seq
                )
                for n in range(number, number + STREAMS)
            )
            self.load.saturate(chain.from_iterable(zip(*streams, strict=True)))
        self.sent += STREAMS * BLOCKS_A_STREAM
        self.heard += STREAMS * BLOCKS_A_STREAM
        self.send_bad([b"blocks/rubbish/", b"\xc1", b""])
        if disturbance == "flood":
            self.flood(f"flood{number}")
        elif disturbance == "oversized frame":
            self.send_oversized()

    def flood(self, stream):
        for frames in messages(self.scenes[0], FLOOD_BLOCKS, stream):
            self.load.publisher.send_frames(frames)
        self.sent += FLOOD_BLOCKS
        seq = None
        while seq != FLOOD_BLOCKS - 1:
            seq = wire.decode_result(self.load.next_result()).seq
            self.heard += 1

    def send_bad(self, frames):
        self.load.publisher.send_frames(frames)
        self.sent += 1
        self.bad += 1

    def send_oversized(self):
        self.load.daemon.wait_until(lambda: self.load.daemon.blocks()["received"] == self.sent)
        self.send_bad([b"blocks/huge/", b"", bytes(wire.MAX_FRAME_BYTES + 1000)])
        self.load.daemon.wait_until(lambda: self.load.daemon.blocks()["received"] == self.sent)
        self.load.publisher.wait_for_subscriber()


def measure(blocks):
    rounds = len(DISTURBANCES) * -(-blocks // (ROUND_BLOCKS * len(DISTURBANCES)))
    with loaded_daemon(*FLAGS, lossless=True) as load:
        soak, resident_mb = Soak(load), []
        for number in track(range(rounds), "Soaking", console=Console(stderr=True), transient=True):
            soak.round(number)
            resident_mb.append(load.memory_mb("VmRSS"))
        load.daemon.wait_until(lambda: load.daemon.metric("leadline_streams") == 0, "all to be forgotten")
        counted = load.daemon.blocks()
        log_lines = len(load.daemon.stderr.splitlines())
    warm_mb = resident_mb[round(WARM_UP_SHARE * rounds) :]
    spread = 100 * np.ptp(warm_mb) / min(warm_mb)
    unaccounted = soak.sent - soak.heard - counted["rejected"] - counted["dropped"]
    yield "streams that came and went", STREAMS - 1 + rounds + rounds // len(DISTURBANCES), None, True
    yield "messages sent", soak.sent, None, True
    yield "received", counted["received"], "those sent", counted["received"] == soak.sent
    yield "processed", counted["processed"], "the results heard", counted["processed"] == soak.heard
    yield "rejected", counted["rejected"], "the bad ones sent", counted["rejected"] == soak.bad
    yield "dropped", counted["dropped"], None, True
    yield "not accounted for", unaccounted, "none", unaccounted == 0
    yield "lines logged", log_lines, None, True
    yield "resident after warm-up, MB", warm_mb[0], None, True
    yield "resident at the end, MB", warm_mb[-1], None, True
    yield "highest over lowest after warm-up, %", spread, "5 at most", spread <= 5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20,000 blocks")
    sys.exit(report(list(measure(20_000 if parser.parse_args().quick else 500_000))))
