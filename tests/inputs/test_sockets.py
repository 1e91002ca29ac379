"""`publish`, `record` and GNU Radio's sink, as processes on loopback."""

import json
import resource
import signal
import struct
import subprocess
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
import zmq

from inputs.forms import FLAGS, arrival, joined, read, saved
from leadline import LeadlineError, Publisher, Subscriber
from leadline.inputs.files.block_file import BlockWriter
from leadline.inputs.files.formats import gnuradio
from leadline.inputs.files.interleaved import SampleFormat
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source
from leadline.jobs import publish
from leadline.messages import wire
from leadline.messages.keys import generate
from leadline.messages.transport import Receiver
from support import DEADLINE_S, Process, free_address, free_port, plane_wave_block, run, wait_until

RAW = ["--sample-format", "f32le", "--input-channels", "8", "--sample-rate", "1000"]


def received(receiver, count):
    return [wire.decode_block(receiver.receive(DEADLINE_S)) for _ in range(count)]


def recorded(path):
    return list(Source.of(str(path), ArraySettings()).blocks(lambda warning: None, lambda share: None))


def test_at_full_speed_a_late_and_stalled_subscriber_misses_nothing(tmp_path):
    np.save(tmp_path / "many.npy", np.ones((24_000, 512), np.complex64))  # 98 MB, past every queue
    address = free_address()
    flags = [*FLAGS, "--from-snapshots", "--fast", "--sink", address]
    with Process("leadline", "publish", tmp_path / "many.npy", *flags) as publisher:
        publisher.wait_for("waiting for a subscriber")
        with Receiver(address, [b"blocks/"]) as receiver:
            blocks = received(receiver, 1)
            time.sleep(0.5)
            blocks += received(receiver, 89)
            with pytest.raises(
                subprocess.TimeoutExpired
            ):  # it stays for the last 60 MB, which no system's buffers hold
                publisher.popen.wait(0.5)
            blocks += received(receiver, 150)
        assert [block.seq for block in blocks] == list(range(240))
        assert publisher.wait() == 0
        assert "published 240 blocks\n" in publisher.stderr
    (tmp_path / "many.npy").unlink()


def test_paced_blocks_are_dated_from_now(tmp_path):
    path, address, before_ns = saved(tmp_path, "16.wav", arrival()), free_address(), time.time_ns()
    with (
        Process("leadline", "publish", path, *FLAGS, "--speed", "20", "--sink", address) as publisher,
        Receiver(address, [b"blocks/"]) as receiver,
    ):
        blocks = received(receiver, 2)
        assert publisher.wait() == 0
    np.testing.assert_array_equal(joined(blocks), joined(read(path)))
    assert before_ns < blocks[0].time_ns < time.time_ns()
    assert blocks[1].time_ns - blocks[0].time_ns == 7_400_000_000


class FakeTime:
    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def time_ns(self):
        return round(self.now_s * 1e9)

    def sleep(self, seconds):
        self.now_s += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(publish, "time", FakeTime())
    return publish.time


def test_the_pace_follows_block_times_but_sits_out_no_gap(clock):
    pacer, sent_s = publish._Pacer(), []
    pacer.start_run(0, speed=2)
    for seq, time_s in [(0, 100), (1, 104), (2, 108), (900, 9000), (901, 9004), (0, 0)]:
        for stream in ("a", "b"):
            pacer.wait(plane_wave_block(seq=seq, time_ns=time_s * 10**9, stream=stream))
        sent_s.append(clock.now_s)
    assert sent_s == [0, 2, 4, 4, 6, 6]


def test_short_files_each_take_their_own_time(clock):
    pacer, sent_s = publish._Pacer(), []
    for _ in range(4):
        pacer.start_run(10, speed=2)
        pacer.wait(plane_wave_block())
        sent_s.append(clock.now_s)
    assert sent_s == [0, 5, 10, 15]


def test_live_times_catch_up_after_a_break(clock):
    warnings, times_s = [], []
    drift = publish._DriftCorrector(warnings.append)
    for counted_s, clock.now_s in [(0, 10), (10, 21), (20, 90), (30, 100)]:
        times_s.append(drift.corrected(plane_wave_block(time_ns=counted_s * 10**9)).time_ns / 1e9)
    assert (times_s, len(warnings)) == ([0, 10, 80, 90], 1)


def test_replay_gives_the_bearings_of_the_live_run(tmp_path):
    blocks, bearings, path = free_address(), free_address(), tmp_path / "run.leadline"
    serve = ["--source", blocks, "--sink", bearings, "--http", f"127.0.0.1:{free_port()}"]
    sent = [plane_wave_block(10 + seq, seed=seq, seq=seq, time_ns=seq * 10**8, dead=(3,)) for seq in range(6)]

    def answers(subscriber, count):
        results = (result for result in subscriber if result.stream == "array")
        return [wire.result_map(next(results)) | {"latency_s": 0} for _ in range(count)]

    def probe(publisher, subscriber):
        publisher.send(plane_wave_block(stream="probe"))
        return subscriber.receive(0.1) and path.exists() and path.stat().st_size > 100

    with (
        Process("leadline", "serve", *serve),
        Subscriber(bearings) as subscriber,
        Publisher(blocks) as publisher,
        Process("leadline", "record", path, "--source", blocks) as recorder,
    ):
        wait_until(lambda: probe(publisher, subscriber))
        publisher.send_frames([b"blocks/array/", b"not a block"])
        for block in sent:
            publisher.send(block)
        live = answers(subscriber, 6)
        wait_until(lambda: sum(block.stream == "array" for block in recorded(path)) == 6)
        assert recorder.stop() == 0
        assert "0 missed, 1 malformed" in recorder.stderr
    assert all(result["bearings"] for result in live)

    offline = map(json.loads, run("leadline", "process", path, "--json").stdout.splitlines())
    assert [result for result in offline if result["stream"] == "array"] == [
        {"file": str(path)} | result for result in live
    ]


