"""Echoes beside loud sounds, on moving targets, near the array, and in pings that are too much work."""

from dataclasses import replace

import numpy as np
import pytest

from leadline import LeadlineError, Ping, Processor
from leadline.report.lines import metres
from leadline_sim import Fault, Scenario, Target, simulate
from scenes import causes, run
from sonar import Point, Sonar, edges, ranges_m, tone

ROCKS = [Point(40, -30, 20), Point(60, 20, 3)]
TONE = {"shape": tone, "pulse": "cw:6000:0.05", "interval_s": 0.4}
SWEEP = {"pulse": "lfm:18000:22000:0.02", "sensors": 24, "spacing_m": 0.0375}
STRICT = {"false_alarm_rate": 1e-6}


@pytest.mark.parametrize(("direct", "rail"), [(10, np.inf), (3e4, np.inf), (1e4, 30)])
def test_the_direct_pulse_leaves_no_ghost_and_an_echo_just_after_it_is_found(direct, rail):
    sonar = Sonar()
    samples = sonar.record([0, 0.2], [Point(8.2, 20, 3), Point(60, -10, 0.6)], direct).clip(-rail, rail)
    assert [ranges_m(each) for each in sonar.results(samples)] == [pytest.approx([8.2, 60], abs=0.1)] * 2


@pytest.mark.parametrize(
    "points",
    [
        [Point(60, 20, 10)],
        [Point(60, -55, 3000)],
        [Point(60, 0, 300)],
        [Point(60, 20, 30, rate_m_s=4)],
        [Point(146, 20, 100)],  # the recording ends within it
        [Point(60, 20, 300), Point(71, 20, 0.6)],
        [Point(60, 20, 30), Point(60.2, -20, 2)],
    ],
    ids=str,
)
def test_a_loud_echo_leaves_no_ghost_and_hides_nothing(points):
    sonar = Sonar()
    (result,) = sonar.results(sonar.record([0], points), ping_interval_s=None)
    assert ranges_m(result) == pytest.approx([point.range_m for point in points], abs=0.2)
    assert not result.message


@pytest.mark.parametrize("kind", [{}, TONE], ids=["sweep", "tone"])
def test_a_loud_echo_shows_reversed_channels_and_not_their_sidelobes(kind):
    sonar = Sonar(**kind, sensors=16)
    samples = sonar.record([0], [Point(100, 20, 10)])
    samples[:, [3, 9]] *= -1
    (result,) = sonar.results(samples)
    assert ranges_m(result) == pytest.approx([100], abs=0.5)
    assert causes(result) == {3: "reversed", 9: "reversed"}


def test_gain_errors_and_the_seabeds_onset_give_no_more_false_echoes_than_were_set():
    errors = {"gain_scatter_db": 1, "phase_scatter_deg": 10, "faults": [Fault(share=0.15)]}
    results = [
        result for seed in range(5) for result, _ in run(16, pulse="lfm:600:900:0.05", seed=seed, **errors)
    ]
    assert np.mean([len(result.echoes) - 2 for result in results]) == pytest.approx(0.1, abs=0.1)


def test_short_echoes_that_are_nearer_than_the_array_is_long_are_found_and_printed(tmp_path):
    def click(time_s):
        return edges(time_s, 8e-7, 4e-7) * np.cos(2 * np.pi * 5e6 * time_s)

    np.save(tmp_path / "pulse.npy", click(np.arange(41) / 5e7))
    sonar = Sonar(click, str(tmp_path / "pulse.npy"), 7e-5, sensors=48, spacing_m=3e-4, rate_hz=5e7)
    (result,) = sonar.results(sonar.record([0], [Point(0.012, -12, 30), Point(0.043, 8, 50)]))
    assert ranges_m(result) == pytest.approx([0.012, 0.043], abs=1e-5)
    assert [echo.angle_deg for echo in result.echoes] == pytest.approx([-12, 8], abs=0.05)
    assert metres(result.echoes[1].range_m, result.echoes[1].range_std_m).startswith(("0.0430", "0.04299"))
    assert "taken out" not in result.message


def test_a_wide_band_puts_a_loud_echo_from_outside_the_sector_at_its_own_bearing():
    targets = [Target(range_m=80, angle_deg=50, srr_db=45)]
    ((result, _),) = run(1, STRICT, **SWEEP | {"spacing_m": 0.075}, targets=targets)
    (echo,) = result.echoes
    assert [echo.range_m, echo.angle_deg, *echo.aliases_deg] == pytest.approx([80, 50, -13.5], abs=0.1)


@pytest.mark.parametrize("interval_s", [1 / 7, 0.20002])
@pytest.mark.parametrize(("ppm", "rocks"), [(0, ROCKS), (10, ROCKS[:1]), (1000, ROCKS)])
def test_a_still_scene_has_no_movers_at_any_interval_and_under_drift(interval_s, ppm, rocks):
    sonar = Sonar(interval_s=interval_s)
    samples = sonar.record(sonar.times_s(8) * (1 + 1e-6 * ppm), rocks)
    results = sonar.results(samples, moving_only=True)
    assert [result.status for result in results] == ["learning"] * 4 + ["no_detection"] * 4


def test_no_ghost_stays_where_a_mover_was_or_a_rock_has_gone():
    sonar, mover = Sonar(), Point(80, 5, 5, rate_m_s=3)
    samples = sonar.record(sonar.times_s(10), lambda seq: [mover, *ROCKS[: 2 if seq < 6 else 1]])
    found = [ranges_m(result) for result in sonar.results(samples, moving_only=True)[4:]]
    assert found == [pytest.approx([80 + 0.6 * seq], abs=0.2) for seq in range(4, 10)]


