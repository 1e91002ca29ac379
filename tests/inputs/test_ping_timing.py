"""When each ping was sent, and whether its pulse is the one that was stated."""

import re

import numpy as np
import pytest
import soundfile
from scipy import signal

from leadline import LeadlineError
from sonar import Point, Sonar, edges, ranges_m, sweep

ONE = [Point(60, 20, 3)]
ROCKS = [Point(40, -30, 2), Point(60, 20, 3), Point(95, 5, 2)]
OFF_SCHEDULE = {
    "drift": (2e-4 * np.arange(5), r"off by \+(990|1000) parts in a million"),
    "jitter": (np.array([0, 3.1e-3, -2.2e-3, 0.7e-3, -4e-3]), "3.1 ms late"),
    "a lost buffer": (np.array([0, 0, -0.021, -0.021, -0.021]), "21 ms early"),
}

pytestmark = pytest.mark.filterwarnings("ignore:the first ping is taken")


def said(pings):
    return " ".join(remark for ping in pings for remark in ping.remarks)


def sent_s(pings):
    return [ping.time_ns / 1e9 for ping in pings]


@pytest.mark.parametrize(("direct", "witness"), [(300, "the direct pulse"), (0, "steady echoes")])
@pytest.mark.parametrize("fault", OFF_SCHEDULE)
def test_pings_off_schedule_keep_their_ranges_and_say_so(fault, direct, witness):
    sonar, (errors_s, remark) = Sonar(), OFF_SCHEDULE[fault]
    times_s = sonar.times_s(5, 0.03) + errors_s
    results = sonar.results(sonar.record(times_s, ROCKS, direct), first_ping_s=0.03)
    assert sent_s(results) == pytest.approx(times_s, abs=0.5 / sonar.rate_hz)
    assert [ranges_m(result) for result in results] == [pytest.approx([40, 60, 95], abs=0.04)] * 5
    assert any(re.search(remark, result.message) and witness in result.message for result in results)


def test_the_ping_in_which_samples_were_lost_says_that_its_ranges_may_be_short():
    sonar = Sonar()
    pings = sonar.pings(np.delete(sonar.record(sonar.times_s(3), ONE, 300), np.s_[5500:6004], axis=0))
    assert ["15.7 m short" in said([ping]) or "15.8 m short" in said([ping]) for ping in pings] == [0, 1, 0]
    assert len({ping.samples.shape for ping in pings}) == 1


def test_a_lone_echo_times_a_jump_but_is_not_held_still():
    sonar = Sonar()
    times_s = sonar.times_s(4) + np.array([0, 0, 0, 0.021])
    pings = sonar.pings(sonar.record(times_s, [Point(60, 20, 3, rate_m_s=2)]))
    assert sent_s(pings) == pytest.approx(times_s, abs=1e-3)
    assert sent_s(pings[:3]) == pytest.approx(times_s[:3], abs=1e-9)
    assert ["taken on trust" in said([ping]) for ping in pings] == [1, 1, 1, 0]


@pytest.mark.parametrize(
    "movers", [[Point(80, 5, 9, 1.5)], [Point(r, -10, 9, 4) for r in (20, 78, 110, 128)]]
)
def test_movers_do_not_pull_the_timing(movers):
    sonar = Sonar()
    pings = sonar.pings(sonar.record(sonar.times_s(4), ROCKS + movers))
    assert sent_s(pings) == pytest.approx(sonar.times_s(4), abs=2e-5)


@pytest.mark.parametrize("timing", [{"first_ping_s": "auto"}, {}])
def test_the_pings_may_begin_at_any_time(timing):
    sonar = Sonar()
    times_s = sonar.times_s(2, 0.73456)
    pings = sonar.pings(sonar.record(times_s, [Point(60, 20, 300)], 10), **timing)
    assert sent_s(pings[-2:]) == pytest.approx(times_s, abs=0.3 / sonar.rate_hz)


def test_failed_channels_do_not_hide_the_direct_pulse():
    sonar = Sonar(sensors=16)
    samples = sonar.record([0.03], ONE, 300)
    samples[:, 7:9] = 300 * sonar.rng.standard_normal((len(samples), 2))
    samples[:, [5, 6, 9]], samples[:, 10], samples[:, 4] = 0, np.nan, -samples[:, 4]
    (result,) = sonar.results(samples)
    assert ranges_m(result) == pytest.approx([60], abs=0.04)


