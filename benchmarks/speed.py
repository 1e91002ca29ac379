"""The processor's time and memory on one thread, as ratios within one run.

python -m benchmarks.speed [--quick]
"""

import argparse
import time
import tracemalloc
from collections import defaultdict
from functools import partial
from itertools import cycle

import numpy as np
from threadpoolctl import threadpool_limits

import leadline
from benchmarks import bearings, yardstick
from leadline.numerics.narrowband.effort import UNFINISHED
from leadline.numerics.processor import prepare_kernels
from leadline_sim import Fault, Patch, Scenario, Source, simulate

SEA = {"law": "k", "nu": 0.3, "srr_db": 5, "snr_db": 20}
SCATTER, WIND = {"gain_scatter_db": 1, "phase_scatter_deg": 10}, {"ambient": "wind", "snr_db": 0}
REAL_SEAS = {
    "A perfect array in white noise": {"srr_db": np.inf, "snr_db": 10},
    "Gains off by 1 dB and 10°": {"srr_db": np.inf, "snr_db": 10, **SCATTER},
    "Wind noise": {"srr_db": np.inf, **WIND},
    "A patch of reverberation": {**SEA, "srr_db": 0, "patches": [Patch(centre_deg=45)]},
    "A patch narrower than a beam": {**SEA, "srr_db": 0, "patches": [Patch(centre_deg=45, spread_deg=2)]},
    "Gain errors, wind noise and spiky reverberation": {**SEA, **SCATTER, **WIND, "srr_db": 0},
}
SETTLING_BLOCKS = 4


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


def comparisons():
    """(what, action, action to compare with, target for the first over the second)."""

    def numpy(block, rank):
        samples = block.samples.astype(complex)
        return partial(yardstick.complete, samples, samples != 0, rank, np.random.default_rng(0))

    small, large, paper = blocks(), blocks(256, 64, 4), blocks(sea={})
    yield "NumPy over warm completion, 100 x 20", numpy(paper[0], 2), warm_completion(paper), "at least 60"
    yield "NumPy over warm chain, 100 x 20", numpy(small[0], 2), warm_chain(small), "at least 100"
    yield "NumPy over warm chain, 256 x 64", numpy(large[0], 4), warm_chain(large), "at least 300"
    for name, some, empty in [("100 x 20", small, blocks(rank=0)), ("256 x 64", large, blocks(256, 64, 0))]:
        yield f"Cold over warm, {name}", cold_chain(some), warm_chain(some), "at most 6"
        yield f"Empty sea over warm, {name}", warm_chain(empty), warm_chain(some), "at most 1"


def growths():
    """(what, larger shape, smaller shape, target), each shape as (snapshots, sensors, rank)."""
    yield "1000 over 100 snapshots, 20 sensors", (1000, 20, 2), (100, 20, 2), "at most 12"
    yield "4000 over 400 snapshots, 64 sensors", (4000, 64, 4), (400, 64, 4), "at most 12"
    yield "200 over 20 sensors, 256 snapshots", (256, 200, 2), (256, 20, 2), ""
    yield "64 over 32 sensors", (256, 64, 4), (256, 32, 4), ""
    yield "256 over 128 sensors", (256, 256, 4), (256, 128, 4), ""
    yield "Rank 4 over 2", (256, 64, 4), (256, 64, 2), ""
    yield "Rank 8 over 4", (256, 64, 8), (256, 64, 4), ""


def real_seas(count):
    """A table row for each: the mean time of a steady block, and the errors beside those of plain MUSIC."""
    scenes = {
        name: [
            list(simulate(Scenario(sensors=32, faults=[Fault(share=0.3)], seed=seed, blocks=count, **sea)))
            for seed in range(8)
        ]
        for name, sea in REAL_SEAS.items()
    }
    times_s, errors_deg = defaultdict(list), defaultdict(list)
    for seed in range(8):  # every sea in turn, so that a busy spell slows them all
        for name in scenes:
            processor = leadline.Processor()
            for block, truth in scenes[name][seed]:
                live = np.setdiff1d(np.arange(block.sensors), list(truth.failed))
                started_s = time.perf_counter()
                ours = [bearing.angle_deg for bearing in processor.process(block).bearings]
                between_s = time.perf_counter()
                theirs = bearings.music(block.samples, live, len(truth.angles_deg))
                if block.seq >= SETTLING_BLOCKS:
                    times_s[name].append((between_s - started_s, time.perf_counter() - between_s))
                    gaps = (np.abs(np.subtract.outer(truth.angles_deg, found)) for found in (ours, theirs))
                    errors_deg[name] += zip(*(gap.min(axis=1, initial=90) for gap in gaps), strict=True)
    plain_s = np.mean(next(iter(times_s.values())), axis=0)[0]
    for name in scenes:
        (ours_s, theirs_s), errors = np.mean(times_s[name], axis=0), np.transpose(errors_deg[name])
        scores = [f"{np.mean(each < 1):.0%}, {np.median(each):.3f}" for each in errors]
        yield name, f"{1e3 * ours_s:.2f}", f"{ours_s / plain_s:.1f}", f"{1e3 * theirs_s:.2f}", *scores


def largest_blocks():
    """A table row for each sea: the first five blocks of the largest legal shape."""
    sources = np.linspace(-60, 10, 4)
    for name, sea in REAL_SEAS.items():
        scenario = Scenario(sensors=512, snapshots=4096, sources=sources.tolist(), blocks=5, **sea)
        processor, times_s, found, unfinished = leadline.Processor(), [], [], 0
        for block, _ in simulate(scenario):
            started_s = time.perf_counter()
            result = processor.process(block)
            times_s.append(time.perf_counter() - started_s)
            unfinished += UNFINISHED in result.message
            gaps = np.abs(np.subtract.outer(sources, [bearing.angle_deg for bearing in result.bearings]))
            found.append(f"{np.sum(gaps.min(axis=1, initial=90) < 0.1)}/{len(result.bearings)}")
        yield name, f"{max(times_s):.1f}", str(unfinished), ", ".join(found)


def table(headings, rows):
    for row in ([], headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |" if row else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round, not 15")
    options = parser.parse_args()
    rounds = 1 if options.quick else 15
    threadpool_limits(1)
    prepare_kernels()

    print("| Time | Milliseconds | Ratio | Target |\n|---|---|---|---|")
    for what, first, second, target in comparisons():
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
    scores = [f"{method}: within 1°, median error (°)" for method in ("Leadline", "MUSIC")]
    table(
        ["Sea", "Leadline (ms)", "Over the first", "MUSIC (ms)", *scores],
        real_seas(8 if options.quick else 100),
    )
    if not options.quick:
        headings = "Slowest of five blocks (s)", "Unfinished", "True bearings / all, in each"
        table(["4096 x 512, four sources", *headings], largest_blocks())


if __name__ == "__main__":
    main()
