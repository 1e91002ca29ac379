"""Range and depth: python -m benchmarks.locating [modes] [speed] [study] [--trials N] [--chart FILE].

`modes` needs pelagic, and `study` matplotlib: both are in the bench extra.
"""

import argparse
import os
import resource
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
from threadpoolctl import threadpool_limits

from leadline import Ocean, Processor, Settings, blocks_of
from leadline.numerics.contacts import Wavefront
from leadline.numerics.ocean.field import surface
from leadline.numerics.ocean.locator import Locator
from leadline.numerics.ocean.modes import Waveguide
from leadline.numerics.ocean.unknowns import Unknowns
from leadline.numerics.tracking import Tracker
from leadline_sim import Scenario, simulate


def layer(speed_m_s, density_g_cm3, loss_db, thickness_m=None):
    return {
        "thickness_m": thickness_m,
        "speed_m_s": speed_m_s,
        "density_g_cm3": density_g_cm3,
        "attenuation_db_per_wavelength": loss_db,
    }


SUMMER = Ocean(
    depth_m=100,
    sound_speed_profile=[[0, 1520], [20, 1519], [35, 1505], [60, 1498], [100, 1496]],
    seabed=[layer([1560, 1600], 1.7, 0.2, 4), layer(1680, 1.9, 0.3)],
    range_m=[500, 8000],
)
PEKERIS = Ocean(depth_m=100, sound_speed_profile=[[0, 1500], [100, 1500]], seabed=[layer(1700, 1.8, 0.2)])
SRRS_DB, FAILED_SHARES = (-35, -30, -25, -20, -10, 0, 10), (0, 0.15, 0.3, 0.45, 0.6)
USUAL_SRR_DB, USUAL_FAILED_SHARE = -10, 0.3
FOUND_RANGE_SHARE, FOUND_DEPTH_M = 0.08, 6
METHODS = {"Leadline": "#D55E00", "From the completed block": "#0072B2", "Plain Bartlett": "#999999"}
FAR_M = 10_000


