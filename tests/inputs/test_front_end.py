from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inputs.forms import ARRAY, RATE_HZ, arrival, joined
from leadline import LeadlineError
from leadline.inputs.files.interleaved import SampleFormat, decode_pieces
from leadline.inputs.front_end.blocks import make_blocks
from leadline.inputs.recording import Recording
from leadline.inputs.settings import ArraySettings
from leadline.model import config

SAMPLES = arrival()


def blocks_of(samples=SAMPLES, warnings=None, *, chunks=None, **settings):
    heard = [] if warnings is None else warnings
    recording = Recording(
        chunks=chunks or [samples],
        channels=samples.shape[1],
        is_complex=np.iscomplexobj(samples),
        length=len(samples),
        sample_rate_hz=RATE_HZ,
    )
    blocks = list(make_blocks(recording, ArraySettings(**ARRAY | settings), heard.append, lambda share: None))
    assert warnings is not None or not heard
    return blocks


@pytest.mark.parametrize("angle_deg", [-40, 0, 20])
def test_a_tone_keeps_its_amplitude_and_the_phase_convention(angle_deg):
    block = blocks_of(arrival(angle_deg, noise=0))[0]
    steering = np.exp(2j * np.pi * block.spacing_wavelengths * np.arange(8) * np.sin(np.radians(angle_deg)))
    np.testing.assert_allclose(block.samples, np.broadcast_to(3000 * steering, (100, 8)), atol=1)


@pytest.mark.parametrize(("window", "hop"), [(64, 64), (100, 7), (51, 130), (999, 333)])
def test_snapshots_are_windowed_fourier_coefficients(window, hop, rng):
    samples = rng.normal(size=(12_000, 3))
    found = joined(blocks_of(samples, window=window, hop=hop, snapshots=1))
    taper = np.hanning(window + 2)[1:-1]
    expected = []
    for first in range(0, len(samples) - window + 1, hop):
        piece = samples[first : first + window]
        carrier = np.exp(-2j * np.pi * 170 * np.arange(first, first + window) / RATE_HZ)
        expected.append(2 * taper * carrier @ (piece - np.average(piece, 0, taper)) / taper.sum())
    np.testing.assert_allclose(found, expected, atol=1e-9)


@given(st.lists(st.integers(0, SAMPLES.nbytes), max_size=30))
def test_how_the_bytes_are_cut_changes_no_bit(cuts):
    data = SAMPLES.tobytes()
    pieces = [data[start:stop] for start, stop in pairwise([0, *sorted(cuts), len(data)])]
    chunks = decode_pieces(pieces, SampleFormat.named("s16le"), 8, pytest.fail)
    np.testing.assert_array_equal(joined(blocks_of(chunks=chunks)), joined(blocks_of()))


def test_a_block_comes_out_before_the_rest_is_read():
    pieces = iter(np.split(SAMPLES, 140))
    recording = Recording(chunks=pieces, channels=8, is_complex=False, sample_rate_hz=RATE_HZ)
    next(make_blocks(recording, ArraySettings(**ARRAY, window=40, hop=40), pytest.fail, pytest.fail))
    assert len(list(pieces)) == 100


def test_a_non_finite_sample_spoils_only_the_windows_that_hold_it():
    samples = SAMPLES.astype(np.float32)
    samples[1030, 2] = np.inf
    spoilt = ~np.isfinite(joined(blocks_of(samples, window=100)))
    assert np.argwhere(spoilt).tolist() == [[19, 2], [20, 2]]


def test_blocks_are_numbered_and_timed_and_a_fair_last_one_is_kept():
    blocks = blocks_of(window=60, hop=60, start_time="2024-05-01T14:00:00+02:00")
    assert [(block.seq, len(block.samples)) for block in blocks] == [(0, 100), (1, 100), (2, 33)]
    assert [block.time_ns - 1_714_564_800 * 10**9 for block in blocks] == [0, 6 * 10**9, 12 * 10**9]


def test_a_scrap_of_a_last_block_is_left_out_with_a_warning():
    warnings = []
    assert len(blocks_of(SAMPLES[:6300], warnings, window=60, hop=60)) == 1
    assert "only 5 of 100 snapshots" in warnings[0]


def test_a_recording_shorter_than_a_block_still_gives_one():
    assert len(blocks_of(SAMPLES[:1000])[0].samples) >= 32
    assert len(blocks_of(SAMPLES[:1000], window=400)[0].samples) == 4
    with pytest.raises(LeadlineError, match="fewer samples than one window of 400"):
        blocks_of(SAMPLES[:399], window=400)


def test_the_default_window_grows_with_the_aperture():
    short, long = (len(joined(blocks_of(channels=channels))) for channels in ("0-3", "0-7"))
    assert short / long == pytest.approx(7 / 3, rel=0.02)


def test_several_frequencies_give_a_stream_each_in_one_pass():
    mixed = SAMPLES + arrival(-30, frequency_hz=112.5, seed=1)
    blocks = blocks_of(mixed, chunks=iter([mixed]), frequency_hz=[170, 112.5], stream="bow")
    assert [(block.stream, block.seq) for block in blocks] == [
        (stream, seq) for seq in (0, 1) for stream in ("bow-170Hz", "bow-112.5Hz")
    ]
    alone = blocks_of(mixed, frequency_hz=112.5)
    np.testing.assert_allclose(joined(blocks[1::2]), joined(alone), atol=0.01)


