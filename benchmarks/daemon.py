"""The daemon through real sockets against the processor alone: rate, latency, memory and start-up.

python -m benchmarks.daemon [--quick]
"""

import argparse
import itertools
import multiprocessing
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import chain

import msgpack
import numpy as np
import psutil

from benchmarks.load import loaded_daemon, messages, report
from leadline.daemon.helper import prepare
from leadline.numerics.processor import Processor
from leadline_sim import Fault, Scenario, simulate
from tests.support import Daemon, run

ROUNDS = 5  # the two rates are measured in turn, so that a busy spell slows both
STREAMS = 64
HELPERS = "leadline_helpers"


def seconds(action, *arguments):
    started_s = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started_s


def rates(load, blocks, count):
    """Median blocks a second in this process and through the daemon."""
    processor = Processor()

    def process_all(batch):
        for block in batch:
            processor.process(block)

    times_s = []
    for first in range(0, ROUNDS * count, count):
        batch = [replace(blocks[n % len(blocks)], seq=first + n) for n in range(count)]
        sent = list(messages(blocks, count, "rate", first))
        times_s.append((seconds(process_all, batch), seconds(load.saturate, sent)))
    return count / np.median(times_s, axis=0)


def latencies_ms(load, blocks, count, blocks_per_s):
    """Each block's latency as the daemon reports it, and as the client sees it, at an even pace."""
    sent_s, answers = [], []
    encoded = list(messages(blocks, count, "paced"))  # before the clock starts, or catching up makes a burst
    started_s = time.perf_counter()

    def note(frames):
        heard_s, result = time.perf_counter(), msgpack.unpackb(frames[1])
        answers.append((result["latency_s"], heard_s - sent_s[result["seq"]]))

    for n, frames in enumerate(encoded):
        while (left_s := started_s + n / blocks_per_s - time.perf_counter()) > 0:
            if len(answers) == n:
                time.sleep(left_s)
            elif answer := load.results.receive(left_s):
                note(answer)
        sent_s.append(time.perf_counter())
        load.publisher.send_frames(frames)
    while len(answers) < count:
        note(load.next_result())
    return 1000 * np.array(answers).T


def jitter(blocks, count, blocks_per_s):
    """99th percentile over median at the same pace with no daemon: what the machine itself allows."""
    processor, delays_s, started_s = Processor(), [], time.perf_counter()
    for n in range(count):
        due_s = started_s + n / blocks_per_s
        time.sleep(max(0, due_s - time.perf_counter()))
        processor.process(blocks[n % len(blocks)])
        delays_s.append(time.perf_counter() - due_s)
    return np.percentile(delays_s, 99) / np.median(delays_s)


def worker_rates(sensors, snapshots, count):
    """Blocks a second of eight streams with one worker, and as a multiple of that with two. The last figure
    is the same multiple for two processors that run apart: the most that the machine allows.
    """
    sea = {"law": "k", "nu": 0.3, "srr_db": 5, "snr_db": 20, "faults": [Fault(share=0.3)]}
    scenario = Scenario(sensors=sensors, snapshots=snapshots, sources=[-40, -10, 15, 35], blocks=30, **sea)
    blocks, times_s = [block for block, _ in simulate(scenario)], []
    with (
        loaded_daemon("--workers", 1) as one,
        loaded_daemon("--workers", 2) as two,
        multiprocessing.get_context("spawn").Pool(2, prepare) as pool,
    ):
        firsts = itertools.count(0, count)
        while len(times_s) < 3 * ROUNDS:
            first = next(firsts)
            streams = (messages(blocks, count, f"array-{n}", first) for n in range(8))
            sent, is_helped = (
                list(chain.from_iterable(zip(*streams, strict=True))),
                two.daemon.metric(HELPERS),
            )
            served_s = [seconds(load.saturate, sent) for load in (one, two)]
            apart_s = [max(pool.map(time_alone, [(blocks, 2 * count)] * cores, 1)) for cores in (1, 2)]
            times_s += [(*served_s, *apart_s)] * (is_helped == 2 or first > 10 * count)
    one_s, two_s, alone_s, apart_s = np.sum(times_s, axis=0)
    return len(sent) * len(times_s) / one_s, one_s / two_s, 2 * alone_s / apart_s


def time_alone(task):
    (blocks, count), processor = task, Processor()
    return seconds(lambda: [processor.process(blocks[n % len(blocks)]) for n in range(count)])


def first_bearing_s(is_cached):
    """`leadline process` on ten seconds of 20 channels, from its start to its end."""
    with tempfile.TemporaryDirectory() as folder:
        run("leadline-sim", "--wav", path := f"{folder}/sea.wav", "--seconds", 10)
        words = "leadline", "process", path, "--spacing", 1, "--sound-speed", 1500, "--frequency", 750
        env = {} if is_cached else {"NUMBA_CACHE_DIR": folder}
        return np.median([seconds(partial(run, *words, env=env)) for _ in range(ROUNDS if is_cached else 1)])


def start_up_s():
    with Daemon() as daemon:
        return seconds(daemon.wait_for, "ready")


def measure(count):
    # In a short loop of blocks, the slowest one alone would set the 99th percentile.
    blocks = [block for block, _ in simulate(Scenario(faults=[Fault(share=0.3)], blocks=count))]
    prepare()  # as the daemon does: a pause here would slow the yardstick and send blocks in bursts
    help_s, ready_s = seconds(run, "leadline", "--help"), start_up_s()
    yield "leadline --help, s", help_s, None, True
    yield "ready with cached kernels, s", ready_s, "3 at most", ready_s <= 3
    for what, is_cached, most_s in (("with cached kernels", True, 2), ("on its first run", False, 60)):
        spent_s = first_bearing_s(is_cached)
        yield f"a short file {what}, s", spent_s, f"under {most_s}", spent_s < most_s
    for sensors, snapshots, least in ((64, 256, 1.5), (20, 100, None)):
        one, gain, most = worker_rates(sensors, snapshots, count // 40 * 64 // sensors)
        yield f"eight streams of {snapshots} x {sensors} on one worker, blocks/s", round(one), None, True
        yield "  on two, as a multiple", gain, least and f"{least} at least", gain >= (least or 0)
        yield "  the same for two processors that run apart", most, None, True
    with loaded_daemon("--workers", 1) as load:
        alone, served = rates(load, blocks, count)
        yield "in process, blocks/s", round(alone), None, True
        yield "through sockets, blocks/s", round(served), None, True
        yield "  as a share", served / alone, "0.6 at least", served / alone >= 0.6
        psutil.cpu_times_percent()
        paced = latencies_ms(load, blocks, ROUNDS * count, served / 2)
        yield "CPU time taken by a virtual machine's host, %", psutil.cpu_times_percent().steal, None, True
        for span, values_ms in zip(("receipt to publication", "publisher to subscriber"), paced, strict=True):
            median_ms, p99_ms = np.percentile(values_ms, [50, 99])
            yield f"at half that load, {span}: median, ms", median_ms, None, True
            yield "  99th percentile over the median", p99_ms / median_ms, "under 5", p99_ms < 5 * median_ms
        yield "  the same in process, with no sockets", jitter(blocks, ROUNDS * count, served / 2), None, True
        streams = (messages(blocks, count // 20, f"array-{n}") for n in range(STREAMS))
        load.saturate(chain.from_iterable(zip(*streams, strict=True)))
        peak_mb = load.memory_mb("VmHWM")
        yield f"peak memory with {STREAMS} streams on one worker, MB", peak_mb, "under 300", peak_mb < 300


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the blocks")
    sys.exit(report(measure(200 if parser.parse_args().quick else 2000)))
