"""Legal messages that no array should send: each gets a finite answer in bounded memory, or a refusal."""

import platform
import tracemalloc
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from leadline import Band, Block, LeadlineError, Ping, Processor, Settings
from leadline.daemon.answer import answer
from leadline.daemon.memory import working_bytes
from leadline.messages import wire
from leadline.numerics import tables
from support import run

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GEOMETRY = {"spacing_m": 1.0, "sound_speed_m_s": 1500.0}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view("c8")[..., 0]


def arrivals(snapshots, frequencies_hz, positions_m, sines):
    """(snapshots, frequencies, sensors)."""
    samples = noise(snapshots, len(frequencies_hz), len(positions_m))
    for seed, sine in enumerate(sines, 1):
        steering = np.exp(2j * np.pi * np.outer(frequencies_hz, positions_m) * sine / 1500)
        samples += 10 * noise(snapshots, len(frequencies_hz), 1, seed=seed) * steering
    return samples


def block(snapshots=30, sensors=12, sines=(0.3,), positions_m=None):
    geometry = GEOMETRY if positions_m is None else {"positions_m": positions_m, "sound_speed_m_s": 1500}
    samples = arrivals(snapshots, [750], positions_m or range(sensors), sines)[:, 0]
    return Block(samples=samples, frequency_hz=750, **geometry)


def band(snapshots=20, bins=32, sensors=12, sines=(0.3,)):
    samples = arrivals(snapshots, 100 + 600 * np.arange(bins) / bins, range(sensors), sines)
    return Band(samples=samples, first_hz=100, step_hz=600 / bins, **GEOMETRY)


def ping(length=600, sensors=12, pulse=40, echoes=1):
    replica = np.exp(0.9j * np.pi * (np.arange(pulse) - pulse / 2) ** 2 / pulse).astype("c8")
    samples = noise(length, sensors)
    for first in np.linspace(length // 4, length - pulse, echoes, dtype=int):
        samples[first : first + pulse] += 10 * replica[:, None] * np.exp(1j * np.arange(sensors))
    return Ping(samples=samples, replica=replica, sample_rate_hz=400, frequency_hz=750, **GEOMETRY)


USUAL = {"block": block(), "band": band(), "ping": ping()}
KEYS = {
    "block": ["frequency_hz", "bandwidth_hz", "bin_frequencies_hz"],
    "band": ["first_hz", "step_hz", "hop_share"],
    "ping": ["frequency_hz", "sample_rate_hz", "delay_s"],
}
EXTREMES = st.sampled_from([5e-324, 1e-9, 1e-3, 1e9, 1e12, 1.7e308]) | st.integers(-12, 12).map(
    lambda exponent: 10.0**exponent
)
PARTS = {"all": np.s_[:], "one value": np.s_[7], "one channel": np.s_[3::12], "the end": np.s_[-40:]}


@pytest.mark.parametrize("kind", USUAL)
@settings(max_examples=80)
@given(
    values=st.dictionaries(st.integers(0, 4), EXTREMES, max_size=3),
    part=st.sampled_from(list(PARTS)),
    exponent=st.integers(-46, 39),
    is_double=st.booleans(),
)
@example(values={}, part="the end", exponent=-44, is_double=False)  # a ping's replica
@example(values={}, part="all", exponent=37, is_double=True)
@example(values={4: 1.7e308}, part="all", exponent=0, is_double=False)
def test_extreme_values_give_a_finite_result_or_a_plain_refusal(kind, values, part, exponent, is_double):
    topic, header, body = wire.encode_block(USUAL[kind])
    header, keys = msgpack.unpackb(header), [*GEOMETRY, *KEYS[kind]]
    for index, value in values.items():
        header[keys[index]] = [value] if keys[index] == "bin_frequencies_hz" else value
    header["dtype"] = "<c16" if is_double else "<c8"
    samples = np.frombuffer(body, "<c8").astype(header["dtype"])
    with np.errstate(all="ignore"):
        samples[PARTS[part]] *= np.float64(10) ** (exponent * (8 if is_double else 1))
    try:
        message = wire.decode_block([topic, msgpack.packb(header), samples.tobytes()])
    except LeadlineError:
        return
    processor = Processor()
    for _ in ("cold", "warm"):
        result = wire.decode_result(answer(processor, message, 0, wants_repaired=True).frames)
        assert "NaN" not in wire.result_json(result)  # and decoding refuses what is not finite


@pytest.mark.parametrize("scale", [1e-40, 1e36])
def test_a_bands_level_does_not_move_its_bearing(scale):
    result = Processor().process(replace(USUAL["band"], samples=USUAL["band"].samples * scale))
    assert [bearing.angle_deg for bearing in result.bearings] == pytest.approx([17.46], abs=0.1)


def test_a_replicas_level_does_not_move_its_echo():
    result = Processor().process(replace(USUAL["ping"], replica=USUAL["ping"].replica * 1e-42))
    assert max(result.echoes, key=lambda echo: echo.snr_db).range_m == pytest.approx(281.25, abs=0.5)


@pytest.mark.parametrize("kind", USUAL)
@pytest.mark.parametrize(("value", "cause"), [(0, "silent"), (1, "stuck"), (np.nan, "non_finite")])
def test_an_array_that_stops_is_named_for_what_it_gives(kind, value, cause):
    processor, usual = Processor(), USUAL[kind]
    processor.process(usual)
    result = processor.process(replace(usual, samples=np.full_like(usual.samples, value)))
    assert [failure.cause for failure in result.failed] == [cause] * 12


CROWD = np.linspace(-0.9, 0.8, 12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: block(64, 200),
        lambda: block(positions_m=tuple(30 * np.arange(12) + np.arange(12) ** 0.5)),
        lambda: band(16, 256, 64, CROWD),
        lambda: band(8, 128, 128, CROWD),
        lambda: ping(2**15, 4),
        lambda: ping(2048, 48, 8, echoes=200),
    ],
    ids=["many sensors", "a sparse array", "a crowded band", "a short band", "a long ping", "many echoes"],
)
def test_the_work_takes_no_more_memory_than_was_estimated(make):
    message = make()
    Processor().process(USUAL["block"])  # loads the kernels
    tables.forget_shared()
    tracemalloc.start()
    try:
        answer(Processor(), message, 0, wants_repaired=True)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < working_bytes(message, Settings())


THREADS_IN_TURN = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, psutil
from leadline.daemon.memory import share_one_heap

def work():
    arrays = [np.ones(2**20, "u1") for _ in range(50)]
    return arrays[-1]  # as a stream's state outlives its block

share_one_heap()
np.ones(2**24, "u1")  # once this is freed, smaller arrays come from the heap
before, pools = psutil.Process().memory_info().rss, [ThreadPoolExecutor(1) for _ in range(4)]
kept = [pool.submit(work).result() for pool in pools]
print((psutil.Process().memory_info().rss - before) / 2**20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's habit")
def test_one_thread_reuses_the_memory_that_another_has_freed():
    assert float(run("python", "-c", THREADS_IN_TURN).stdout) < 100  # MiB, of the 200 that they took in turn
