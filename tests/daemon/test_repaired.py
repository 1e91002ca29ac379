"""Repaired blocks from the daemon as a process, and how its repairs are counted."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq

from inputs.forms import read
from leadline import Band, Ping, Processor, Publisher, Settings
from leadline.messages import wire
from leadline.messages.transport import Receiver
from leadline_sim import Fault, Scenario, simulate
from scenes import angles, error, gaussian
from support import DEADLINE_S, Process, free_address, plane_wave_block, wait_until

GEOMETRY = {"spacing_m": 1.0, "sound_speed_m_s": 1500.0}


def connect(rig, receiver):
    """Sends blocks until the receiver gets something, and then takes all that they have brought."""
    rig.daemon.wait_until(lambda: rig.ask(stream="first") and receiver.receive(0.1), "a first message")
    rig.send(stream="first", seq=1)
    while True:
        topic, header, *_ = receiver.receive(DEADLINE_S)
        if topic == b"repaired/first/" and msgpack.unpackb(header)["seq"] == 1:
            return


def test_each_repaired_block_follows_its_result_whole_and_other_blocks_give_none(start, rng):
    rig = start("--publish-repaired", "--repair", "completion", real=True).connect()
    scene = list(simulate(Scenario(faults=[Fault(channels=[3, 7])], blocks=3)))
    with Receiver(rig.daemon.sink, [b"bearings/", b"echoes/", b"repaired/"]) as receiver:
        connect(rig, receiver)
        for block in (
            replace(plane_wave_block(stream="empty"), samples=gaussian(rng, 100, 20)),
            Band(samples=gaussian(rng, 40, 16, 8), first_hz=500, step_hz=10, stream="band", **GEOMETRY),
            Ping(
                samples=gaussian(rng, 512, 8),
                replica=np.exp(0.1j * np.arange(16) ** 2),
                sample_rate_hz=200,
                frequency_hz=750,
                stream="ping",
                **GEOMETRY,
            ),
        ):
            rig.publisher.send(block)
            assert wire.decode_result(receiver.receive(DEADLINE_S)).stream == block.stream
        for block, truth in scene:
            sent = replace(block, stream="bow", dead=(3,), after_gap=not block.seq, bandwidth_hz=5.0)
            rig.publisher.send(sent)
            result = wire.decode_result(receiver.receive(DEADLINE_S))
            assert (result.repaired_by, [f.channel for f in result.failed]) == ("completion", [3, 7])
            topic, header, samples = receiver.receive(DEADLINE_S)
            assert (topic, header) == (b"repaired/bow/", wire.encode_block(replace(sent, dead=()))[1])
            repaired = wire.decode_block([b"blocks/bow/", header, samples]).samples
            assert error(repaired[:, [3, 7]], truth.clean[:, [3, 7]]) < 0.02


def test_no_repaired_block_is_sent_unless_asked_for(start):
    rig = start(real=True).connect()
    with Receiver(rig.daemon.sink, [b"bearings/", b"repaired/"]) as receiver:
        rig.daemon.wait_until(lambda: rig.ask() and receiver.receive(0.1), "a result")
        assert rig.ask(stream="last").repaired_by
        while (topic := receiver.receive(DEADLINE_S)[0]) != b"bearings/last/":
            assert topic == b"bearings/array/"


@pytest.mark.parametrize(("repair", "completions"), [("auto", 0), ("completion", 1)])
def test_only_completions_count_as_starts_and_alternations(start, repair, completions):
    rig = start("--repair", repair, real=True).connect()
    rig.ask(angle_deg=-30)
    assert rig.ask(seq=1, angle_deg=20).warm is False
    assert rig.ask(seq=2, angle_deg=20).warm is True
    rig.publisher.send(replace(plane_wave_block(seq=3), samples=np.zeros((100, 20), complex)))
    rig.daemon.wait_until(lambda: rig.receive().seq == 3)
    metric = rig.daemon.metric
    repairs = metric("leadline_blocks_processed_total") - 1
    assert metric("leadline_repairs_total", by="completion") == completions * repairs
    assert metric("leadline_repairs_total", by="plane_waves") == (1 - completions) * repairs
    assert metric("leadline_completion_starts_total", start="cold") == completions * 2
    assert metric("leadline_completion_starts_total", start="warm") == completions * (repairs - 2)
    assert metric("leadline_completion_iterations_count") == completions * repairs
    assert metric("leadline_completion_iterations_sum") >= completions * repairs


def test_helpers_send_the_same_repaired_blocks(start, tmp_path):
    config = tmp_path / "leadline.toml"
    config.write_text('[serve]\npublish_repaired = true\n[processor]\nrepair = "completion"\n')
    rig = start("--config", config, "--workers", 2, "--max-wait-s", 60, real=True).connect(lossless=True)
    blocks = [block for block, _ in simulate(Scenario(faults=[Fault(share=0.2)], blocks=20))]

    def samples_of_a_round(streams):
        for block in blocks:
            for stream in streams:
                rig.publisher.send(replace(block, stream=stream))
        return [receiver.receive(DEADLINE_S)[2] for _ in range(len(streams) * len(blocks))]

    def is_helped():
        for _ in range(5):
            samples_of_a_round("abc")
        return rig.daemon.metric("leadline_helpers") == 2

    with Receiver(rig.daemon.sink, [b"repaired/"], backlog=100) as receiver:
        connect(rig, receiver)
        rig.daemon.wait_until(is_helped, "its helpers")
        received = samples_of_a_round(["new"])
    processor = Processor(Settings(repair="completion"))
    assert received == [processor.process(block).completed.tobytes() for block in blocks]
    assert rig.daemon.metric("leadline_helpers") == 2


def test_a_stalled_subscriber_to_repaired_blocks_is_bounded_and_costs_no_result(start):
    rig = start("--publish-repaired", "--max-wait-s", 60, real=True).connect()
    block = plane_wave_block(stream="large", sensors=16, snapshots=16_384)
    block = replace(block, samples=block.samples.astype(complex))  # 4 MiB
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 2**16, 0
        stalled.subscribe(b"repaired/")
        stalled.connect(rig.daemon.sink)
        rig.daemon.wait_until(lambda: rig.ask() and stalled.poll(100), "a repaired block")
        for seq in range(32):
            rig.publisher.send(replace(block, seq=seq))
            while (result := rig.receive()).stream != "large":
                pass
            assert result.seq == seq
        assert 0 < rig.daemon.metric("leadline_repaired_unsent_total") <= 32 - 16
    assert "a subscriber to repaired blocks is far behind" in rig.daemon.stderr
    assert "opening it again" not in rig.daemon.stderr
    with Receiver(rig.daemon.sink, [b"repaired/large/"]) as later:
        rig.daemon.wait_until(lambda: rig.publisher.send(block) or later.receive(1), "room again")


def test_record_saves_a_whole_array_that_replays_with_the_same_bearings(start, tmp_path):
    rig = start("--publish-repaired", real=True).connect()
    [(block, truth)] = simulate(Scenario(faults=[Fault(share=0.3)], blocks=1))
    seqs = iter(range(0, 10**6, 2))
    path = tmp_path / "whole.leadline"
    with Process("leadline", "record", path, "--source", rig.daemon.sink, "--blocks", 2) as recorder:
        wait_until(
            lambda: rig.publisher.send(replace(block, seq=next(seqs))) or recorder.popen.poll() is not None
        )
        assert recorder.wait() == 0
        assert "had no repair, or never arrived" in recorder.stderr
    results = [Processor().process(saved) for saved in read(path, [])]
    assert [result.failed for result in results] == [(), ()]
    assert angles(results[0]) == pytest.approx(sorted(truth.angles_deg), abs=0.1)


def test_record_refuses_to_mix_raw_and_repaired_blocks_of_a_stream(tmp_path):
    address, block = free_address(), plane_wave_block()
    with (
        Publisher(address) as publisher,
        Process("leadline", "record", tmp_path / "a.leadline", "--source", address) as recorder,
    ):

        def has_ended():
            publisher.send(block)
            publisher.send_frames(wire.encode_block(block, wire.REPAIRED))
            return recorder.popen.poll() is not None

        wait_until(has_ended)
        assert recorder.wait() == 1
        assert recorder.stderr.endswith("array comes both raw and repaired: record each to its own file\n")
