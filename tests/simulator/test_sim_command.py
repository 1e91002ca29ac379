import signal
import time

import numpy as np
import pytest

from leadline import Keys, Publisher
from leadline.messages import wire
from leadline.messages.keys import generate
from leadline.messages.transport import Receiver
from leadline.messages.truth import decode_truth
from leadline_sim import Fault, Scenario, Source, simulate
from support import DEADLINE_S, Process, free_address, run


def published(*words, count, keys=None):
    """The (block, truth) messages of a run of `count` blocks, which must end by itself."""
    address = free_address()
    with (
        Process("leadline-sim", *words, "--sink", address, "--blocks", count) as simulator,
        Receiver(address, [b""], keys) as receiver,
    ):
        messages = [receiver.receive(DEADLINE_S) for _ in range(2 * count)]
        assert simulator.wait() == 0
    return list(zip(map(wire.decode_block, messages[1::2]), map(decode_truth, messages[::2]), strict=True))


def test_flags_give_the_scenarios_blocks_and_truth_on_the_wire():
    flags = """--fast --stream aft --seed 4 --sensors 12 --snapshots 30 --frequency 300 --spacing 2
        --sound-speed 1480 --angle -7 --angle 10:20:0.5 --coherent --srr 3 --law k --nu 1 --snr 20
        --fail 25% --kind weak --contiguous --flagged --start-block 2 --stop-block 4 --every-blocks 5"""
    scenario = Scenario(
        seed=4,
        sensors=12,
        snapshots=30,
        frequency_hz=300,
        spacing_m=2,
        sound_speed_m_s=1480,
        srr_db=3,
        law="k",
        nu=1,
        snr_db=20,
        sources=[
            Source(angle_deg=-7, coherent=True),
            Source(angle_deg=10, to_deg=20, deg_per_block=0.5, coherent=True),
        ],
        faults=[
            Fault(
                share=0.25,
                kind="weak",
                contiguous=True,
                flagged=True,
                start_block=2,
                stop_block=4,
                every_blocks=5,
            )
        ],
    )
    pairs = zip(published(*flags.split(), count=200), simulate(scenario), strict=False)
    for (block, told), (expected, truth) in pairs:
        assert np.array_equal(block.samples, expected.samples)
        assert (block.stream, block.seq, block.dead) == ("aft", expected.seq, expected.dead)
        assert (told.stream, told.seq, told.time_ns) == ("aft", block.seq, block.time_ns)
        assert told.angles_deg == truth.angles_deg
        assert {fault.channel: fault.kind for fault in told.failed} == truth.failed


def test_a_paced_run_sends_no_block_ahead_of_its_time(tmp_path):
    (tmp_path / "sea.toml").write_text("blocks_per_s = 2\nsources = [5]", encoding="utf-16")
    *_, (block, truth) = published(tmp_path / "sea.toml", "--angle", "none", count=4)
    assert block.time_ns <= time.time_ns()
    assert truth.angles_deg == ()


def test_a_listed_client_gets_blocks_over_curve(tmp_path):
    sim_public, sim_secret = generate(tmp_path / "sim")
    our_public, our_secret = generate(tmp_path / "us")
    keys = Keys(our_secret, server_keys=sim_public)
    [(block, _)] = published("--key", sim_secret, "--allow", our_public, count=1, keys=keys)
    assert block.stream == "sim"


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_quietly(signal_number):
    with Process("leadline-sim", "--sink", free_address()) as simulator:
        simulator.wait_for("Waiting for a subscriber")
        assert simulator.stop(signal_number) in (0, 130)
        assert "Traceback" not in simulator.stderr


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--angle 10:20", "FROM:TO:DEGREES_A_BLOCK"),
        ("--fail 0.3", "a share, as 30%"),
        ("--kind weak", "--kind needs --fail"),
        ("--fail 3 --kind wet", "not 'wet'"),
        ("", "Address already in use"),
    ],
)
def test_a_mistake_is_one_line(flags, complaint):
    with Publisher(address := free_address()):
        finished = run("leadline-sim", "--sink", address, *flags.split())
    assert finished.returncode == 1
    [line] = finished.stderr.splitlines()
    assert complaint in line


def test_several_scenarios_share_a_socket_in_order_of_time(tmp_path):
    fast, slow = tmp_path / "fast.toml", tmp_path / "slow.toml"
    fast.write_text('stream = "fast"\nblocks_per_s = 25\nblocks = 4')
    slow.write_text('stream = "slow"\nblocks = 2')
    address = free_address()
    with (
        Process("leadline-sim", fast, slow, "--sink", address, "--fast"),
        Receiver(address, [wire.topic(wire.BLOCKS)]) as receiver,
    ):
        streams = [wire.decode_block(receiver.receive(DEADLINE_S)).stream for _ in range(6)]
    assert streams == ["fast", "slow", "fast", "fast", "slow", "fast"]
    assert "a stream of its own" in run("leadline-sim", fast, fast).stderr


def test_a_target_starts_each_spell_from_the_same_place():
    target = {"range_m": 60, "angle_deg": 0, "range_rate_m_s": 4, "stop_block": 2, "every_blocks": 3}
    scenario = Scenario(pulse="lfm:600:900:0.05", targets=[target], blocks=5)
    assert [truth.ranges_m for _, truth in simulate(scenario)] == [(60,), (61,), (), (60,), (61,)]