def test_publish_and_record_copy_a_file_of_blocks_under_curve(tmp_path):
    wav, first, second = (
        saved(tmp_path, "16.wav", arrival()),
        tmp_path / "1.leadline",
        tmp_path / "2.leadline",
    )
    (server, server_secret), (client, client_secret) = generate(tmp_path / "s"), generate(tmp_path / "c")
    for source, flags, target in [(wav, FLAGS, first), (first, [], second)]:
        address = free_address()
        keys = ["--key", server_secret, "--allow", client]
        with Process("leadline", "publish", source, *flags, "--fast", "--sink", address, *keys) as publisher:
            keys = ["--key", client_secret, "--server-key", server]
            assert (
                run("leadline", "record", target, "--source", address, "--blocks", 2, *keys).returncode == 0
            )
            assert publisher.wait() == 0
    np.testing.assert_array_equal(joined(recorded(first)), joined(read(wav)))
    assert second.read_bytes() == first.read_bytes()


@pytest.mark.parametrize("end", ["killed", "disk full"])
def test_a_recording_outlives_its_recorder(end, tmp_path):
    address, path = free_address(), tmp_path / "run.leadline"
    with (
        Publisher(address) as publisher,
        Process("leadline", "record", path, "--source", address) as recorder,
    ):
        assert publisher.wait_for_subscriber(DEADLINE_S)
        if end == "disk full":
            resource.prlimit(recorder.popen.pid, resource.RLIMIT_FSIZE, (60_000, 60_000))
        for seq in (0, 1, 5, 6):
            publisher.send(plane_wave_block(seq=seq))
        if end == "killed":
            recorder.wait_for("3 blocks of array never arrived")
            recorder.stop(signal.SIGKILL)
        else:
            assert recorder.wait() == 1
            assert "File too large; the blocks before this one are safe" in recorder.stderr
    assert [block.seq for block in recorded(path)][:3] == [0, 1, 5]


def test_a_recorder_that_gets_nothing_says_why_fails_and_leaves_no_file(tmp_path):
    absent, quiet, path = free_address(), free_address(), tmp_path / "run.leadline"
    with (
        Publisher(quiet),
        Process("leadline", "record", path, "--source", absent, "--source", quiet) as recorder,
    ):
        recorder.wait_for(f"no publisher answers at {absent}")
        recorder.wait_for(f"{quiet} answers, but no block has come")
        assert recorder.stop(signal.SIGINT) == 1
        assert "nothing was saved" in recorder.stderr
    assert not path.exists()


def test_appending_nothing_keeps_the_file(tmp_path):
    with BlockWriter(path := tmp_path / "run.leadline") as writer:
        writer.write(wire.encode_block(plane_wave_block()))
    before = path.read_bytes()
    finished = run("leadline", "record", path, "--append", "--source", free_address(), "--seconds", 0.1)
    assert (finished.returncode, path.read_bytes()) == (1, before)


@contextmanager
def gnuradio_sink():
    """A socket that stands in for the PUB sink and can be polled for a subscription, and its address."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.linger = 0
        sink.bind(address := free_address())
        yield sink, address


def test_gnu_radio_frames_of_any_length_become_blocks(tmp_path, rng):
    samples, address = arrival(length=8000), free_address()
    with (
        Receiver(address, [b"blocks/"]) as receiver,
        gnuradio_sink() as (sink, source),
        Process("leadline", "publish", source, *FLAGS, *RAW, "--sink", address) as publisher,
    ):
        publisher.wait_until(lambda: sink.poll(10))
        for index, piece in enumerate(np.split(samples.astype("<f4"), np.sort(rng.integers(0, 8000, 50)))):
            sink.send_multipart([b"key"] * (index % 2) + [piece.tobytes()])
        (block,) = received(receiver, 1)
        assert publisher.stop(signal.SIGINT) == 0
    np.testing.assert_array_equal(block.samples, read(saved(tmp_path, "16.wav", samples), [])[0].samples)


@pytest.fixture
def first_chunk(monkeypatch):
    """What is read from a flowgraph of two channels, which sends `frame` once its silence is warned of."""
    monkeypatch.setattr(gnuradio, "_SILENCE_S", 0.05)

    def read_one(frame):
        def start_the_flowgraph(warning):
            assert "is the flowgraph running" in warning
            assert sink.poll(1000 * DEADLINE_S)
            sink.send(frame)

        chunks = gnuradio.read_gnuradio(address, SampleFormat.named("s8"), 2, start_the_flowgraph).chunks
        with closing(chunks):
            return next(chunks)

    with gnuradio_sink() as (sink, address):
        yield read_one


def test_a_silent_gnu_radio_is_warned_of_and_waited_for(first_chunk):
    assert first_chunk(bytes([1, 2, 3, 4])).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [(struct.pack("<HBQQ", 0x5FF0, 1, 4096, 0) + bytes(65), "Pass Tags"), (bytes(35), "Vec Length")],
    ids=["tags", "part of a row"],
)
def test_gnu_radio_frames_that_would_scramble_the_channels_are_refused(frame, cause, first_chunk):
    with pytest.raises(LeadlineError, match=cause):
        first_chunk(frame)
