import contextlib
import json
import re
import signal
import socket

import numpy as np
import pytest

from leadline import Keys, Result
from leadline.messages import wire
from leadline.messages.keys import generate
from leadline.messages.transport import Sender
from leadline.view.server import STATIC
from support import Process, free_address, free_port, http_get, run


def state_at(http):
    return json.loads(http_get(f"http://{http}/state")[1] or "{}")


def result_frames(seq, stream="fore"):
    fields = {"time_ns": 0, "sensors": 8, "frequency_hz": 1, "status": "ok", "spectrum_db": np.zeros(721)}
    return wire.encode_result(Result(stream=stream, seq=seq, **fields))


@pytest.fixture
def http():
    return f"127.0.0.1:{free_port()}"


def test_chosen_streams_of_two_daemons_over_curve_despite_a_malformed_message(http, tmp_path):
    (daemon_public, daemon_secret), (public, secret) = generate(tmp_path / "d"), generate(tmp_path / "v")
    keys, addresses = Keys(daemon_secret, allow=public), [free_address(), free_address()]
    flags = ["--source", addresses[0], "--source", addresses[1], "--stream", "fore", "--stream", "aft"]
    with (
        contextlib.closing(Sender(addresses[0], keys)) as one,
        contextlib.closing(Sender(addresses[1], keys)) as two,
        Process(
            "leadline", "view", *flags, "--http", http, "--key", secret, "--server-key", daemon_public
        ) as view,
    ):
        for daemon, stream in ((one, "fore"), (two, "aft")):
            daemon.wait_for_subscriber(wire.topic(wire.BEARINGS, stream))
            daemon.send([wire.topic(wire.BEARINGS, stream), b"\xc1"])
            daemon.send(result_frames(0, "other"))
            daemon.send(result_frames(0, stream))
        view.wait_until(lambda: len(state_at(http).get("streams", [])) >= 2)
        assert state_at(http)["streams"] == ["aft", "fore"]
        assert "not valid MessagePack" in view.stderr
        assert http_get(f"http://{http}/state?after=soon")[0] == 400
        assert view.stop(signal.SIGINT) == 0


def test_a_stalled_browser_holds_up_neither_a_flood_nor_the_exit(http):
    address = free_address()
    environment = {"LEADLINE_VIEW_SOURCE": address, "LEADLINE_VIEW_HTTP": http}
    environment |= {"LEADLINE_SOURCE": "the daemon's", "LEADLINE_HTTP": "the daemon's"}
    with (
        contextlib.closing(Sender(address, lossless=True)) as daemon,
        Process("leadline", "view", env=environment) as view,
    ):
        view.wait_for(f"http://{http}/")
        daemon.wait_for_subscriber(wire.topic(wire.BEARINGS))
        daemon.send(result_frames(0))
        with socket.create_connection(("127.0.0.1", int(http.split(":")[1]))) as stalled:
            stalled.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
            for seq in range(1, 3000):
                daemon.send(result_frames(seq))
            view.wait_until(lambda: (state_at(http)["result"] or {}).get("seq") == 2999)
            assert state_at(http)["gaps"] == 0
            assert view.stop() == 0
        assert "Traceback" not in view.stderr


def test_a_port_in_use_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        http = f"127.0.0.1:{taken.getsockname()[1]}"
        finished = run("leadline", "view", "--source", free_address(), "--http", http)
    assert finished.returncode == 1
    assert finished.stderr == f"leadline: cannot serve the page on {http}: Address already in use\n"


def test_the_page_names_no_other_host():
    for file in STATIC.iterdir():
        assert set(re.findall(r"\w+://[^\s\"]+", file.read_text())) <= {"http://www.w3.org/2000/svg"}, file
