"""Pings against the textbook chain and ultraspy: python -m benchmarks.pings.

It needs the `bench` extra, and LEADLINE_TEST_DATA for the real ping. It writes build/detection.png.
"""

import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
from matplotlib.figure import Figure
from scipy import ndimage, signal
from threadpoolctl import threadpool_limits

import leadline
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.steady import Seabed, Sounding
from leadline_sim import Fault, Scenario, Target, simulate

SRRS_DB, DEAD_SHARES = range(8, 25, 2), (0, 0.3, 0.5)
SONAR = {"pulse": "lfm:18000:22000:0.02", "sensors": 32, "spacing_m": 0.0375, "blocks": 8}


def textbook(ping):
    """Matched filter, delay and sum by interpolation, cell-averaging CFAR, and local maxima."""
    sines, speed, rate_hz = Imager(ping).sines, ping.sound_speed_m_s, ping.sample_rate_hz
    replica = ping.replica * np.hamming(len(ping.replica))
    compressed = signal.fftconvolve(ping.samples, replica[::-1, None].conj(), axes=0)[len(replica) - 1 :]
    times_s = ping.delay_s + np.arange(len(compressed)) / rate_hz
    ranges_m, beams = times_s[:, None] * speed / 2, np.zeros((len(times_s), len(sines)), complex)
    for place_m, channel in zip(
        ping.channel_positions_m - np.mean(ping.channel_positions_m), compressed.T, strict=True
    ):
        delays_s = (np.sqrt(ranges_m**2 - 2 * ranges_m * sines * place_m + place_m**2) - ranges_m) / speed
        beams += np.interp(times_s[:, None] + delays_s, times_s, channel) * np.exp(
            2j * np.pi * ping.frequency_hz * delays_s
        )
    image = abs(beams) ** 2
    wide, guard = (ndimage.uniform_filter(image, size) * np.prod(size) for size in ((101, 11), (9, 7)))
    is_echo = (image > 15 * (wide - guard) / (101 * 11 - 9 * 7)) & (
        image == ndimage.maximum_filter(image, (7, 5))
    )
    return [(ranges_m[cell, 0], np.degrees(np.arcsin(sines[beam]))) for cell, beam in np.argwhere(is_echo)]


def ours(ping):
    return [(echo.range_m, echo.angle_deg) for echo in leadline.Processor().process(ping).echoes]


def score(method, pings):
    """The share of the targets found, and the false echoes in a ping."""
    found = wanted = reported = 0
    for ping, truth in pings:
        echoes = method(ping)
        for range_m, angle_deg in zip(truth.ranges_m, truth.angles_deg, strict=True):
            found += any(abs(r - range_m) < 0.3 and abs(a - angle_deg) < 1.5 for r, a in echoes)
        wanted, reported = wanted + len(truth.ranges_m), reported + len(echoes)
    return found / wanted, (reported - found) / len(pings)


def pings_at(srr_db, share, **scene):
    places = zip(np.linspace(45, 160, 8), [-40, 25, -10, 35, 8, -28, 17, -18], strict=True)
    targets = [Target(range_m=range_m, angle_deg=angle_deg, srr_db=srr_db) for range_m, angle_deg in places]
    return list(simulate(Scenario(**SONAR, targets=targets, faults=[Fault(share=share)], **scene)))


def detection():
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for share, colour in zip(DEAD_SHARES, ("#0072b2", "#d55e00", "#009e73"), strict=True):
        scenes = [pings_at(srr_db, share, seed=srr_db) for srr_db in SRRS_DB]
        for method, name, style in ((ours, "Leadline", "-o"), (textbook, "Textbook", "--")):
            found = [score(method, pings)[0] for pings in scenes]
            axes.plot(
                SRRS_DB, found, style, color=colour, markersize=4, label=f"{name}, {100 * share:.0f} % dead"
            )
    axes.set(xlabel="Echo over the seabed in its own beam (dB)", ylabel="Probability of detection")
    axes.legend(frameon=False)
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/detection.png", dpi=110)

    print("| Scene | Leadline | Textbook |\n|---|---|---|")
    for name, pings in {
        "20 dB": pings_at(20, 0),
        "20 dB, 30 % dead": pings_at(20, 0.3),
        "45 dB, 30 % dead": pings_at(45, 0.3),
        "20 dB, under interference": pings_at(20, 0, interference_db=25),
        "25 dB, on a K seabed of shape 1": pings_at(25, 0, seabed_nu=1),
    }.items():
        cells = [
            f"{100 * found:.0f} %, {false:.1f}"
            for found, false in (score(m, pings) for m in (ours, textbook))
        ]
        print(f"| {name} | {' | '.join(cells)} |")


