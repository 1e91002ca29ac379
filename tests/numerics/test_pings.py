"""Active pings, from samples to echoes."""

import numpy as np
import pytest
import scipy.io
import soundfile

from leadline import LeadlineError, Ping, Processor, blocks_of
from leadline.inputs.front_end.pulses import Sweep
from leadline.messages import wire
from leadline_sim import Fault, Target
from scenes import causes, run

SONAR = {"pulse": "lfm:18000:22000:0.02", "sensors": 24, "spacing_m": 0.0375}
TARGETS = [
    Target(range_m=range_m, angle_deg=angle_deg, srr_db=22)
    for range_m, angle_deg in [(45, -30), (90, 12), (140, 40)]
]
STRICT = {"false_alarm_rate": 1e-6}
RAW = {"sample_rate_hz": 48_000, "spacing_m": 0.1, "sound_speed_m_s": 1500}


def places(result):
    return [value for echo in result.echoes for value in (echo.range_m, echo.angle_deg)]


def true_places(truth, tolerance=1):
    return pytest.approx(
        [value for place in zip(truth.ranges_m, truth.angles_deg, strict=True) for value in place],
        abs=tolerance,
    )


def recording(rng, sweep, sent_s=(0,), seconds=0.2, direct=0):
    """Real samples of one echo from 60 m and 20 degrees."""
    time_s, places_m = np.arange(round(seconds * 48_000))[:, None] / 48_000, 0.1 * (np.arange(8) - 3.5)
    path_m = 60 + np.hypot(60 * np.sin(np.radians(20)) - places_m, 60 * np.cos(np.radians(20)))
    heard = sum(
        sweep.at(time_s - at_s - path_m / 1500, 0) + direct * sweep.at(time_s - at_s, 0) for at_s in sent_s
    )
    return heard.real + 0.5 * rng.standard_normal(heard.shape)


def results_of(samples, **array):
    processor = Processor()
    return [processor.process(ping) for ping in blocks_of(samples, **RAW | array)]


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"faults": [Fault(share=0.3)]},
        {"interference_db": 20},
        {"gain_scatter_db": 1, "phase_scatter_deg": 10},
        {"pulse": "lfm:22000:18000:0.02"},
    ],
    ids=str,
)
def test_each_target_is_one_echo_with_one_track(scene):
    results = run(3, STRICT, **SONAR | scene, targets=TARGETS)
    for result, truth in results:
        assert places(result) == true_places(truth)
        assert causes(result) == truth.failed
        assert ("interference was taken out of channels 0-7" in result.message) == (
            "interference_db" in scene
        )
    assert len({echo.track for result, _ in results for echo in result.echoes}) == 3


def test_the_deviations_and_the_snr_are_honest():
    results = run(12, **SONAR, targets=TARGETS)
    pairs = [
        (echo, target)
        for result, _ in results
        for echo in result.echoes
        for target in TARGETS
        if abs(echo.range_m - target.range_m) < 1
    ]
    scores = [
        ((e.range_m - t.range_m) / e.range_std_m, (e.angle_deg - t.angle_deg) / e.std_deg) for e, t in pairs
    ]
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1], abs=0.4)
    assert np.mean([echo.snr_db for echo, _ in pairs]) == pytest.approx(21, abs=1.5)


def test_a_loud_echo_on_a_damaged_array_leaves_no_sidelobes_and_hides_nothing():
    targets = [Target(range_m=70, angle_deg=10, srr_db=50), Target(range_m=70.2, angle_deg=-15, srr_db=25)]
    result, truth = run(1, **SONAR, targets=targets, faults=[Fault(share=0.3)])[0]
    assert places(result) == true_places(truth)
    assert result.echoes[0].snr_db == pytest.approx(48, abs=3)


@pytest.mark.parametrize("seabed_nu", [None, 1])
def test_the_threshold_follows_the_seabeds_tails(seabed_nu):
    assert sum(len(result.echoes) for result, _ in run(10, **SONAR, targets=[], seabed_nu=seabed_nu)) <= 10


def test_failed_channels_are_named_from_the_ping():
    kinds = {"silent": 1, "non_finite": 4, "stuck": 7, "reversed": 10, "noise_floor": 16, "dropouts": 20}
    faults = [Fault(kind=kind, channels=[n]) for kind, n in kinds.items()]
    result, truth = run(1, **SONAR, targets=[Target(range_m=50, angle_deg=5, srr_db=35)], faults=faults)[0]
    assert causes(result) == {n: kind for kind, n in kinds.items()} | {16: "silent"}
    assert places(result) == true_places(truth)


