"""What noise from particular directions does to the bearings: python -m benchmarks.directional."""

import numpy as np
from threadpoolctl import threadpool_limits

from leadline import Processor
from leadline_sim import Patch, Scenario, simulate

SOURCES_DEG, BLOCKS, FOUND_DEG = np.array([-20.0, 15.0]), 200, 2.0
REVERBERATION = {"law": "k", "nu": 0.3, "snr_db": 20}
AMBIENT = {"srr_db": np.inf, "snr_db": -3}
SCATTER = {"gain_scatter_db": 1, "phase_scatter_deg": 10}
SEAS = {
    **{
        f"{name}, SRR {srr_db} dB": {**REVERBERATION, "srr_db": srr_db, "patches": patches}
        for name, patches in {
            "Diffuse reverberation": [],
            "A patch 30° from a source": [Patch(centre_deg=45)],
            "A patch 5° from a source": [Patch(centre_deg=20)],
        }.items()
        for srr_db in (10, -10)
    },
    "Wind noise": {**AMBIENT, "ambient": "wind"},
    "Far shipping": {**AMBIENT, "ambient": "shipping"},
    "Wind noise, and gains off by 1 dB and 10°": {**AMBIENT, "ambient": "wind", **SCATTER},
}


def measure(sea):
    processor, blocks = Processor(), simulate(Scenario(sources=SOURCES_DEG.tolist(), blocks=BLOCKS, **sea))
    results = [processor.process(block) for block, _ in blocks]
    offsets_deg = [
        np.subtract.outer(SOURCES_DEG, [b.angle_deg for b in result.bearings]) for result in results
    ]
    errors_deg = np.array([np.abs(offsets).min(axis=1, initial=90) for offsets in offsets_deg])
    found = errors_deg < FOUND_DEG
    false = (sum(len(result.bearings) for result in results) - found.sum()) / BLOCKS
    accused = sum(len(result.failed) for result in results)
    rmse_deg = np.sqrt(np.mean(errors_deg[found] ** 2))
    return f"{100 * found.mean():.0f} % | {rmse_deg:.3f} | {false:.2f} | {accused}"


if __name__ == "__main__":
    threadpool_limits(1)
    print(
        "| Sea | Sources found | RMSE (°) | False bearings a block | Channels accused |\n" + "|---" * 5 + "|"
    )
    for name, sea in SEAS.items():
        print(f"| {name} | {measure(sea)} |")
