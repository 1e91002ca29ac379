"""Queueing and accounting, on a clock that only the test and the processor move."""

import json
import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadline import Band, Ping, Result, Settings
from leadline.daemon.engine import Engine
from leadline.daemon.settings import ServeSettings, Shard
from leadline.messages import wire
from leadline.messages.logs import Throttle
from support import plane_wave_block, run

BIG = {"sensors": 64, "snapshots": 200}  # ten of them fit in 1 MB


class Bench:
    def __init__(self, **settings):
        self.now_s = 0.0
        self.engine = Engine(
            ServeSettings(**settings), Settings(), lambda: Counting(self.advance), lambda: self.now_s
        )
        self.tally = self.engine.tally

    @property
    def advance(self):
        def by(seconds):  # a function, so that a processor does not seem to hold the whole bench
            self.now_s += seconds

        return by

    def send(self, stream, seqs, **fields):
        for seq in seqs:
            self.engine.admit(wire.encode_block(plane_wave_block(stream=stream, seq=seq, **fields)))

    def answer(self):
        job = self.engine.take()
        job.run(lambda: self.now_s)
        self.engine.finish(job)
        return job.answer and job.answer.frames

    def answers(self):
        results = []
        while self.engine.backlog:
            if frames := self.answer():
                results.append(wire.decode_result(frames))
        return results

    def answered(self):
        return [(result.stream, result.seq) for result in self.answers()]


class Counting:
    """Takes 1 ms, or 100 ms for the stream `heavy`, and fails on block 13. `iterations` counts its blocks."""

    def __init__(self, advance):
        self.advance, self.blocks, self.memory = advance, 0, []

    def process(self, block):
        self.blocks += 1
        self.memory += [block.samples.copy()] * (block.stream == "heavy")
        self.advance(0.1 if block.stream == "heavy" else 0.001)
        if block.seq == 13 and block.stream == "unlucky":
            raise ZeroDivisionError
        fields = {
            name: getattr(block, name) for name in ("stream", "seq", "time_ns", "sensors", "frequency_hz")
        }
        repair = {"repaired_by": "completion", "rank": 1, "warm": self.blocks > 1, "iterations": self.blocks}
        return Result(**fields, status="ok", **repair)


def test_a_full_queue_loses_the_floods_oldest_blocks_and_no_others():
    bench = Bench(queue_mb=1)
    bench.send("quiet", [0, 1], **BIG)
    bench.send("flood", range(50), **BIG)
    assert bench.engine.backlog.size_bytes <= 2**20
    assert sorted(bench.answered()) == [
        *(("flood", seq) for seq in range(42, 50)),
        ("quiet", 0),
        ("quiet", 1),
    ]
    assert {name: stream.dropped for name, stream in bench.tally.streams.items()} == {"quiet": 0, "flood": 42}


def test_a_pings_replica_counts_towards_the_queue():
    bench = Bench(queue_mb=1)
    for seq in range(10):
        pulse = {"replica": np.ones(2**15, "c8"), "sample_rate_hz": 400, "frequency_hz": 750}  # 256 KiB
        ping = Ping(samples=np.ones((4, 4), "c8"), spacing_m=1, sound_speed_m_s=1500, seq=seq, **pulse)
        bench.engine.admit(wire.encode_block(ping))
    assert bench.answered() == [("array", 7), ("array", 8), ("array", 9)]


def test_a_block_that_may_need_too_much_memory_is_refused_before_any_work(caplog):
    samples = np.ones((2, 4096, 512), "c8")
    band = Band(samples=samples, first_hz=100, step_hz=0.15, spacing_m=1, sound_speed_m_s=1500)
    for work_mb, refused in ((720, 1), (8000, 0)):
        bench = Bench(work_mb=work_mb)
        bench.engine.admit(wire.encode_block(band))
        assert bench.tally.rejected["too_much_work"] == refused
        assert bool(bench.engine.backlog) != refused
    assert "2 x 4096 x 512: it may need" in caplog.text
    assert "over the limit of 720 (--work-mb)" in caplog.text


