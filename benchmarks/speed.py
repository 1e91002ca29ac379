"""The processor's time and memory on one thread, as ratios within one run.

python -m benchmarks.speed [--quick] [--yardstick FILE]
"""

import argparse
import runpy
import sys
import time
import tracemalloc
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import leadline
from leadline.numerics.completion import reference
from leadline.numerics.processor import prepare_kernels
from leadline_sim import Fault, Scenario, Source, simulate

SEA = {"law": "k", "nu": 0.3, "srr_db": 5, "snr_db": 20}


def blocks(snapshots=100, sensors=20, rank=2, count=30, sea=SEA):
    """Slowly moving sources, on an array with 30 % of its channels flagged."""
    speed_deg = 0.4 / sensors
    sources = [
        Source(angle_deg=a, to_deg=60, deg_per_block=speed_deg) for a in np.linspace(-45, 40, rank).tolist()
    ]
    faults = [Fault(share=0.3, flagged=True)]
    scenario = Scenario(
        snapshots=snapshots, sensors=sensors, sources=sources, faults=faults, blocks=count, **sea
    )
    forwards = [block for block, _ in simulate(scenario)]
    return forwards + forwards[-2:0:-1]  # so that they can repeat with no jump


def warm_chain(some):
    processor, endless = leadline.Processor(), cycle(some)
    processor.process(next(endless))
    return lambda: processor.process(next(endless))


def cold_chain(some):
    endless = cycle(some)
    return lambda: leadline.Processor().process(next(endless))


def warm_completion(some):
    endless, fit = cycle([(block.samples, block.samples != 0) for block in some]), None

    def complete():
        nonlocal fit
        fit = leadline.complete(*next(endless), 2, start=fit)

    complete()
    return complete


def plain_completion(samples, observed, rank, rng):
    """The package's own NumPy reference, at 10 alternations of 10 reweightings."""
    U = rng.standard_normal((len(samples) * (samples.shape[1] // 2), rank)) + 0j
    return reference.complete(samples, observed, U, 1, 10, 10)


def medians_s(actions, rounds):
    """Each action is timed in every round, so that a busy spell slows them all."""
    times_s = [[] for _ in actions]
    for _ in range(rounds):
        for action, own in zip(actions, times_s, strict=True):
            until_s = time.perf_counter() + 0.05
            while (started_s := time.perf_counter()) < until_s:
                action()
                own.append(time.perf_counter() - started_s)
    return [np.median(own) for own in times_s]


def peak_bytes(action):
    tracemalloc.start()  # it sees numba's arrays too
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def comparisons(yardstick):
    """(what, action, action to compare with, target for the first over the second)."""

    def numpy(block, rank):
        samples = block.samples.astype(complex)
        return partial(yardstick, samples, samples != 0, rank, np.random.default_rng(0))

    small, large, paper = blocks(), blocks(256, 64, 4), blocks(sea={})
    yield "NumPy over warm completion, 100 x 20", numpy(paper[0], 2), warm_completion(paper), "at least 60"
    yield "NumPy over warm chain, 100 x 20", numpy(small[0], 2), warm_chain(small), "at least 60"
    yield "NumPy over warm chain, 256 x 64", numpy(large[0], 4), warm_chain(large), "at least 150"
    for name, some, empty in [("100 x 20", small, blocks(rank=0)), ("256 x 64", large, blocks(256, 64, 0))]:
        yield f"Cold over warm, {name}", cold_chain(some), warm_chain(some), "at most 6"
        yield f"Empty sea over warm, {name}", warm_chain(empty), warm_chain(some), "at most 1"


def growths():
    """(what, larger shape, smaller shape, target), each shape as (snapshots, sensors, rank)."""
    yield "1000 over 100 snapshots, 20 sensors", (1000, 20, 2), (100, 20, 2), "at most 12"
    yield "4000 over 400 snapshots, 64 sensors", (4000, 64, 4), (400, 64, 4), "at most 12"
    yield "64 over 32 sensors", (256, 64, 4), (256, 32, 4), ""
    yield "256 over 128 sensors", (256, 256, 4), (256, 128, 4), ""
    yield "Rank 4 over 2", (256, 64, 4), (256, 64, 2), ""
    yield "Rank 8 over 4", (256, 64, 8), (256, 64, 4), ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round, not 15")
    parser.add_argument(
        "--yardstick", help="a Python file with numpy_completion(samples, observed, rank, rng)"
    )
    options = parser.parse_args()
    yardstick = plain_completion
    if options.yardstick:
        sys.path.append(str(Path(options.yardstick).parent))  # for what it imports in turn
        sys.dont_write_bytecode = True
        yardstick = runpy.run_path(options.yardstick)["numpy_completion"]
    rounds = 1 if options.quick else 15
    threadpool_limits(1)
    prepare_kernels()

    print("| Time | Milliseconds | Ratio | Target |\n|---|---|---|---|")
    for what, first, second, target in comparisons(yardstick):
        first_s, second_s = medians_s([first, second], rounds)
        print(
            f"| {what} | {1e3 * first_s:.2f} / {1e3 * second_s:.2f} | {first_s / second_s:.1f} | {target} |"
        )
    print("\n| Growth of the warm chain | Milliseconds | Time | Memory | Target |\n|---|---|---|---|---|")
    for what, *shapes, target in growths():
        chains = [warm_chain(blocks(*shape, count=6)) for shape in shapes]
        (larger_s, smaller_s), (larger, smaller) = medians_s(chains, rounds), map(peak_bytes, chains)
        ratios = f"{larger_s / smaller_s:.1f} | {larger / smaller:.1f}"
        print(f"| {what} | {1e3 * larger_s:.3g} / {1e3 * smaller_s:.3g} | {ratios} | {target} |")


if __name__ == "__main__":
    main()