def seabed():
    """What each way of learning a steady seabed leaves, in the ninth ping, of it and of a mover."""
    mover = Target(range_m=80, angle_deg=10, srr_db=3, range_rate_m_s=2)
    scenes = [Scenario(**SONAR | {"blocks": 9}, seabed_change_db=-20, targets=each) for each in ([], [mover])]
    imager, live = Imager(next(simulate(scenes[0]))[0]), np.arange(SONAR["sensors"])
    bare, heard = (np.array([imager.compress(ping.samples.T) for ping, _ in simulate(s)]) for s in scenes)

    def least_squares(pings):
        learnt = Seabed()
        for each in pings[:-1]:
            learnt.learn(Sounding(each, live))
        return learnt.change(Sounding(pings[-1], live), imager.pulse_cells).new.values

    def completed(rank, pings):
        by_ping = pings.reshape(len(pings), -1).T
        fit = leadline.complete(by_ping, np.ones(by_ping.shape, bool), rank)
        return pings[-1] - fit.samples[:, -1].reshape(pings[-1].shape)

    print("\n| Taking out a steady seabed | Seabed | Mover | Gain | Seconds |\n|---|---|---|---|---|")
    for name, without in {
        "Least squares on the last eight pings": least_squares,
        **{f"The l1 completion along the pings, at rank {r}": partial(completed, r) for r in (1, 2, 4)},
    }.items():
        left, echo = without(bare), heard[-1] - bare[-1]
        seabed_db = 20 * np.log10(np.linalg.norm(left) / np.linalg.norm(bare[-1]))
        mover_db = 20 * np.log10(abs(np.vdot(echo, without(heard) - left) / np.vdot(echo, echo)))
        levels = " | ".join(f"{level:.1f} dB" for level in (seabed_db, mover_db, mover_db - seabed_db))
        print(f"| {name} | {levels} | {least_s(partial(without, heard)):.3f} |")


def least_s(action, rounds=5):
    times_s = []
    for _ in range(rounds):
        started_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def peer_focusing(ping, imager):
    """ultraspy's delay and sum on its numba back end, onto the same grid."""
    os.environ |= {"ULTRASPY_CPU_LIB": "numba", "NUMBA_NUM_THREADS": "1"}
    from ultraspy.beamformers.das import DelayAndSum
    from ultraspy.scan import PolarScan

    beamformer, elements = DelayAndSum(is_iq=True, on_gpu=False), np.zeros((3, 1, ping.sensors))
    elements[0, 0] = imager.geometry.places_m
    setups = {
        "emitted_probe": np.zeros((3, 1, 1)),
        "received_probe": elements,
        "emitted_thetas": np.zeros((1, 1)),
        "received_thetas": np.zeros((1, ping.sensors)),
        "delays": np.zeros((1, 1)),
        "transmissions_idx": [0],
    }
    setups |= {
        "sound_speed": ping.sound_speed_m_s,
        "t0": ping.delay_s,
        "sampling_freq": ping.sample_rate_hz,
        "central_freq": ping.frequency_hz,
        "f_number": 0.1,
    }
    for name, value in setups.items():
        beamformer.update_setup(name, value)
    data = imager.compress(ping.samples.T)[None]
    ranges_m = ping.delay_s * ping.sound_speed_m_s / 2 + imager.cell_m * np.arange(data.shape[2])
    scan = PolarScan(ranges_m, np.arcsin(imager.sines), on_gpu=False)
    return lambda: beamformer.beamform(data, scan)


def speed(folder):
    samples = scipy.io.loadmat(folder / "hugin/sonardata2.mat")["data"]
    array = {
        "sample_rate_hz": 40_000,
        "centre_frequency_hz": 1e5,
        "spacing_m": 0.0375,
        "sound_speed_m_s": 1480,
    }
    ping = next(leadline.blocks_of(samples, **array, pulse="lfm:85000:115000:0.008", first_ping_s=-0.0125))
    longer, imager = replace(ping, samples=np.tile(ping.samples, (8, 1))), Imager(ping)
    processor, for_longer, z = leadline.Processor(), leadline.Processor(), imager.compress(ping.samples.T)
    print("\n| The real ping, 0.205 s | Seconds |\n|---|---|")
    actions = {
        "Leadline, warm": lambda: processor.process(ping),
        "The textbook chain in NumPy": lambda: textbook(ping),
        "Leadline, on a ping 8 times as long": lambda: for_longer.process(longer),
        "Leadline's focusing alone": lambda: imager.focus(z, np.arange(32), 9.25),
        "ultraspy's focusing": peer_focusing(ping, imager),
    }
    # Each is timed in every round, so that a busy spell slows them all.
    times_s = [[least_s(action, 2) for action in actions.values()] for _ in range(5)]
    for name, spent_s in zip(actions, np.min(times_s, axis=0), strict=True):
        print(f"| {name} | {spent_s:.3f} |", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    if data := os.environ.get("LEADLINE_TEST_DATA"):
        speed(Path(data))
    seabed()
    detection()