def test_large_blocks_take_turns_at_the_memory_and_small_ones_do_not_wait():
    bench = Bench(workers=4, work_mb=320)
    for stream, sensors in (("a", 300), ("b", 512), ("c", 300), ("small", 20)):  # 114 or 297 MiB
        bench.send(stream, [0], sensors=sensors)
    first, small = in_hand(bench)
    assert streams_of([first, small]) == ["a", "small"]
    first.run(lambda: bench.now_s)
    bench.engine.finish(first)
    assert streams_of(in_hand(bench)) == ["b"]


def test_a_block_larger_than_the_queue_is_still_served():
    bench = Bench(queue_mb=1)
    bench.send("a", [0, 1], sensors=64, snapshots=4096)
    assert bench.answered() == [("a", 1)]


def test_old_blocks_go_but_the_newest_is_served_with_its_true_latency():
    bench = Bench()
    bench.send("a", range(5))
    bench.now_s += 30
    [result] = bench.answers()
    assert (result.seq, result.latency_s, bench.tally.dropped) == (4, pytest.approx(30.001), 4)


def test_streams_share_the_workers_time_not_its_turns():
    bench = Bench(max_wait_s=100)
    bench.send("heavy", range(5))
    bench.send("light", range(50))
    assert [stream for stream, _ in bench.answered()] == ["heavy"] + ["light"] * 50 + ["heavy"] * 4


def test_a_newcomer_cannot_claim_the_time_that_it_was_away():
    bench = Bench()
    bench.send("old", range(100))
    bench.answers()
    bench.send("old", [100])
    bench.send("new", range(50))
    assert bench.answered().index(("old", 100)) <= 2


def in_hand(bench):
    return list(iter(bench.engine.take, None))


def streams_of(jobs):
    return sorted(job.block.stream for job in jobs)


def test_workers_serve_several_streams_at_once_but_one_block_of_each():
    bench = Bench(workers=2)
    for stream in "abc":
        bench.send(stream, [0, 1], sensors=200)
    first, second = in_hand(bench)
    assert streams_of([first, second]) == ["a", "b"]
    second.run(lambda: bench.now_s)
    bench.engine.finish(second)
    assert streams_of(in_hand(bench)) == ["c"]


@pytest.mark.parametrize("workers", [1, 2])
def test_slow_blocks_leave_a_place_for_quick_ones(workers):
    bench = Bench(workers=workers)
    for stream in "abc":
        bench.send(stream, [0], sensors=200)
    assert len(in_hand(bench)) == workers
    bench.send("small", [0])
    bench.send("smaller", [0])
    assert streams_of(in_hand(bench)) == ["small"]


def test_a_stream_is_not_forgotten_while_its_block_is_in_hand():
    bench = Bench(forget_after_s=1)
    bench.send("a", [0])
    [job] = in_hand(bench)
    bench.now_s += 5
    bench.engine.sweep()
    job.run(lambda: bench.now_s)
    bench.engine.finish(job)
    assert bench.tally.streams["a"].processed == 1


def test_the_processor_that_holds_the_most_starts_afresh_when_there_is_no_room(caplog):
    bench = Bench(state_mb=1, max_wait_s=100)
    bench.send("light", [0])
    bench.send("heavy", range(15), **BIG)
    counts = [result.iterations for result in bench.answers() if result.stream == "heavy"]
    assert counts.count(1) == bench.tally.resets + 1 == 2
    assert 0 < bench.engine.processors.size_bytes <= 2**20
    bench.send("light", [1])
    assert bench.answers()[0].iterations == 2
    assert "stream heavy starts afresh" in caplog.text


def test_gaps_and_restarts_are_counted_and_served():
    bench = Bench()
    bench.send("a", [5, 6, 10, 0, 1])
    assert [seq for _, seq in bench.answered()] == [5, 6, 10, 0, 1]
    assert (bench.tally.gaps, bench.tally.missed, bench.tally.restarts) == (1, 3, 1)


