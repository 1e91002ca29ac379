import json
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadline import Bearing, FailedChannel, LeadlineError, Result
from leadline.messages import wire
from leadline.report.lines import readable
from support import plane_wave_block

BLOCK = plane_wave_block(sensors=4, snapshots=3, stream="a", seq=7, time_ns=1_700_000_000 * 10**9, dead=(1,))
TOPIC, HEADER, SAMPLES = wire.encode_block(BLOCK)
RESULT = Result(
    stream="a",
    seq=7,
    time_ns=8,
    sensors=4,
    frequency_hz=750.0,
    status="ok",
    bearings=(Bearing(20.5, 0.1, -3.0, 2),),
    failed=(FailedChannel(1, "flagged"),),
    rank=1,
    warm=True,
    iterations=2,
    spectrum_db=np.array([-1.234, 0.0]),
    latency_s=0.001,
)


def changed(packed, **changes):
    return msgpack.packb(msgpack.unpackb(packed) | changes)


def test_a_block_has_the_published_layout():
    assert TOPIC == b"blocks/a/"
    assert msgpack.unpackb(HEADER) == {
        "v": 1,
        "stream": "a",
        "seq": 7,
        "time_ns": 1_700_000_000 * 10**9,
        "shape": [3, 4],
        "dtype": "<c8",
        "frequency_hz": 750.0,
        "spacing_m": 1.0,
        "sound_speed_m_s": 1500.0,
        "dead": [1],
    }
    assert np.frombuffer(SAMPLES, "<f4")[3] == BLOCK.samples[0, 1].imag


@pytest.mark.parametrize("dtype", ["<c8", "<c16", ">c8", ">c16"])
@pytest.mark.parametrize("order", "CF")
def test_a_block_survives_the_wire(dtype, order):
    received = wire.decode_block(
        wire.encode_block(replace(BLOCK, samples=BLOCK.samples.astype(dtype, order)))
    )
    np.testing.assert_array_equal(received.samples, BLOCK.samples)
    assert vars(received) | {"samples": None} == vars(BLOCK) | {"samples": None}


def test_unknown_keys_whole_numbers_and_a_nil_dead_list_are_accepted():
    block = wire.decode_block([TOPIC, changed(HEADER, ship={1: "x"}, frequency_hz=750, dead=None), SAMPLES])
    assert (block.frequency_hz, block.dead) == (750, ())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"v": 2}, "header v"),
        ({"v": True}, "header v"),
        ({"seq": -1}, "header seq"),
        ({"time_ns": "noon"}, "header time_ns"),
        ({"dtype": "O"}, "header dtype"),
        ({"shape": [2**40, 2**40]}, "512 sensors"),
        ({"shape": [-3, -4]}, "512 sensors"),
        ({"shape": [3, 5]}, "120 bytes of samples, not 96"),
        ({"stream": "b"}, "is not that of stream 'b'"),
        ({"dead": [4]}, "channel 4"),
        ({"spacing_m": float("nan")}, "spacing_m"),
        ({"note": "x" * wire.MAX_HEADER_BYTES}, "over the limit"),
    ],
)
def test_a_bad_header_names_its_cause(change, cause):
    with pytest.raises(LeadlineError, match=cause):
        wire.decode_block([TOPIC, changed(HEADER, **change), SAMPLES])


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([TOPIC, HEADER], "3 frames, not 2"),
        ([TOPIC, b"\xc1", SAMPLES], "not valid MessagePack"),
        ([TOPIC, b"\x91" * 10_000, SAMPLES], "not valid MessagePack"),
        ([TOPIC, b"\xdd\xff\xff\xff\xff", SAMPLES], "not valid MessagePack"),
        ([TOPIC, b"\x91\x01", SAMPLES], "not a map"),
        ([TOPIC, b"\x80", SAMPLES], "v is missing"),
    ],
)
def test_bad_frames_name_their_cause(frames, cause):
    with pytest.raises(LeadlineError, match=cause):
        wire.decode_block(frames)


def test_a_result_survives_the_wire_and_is_the_same_map_in_json():
    frames = wire.encode_result(RESULT)
    received = wire.decode_result(frames)
    assert frames[0] == b"bearings/a/"
    assert received.spectrum_db.tolist() == [-1.23, 0.0]
    assert repr(received) == repr(RESULT)
    assert json.loads(wire.result_json(RESULT)) == msgpack.unpackb(frames[1])