def test_a_faint_mover_shows_once_the_seabed_is_learnt_and_a_rock_does_not():
    targets = [
        Target(range_m=80, angle_deg=-10, srr_db=3, range_rate_m_s=1.5),
        Target(range_m=120, angle_deg=20),
    ]
    results = run(10, STRICT, **SONAR, targets=targets, moving_only=True, seabed_change_db=-20)
    assert [result.status for result, _ in results[:4]] == ["learning"] * 4
    result, truth = results[-1]
    assert places(result) == pytest.approx([truth.ranges_m[0], -10], abs=1)
    assert result.echoes[0].range_rate_m_s == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize(
    ("pulse", "sweep"),
    [("lfm:7000:5000:0.01", Sweep(7000, 5000, 0.01)), ("cw:6000:0.002", Sweep(6000, 6000, 0.002))],
)
def test_real_samples_give_each_pings_echo_and_time(rng, pulse, sweep):
    samples = recording(rng, sweep, (0.013, 0.2231), 0.42)
    results = results_of(samples, pulse=pulse, first_ping_s=0.013, ping_interval_s=0.2101)
    assert [places(result) for result in results] == [pytest.approx([60, 20], abs=0.7)] * 2
    assert [result.time_ns for result in results] == [13_000_000, 223_100_000]


def test_a_replica_and_the_direct_pulse_serve_as_well(rng, tmp_path):
    sweep = Sweep(5000, 7000, 0.01)
    soundfile.write(tmp_path / "pulse.wav", sweep.at(np.arange(480) / 48_000, 0).real / 2, 48_000)
    samples = recording(rng, sweep, [0.03], direct=30)
    with pytest.warns(UserWarning, match="add --first-ping auto"):
        results_of(samples, pulse="lfm:5000:7000:0.01")
    with pytest.warns(UserWarning, match="taken to be at 0.03 s"):
        (result,) = results_of(samples, pulse=str(tmp_path / "pulse.wav"), first_ping_s="auto")
    assert places(result) == pytest.approx([60, 20], abs=0.3)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        ({"pulse": "lfm:5000:30000:0.01"}, "outside the sampled band"),
        ({"pulse": "lfm:5000:7000:0.3", "ping_interval_s": 0.1}, "longer than the interval"),
        ({"pulse": "lfm:5000:7000"}, "is not lfm:FROM_HZ"),
        ({"pulse": "cw:5000:0,01"}, "is not lfm:FROM_HZ"),
        ({"pulse": "cw:5000:-1"}, "above 0"),
        ({"pulse": "nowhere.wav"}, "cannot read the replica"),
        ({"pulse": "cw:5000:0.01", "ping_interval_s": 1e5}, "over the limit"),
        ({"pulse": "cw:5000:0.01", "first_ping_s": 9}, "ends before the first ping"),
        ({"pulse": "cw:5000:0.01", "frequency_hz": 5000}, "gives its own band"),
        ({"moving_only": True}, "need a --pulse"),
    ],
)
def test_a_bad_pulse_or_ping_is_named(array, cause):
    with pytest.raises(LeadlineError, match=cause):
        results_of(np.ones((9000, 8)), **array)


@pytest.mark.parametrize("scale", [0, 1e-30, np.nan, 1e30])
@pytest.mark.parametrize(
    ("shape", "replica"), [((1, 1), 1), ((1, 4), 9), ((5, 3), 2), ((700, 5), 1), ((90, 40), 300)]
)
def test_any_legal_ping_gets_a_result_that_can_be_sent(rng, shape, replica, scale):
    samples = scale * rng.standard_normal(shape).astype(np.complex64)
    ping = Ping(
        samples=samples,
        replica=np.ones(replica),
        sample_rate_hz=1000,
        frequency_hz=750,
        spacing_m=1,
        sound_speed_m_s=1500,
    )
    result = Processor().process(wire.decode_block(wire.encode_block(ping)))
    assert wire.decode_result(wire.encode_result(result)).echoes == result.echoes


def test_a_result_and_its_map_survive_the_wire():
    result, _ = run(1, **SONAR)[0]
    frames = wire.encode_result(result)
    received = wire.decode_result(frames)
    assert (frames[0], received.echoes) == (b"echoes/sim/", result.echoes)
    np.testing.assert_allclose(received.map.power_db, result.map.power_db.clip(-100), atol=0.26)


@pytest.mark.parametrize("hidden", [[], [0, 3, 4, 9, 13, 17, 18, 22, 27, 30]])
def test_the_real_pings_fish_is_one_echo(real_data, hidden):
    samples = scipy.io.loadmat(real_data / "hugin/sonardata2.mat")["data"]
    samples[:, hidden] = 0
    array = {
        "sample_rate_hz": 40_000,
        "centre_frequency_hz": 1e5,
        "spacing_m": 0.0375,
        "sound_speed_m_s": 1480,
    }
    (result,) = results_of(samples, **array, pulse="lfm:85000:115000:0.008", first_ping_s=-0.0125)
    fish = [(echo.range_m, echo.angle_deg) for echo in result.echoes if abs(echo.range_m - 11.91) < 0.5]
    assert fish == [pytest.approx((11.91, -3.98), abs=0.05)]
    assert sorted(causes(result)) == hidden
    assert result.message.split("; ") == [
        "noise common to all channels was taken out",
        "the hydrophones are too far apart for this frequency",
    ]