def test_a_malformed_block_leaves_its_stream_alone(caplog):
    bench = Bench()
    bench.send("a", [0])
    bench.engine.admit([*wire.encode_block(plane_wave_block(stream="a", seq=9))[:2], b""])
    bench.send("a", [1])
    assert [result.iterations for result in bench.answers()] == [1, 2]
    assert (bench.tally.rejected["malformed"], bench.tally.gaps) == (1, 0)
    assert "16000 bytes of samples, not 0" in caplog.text


def test_an_exception_costs_one_block_and_resets_only_its_stream(caplog):
    bench = Bench()
    bench.send("unlucky", [12, 13, 14])
    bench.send("other", [12, 13, 14])
    counts = sorted((result.stream, result.seq, result.iterations) for result in bench.answers())
    assert counts == [
        ("other", 12, 1),
        ("other", 13, 2),
        ("other", 14, 3),
        ("unlucky", 12, 1),
        ("unlucky", 14, 1),
    ]
    assert (bench.tally.rejected["error"], bench.tally.starts) == (1, {"warm": 2, "cold": 3})
    assert "ZeroDivisionError" in caplog.text


def test_a_stream_past_the_limit_is_refused_until_an_idle_one_is_forgotten():
    bench = Bench(max_streams=2, forget_after_s=10)
    for stream in "abc":
        bench.send(stream, [0])
    assert bench.answered() == [("a", 0), ("b", 0)]
    assert bench.tally.rejected["too_many_streams"] == 1
    bench.now_s += 11
    bench.send("b", [1])
    bench.engine.sweep()
    bench.send("c", [1])
    assert sorted(bench.answered()) == [("b", 1), ("c", 1)]
    assert list(bench.tally.streams) == ["b", "c"]


@given(st.lists(st.sampled_from(["a", "b", "heavy", "unlucky", "rubbish", "answer", "wait"]), max_size=40))
def test_every_block_is_accounted_for_whatever_happens(steps):
    bench = Bench(queue_mb=1, max_streams=3, forget_after_s=3)
    for step in steps:
        if step == "rubbish":
            bench.engine.admit([b"blocks/a/"])
        elif step == "wait":
            bench.now_s += 2
            bench.engine.sweep()
        elif step != "answer":
            bench.send(step, [12, 13, 14], **BIG)
        elif bench.engine.backlog:
            bench.answer()
    bench.engine.backlog.drop_all()
    received, *ends = bench.tally.outcomes().values()
    assert received == sum(ends) == sum({"rubbish": 1, "answer": 0, "wait": 0}.get(step, 3) for step in steps)
    assert bench.engine.backlog.size_bytes == 0


def test_the_shard_hash_never_changes():
    # SHA-256 of "abc" starts with ba7816bf8f01cfea.
    assert [n for n in range(1000) if Shard(n, 1000).owns(b"abc")] == [0xBA7816BF8F01CFEA % 1000]


def test_repeated_errors_do_not_flood_the_log_or_hide_others(caplog):
    now_s = 0
    throttle = Throttle(logging.getLogger("leadline"), lambda: now_s)
    for _ in range(1000):
        throttle.warning("one", "again")
    throttle.warning("other", "new")
    now_s = 31
    throttle.warning("one", "again")
    assert caplog.messages == ["again"] * 20 + ["new", "again (980 more of this kind were not logged)"]


def test_a_traceback_is_one_line_of_json():
    program = (
        "import logging, leadline.messages.logs; leadline.messages.logs.log_to_stderr('info', True);"
        "logging.getLogger('leadline').error('failed', exc_info=KeyError('k'))"
    )
    [line] = run("python", "-c", program).stderr.splitlines()
    assert (
        json.loads(line).items()
        >= {"level": "error", "message": "failed", "traceback": "KeyError: 'k'"}.items()
    )