def kraken(ocean, frequency_hz, points_a_wavelength, reach_m):
    """A case of pelagic's, from KRAKEN's own files."""
    import pelagic

    def medium(top_m, base_m, rows, density, loss_db):
        points = max(round(points_a_wavelength * (base_m - top_m) * frequency_hz / 1500), 10)
        return [f"{points} 0 {base_m}", *(f"{z} {c} 0 {density} {loss_db} 0 /" for z, c in rows)]

    *layers, bottom = ocean.seabed
    lines = ["'benchmark'", str(frequency_hz), str(1 + len(layers)), "'CVW'"]
    lines += medium(0, top_m := ocean.depth_m, ocean.sound_speed_profile, 1, 0)
    for each in layers:
        ends_m = top_m, (top_m := top_m + each.thickness_m)
        rows = zip(ends_m, each.speed_m_s, strict=True)
        lines += medium(*ends_m, rows, each.density_g_cm3, each.attenuation_db_per_wavelength)
    half_space = f"{bottom.speed_m_s[0]} 0 {bottom.density_g_cm3} {bottom.attenuation_db_per_wavelength} 0 /"
    depths = ["1", "50 /", "32", "3 96 /"]
    lines += ["'A' 0", f"{top_m} {half_space}", f"0 {bottom.speed_m_s[0]}", str(reach_m / 1000), *depths]
    field = ["'benchmark'", "'RA'", "9999", "1", "0 /", "1", "5 /", *depths, "32", "0 0 /"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.env").write_text("\n".join(lines) + "\n")
        Path(folder, "case.flp").write_text("\n".join(field) + "\n")
        return pelagic.kraken.load(Path(folder, "case.env"))


def modes():
    """An error is the worst phase of a mode at FAR_M, against KRAKEN on a fine mesh. pelagic runs on its
    coarsest mesh, alone and then with its extrapolation. Ours is refined until it is as accurate.
    """
    print("| Ocean | Hz | Modes | pelagic | Its ms | Its error (rad) | Leadline's ms | Its error (rad) |")
    print("|---" * 8 + "|")
    for name, ocean in (("Pekeris", PEKERIS), ("Summer", SUMMER)):
        ocean = Ocean(**ocean.model_dump() | {"seabed": [lossless(each) for each in ocean.seabed]})
        for frequency_hz in (50.0, 170.0, 500.0):
            true = kraken_wavenumbers(kraken(ocean, frequency_hz, 100, FAR_M))
            for setting, reach_m in (("one mesh", 0), ("extrapolated", FAR_M)):
                theirs = measured(partial(kraken_wavenumbers, kraken(ocean, frequency_hz, 11, reach_m)), true)
                for fineness in (1, 1.25, 1.5, 1.75, 2):
                    ours = measured(partial(our_wavenumbers, ocean, frequency_hz, fineness), true)
                    if ours[1] <= theirs[1]:
                        break
                cells = " | ".join(f"{ms:.2f} | {error:.1g}" for ms, error in (theirs, ours))
                print(f"| {name} | {frequency_hz:g} | {len(true)} | {setting} | {cells} |")


def lossless(each):
    return each.model_dump() | {"attenuation_db_per_wavelength": 0}


def kraken_wavenumbers(case):
    return case.run().frequencies[0].profiles[0].modes.wavenumbers


def our_wavenumbers(ocean, frequency_hz, fineness):
    unknowns = Unknowns(ocean)
    found = Waveguide(unknowns, np.array([frequency_hz]), fineness).solve(np.zeros(len(unknowns))).modes
    found.shapes(np.linspace(3, 96, 32))  # as KRAKEN gives them too
    return found.wavenumbers[0]


def measured(solve, true):
    """Milliseconds, and the error. The last mode may be lost at its cut-off."""
    count = len(true) - 1
    error = FAR_M * np.abs(solve()[:count].real - true[:count].real).max()
    return 1000 * min(timeit.repeat(solve, number=1, repeat=7)), error


def speed():
    """Elba is timed too, if LEADLINE_TEST_DATA holds it and --chart names the trial's ocean."""
    scenario = Scenario(
        ocean=SUMMER,
        depths_m="96:2:48",
        sources=[{"range_m": 4000, "depth_m": 62, "to_range_m": 5000, "m_per_block": 20}],
        chart_error={"depth_m": 2, "seabed_speed_m_s": -25},
        tilt_deg=2,
        band_hz=(160, 180),
        sample_rate_hz=1000,
        window=2048,
        snapshots=16,
        snr_db=0,
        blocks=8,
    )
    print(
        "| Input | First block (s) | Later blocks, times real time | Peak MiB | Place |\n" + "|---" * 5 + "|"
    )
    if (folder := os.environ.get("LEADLINE_TEST_DATA")) and ARGUMENTS.chart:
        samples = scipy.io.loadmat(Path(folder, "elba/A2601_1_5.mat"))["dat"].T
        array = {"depths_m": "112.7:18.7:48", "ocean": ARGUMENTS.chart, "sample_rate_hz": 1000}
        timed("Elba, 39 s, played 8 times", 8 * list(blocks_of(samples, band_hz=(160, 180), **array)))
    timed("Simulated, 160 to 180 Hz, in blocks of 17 s", [block for block, _ in simulate(scenario)])


def timed(name, blocks):
    processor, times_s = Processor(), []
    for block in blocks:
        started_s = time.perf_counter()
        result = processor.process(block)
        times_s.append(time.perf_counter() - started_s)
    pace, place = sum(block.duration_s for block in blocks[1:]) / sum(times_s[1:]), result.locations[0]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # the simulator's counts too
    found = f"{place.range_m:.0f} m, {place.depth_m:.0f} m deep"
    print(f"| {name} | {times_s[0]:.1f} | {pace:.0f} | {peak_mb:.0f} | {found} |")


def trial(seed, srr_db, failed_share):
    """Whether each method finds the source in one block, and whether ours is sure though wrong."""
    rng = np.random.default_rng(seed)
    range_m, depth_m = rng.uniform(1500, 6000), rng.uniform(15, 85)
    errors = zip(
        ("depth_m", "profile_shift_m", "seabed_speed_m_s", "array_shift_m"), (2.5, 2, 35, 1), strict=True
    )
    scenario = Scenario(
        seed=seed,
        ocean=SUMMER,
        depths_m="93:15.5:32",
        frequency_hz=200,
        sources=[{"range_m": range_m, "depth_m": depth_m}],
        chart_error={key: rng.uniform(-most, most) for key, most in errors},
        tilt_deg=rng.uniform(-2, 2),
        srr_db=srr_db,
        faults=[{"share": failed_share}],
    )
    block, _ = next(simulate(scenario))
    result = Processor(Settings(repair="completion")).process(block)
    found = [[(each.range_m, each.depth_m) for each in result.locations[:1]], [], [plain_place(block)]]
    if result.completed is not None:
        values = np.linalg.svd(result.completed, full_matrices=False)[2][:1]
        wavefront = Wavefront(np.arange(block.sensors), np.array([200.0]), values, np.zeros(1), np.ones(1))
        fields, _ = Locator(SUMMER, block.depths_m).locate(block, [wavefront], Tracker())
        found[1] = [(each.range_m, each.depth_m) for each in fields.get("locations", ())]
    located = [
        any(abs(r / range_m - 1) < FOUND_RANGE_SHARE and abs(z - depth_m) < FOUND_DEPTH_M for r, z in places)
        for places in found
    ]
    is_sure = bool(found[0]) and "place" not in result.message
    return [*located, is_sure and not located[0]]


def plain_place(block):
    """Bartlett's best on the chart, with every channel as it came."""
    unknowns = Unknowns(SUMMER)
    found = Waveguide(unknowns, np.array([block.frequency_hz])).solve(np.zeros(len(unknowns))).modes
    ranges_m, depths_m = np.arange(*SUMMER.range_m, 20), np.arange(1.0, SUMMER.depth_m)
    received = found.shapes(np.array(block.depths_m))
    match = surface(found, received, block.samples[None], ranges_m, depths_m)
    row, column = np.unravel_index(match.argmax(), match.shape)
    return ranges_m[row], depths_m[column]


def study():
    from matplotlib.figure import Figure

    points = [(srr_db, USUAL_FAILED_SHARE) for srr_db in SRRS_DB]
    points += [(USUAL_SRR_DB, share) for share in FAILED_SHARES]
    print(f"| SRR (dB) | Failed | {' | '.join(METHODS)} | Leadline wrong and silent |\n" + "|---" * 6 + "|")
    shares = {}
    for point in dict.fromkeys(points):
        shares[point] = 100 * np.mean([trial(seed, *point) for seed in range(ARGUMENTS.trials)], axis=0)
        cells = " | ".join(f"{share:.0f} %" for share in shares[point])
        print(f"| {point[0]} | {100 * point[1]:.0f} % | {cells} |", flush=True)

    figure = Figure((9, 3.6), layout="constrained")
    by_srr, by_share = figure.subplots(1, 2, sharey=True)
    curves = np.array([shares[point] for point in points]).T
    for (name, colour), curve, style in zip(METHODS.items(), curves, ("o-", "s--", "^:"), strict=False):
        by_srr.plot(SRRS_DB, curve[: len(SRRS_DB)], style, color=colour, label=name)
        by_share.plot(100 * np.array(FAILED_SHARES), curve[len(SRRS_DB) :], style, color=colour)
    by_srr.set(
        xlabel="SRR (dB)", ylabel="Located (%)", title=f"{USUAL_FAILED_SHARE:.0%} failed", ylim=(-3, 103)
    )
    by_share.set(xlabel="Failed (%)", title=f"SRR {USUAL_SRR_DB} dB")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/locating.png", dpi=100)
    print("\nThe plot is in build/locating.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, modes, study)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=5, help="at each point of the study")
    parser.add_argument("--chart", help="the Elba trial's ocean, as a TOML file")
    ARGUMENTS = parser.parse_args()
    threadpool_limits(1)
    for name in ARGUMENTS.parts or parts:
        parts[name]()
        print()