@pytest.mark.parametrize("points", [[Point(60, 20, 300)], [Point(60, 0, 300)], [Point(30, 10, 300), *ONE]])
def test_a_loud_echo_is_not_the_direct_pulse(points, recwarn):
    sonar = Sonar()
    samples = sonar.record(sonar.times_s(2), points)
    assert sent_s(sonar.pings(samples)) == pytest.approx([0, 0.2], abs=2e-5)
    assert not recwarn
    with pytest.raises(LeadlineError, match="seems to be an echo"):
        sonar.pings(samples, first_ping_s="auto")


def test_a_stated_time_allows_for_a_projector_that_is_off_centre():
    sonar = Sonar()
    times_s = np.array([0.03, 0.233])
    pings = sonar.pings(sonar.record(times_s, ONE, 300, projector_m=(0.3, 0.4)), first_ping_s=0.03)
    assert sent_s(pings) == pytest.approx(times_s, abs=1e-5)


@pytest.mark.parametrize(
    ("pulse", "remark"),
    [
        ("lfm:7000:5000:0.01", "the sweep runs the other way"),
        ("lfm:8000:10000:0.01", "nothing matches"),
        ("lfm:5000:7000:0.02", "nothing matches"),
        ("cw:6000:0.01", "nothing matches"),
    ],
)
@pytest.mark.parametrize("direct", [0, 30])
def test_a_wrong_pulse_is_named(pulse, remark, direct):
    sonar = Sonar()
    samples = sonar.record([0], [Point(60, 20, 20)], direct)
    assert remark in said(sonar.pings(samples, pulse=pulse, ping_interval_s=None))
    assert not said(sonar.pings(samples, ping_interval_s=None))


@pytest.mark.parametrize("centre_hz", [6000, 3000])
def test_swapped_i_and_q_are_named(centre_hz):
    sonar = Sonar()
    samples = signal.hilbert(sonar.record([0], ONE, 30), axis=0)
    samples *= np.exp(-2j * np.pi * centre_hz * np.arange(len(samples)) / sonar.rate_hz)[:, None]
    array = {"centre_frequency_hz": centre_hz, "ping_interval_s": None}
    assert "I and Q are swapped" in said(sonar.pings(samples.imag + 1j * samples.real, **array))
    assert not said(sonar.pings(samples, **array))


@pytest.mark.parametrize("hiss", [0, 1e-3])
def test_silence_is_trimmed_from_a_replica_and_still_counts_as_time(tmp_path, hiss):
    sonar = Sonar()
    played = sweep(np.arange(4800) / sonar.rate_hz - 0.02) + hiss * sonar.rng.standard_normal(4800)
    soundfile.write(tmp_path / "pulse.wav", played, round(sonar.rate_hz), "FLOAT")
    (result,) = sonar.results(sonar.record([0.02], ONE), pulse=str(tmp_path / "pulse.wav"))
    assert ranges_m(result) == pytest.approx([60], abs=0.04)


def test_the_replica_can_be_taken_from_the_direct_pulse():
    sonar = Sonar(lambda t: edges(t, 0.01, 5e-4) * np.cos(2 * np.pi * (7000 * t - 2e7 / 3 * t**3)))
    array = {"pulse": "direct:5000:7000:0.01", "first_ping_s": "auto"}
    results = sonar.results(sonar.record(sonar.times_s(2, 0.33), ONE, 100), **array)
    assert [ranges_m(result) for result in results] == [pytest.approx([60], abs=0.04)] * 2
    with pytest.raises(LeadlineError, match="no loud pulse"):
        sonar.pings(sonar.record([0], []), **array)


def test_a_channels_delay_is_undone_to_a_fraction_of_a_sample():
    sonar, delay_s = Sonar(sensors=2), 3.7e-4
    time_s = np.arange(4800)[:, None] / sonar.rate_hz - 0.05
    (ping,) = sonar.pings(sweep(time_s - [0, delay_s]), delay_s={1: delay_s})
    assert np.abs(np.diff(ping.samples)).max() < 2e-3 * np.abs(ping.samples).max()


def test_a_pulse_that_comes_by_a_cable_times_the_pings_from_the_first_sample_on():
    sonar = Sonar()
    times_s = np.array([0, 0.2002, 0.4034])
    samples = sonar.record(times_s, ONE)
    samples += 300 * sweep(np.arange(len(samples))[:, None] / sonar.rate_hz - times_s).sum(axis=1)[:, None]
    assert [ranges_m(result) for result in sonar.results(samples)] == [pytest.approx([60], abs=0.015)] * 3


def test_several_direct_pulses_in_one_ping_call_for_an_interval():
    sonar = Sonar()
    with pytest.warns(UserWarning, match="0.2 s apart.*add --ping-interval"):
        sonar.pings(sonar.record(sonar.times_s(3), ONE, 300), ping_interval_s=None)
