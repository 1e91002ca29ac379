"""The examples of docs/pings.md, a ping's outputs, and pings through the daemon and a file of blocks."""

import csv
import json
import re
import shlex

import numpy as np
import pytest
import soundfile

from leadline import Subscriber
from leadline.inputs.front_end.pulses import Sweep
from numerics.test_pings import recording
from support import DEADLINE_S, ROOT, Daemon, Process, examples, run


def test_the_pages_command_gives_lines_a_plot_a_table_and_a_map(rng, tmp_path):
    soundfile.write(
        tmp_path / "pings.wav", 0.1 * recording(rng, Sweep(5000, 7000, 0.01), (0, 0.2), 0.4), 48_000
    )
    words = shlex.split(*examples("pings.md", "sh"))
    assert len(re.findall(r"(59\.9|60\.0)\d* m \+(19|20)\.\d\d°", run(*words, cwd=tmp_path).stdout)) == 2
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    first, second = csv.DictReader(
        run(*words, "--csv", "--save-map", "map.npz", cwd=tmp_path).stdout.splitlines()
    )
    assert (first["range_rate_m_s"], first["track"]) == ("", second["track"])
    assert float(second["range_rate_m_s"]) == pytest.approx(0, abs=0.3)
    saved = np.load(tmp_path / "map.npz")
    cell, beam = np.unravel_index(saved["power_db"].argmax(), saved["power_db"].shape)
    assert (saved["range_m"][cell], saved["angle_deg"][beam]) == pytest.approx((60, 20), abs=3)


def test_pings_are_served_recorded_and_replayed(tmp_path):
    (simulator,) = re.findall(r"`(leadline-sim .*?)`", (ROOT / "docs" / "pings.md").read_text())
    with (
        Daemon() as daemon,
        Process(*shlex.split(simulator), "--sink", daemon.ready()),
        Subscriber(daemon.sink, echoes=True) as subscriber,
        Subscriber(daemon.sink) as of_bearings,
    ):
        run(
            "leadline",
            "record",
            tmp_path / "a.leadline",
            "--source",
            daemon.source,
            "--blocks",
            1,
            check=True,
        )
        live = run("leadline", "listen", "--sink", daemon.sink, "--json", "--count", 1)
        assert subscriber.receive(DEADLINE_S).map.power_db.max() == 0
        assert of_bearings.receive(0) is None
        assert daemon.metric("leadline_echoes_detected_total") > 0
    for finished in (live, run("leadline", "process", tmp_path / "a.leadline", "--json")):
        result = json.loads(finished.stdout)
        assert any(
            (echo["range_m"], echo["angle_deg"]) == pytest.approx((60, -20), abs=2)
            for echo in result["echoes"]
        )
        assert len(result["failed"]) == 6