def test_a_new_scene_or_a_gap_voids_the_seabed_and_a_later_start_does_not():
    sonar = Sonar()
    pings = sonar.pings(sonar.record(sonar.times_s(6), ROCKS), moving_only=True)
    (elsewhere,) = sonar.pings(sonar.record([0], [Point(77, 10, 9)]), moving_only=True)
    last = pings.pop()
    later = np.vstack([last.samples[101:], last.samples[:101]])
    for ping, status in [
        (replace(last, samples=later, delay_s=last.delay_s + 101 / last.sample_rate_hz), "no_detection"),
        (replace(last, after_gap=True), "learning"),
        (elsewhere, "learning"),
    ]:
        processor = Processor()
        assert [processor.process(each).status for each in [*pings, ping]][-2:] == ["no_detection", status]


def test_a_tone_gives_each_echos_rate_and_true_range_from_one_ping():
    points = [Point(120, -30, 1, 2), Point(200, 20, 3), Point(205, 20, 1, -7), Point(250, 0, 100, 12.3)]
    sonar = Sonar(**TONE)
    samples = sonar.record([0], points, 1000)
    (result,) = sonar.results(samples)
    assert [echo.range_rate_m_s for echo in result.echoes] == pytest.approx([2, 0, -7, 12.3], abs=0.1)
    for echo, point in zip(result.echoes, points, strict=True):
        assert abs(echo.range_m - point.range_m) < 4 * echo.range_std_m < 3
    (movers,) = sonar.results(samples, moving_only=True)
    assert ranges_m(movers) == pytest.approx([120, 205, 250], abs=1)


def test_a_code_tells_rates_too(tmp_path):
    chips = np.random.default_rng(0).choice([-1, 1], 31)

    def code(time_s):
        signs = chips.take((1000 * time_s).astype(int), mode="clip") * edges(time_s, 0.031, 1e-4)
        return signs * np.cos(2 * np.pi * 6000 * time_s)

    np.save(tmp_path / "code.npy", code(np.arange(744) / 24_000))
    sonar = Sonar(code, str(tmp_path / "code.npy"))
    (result,) = sonar.results(sonar.record([0], [Point(80, 20, 2, -6)]))
    assert [(e.range_m, e.range_rate_m_s) for e in result.echoes] == [pytest.approx((80, -6), abs=0.2)]


@pytest.mark.parametrize(("rate_m_s", "found"), [(0, []), (8, [8])])
def test_a_mover_is_found_under_reverberation_that_hides_a_still_target(rate_m_s, found):
    target = Target(range_m=300, angle_deg=10, srr_db=3, range_rate_m_s=rate_m_s)
    sonar = {"pulse": "cw:6000:0.05", "ping_interval_s": 1, "sensors": 16, "spacing_m": 0.125}
    for result, _ in run(3, STRICT, **sonar, targets=[target]):
        assert [echo.range_rate_m_s for echo in result.echoes] == pytest.approx(found, abs=0.5)


@pytest.mark.parametrize(("pulse", "way"), [("lfm:18000:22000:0.02", 1), ("lfm:22000:18000:0.02", -1)])
def test_a_sweeps_deviation_allows_for_what_a_rate_does_to_the_range(pulse, way):
    target = Target(range_m=100, angle_deg=-20, srr_db=35, range_rate_m_s=5)
    for result, truth in run(3, STRICT, **SWEEP | {"pulse": pulse}, targets=[target]):
        (echo,) = result.echoes
        assert echo.range_m - truth.ranges_m[0] == pytest.approx(0.5 * way, abs=0.1)
        assert echo.range_std_m == pytest.approx(0.45, abs=0.1)


@pytest.mark.parametrize("witness", [{"direct_db": 70}, {"seabed_change_db": -10}], ids=str)
def test_the_simulators_clock_errors_are_followed(witness):
    scene = {"targets": [Target(range_m=60, angle_deg=10, srr_db=25)], "clock_ppm": 500, "jitter_s": 0.002}
    results = [result for result, _ in run(4, STRICT, **SWEEP, **scene, **witness)]
    assert [ranges_m(result) for result in results] == [pytest.approx([60], abs=0.05)] * 4
    assert "by jitter or a jump" in results[-1].message


def test_the_simulator_delays_each_channel():
    ((ping, truth),) = simulate(Scenario(**SWEEP, blocks=1, delay_scatter_s=5e-6, remove_slope=True))
    ((_, plain),) = simulate(Scenario(**SWEEP, blocks=1))
    phases = np.angle(np.sum(truth.clean * plain.clean.conj(), axis=0))
    assert phases == pytest.approx(-2 * np.pi * ping.frequency_hz * truth.delays_s, abs=0.05)
    assert truth.delays_s.any()


@pytest.mark.parametrize(
    ("replica", "array", "cause"),
    [(16, {"spacing_m": 3, "all_angles": True}, "steering values"), (2**18, {}, "a replica for 512 sensors")],
)
def test_a_small_ping_that_would_be_much_work_is_refused(replica, array, cause):
    scale = {"sample_rate_hz": 400, "frequency_hz": 750, "spacing_m": 1, "sound_speed_m_s": 1500}
    with pytest.raises(LeadlineError, match=cause):
        Ping(samples=np.ones((64, 512), "c8"), replica=np.ones(replica), **scale | array)


def test_a_search_that_runs_out_of_work_keeps_the_strongest_and_says_so(monkeypatch):
    sonar = Sonar()
    samples = sonar.record([0], ROCKS)
    monkeypatch.setattr("leadline.numerics.echoes.fitting.MOST_WORK", 1)
    (result,) = sonar.results(samples)
    assert ranges_m(result) == pytest.approx([40], abs=0.05)
    assert "only the strongest echoes" in result.message
