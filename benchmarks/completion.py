"""The chain's repair with and without the l1 completion: python -m benchmarks.completion.

The row for Elba needs LEADLINE_TEST_DATA.
"""

import os
import time
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.io
from threadpoolctl import threadpool_limits

from leadline import Block, Processor, Settings
from leadline.numerics.completion.repair import Repairer
from leadline_sim import Fault, Scenario, Source, simulate

SEA = {"law": "k", "nu": 0.3, "srr_db": 5, "snr_db": 20}
SCENES = {
    "The paper's setting": {},
    "K law at 5 dB": SEA,
    "The same, bowed by a quarter wavelength": {**SEA, "bow_m": 0.5},
    "The same, with three paths and scattered gains": {
        **SEA,
        "sources": [Source(angle_deg=angle_deg, coherent=True) for angle_deg in (-12, -4, 7)],
        "gain_scatter_db": 1,
        "phase_scatter_deg": 10,
    },
}


def simulated(scene):
    for seed in range(10):
        yield [
            (b, t.clean)
            for b, t in simulate(Scenario(seed=seed, blocks=8, faults=[Fault(share=0.3)], **scene))
        ]


def elba(folder):
    series = scipy.io.loadmat(Path(folder, "elba/A2601_1_5.mat"))["dat"][:, :38_400].reshape(48, 100, 384)
    truth = (series @ (np.hanning(384) * np.exp(-0.34j * np.pi * np.arange(384)))).T
    truth[:, 23] *= -1
    for seed in range(30):
        dead = np.random.default_rng(seed).choice(48, 14, replace=False)
        yield [
            (Block(samples=truth, dead=dead, frequency_hz=170, spacing_m=2, sound_speed_m_s=1515), truth)
        ] * 2


def measure(streams, settings):
    """The median error on the failed channels, the median time, and the share of blocks completed."""
    rows = []
    for stream in streams:
        processor = Processor(settings)
        for seq, (block, clean) in enumerate(stream):
            started_s = time.perf_counter()
            result = processor.process(block)
            spent_s, failed = time.perf_counter() - started_s, [each.channel for each in result.failed]
            if seq and result.completed is not None:
                error = np.linalg.norm((result.completed - clean)[:, failed]) / np.linalg.norm(
                    clean[:, failed]
                )
                rows.append((error, 1e3 * spent_s, result.repaired_by == "completion"))
    error, milliseconds, _ = np.median(rows, axis=0)
    return f"{error:.3f} ({milliseconds:.1f} ms)", f"{np.mean(rows, axis=0)[2]:.0%}"


if __name__ == "__main__":
    threadpool_limits(1)
    scenes = {name: list(simulated(scene)) for name, scene in SCENES.items()}
    if folder := os.environ.get("LEADLINE_TEST_DATA"):
        scenes["Elba"] = list(elba(folder))
    print(
        "| Scene | Plane waves alone | Completion alone | The chain | Its blocks completed |\n"
        + "|---" * 5
        + "|"
    )
    for name, streams in scenes.items():
        with mock.patch.object(Repairer, "_complete", return_value=(None, False)):
            without, _ = measure(streams, Settings())
        alone, _ = measure(streams, Settings(refit=False))
        print(f"| {name} | {without} | {alone} | {' | '.join(measure(streams, Settings()))} |")
