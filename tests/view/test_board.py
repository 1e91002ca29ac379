import base64
import json
import tracemalloc

import numpy as np
import pytest

from leadline import Bearing, LeadlineError, Result
from leadline.messages import wire
from leadline.messages.truth import TruthMessage, encode_truth
from leadline.model.result import Echo, EchoMap
from leadline.view.board import MAX_STREAMS, Board
from leadline.view.history import MAX_REMARKS, MAX_ROWS, Query


class Rig:
    """A board on a clock of our own, connected to its daemons."""

    def __init__(self, sources=("one",), **options):
        self.now_s = 0.0
        self.board = Board(sources, lambda: self.now_s, **options)
        for address in sources:
            self.board.note_connection(address, True)

    def result(self, seq=0, after_s=0.0, stream="fore", **fields):
        self.now_s += after_s
        fields = {"spectrum_db": np.zeros(181), "bearings": (Bearing(5.0, 0.1, 0.0, 7),)} | fields
        result = Result(stream=stream, seq=seq, time_ns=0, sensors=8, frequency_hz=1, status="ok", **fields)
        self.board.take(wire.encode_result(result))

    def status(self, state, *streams, after_s=0.0):
        self.now_s += after_s
        self.board.take(wire.encode_status({"state": state, "streams": [{"stream": s} for s in streams]}))

    def state(self, stream=None, **query):
        return json.loads(json.dumps(self.board.state(stream, Query(**query)), allow_nan=False))

    def condition(self, stream=None):
        return self.state(stream)["condition"]


def unpacked(packed):
    return packed["peak_db"] - packed["step_db"] * np.frombuffer(base64.b64decode(packed["steps"]), "u1")


def ping(power_db):
    echo, found = Echo(40.0, 5.0, 0.1, 0.1, 20.0, 3), EchoMap((0, 100), 1.0, power_db, power_db + 6)
    return {"echoes": (echo,), "map": found, "bearings": (), "spectrum_db": np.empty(0)}


def test_rate_latency_and_gaps():
    rig = Rig()
    for seq in [*range(50), *range(53, 100), *range(20)]:  # one gap, then a restart, which is none
        rig.result(seq, after_s=0.02, latency_s=0.5 if seq == 19 else 0.003)
    state = rig.state()
    assert (state["gaps"], state["missed_blocks"], state["latency_s"]) == (1, 3, 0.003)
    assert state["blocks_per_s"] == pytest.approx(50)


def test_an_outage_does_not_linger_in_the_rate():
    rig = Rig()
    for seq in range(10):
        rig.result(seq, after_s=600 if seq == 7 else 0.5)
    assert rig.state()["blocks_per_s"] == pytest.approx(2)


def test_a_page_gets_the_history_and_then_only_what_is_new():
    rig = Rig()
    for seq in range(5):
        rig.result(seq, after_s=1)
    rows = rig.state()["rows"]
    assert [row["tracks"] for row in rows] == [[[7, 5.0]]] * 5
    assert rig.state(after_s=rows[2]["time_s"])["rows"] == rows[3:]


@pytest.mark.slow
def test_a_flood_makes_few_rows_and_a_long_run_grows_no_memory():
    rig = Rig()
    for seq in range(2000):
        rig.result(seq, after_s=0.001)
    assert len(rig.state()["rows"]) in (10, 11)

    tracemalloc.start()
    used = []
    for _ in range(2):
        for seq in range(MAX_ROWS):
            truth = TruthMessage(v=1, stream="fore", seq=seq, time_ns=len(used), angles_deg=(1,), failed=())
            rig.board.take(encode_truth(truth))
            rig.result(seq, after_s=0.25)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert len(rig.state()["rows"]) == MAX_ROWS
    assert used[1] < 1.05 * used[0]


