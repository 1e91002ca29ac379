"""Zones, times in names and chunks, and blocks that are dated only when something was recorded."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from inputs.deployments import NAMED, NOON_NS, SAMPLES, bext, gather, guano, seconds, wav
from leadline import LeadlineError
from leadline.inputs.files.name_times import check_time_format, time_in_name
from leadline.inputs.files.stretches import stretches_of
from leadline.inputs.files.times import unix_ns, zone_named
from leadline.inputs.recording import Mark, Recording
from leadline.inputs.settings import ArraySettings

# Each is noon in UTC.
ZONED = [
    ("12:00:00", "Z"),
    ("12:00:00", "z"),
    ("12:00:00", "UTC"),
    ("12:00:00", "-00:00"),
    ("22:00:00", "+10"),
    ("22:00:00", "+1000"),
    ("22:00:00", "UTC+10"),
    ("17:45:00", "+05:45"),
    ("08:30:00", "-0330"),
    ("08:00:00", "-4:00"),
    ("08:00:00", "\N{MINUS SIGN}04:00"),
]


@pytest.mark.parametrize(("clock", "zone"), ZONED)
def test_a_zone_is_spelt_alike_in_flags_names_and_chunks(tmp_path, clock, zone):
    local = f"2024-05-01T{clock}"
    assert unix_ns(local + zone) == unix_ns(f"{local},000 {zone}") == NOON_NS
    assert unix_ns(local, zone_named(zone)) == NOON_NS
    assert time_in_name(f"a_{local}{zone}_01.wav", "%Y-%m-%dT%H:%M:%S%z", pytest.fail).time_ns == NOON_NS
    blocks, said = gather(wav(tmp_path / "a.wav", after=guano(f" {local}{zone}\r")), time_zone="+03:00")
    assert (blocks[0].time_ns, said) == (NOON_NS, "")


@pytest.mark.parametrize("zone", ["+10:00", 10, "Australia/Sydney", " australia/sydney"])
@pytest.mark.parametrize(
    ("chunks", "settings"),
    [
        ({}, NAMED),
        ({}, {"start_time": "2024-05-01 22:00"}),
        ({"after": guano("2024-05-01T22:00:00")}, {}),
        ({"before": bext(b"22:00:00")}, {}),
    ],
)
def test_the_given_zone_dates_what_states_none(tmp_path, zone, chunks, settings):
    blocks, said = gather(wav(tmp_path / "20240501_220000.wav", **chunks), time_zone=zone, **settings)
    assert (blocks[0].time_ns, said) == (NOON_NS, "")


@pytest.mark.parametrize("zone", ["AEST", "+25:00", "+10:75", "10.5", "Australia", "../zone", ""])
def test_what_is_no_zone_is_refused(zone):
    with pytest.raises(LeadlineError, match="is not an offset such as"):
        zone_named(zone)


@pytest.mark.parametrize("name", ["20241027_023000.wav", "20240331_023000.wav"])
def test_a_time_that_came_twice_or_never_is_refused(tmp_path, name):
    with pytest.raises(LeadlineError, match=r"clocks of Europe/Oslo changed .* offset as --time-zone"):
        gather(wav(tmp_path / name), **NAMED, time_zone="Europe/Oslo")


@pytest.mark.parametrize(
    ("name", "form", "after_ns"),
    [
        ("671391782.1714564800.wav", "%s", 0),
        ("1714564800250.wav", "%s", 250 * 10**6),
        ("1714564800250.wav", "%s%f", 250 * 10**6),
        ("a1714564800000000007.wav", "%s", 7),
        ("1714564800.25.wav", "%s.%f", 250 * 10**6),
        ("20240501T120000Z.wav", "%Y%m%dT%H%M%S", 0),
        ("240501 10.00 PM.wav", "%y%m%d %I.%M %p", 0),
    ],
)
def test_names_that_state_utc_ignore_the_given_zone(name, form, after_ns):
    mark = time_in_name(name, check_time_format(form), pytest.fail, zone_named("+10"))
    assert mark.time_ns == NOON_NS + after_ns


def test_a_zone_in_a_name_is_never_half_read_or_passed_over_in_silence():
    with pytest.raises(LeadlineError, match="holds no time"):
        time_in_name("20240501_1730+05_30.wav", "%Y%m%d_%H%M%z", pytest.fail)
    said = []
    assert time_in_name("20240501_1200+1000.wav", "%Y%m%d_%H%M", said.append).time_ns == NOON_NS
    assert "'+1000' in its name is not taken as a zone" in said[0]


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("%y%m%d%I%M%S", "%I needs %p"),
        ("%y%m%d%H%M%p", "%p needs %I"),
        ("%Y%M%d", "%M needs %H"),
        ("%Y%d_%H", "%d needs %m"),
        ("%Y%m%d%H%M%s", "seconds are %S"),
    ],
)
def test_a_format_that_would_give_a_wrong_time_is_refused(form, cause):
    with pytest.raises(LeadlineError, match=cause):
        check_time_format(form)


@pytest.mark.parametrize(
    ("times", "start_s", "told"),
    [
        (bext(b"12:00:00", 43_244_599), 44.599, False),
        (bext(b"12:00:06", 43_200_000), 0, False),
        (bext(b"12:00:06", int.from_bytes(b" " * 8)), 6, False),
        (bext(b"", 43_200_500), 0.5, False),
        (bext(b"23:59:59", 1000), 43_201, False),
        (bext(b"00:00:01", 86_399_000), -43_201, False),
        (bext(b"12:00:00", 3_600_000), -39_600, True),
    ],
)
def test_bexts_time_reference_outranks_its_clock(tmp_path, times, start_s, told):
    blocks, said = gather(wav(tmp_path / "a.wav", before=times), time_zone="Z")
    assert seconds(blocks)[0] == start_s
    assert ("timecode" in said) == told == bool(said)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(("second", "expected_s"), [(43_260_000, [0, 1, 60, 61]), (43_200_000, [0, 1, 2, 3])])
def test_files_keep_their_stated_distance_unless_one_copied_its_time(
    tmp_path, continuous, second, expected_s
):
    for name, reference in (("1.wav", 43_200_000), ("2.wav", second)):
        wav(tmp_path / name, SAMPLES[:2000], before=bext(b"12:00:00", reference))
    assert seconds(gather(tmp_path, continuous=continuous, start_time="2024-05-01T12:00Z")[0]) == expected_s
    assert seconds(gather(tmp_path, continuous=True, time_zone="Z")[0]) == expected_s


def test_a_chunk_refines_a_name_that_it_agrees_with(tmp_path):
    path = wav(tmp_path / "20240501_1200.wav", before=bext(b"12:00:41"))
    assert seconds(gather(path, time_from_name="%Y%m%d_%H%M")[0])[0] == 41
    path = path.rename(tmp_path / "20240501_1201.wav")
    assert seconds(gather(path, time_from_name="%Y%m%d_%H%M")[0])[0] == 60


def starts_s(stated_s, length_s, precision_s):
    """The time given to the first sample of each of these files, when they are joined."""
    marks = tuple(Mark(round(n * length_s * 10), round(s * 1e9), precision_s) for n, s in enumerate(stated_s))
    length = round(len(marks) * length_s * 10)
    recording = Recording(chunks=(), channels=2, is_complex=False, length=length, marks=marks, is_dated=True)
    stretches = stretches_of(recording, ArraySettings(), 10, lambda _: None)
    homes = [next(each for each in stretches if mark.sample < each.stop) for mark in marks]
    return [home.start_ns / 1e9 + (m.sample - home.first) / 10 for m, home in zip(marks, homes, strict=True)]


@given(st.sampled_from([60, 3600]), st.integers(1, 3), st.floats(0.02, 0.95), st.integers(2, 12))
def test_a_duty_cycle_keeps_its_times_however_coarse_the_names(precision_s, period, duty, files):
    stated_s = [n * period * precision_s for n in range(files)]
    assert starts_s(stated_s, int(duty * period * precision_s), precision_s) == stated_s


@pytest.mark.parametrize("length_s", [0.2, 9.5])
def test_pauses_shorter_than_the_precision_are_seen_once_they_add_up(length_s):
    stated_s = [n * (int(length_s) + 1) for n in range(5)]
    assert starts_s(stated_s, length_s, 1) == stated_s


@given(st.floats(0, 0.99), st.integers(1, 300))
def test_names_cut_to_the_second_never_break_a_continuous_recording(first_s, tenths):
    stated_s = [int(first_s + n * tenths / 10) for n in range(12)]
    assert starts_s(stated_s, tenths / 10, 1) == pytest.approx([n * tenths / 10 for n in range(12)])
