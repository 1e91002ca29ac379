"""Two million messages through one daemon: seas, bands, pings, passing streams, faults and floods.

python -m benchmarks.soak [--quick]
"""

import argparse
import sys
from itertools import chain, zip_longest

import numpy as np
from rich.console import Console
from rich.progress import Progress

from benchmarks.load import loaded_daemon, messages, report
from leadline.messages import wire
from leadline.messages.transport import Receiver
from leadline_sim import Fault, Patch, Scenario, simulate

STREAMS = 4  # passing ones at a time; each round brings a new one and retires the oldest
BLOCKS_A_STREAM = 50
FLOOD_BLOCKS, BAD_MESSAGES = 12_000, 500
DISTURBANCES = ("flood", "stalled subscriber", "oversized frame", "restart")
WARM_UP_SHARE = 0.2
FLAGS = ("--queue-mb", 16, "--forget-after-s", 30)

ARRAY = {"gain_scatter_db": 1, "phase_scatter_deg": 10, "faults": [Fault(share=0.15)]}
K_LAW = {"law": "k", "nu": 0.3, "snr_db": 20}
# Streams that last throughout: their blocks in a round, and their sea. A spell is over 16 blocks long, since
# a channel that fails again sooner is taken for intermittent, and kept out on purpose.
LASTING = {
    "scatter": (100, {"sensors": 32, "srr_db": 5, **K_LAW}),
    "wind": (100, {"sensors": 32, "ambient": "wind", "snr_db": 0, "srr_db": np.inf}),
    "patch": (50, {"srr_db": 0, "patches": [Patch(centre_deg=45)], **K_LAW}),
    "band": (6, {"band_hz": (300, 700), "snapshots": 32, "law": "gaussian", "srr_db": 0}),
    "pings": (6, {"pulse": "lfm:600:900:0.05"}),
}
SPELL_ROUNDS = 4  # then a lasting stream's gains, faults and sources all change, and later change back


class Lasting:
    """One stream that goes to and fro between two scenes, and its score in each round."""

    def __init__(self, name, count, sea):
        self.name, self.count, self.scores = name, count, []
        self.scenes = [
            list(simulate(Scenario(seed=seed, sources=sources, blocks=count * SPELL_ROUNDS, **ARRAY, **sea)))
            for seed, sources in enumerate(([-20, 15], [-35, 5]))
        ]

    def part(self, number):
        first = number % SPELL_ROUNDS * self.count
        return self.scenes[number // SPELL_ROUNDS % 2][first : first + self.count]

    def messages(self, number):
        blocks = [block for block, _ in self.part(number)]
        return list(messages(blocks, self.count, self.name, number * self.count))

    def score(self, number, results):
        """Sources found, their mean square error, false contacts and misjudged channels.

        Only the second half of a spell counts, and not the first two spells, which follow no other gains.
        """
        if number < 2 * SPELL_ROUNDS or number % SPELL_ROUNDS < SPELL_ROUNDS / 2:
            return
        errors, false, misjudged = [], 0, 0
        for result, (_, truth) in zip(results, self.part(number), strict=True):
            found = [contact.angle_deg for contact in result.echoes or result.bearings]
            gaps = np.abs(np.subtract.outer(truth.angles_deg, found))
            errors += gaps.min(axis=1, initial=90).tolist()
            false += np.sum(gaps.min(axis=0) > 2)
            misjudged += len({failure.channel for failure in result.failed} ^ set(truth.failed))
        near = np.array([error for error in errors if error < 2] or [2])
        found_share = np.mean(np.array(errors) < 2)
        self.scores.append((found_share, np.mean(near**2), false / self.count, misjudged / self.count))

    def rows(self):
        """Whole spells of both scenes are compared, so that the start and the end have the same blocks."""
        rounds = SPELL_ROUNDS * max(1, len(self.scores) // (10 * SPELL_ROUNDS))
        first, last = np.mean(self.scores[:rounds], axis=0), np.mean(self.scores[-rounds:], axis=0)
        yield (
            f"{self.name}: sources found at the end",
            last[0],
            f"{first[0]:.2f} at first",
            last[0] > first[0] - 0.02,
        )
        ratio = np.sqrt(last[1] / first[1])
        yield f"  RMSE, over the first {np.sqrt(first[1]):.3f} degrees", ratio, "1.2 at most", ratio <= 1.2
        for what, k in (("false contacts", 2), ("misjudged channels", 3)):
            yield f"  {what} a block", last[k], f"{first[k]:.2f} at first", last[k] < first[k] + 0.05


def scenes():
    """Blocks of arrays of several sizes whose channels fail and heal in several ways, and of an empty sea."""
    kinds = ("silent", "non_finite", "stuck", "loud", "reversed", "incoherent", "dropouts")
    scenarios = [
        Scenario(
            seed=n,
            sensors=(20, 12, 31)[n % 3],
            faults=[Fault(kind=kind, share=0.2, start_block=15, stop_block=35)],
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
        self.lasting = [Lasting(name, *given) for name, given in LASTING.items()]
        whole = [stream.messages(0)[0] for stream in self.lasting]
        self.bad_messages = [
            [b"blocks/rubbish/", b"\xc1", b""],
            *([topic, header, samples[:100]] for topic, header, samples in whole),
            *([topic, header[:-3], b""] for topic, header, _ in whole),
        ]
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
            turns = zip_longest(*streams, *(stream.messages(number) for stream in self.lasting))
            results = self.load.saturate(filter(None, chain.from_iterable(turns)))
        self.sent += len(results)
        self.heard += len(results)
        for stream in self.lasting:
            own = [frames for frames in results if wire.stream_of(frames[0]) == stream.name.encode()]
            stream.score(number, map(wire.decode_result, own))
        for n in range(BAD_MESSAGES):
            self.send_bad(self.bad_messages[n % len(self.bad_messages)])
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


def measure(total):
    with (
        loaded_daemon(*FLAGS, lossless=True) as load,
        Progress(console=Console(stderr=True), transient=True) as bar,
    ):
        soak, resident_mb, rounds, task = Soak(load), [], 0, bar.add_task("Soaking", total=total)
        while soak.sent < total or rounds % (2 * SPELL_ROUNDS):
            soak.round(rounds)
            resident_mb.append(load.memory_mb("VmRSS"))
            bar.update(task, completed=soak.sent)
            rounds += 1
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
    for stream in soak.lasting:
        yield from stream.rows()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100,000 messages")
    sys.exit(report(list(measure(100_000 if parser.parse_args().quick else 2_000_000))))