@pytest.mark.parametrize("points", [181, 721, 7201])
def test_a_row_keeps_a_thin_peak_on_any_grid(points):
    rig, spectrum_db = Rig(), np.full(points, -20.0)
    spectrum_db[points * 2 // 3 + 1] = 3.0
    rig.result(spectrum_db=spectrum_db)
    packed = rig.state()["rows"][0]["spectrum"]
    shown_db = unpacked(packed)
    assert (shown_db.min(), shown_db.max()) == (-20, 3)
    assert np.linspace(-90, 90, len(shown_db))[shown_db.argmax()] == pytest.approx(30, abs=1)


@pytest.mark.parametrize("results_before", [0, 1, 2])
def test_truth_is_paired_with_its_own_block_only_whichever_comes_first(results_before):
    rig = Rig()
    truth = TruthMessage(v=1, stream="fore", seq=1, time_ns=0, angles_deg=(4,), failed=())
    for seq in range(3):
        if seq == results_before:
            rig.board.take(encode_truth(truth))
            assert bool(rig.state().get("truth")) == (seq == 2)
        rig.result(seq, after_s=1)
    assert rig.state()["truth"] is None
    assert [row["true_angles_deg"] for row in rig.state()["rows"]] == [[], [4], []]


@pytest.mark.parametrize(("interval_s", "live_s", "stale_s"), [(0.1, 1.9, 2.1), (40, 119, 121)])
def test_staleness_follows_the_streams_own_pace(interval_s, live_s, stale_s):
    rig = Rig()
    for seq in range(10):
        rig.result(seq, after_s=interval_s)
    rig.status("serving", "fore", after_s=live_s)
    assert rig.condition() == "live"
    rig.status("serving", "fore", after_s=stale_s - live_s)
    assert (rig.condition(), rig.state()["blocks_per_s"]) == ("silent", 0)


def test_the_daemons_status_says_why_data_is_stale():
    rig = Rig()
    assert rig.condition() == "no_daemon"
    rig.result()
    for state, condition in [("idle", "silent"), ("stuck", "stuck"), ("stopping", "no_daemon")]:
        rig.status(state, "fore", after_s=3)
        assert rig.condition() == condition
    rig.status("starting", after_s=1)
    assert rig.condition() == "starting"
    rig.now_s += 4
    assert rig.condition() == "no_daemon"


def test_one_lost_daemon_of_two_is_not_taken_for_a_silent_array():
    rig = Rig(["one", "two"])
    rig.result(stream="fore")
    rig.result(stream="aft")
    rig.status("serving", "aft")
    rig.board.note_connection("two", False)
    rig.status("idle", "fore", after_s=5)
    assert (rig.condition("fore"), rig.condition("aft")) == ("silent", "unserved")
    assert rig.state()["unreached"] == ["two"]


def test_a_full_board_keeps_its_streams_until_one_falls_silent():
    rig = Rig()
    for number in range(MAX_STREAMS + 1):
        rig.result(stream=f"s{number}", after_s=0.1)
    assert rig.state()["is_full"]
    assert set(rig.state()["streams"]) == {f"s{number}" for number in range(MAX_STREAMS)}
    rig.result(stream="late", after_s=61)
    assert set(rig.state()["streams"]) == {"late", *(f"s{number}" for number in range(1, MAX_STREAMS))}


@pytest.mark.parametrize("topic", [b"bearings/fore/", b"truth/fore/", b"status/"])
@pytest.mark.parametrize("body", [[], [b"\xc1"], [b"\x80"], [b"\x01", b"\x02"]])
def test_a_malformed_message_is_refused_and_changes_nothing(topic, body):
    rig = Rig()
    rig.result()
    before = rig.state()
    with pytest.raises(LeadlineError):
        rig.board.take([topic, *body])
    assert rig.state() == before


def test_streams_sort_in_natural_order():
    rig = Rig()
    for stream in ("bow10", "Stern", "bow2", "9", "bow", "10"):
        rig.result(stream=stream)
    assert rig.state()["streams"] == ["9", "10", "bow", "bow2", "bow10", "Stern"]
    assert rig.state()["stream"] == "9"


def test_an_earlier_result_comes_back_whole():
    rig = Rig()
    for seq in range(4):
        rig.result(seq, after_s=1, message=f"remark {seq}", level_db=np.full(8, float(seq)))
    times_s = [row["time_s"] for row in rig.state()["rows"]]
    result = rig.state(at_s=times_s[1] + 0.9)["result"]
    assert (result["seq"], result["message"], result["level_db"]) == (1, "remark 1", [1] * 8)
    assert rig.state(at_s=times_s[0] - 0.1)["result"] is None


def test_a_remark_between_two_rows_is_kept_and_old_ones_give_way():
    rig = Rig()
    for seq, message in enumerate(["", "brief; spikes in channel 3", "spikes in channels 0-2,7", ""]):
        rig.result(seq, after_s=0.001, message=message)
    assert [text for text, _ in rig.state()["remarks"]] == ["spikes in channels 0-2,7", "brief"]
    for seq in range(2 * MAX_REMARKS):
        rig.result(seq, message="x" * seq)
    assert len(rig.state()["remarks"]) == MAX_REMARKS


def test_a_pings_map_is_sent_once_and_its_echoes_make_the_record():
    rig, power_db = Rig(), -np.arange(12.0).reshape(4, 3)
    rig.result(**ping(power_db))
    state = rig.state()
    assert unpacked(state["map"]["power"]).tolist() == power_db.ravel().tolist()
    assert unpacked(state["map"]["raw_power"]).tolist() == (power_db + 6).ravel().tolist()
    assert state["rows"][0]["tracks"] == [[3, 5.0, 40.0]]
    assert rig.state(has_map_s=state["result_s"])["map"] is None


def test_large_results_stay_within_the_bytes_that_the_streams_share(rng):
    limit_bytes, fields = 2**21, ping(rng.uniform(-60, 0, (512, 128)))
    rig = Rig(history_bytes=limit_bytes)
    rig.result(**fields)
    tracemalloc.start()
    for stream in ("fore", "aft"):
        for seq in range(25):
            rig.result(seq, after_s=1, stream=stream, **fields)
    used_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.8 * limit_bytes < used_bytes < 1.3 * limit_bytes  # with each stream's newest result
    assert len(rig.state("fore")["rows"]) == len(rig.state("aft")["rows"]) > 5
