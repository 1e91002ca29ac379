"""Runs the study, writes its plots and prints its tables: make study [ARGS="--quick"]."""

import argparse
import importlib.util
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from rich.progress import track
from threadpoolctl import threadpool_limits

from benchmarks.study import figures, trials
from benchmarks.study.methods import ESTIMATORS, METHODS
from benchmarks.study.trials import RECOVERED
from leadline.numerics.processor import prepare_kernels


def table(title, rows, columns, values):
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for name, row in zip(rows, values, strict=True):
        print(f"| {name} | {' | '.join(f'{value:.3g}' for value in row)} |")


def convergence(run):
    errors = run(trials.convergence)
    rmse, tenth = np.sqrt(np.mean(errors**2, axis=0)), trials.ITERATION_COUNTS.index(10)
    values = np.c_[rmse[:, tenth], np.median(errors[:, :, tenth], axis=0), rmse[:, -1]]
    table("Block error at the paper's setting", METHODS, ["RMSE at 10", "Median at 10", "RMSE at 20"], values)
    yield "convergence", figures.convergence(rmse)


def recovery(run):
    errors = run(trials.recovery)
    probabilities, rmse_deg = (
        np.mean(errors[..., 0] < RECOVERED, axis=0),
        np.sqrt(errors[..., 1].mean(axis=0)),
    )
    values = np.r_[(probabilities >= 0.9).sum(axis=(1, 2)), (rmse_deg < RECOVERED).sum(axis=(1, 2))].T
    columns = [f"{what}, {pattern}" for what in ("Recovered", "Bearings") for pattern in ("random", "run")]
    table(f"Points of {probabilities[0, ..., 0].size} that pass", METHODS, columns, values)
    yield "recovery", figures.recovery(probabilities)
    yield "bearings", figures.bearing_errors(rmse_deg)


def beams(run):
    patterns_db = 10 * np.log10(np.median(run(trials.beams), axis=0))
    distances_deg = np.abs(np.subtract.outer(trials.BEAM_GRID_DEG, trials.BEAM_ANGLES_DEG)).min(axis=1)
    sidelobes_db = patterns_db[..., distances_deg > 7].max(axis=2)
    table("Highest sidelobe (dB)", METHODS, ["Conventional", "MUSIC"], sidelobes_db.T)
    yield "beams", figures.beams(patterns_db)


def accuracy(run):
    squares = run(trials.accuracy).mean(axis=0)
    squares[..., -1] *= trials.bound_noise_powers()
    rmse_deg = np.sqrt(squares)
    for law, curves in zip(trials.LAWS, rmse_deg, strict=True):
        columns = [f"{srr_db} dB" for srr_db in trials.BOUND_SRRS_DB]
        table(f"{law}: bearing RMSE over the bound", ESTIMATORS, columns, curves.T[:-1] / curves.T[-1])
    yield "accuracy", figures.accuracy(rmse_deg)


def timing(seeds):
    runs = [trials.timing(seed) for seed in track(seeds, "timing")]
    medians_ms = [[1e3 * np.median([run[name] for run in runs])] for name in runs[0]]
    table("From a cold block to its bearings", runs[0], ["Median (ms)"], medians_ms)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 trials a point, not 100")
    parser.add_argument("--seed", type=int, default=0, help="the first trial's seed")
    parser.add_argument("--output", type=Path, default=Path("build/study"), help="the folder for the plots")
    options = parser.parse_args()
    if not importlib.util.find_spec("arlpy"):
        parser.error("arlpy is not installed: `make study` installs it")
    seeds = range(options.seed, options.seed + (2 if options.quick else 100))
    options.output.mkdir(parents=True, exist_ok=True)
    threadpool_limits(1)
    prepare_kernels()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:

        def run(trial):
            return np.array(list(track(pool.map(trial, seeds), trial.__name__, len(seeds))))

        for experiment in (convergence, recovery, beams, accuracy):
            for name, figure in experiment(run):
                figure.savefig(options.output / f"{name}.png", dpi=100)
    timing(seeds)


if __name__ == "__main__":
    main()
