"""A band against pyroomacoustics, and on a wide array: python -m benchmarks.band.

It needs the `bench` extra, and LEADLINE_TEST_DATA for the real recordings. It takes about six minutes.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyroomacoustics
import scipy.io
import soundfile
from scipy import signal
from threadpoolctl import threadpool_limits

import leadline
from leadline.numerics.processor import prepare_kernels

GRID_DEG = np.arange(-90, 90.01, 0.25)


def recordings(folder):
    """Name, samples, true angles, channels to fail, and the [array] keys."""
    delft = scipy.io.loadmat(folder / "delft/hydrophonedata_AE4463P.mat")["y1"].T
    array = {
        "sample_rate_hz": 6000,
        "positions_m": 2.0 * np.arange(128),
        "sound_speed_m_s": 1500,
        "band_hz": (100, 1500),
        "window": 2048,
    }
    yield (
        "Delft",
        delft,
        [-30.4, 24.4, 37.8, 49.8, 65.2],
        np.random.default_rng(0).choice(128, 38, replace=False),
        array,
    )
    room = soundfile.read(folder / "speech/REC_y_SNR_25dB.wav")[0]
    array = {
        "sample_rate_hz": 16_000,
        "positions_m": 0.08 * np.arange(5),
        "sound_speed_m_s": 340,
        "band_hz": (300, 7500),
        "window": 512,
        "snapshots": 560,
    }
    yield "Two talkers, 5 microphones", room, [-45, 0], [1], array
    words = np.fromfile(folder / "speech/an102-mtms-arr4A.adc", ">i2")
    array = array | {
        "positions_m": np.r_[0, 16, 24, 32:65:4, 72, 80, 96] / 100,
        "sound_speed_m_s": 343,
        "band_hz": (300, 4000),
    }
    yield (
        "A talker at 1 m, 15 microphones",
        words[words[0] :].reshape(-1, 15).astype(float),
        [0],
        [2, 5, 6, 11],
        array,
    )


def ours(samples, count, array):
    result = leadline.Processor().process(next(leadline.blocks_of(samples, **array)))
    return [b.angle_deg for b in sorted(result.bearings, key=lambda b: -b.power_db)[:count]]


def peer(name):
    def locate(samples, count, array):
        window, rate_hz, positions_m = array["window"], array["sample_rate_hz"], array["positions_m"]
        spectra = signal.stft(samples.T, nperseg=window, boundary=None, padded=False)[2]
        finder = pyroomacoustics.doa.algorithms[name](
            np.array([positions_m, 0 * positions_m]),
            rate_hz,
            window,
            c=array["sound_speed_m_s"],
            num_src=count,
            azimuth=np.radians(90 - GRID_DEG[::-1]),
        )
        finder.locate_sources(spectra, freq_range=array["band_hz"])
        return 90 - np.degrees(finder.azimuth_recon)

    return locate


def compare(folder):
    prepare_kernels()
    methods = {"Leadline": ours, "NormMUSIC": peer("NormMUSIC"), "SRP": peer("SRP")}
    print(f"| Recording | {' | '.join(methods)} |\n" + "|---" * 4 + "|")
    for name, samples, truths_deg, failing, array in recordings(folder):
        spoilt = samples.copy()  # half of them reversed, and half loud with noise
        spoilt[:, failing[1::2]] *= -1
        spoilt[:, failing[::2]] = (
            10 * samples.std() * np.random.default_rng(0).standard_normal((len(samples), len(failing[::2])))
        )
        for label, given in ((name, samples), (f"The same, {len(failing)} failed", spoilt)):
            cells = []
            for method in methods.values():
                started_s = time.perf_counter()
                found_deg = method(given, len(truths_deg), array)
                worst_deg = np.abs(np.subtract.outer(truths_deg, found_deg)).min(axis=1, initial=90).max()
                cells.append(f"{worst_deg:.1f}° ({time.perf_counter() - started_s:.2f} s)")
            print(f"| {label} | {' | '.join(cells)} |", flush=True)


def wide_array():
    """`leadline process` on two ships, 64 channels at 48 kHz, with start-up included."""
    print("\n| Length (s) | Times real time | Peak memory (MB) |\n|---|---|---|")
    rng, leads = np.random.default_rng(0), np.arange(64)
    for seconds in (30, 300):
        with tempfile.TemporaryDirectory() as folder:
            with soundfile.SoundFile(path := Path(folder, "a.wav"), "w", 48_000, 64, "PCM_16") as file:
                for _ in range(seconds):
                    first, second = (
                        np.lib.stride_tricks.sliding_window_view(each, 48_000)
                        for each in rng.standard_normal((2, 48_128), "f4")
                    )
                    file.write(
                        0.03
                        * (
                            rng.standard_normal((48_000, 64), "f4")
                            + 0.5 * first[leads].T
                            + 0.3 * second[128 - 2 * leads].T
                        )
                    )
            command = [
                str(Path(sys.executable).with_name("leadline")),
                "process",
                str(path),
                "--quiet",
                "--spacing",
                "0.1",
                "--sound-speed",
                "1500",
                "--band",
                "200:20000",
            ]
            started_s = time.perf_counter()
            silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
            _, status, usage = os.wait4(
                os.posix_spawn(command[0], command, os.environ, file_actions=silence), 0
            )
            assert status == 0
            pace = seconds / (time.perf_counter() - started_s)
            print(f"| {seconds} | {pace:.1f} | {usage.ru_maxrss / 1024:.0f} |", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    wide_array()
    if data := os.environ.get("LEADLINE_TEST_DATA"):
        compare(Path(data))