@pytest.mark.parametrize("centre_hz", [170, 150, 400])
def test_complex_baseband_keeps_a_tone_even_at_its_centre(centre_hz):
    tone = np.exp(2j * np.pi * (170 - centre_hz) * np.arange(3000)[:, None] / RATE_HZ + 1j * np.arange(8))
    found = joined(blocks_of(tone, centre_frequency_hz=centre_hz))
    np.testing.assert_allclose(found, np.broadcast_to(tone[0], found.shape), atol=1e-3)


@pytest.mark.parametrize(
    ("dtype", "offset", "settings"),
    [
        (np.int32, 8e6, {}),
        (np.float32, -8e6, {"window": 2000, "snapshots": 8}),
        (np.uint16, 2**15, {}),
        (np.complex64, 8e6 - 4e6j, {"centre_frequency_hz": 200}),
        (np.complex64, 8e6 - 4e6j, {"centre_frequency_hz": 175}),  # within the window's main lobe
        (np.complex64, 30, {"centre_frequency_hz": 169.5}),
        (np.complex128, 30j, {"centre_frequency_hz": 180, "window": 100, "hop": 100, "snapshots": 70}),
    ],
)
def test_a_dc_offset_changes_no_snapshot(dtype, offset, settings, rng):
    noise = rng.integers(-5, 6, (14_000, 8, 2)) @ [1, 1j]
    noise = noise if np.iscomplexobj(offset + dtype(0)) else noise.real
    found = joined(blocks_of((noise + offset).astype(dtype), [], **settings))
    np.testing.assert_allclose(found, joined(blocks_of(noise, [], **settings)), atol=1e-5)


def test_a_tone_near_the_centre_outlives_the_removal_of_an_offset_beside_missing_samples():
    tone = np.exp(2j * np.pi * 3 * np.arange(7500)[:, None] / RATE_HZ + 1j * np.arange(8))
    samples = tone + 1000
    samples[:300], samples[7400, 2] = 0, np.nan
    [block] = blocks_of(samples, centre_frequency_hz=167)
    assert not block.samples[:4].any()
    assert np.isnan(block.samples[-1, 2])
    np.testing.assert_allclose(block.samples[5:-2], np.broadcast_to(tone[0], (93, 8)), atol=2e-3)


def test_selection_order_gaps_and_calibration():
    plain = blocks_of(window=100)[0].samples
    wiring = {"channels": "7-5, empty, 0", "dead": [1], "gain_db": {"4": 20}, "phase_deg": [180, 0, 90]}
    block = blocks_of(window=100, **wiring)[0]
    assert block.dead == (1, 3)
    np.testing.assert_allclose(block.samples, plain[:, [7, 6, 5, 0, 0]] * [-1, 1, 1j, 0, 10], rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"window": 30}, "too short for the aperture"),
        ({"frequency_hz": 200}, "aliases above 187.5 Hz"),
        ({"sample_rate_hz": 2000}, "not the file's 1000 Hz"),
    ],
)
def test_doubtful_settings_are_warned_of(settings, warning):
    warnings = []
    assert blocks_of(SAMPLES, warnings, **settings)
    assert warning in warnings[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"frequency_hz": [170, 500]}, "500 Hz is past the Nyquist limit"),
        ({"spacing_m": None}, "add --spacing METRES,"),
        ({"spacing_m": 1e9}, "check the frequency, spacing"),
        ({"window": 5}, "--window must be at least 12"),
        ({"window": 10**12}, "too long"),
        ({"window": 4096, "hop": 1}, "--hop must be at least 4"),
        ({"channels": "0-8"}, "names input 8"),
        ({"dead": "8"}, "dead names channel 8"),
        ({"channels": "0-3", "phase_deg": {"5": 180}}, "phase_deg names channel 5"),
        ({"centre_frequency_hz": 170}, "samples are real"),
        ({"from_snapshots": True}, "samples are real"),
    ],
)
def test_impossible_settings_are_refused(settings, cause):
    with pytest.raises(LeadlineError, match=cause):
        blocks_of(**settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_table_may_come_from_a_windows_editor(encoding, tmp_path):
    text = '[array]  # Bouée\nspacing_m = 2\nchannels = [3, "empty", "2-0"]\nphase_deg = { 1 = 180 }\n'
    (tmp_path / "a.toml").write_text(text + "start_time = 2024-05-01T12:00:00Z\n", encoding, newline="\r\n")
    array = config.load(ArraySettings, "array", tmp_path / "a.toml", spacing_m=None, dead="1")
    assert (array.spacing_m, array.channels, array.dead) == (2, [3, None, 2, 1, 0], [1])
    assert array.phase_deg == {1: 180}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("spacing = 2", "unknown key 'spacing' .did you mean 'spacing_m'"),
        ("spacing_m = true", "spacing_m: should be a valid number"),
        ("spacing_m = inf", "spacing_m: should be a finite number"),
        ("channels = [0, 1, 1]", "channels: 1 is listed 2 times"),
        ("channels = [0, -1]", "'-1' is not a channel number"),
        ('channels = "0-9999"', "at most 512 positions"),
        ('dead = ["empty"]', "dead"),
        ("frequency_hz = [170, 170.0]", "170 is listed 2 times"),
        ("gain_db = { first = 3 }", "gain_db.first"),
        ('sample_format = "S24_LE"', "S24_3LE"),
        ('start_time = "01/02/2024"', "not a time such as"),
        ('stream = "a b"', "stream name"),
    ],
)
def test_a_mistake_in_the_table_is_named(line, cause, tmp_path):
    (tmp_path / "a.toml").write_text(f"[array]\n{line}\n")
    with pytest.raises(LeadlineError, match=cause):
        config.load(ArraySettings, "array", tmp_path / "a.toml")
