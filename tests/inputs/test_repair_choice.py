"""The choice between plane waves and the completion."""

import json

import numpy as np
import pytest

import support
from inputs.forms import FLAGS, arrival, saved
from leadline import Block, Processor, Settings
from leadline_sim import Fault
from scenes import SEA, error, run


@pytest.mark.parametrize(("sea", "most_error"), [({}, 0.02), (SEA, 0.25)])
def test_the_completion_repairs_every_block_on_request_and_changes_no_bearing(sea, most_error):
    auto, completion = (
        run(5, {"repair": repair}, faults=[Fault(share=0.3)], **sea) for repair in ("auto", "completion")
    )
    assert [result.warm for result, _ in completion] == [False, True, True, True, True]
    for (by_waves, _), (completed, truth) in zip(auto, completion, strict=True):
        assert (by_waves.repaired_by, completed.repaired_by) == ("plane_waves", "completion")
        assert completed.iterations > 0
        assert completed.bearings == by_waves.bearings
        assert error(completed.completed, truth.clean) < most_error


def test_an_empty_sea_has_nothing_to_complete():
    [(result, _)] = run(1, {"repair": "completion"}, sources=[])
    assert (result.status, result.repaired_by, result.completed) == ("no_detection", "", None)


def test_positions_off_any_grid_are_repaired_by_plane_waves_and_say_so(rng):
    positions_m = np.arange(12) + rng.uniform(-0.2, 0.2, 12)
    clean = np.exp(2j * np.pi * rng.random((100, 1)) + 1j * np.pi * 0.3 * positions_m)
    samples = clean + 0.01 * rng.standard_normal((100, 24)).view(complex)
    block = Block(samples=samples, frequency_hz=750, positions_m=positions_m, sound_speed_m_s=1500, dead=[4])
    result = Processor(Settings(repair="completion")).process(block)
    assert result.repaired_by == "plane_waves"
    assert error(result.completed, clean) < 0.02


def test_the_flag_overrides_the_file_and_a_wrong_choice_is_named(tmp_path):
    (tmp_path / "a.toml").write_text('[processor]\nrepair = "completion"\n')
    wav = saved(tmp_path, "16.wav", arrival(20))
    command = ["leadline", "process", wav, *FLAGS, "--json", "--config", tmp_path / "a.toml"]
    for flags, method in (([], "completion"), (["--repair", "auto"], "plane_waves")):
        lines = support.run(*command, *flags).stdout.splitlines()
        assert [json.loads(line)["repaired_by"] for line in lines] == [method] * 2
    refused = support.run(*command, "--repair", "l1")
    [line] = refused.stderr.splitlines()
    assert refused.returncode == 1
    assert "'auto' or 'completion'" in line