@pytest.mark.parametrize("points", [0, 15, 16, 721])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_spectrum_is_packed_as_messagepack_would(rng, points, dtype):
    result = replace(RESULT, spectrum_db=rng.normal(size=points).astype(dtype))
    assert wire.encode_result(result)[1] == msgpack.packb(wire.result_map(result))


def test_a_result_from_a_later_release_is_read():
    topic, body = wire.encode_result(RESULT)
    later = changed(body, range_m=9, status="new", bearings=[vars(RESULT.bearings[0]) | {"range_m": 9}])
    assert wire.decode_result([topic, later]).bearings == RESULT.bearings


def test_levels_and_aliases_travel_and_an_older_daemon_may_omit_them():
    bearing = Bearing(20.5, 0.1, -3.0, 2, aliases_deg=(-40.0,))
    topic, body = wire.encode_result(replace(RESULT, bearings=(bearing,), level_db=np.array([0.5, -120])))
    received = wire.decode_result([topic, body])
    assert (received.bearings, received.level_db.tolist()) == ((bearing,), [0.5, -120])
    older = msgpack.unpackb(body)
    del older["level_db"], older["bearings"][0]["aliases_deg"]
    received = wire.decode_result([topic, msgpack.packb(older)])
    assert (received.bearings, received.level_db.size) == (RESULT.bearings, 0)


values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=80)
    | st.binary(max_size=20)
    | st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=8)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=5,
)


@st.composite
def damaged(draw, packed):
    """A map with one value replaced, or its bytes with a stretch replaced."""
    if draw(st.booleans()):
        return changed(packed, **{draw(st.sampled_from(list(msgpack.unpackb(packed)))): draw(values)})
    start = draw(st.integers(0, len(packed)))
    return packed[:start] + draw(st.binary(max_size=4)) + packed[start + draw(st.integers(0, 4)) :]


def decoded_or_refused(decode, frames):
    """What `decode` gives, or None if it refuses with one short printable line."""
    try:
        return decode(frames)
    except LeadlineError as error:
        complaint = str(error)
    assert complaint.isprintable()
    assert len(complaint) < 300
    return None


@settings(max_examples=400)
@given(damaged(HEADER))
def test_any_header_gives_a_sound_block_or_a_refusal(header):
    if block := decoded_or_refused(wire.decode_block, [TOPIC, header, SAMPLES]):
        assert wire.encode_block(block)[::2] == [TOPIC, SAMPLES]


@settings(max_examples=400)
@given(damaged(wire.encode_result(RESULT)[1]))
def test_any_result_can_be_printed_or_is_refused(body):
    if result := decoded_or_refused(wire.decode_result, [b"bearings/a/", body]):
        assert readable(result).isprintable()
        assert json.loads(wire.result_json(result))["seq"] == result.seq


@given(st.lists(st.binary(max_size=40), min_size=1, max_size=4))
def test_noise_is_refused(frames):
    for decode in (wire.decode_block, wire.decode_result, wire.decode_state):
        assert decoded_or_refused(decode, frames) is None


@pytest.mark.parametrize(
    "change",
    [
        {"time_ns": 1e300},
        {"time_ns": "9" * 40},
        {"seq": 1e300},
        {"spectrum_db": [1.7e308]},
        {"bearings": [{"angle_deg": float("nan"), "std_deg": 1, "power_db": 1, "track": 1}]},
    ],
)
def test_a_result_that_could_not_be_printed_is_refused(change):
    topic, body = wire.encode_result(RESULT)
    with pytest.raises(LeadlineError, match=next(iter(change))):
        wire.decode_result([topic, changed(body, **change)])


@pytest.mark.parametrize("key", ["rank", "iterations"])
def test_a_count_given_as_text_is_refused(key):
    result = Result(stream="a", seq=0, time_ns=0, sensors=4, frequency_hz=1, status="ok")
    with pytest.raises(LeadlineError, match=key):
        wire.decode_result([b"", msgpack.packb(wire.result_map(result) | {key: "9" * 400})])
