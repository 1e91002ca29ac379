"""The daemon as a process, through its sockets."""

import json
import signal
import socket
import uuid
from dataclasses import replace

import msgpack
import psutil
import pytest

from leadline import Processor, Publisher
from leadline.daemon.web import serving_http
from leadline.messages import wire
from leadline.messages.transport import Receiver
from leadline_sim import Fault, Scenario, simulate
from support import DEADLINE_S, free_address, free_port, plane_wave_block


def wait_for_status(receiver, state):
    while (status := msgpack.unpackb(receiver.receive(DEADLINE_S)[1]))["state"] != state:
        pass
    return status


def test_blocks_become_bearings_and_metrics_through_a_restart_with_new_geometry(start):
    rig = start(real=True)
    rig.daemon.wait_until_ready()  # the publisher starts late
    rig.connect().ask(stream="first")
    for seq in range(3):
        for stream, angle_deg in (("a1", -35), ("a10", 20)):
            rig.send(angle_deg=angle_deg, stream=stream, seq=seq, seed=seq, dead=(3,))
            result = rig.receive()
            while result.stream == "first":
                result = rig.receive()
            assert (result.stream, result.seq, [f.channel for f in result.failed]) == (stream, seq, [3])
            assert [b.angle_deg for b in result.bearings] == pytest.approx([angle_deg], abs=0.3)
            assert result.latency_s > 0
    for name, value in (("stream_blocks_processed_total", 3), ("failed_channels", 1), ("bearings", 1)):
        assert rig.daemon.metric(f"leadline_{name}", stream="a1") == value
    assert rig.daemon.metric("leadline_latency_seconds_count") == rig.daemon.blocks()["processed"]

    rig.publisher.close()
    rig.start_publisher()
    result = rig.ask(angle_deg=5, stream="a1", sensors=11, snapshots=64)
    assert (result.sensors, result.warm) == (11, False)
    assert [b.angle_deg for b in result.bearings] == pytest.approx([5], abs=0.3)
    assert rig.daemon.stop() == 0
    assert "Traceback" not in rig.daemon.stderr


def test_bad_messages_are_counted_and_logged_and_cost_no_other_block(start):
    rig = start("--log-json").connect()
    rig.ask()
    for _ in range(100):
        rig.publisher.send_frames([b"blocks/a\n\x1b/", b"\xc1", b""])
    rig.publisher.send_frames([b"truth/array/", b"never read"])
    rig.ask(seq=1)
    rig.publisher.send_frames([b"blocks/array/", b"", bytes(wire.MAX_FRAME_BYTES + 1000)])
    rig.ask(seq=2)
    rig.daemon.wait_until(
        lambda: (n := rig.daemon.blocks())["received"] == n["processed"] + n["dropped"] + 101
    )
    assert rig.daemon.metric("leadline_blocks_rejected_total", reason="malformed") == 100
    assert rig.daemon.metric("leadline_blocks_rejected_total", reason="oversized") == 1
    messages = [json.loads(line)["message"] for line in rig.daemon.stderr.splitlines()]
    assert sum("not valid MessagePack" in message for message in messages) in range(20, 25)
    assert all(message.isprintable() for message in messages)
    assert rig.daemon.stop(signal.SIGINT) == 0


def test_the_largest_block_is_served(start):
    rig = start().connect()
    rig.ask()
    block = plane_wave_block(stream="large", sensors=512, snapshots=4096)
    rig.publisher.send(replace(block, samples=block.samples.astype(complex)))
    rig.daemon.wait_until(lambda: rig.receive().sensors == 512)


def test_a_flood_loses_its_oldest_blocks_and_starves_no_other_stream(start):
    rig = start("--queue-mb", 1, "--max-wait-s", DEADLINE_S).connect(lossless=True)
    rig.ask()
    flood = plane_wave_block(stream="slow")
    for seq in range(1000):
        rig.publisher.send(replace(flood, seq=seq))
        if seq % 100 == 0:
            rig.send(stream="quiet", seq=seq // 100)
    seqs = {"array": [], "slow": [], "quiet": []}
    while 999 not in seqs["slow"]:
        result = rig.receive()
        seqs[result.stream].append(result.seq)
    assert seqs["quiet"] == list(range(10))
    assert seqs["slow"] == sorted(seqs["slow"])
    assert (
        rig.daemon.metric("leadline_stream_blocks_dropped_total", stream="slow")
        == 1000 - len(seqs["slow"])
        > 0
    )


def test_metrics_beyond_loopback_are_warned_of(caplog, monkeypatch):
    with serving_http(f"127.0.0.1:{free_port()}", None):
        assert not caplog.messages
    monkeypatch.setattr("leadline.daemon.web.is_loopback", lambda _: False)  # tests stay on loopback
    with serving_http(f"127.0.0.1:{free_port()}", None):
        assert "open beyond this machine" in caplog.text


def test_chosen_streams_come_from_several_sources_and_idle_ones_are_forgotten(start):
    other = free_address()
    rig = start("--source", other, "--stream", "a", "--stream", "b", "--forget-after-s", 0.5).connect()
    rig.send(stream="a1")
    rig.ask(stream="a")
    with Publisher(other) as rig.publisher:
        rig.ask(stream="b")
    rig.daemon.wait_until(lambda: not any("stream" in sample.labels for sample in rig.daemon.samples()))
    assert rig.daemon.blocks()["processed"] >= 2
    assert "a1" not in rig.daemon.stderr


def test_a_block_that_hangs_holds_up_no_other_stream(start, tmp_path):
    rig = start("--workers", 1, "--stuck-after-s", 1, env={"RELEASE_FILE": str(tmp_path / "go")}).connect()
    rig.ask()
    rig.send(stream="hang", sensors=200)
    rig.daemon.wait_until(lambda: rig.daemon.metric("leadline_worker_state", state="stuck"), "stuck")
    assert rig.ask(seq=1).stream == "array"
    assert rig.daemon.metric("leadline_worker_state", state="stuck")
    (tmp_path / "go").touch()
    rig.daemon.wait_until(lambda: rig.receive().stream == "hang", "the held block")


def test_several_workers_keep_each_streams_order(start):
    rig = start("--workers", 3, "--max-wait-s", 60).connect(lossless=True)
    rig.ask()
    streams, heard = ["slow", "a", "b", "c"], []
    for seq in range(40):
        for stream in streams:
            rig.send(stream=stream, seq=seq)
    while len(heard) < 160:
        heard += [result for result in [rig.receive()] if result.stream in streams]
    for stream in streams:
        assert [result.seq for result in heard if result.stream == stream] == list(range(40))
    counts = rig.daemon.blocks()
    assert counts["received"] == counts["processed"]


def test_helpers_give_the_same_results_and_are_replaced_with_no_block_lost(start):
    rig = start("--workers", 2, "--max-wait-s", 60, "--stuck-after-s", 4, real=True).connect(lossless=True)
    rig.ask()
    blocks = [block for block, _ in simulate(Scenario(faults=[Fault(share=0.2)], blocks=20))]
    heard = {stream: [] for stream in "abc"}

    def serve_a_round():
        for seq, block in enumerate(blocks, len(heard["a"])):
            for stream in heard:
                rig.publisher.send(replace(block, stream=stream, seq=seq))
        left = len(heard) * len(blocks)
        while left:
            if (result := rig.receive()).stream in heard:
                heard[result.stream].append(result)
                left -= 1

    def is_helped():
        for _ in range(5):
            serve_a_round()
        return rig.daemon.metric("leadline_helpers") == 2

    rig.daemon.wait_until(is_helped, "its helpers")
    serve_a_round()
    daemon = psutil.Process(rig.daemon.popen.pid)
    killed, stopped = daemon.children()
    killed.kill()
    serve_a_round()
    rig.daemon.wait_for("ended with status -9, and will be replaced")
    rig.daemon.wait_until(lambda: rig.daemon.metric("leadline_helpers") == 2, "a new helper")
    stopped.suspend()
    serve_a_round()
    assert "gave no answer in 2 s, and will be replaced" in rig.daemon.stderr
    rig.daemon.wait_until(lambda: not stopped.is_running(), "the stopped helper's end")
    processor = Processor()
    for seq, results in enumerate(zip(*heard.values(), strict=True)):
        expected = processor.process(replace(blocks[seq % len(blocks)], seq=seq))
        assert [(result.seq, result.bearings) for result in results] == [(seq, expected.bearings)] * 3
    helpers = daemon.children()
    assert rig.daemon.stop() == 0
    assert not any(helper.is_running() for helper in helpers)


def test_probes_status_and_watchdog_tell_starting_idle_and_stuck_apart(start, tmp_path):
    release, name = tmp_path / "release", uuid.uuid4().hex
    env = {"RELEASE_FILE": str(release), "SLOW_COMPILE": "1", "NOTIFY_SOCKET": f"@{name}"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.setblocking(False)

        def notifications():
            return [line for datagram in iter(lambda: waiting(systemd), b"") for line in datagram.split()]

        rig = start("--stuck-after-s", 1, env=env)
        daemon = rig.daemon

        def probes():
            return daemon.get("/healthz")[0], daemon.get("/readyz")[0]

        with Receiver(daemon.sink, [b"status/"]) as statuses, Publisher(daemon.source) as early:
            wait_for_status(statuses, "starting")
            assert probes() == (200, 503)
            assert "compiling" in daemon.stderr
            assert not early.wait_for_subscriber(0)
            assert b"READY=1" not in notifications()
            release.touch()
            wait_for_status(statuses, "idle")
            assert probes() == (200, 200)
            assert b"READY=1" in notifications()
            daemon.wait_until(lambda: b"WATCHDOG=1" in notifications())

            release.unlink()
            early.wait_for_subscriber()
            early.send(plane_wave_block(stream="hang", seq=4))
            while not (status := wait_for_status(statuses, "stuck"))["streams"]:
                pass
            notifications()
            assert status["sources"] == [{"address": daemon.source, "connected": True}]
            assert status["streams"] == [
                {"stream": "hang", "seq": 4, "silent_s": status["streams"][0]["silent_s"]}
            ]
            assert status["streams"][0]["silent_s"] >= 1
            assert probes() == (503, 503)
            wait_for_status(statuses, "stuck")
            assert notifications() == []
            assert daemon.stop() == 0
            assert notifications() == [b"STOPPING=1"]
            assert "stopped: 1 received, 0 processed, 0 rejected, 1 dropped" in daemon.stderr


def waiting(receiver):
    try:
        return receiver.recv(100)
    except BlockingIOError:
        return b""


def test_flags_override_variables_which_override_the_file(start, tmp_path):
    file = tmp_path / "leadline.toml"
    file.write_text("[processor]\nsources = 1\nmax_sources = 1\nmax_iterations = 1\n[serve]\nshard = '0/1'")
    env = {"LEADLINE_CONFIG": str(file), "LEADLINE_SOURCES": "2", "LEADLINE_MAX_SOURCES": "2"}
    harmless = {
        "LEADLINE_TEST_DATA": "data",
        "LEADLINE_SERVICE_HOST": "127.0.0.1",
        "LEADLINE_PORT": "tcp://127.0.0.1:1",
        "LEADLINE_PORT_5551_TCP_ADDR": "127.0.0.1",
        "LEADLINE_SINK_PORT": "tcp://127.0.0.1:1",
        "LEADLINE_HTTP_SERVICE_PORT_WEB": "1",
    }
    rig = start("--sources", 3, env=env | harmless | {"LEADLINE_COLOUR": "red"}).connect()
    used = json.loads(rig.ask().message)
    assert (used["sources"], used["max_sources"], used["max_iterations"]) == (3, 2, 1)
    assert [line for line in rig.daemon.stderr.splitlines() if "LEADLINE" in line] == [
        "leadline: ignoring the unknown variable 'LEADLINE_COLOUR'"
    ]
    assert rig.daemon.get("/nothing")[0] == 404


@pytest.mark.parametrize(
    ("flags", "env", "cause"),
    [
        (["--qeue-mb", 3], {}, "No such option: --qeue-mb"),
        (["--shard", "2/2"], {}, "shard: should be I/N"),
        ([], {"LEADLINE_QUEUE_MB": "lots"}, "LEADLINE_QUEUE_MB"),
        ([], {"LEADLINE_SINC": "x"}, "'LEADLINE_SINC' (did you mean LEADLINE_SINK?)"),
        (
            ["--sink", "tcp://127.0.0.1:{port}"],
            {},
            "cannot bind tcp://127.0.0.1:{port}: Address already in use",
        ),
        (["--http", "127.0.0.1:{port}"], {}, "cannot bind 127.0.0.1:{port}: Address already in use"),
    ],
)
def test_a_mistake_gets_one_line_and_a_failing_exit(start, flags, env, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        daemon = start(*(str(flag).format(port=port) for flag in flags), env=env, real=True).daemon
        assert daemon.wait() != 0
    [line] = daemon.stderr.splitlines()
    assert cause.format(port=port) in line
