"""Broadband sound, from raw samples to contacts."""

from itertools import islice

import numpy as np
import pytest
import scipy.io
import scipy.signal
import soundfile

from leadline import Band, LeadlineError, Processor, Settings, blocks_of
from leadline.messages import wire
from leadline.numerics.band.aperture import Aperture
from leadline_sim import Fault, Scenario, Source, simulate
from leadline_sim.simulation import raw_blocks
from scenes import QUIET, angles, causes, gaussian, is_right, run

BAND = {"band_hz": (100, 1500), "spacing_m": 2, "sensors": 16, "snapshots": 40, "snr_db": 0, **QUIET}
ARRAY = {"band_hz": (100, 1500), "spacing_m": 2, "sound_speed_m_s": 1500, "sample_rate_hz": 4000}


def last(blocks=1, **scenario):
    return run(blocks, **BAND | scenario)[-1]


def raw(**scenario):
    return next(raw_blocks(Scenario(**BAND | scenario)))[0]


def process(samples, **array):
    return Processor().process(next(blocks_of(samples, **ARRAY | array)))


@pytest.mark.parametrize(
    "positions_m", [(0, 2, 4, 10, 6, 16), (0, 1.3, 4.1, 5, 9.77)], ids=["grid", "no grid"]
)
def test_the_beams_are_plain_delay_and_sum(rng, positions_m):
    aperture, live = Aperture(positions_m, 1500.0, (100.0, 70.0, 20)), np.array([0, 1, 3, 4])
    rows = gaussian(rng, 20, 3, 4).astype(np.complex64)
    steering = np.exp(
        1j * np.einsum("f,n,g->fng", aperture.wavenumbers, aperture.top.places_m[live], aperture.sines)
    )
    expected = np.sum(abs(rows @ steering.conj()) ** 2, axis=1)
    assert abs(aperture.beams(rows, live, aperture.sines) - expected).max() < 0.03 * expected.max()


@pytest.mark.parametrize(
    "scene",
    [
        {"snr_db": -15},
        {"snr_db": 40},
        {"sources": [Source(angle_deg=50, level_db=30), -10], "snr_db": 25},
        {"sources": [-55, -30, -8, 12, 33, 60]},
        {"ambient": "wind", "snr_db": -8},
        {"ambient": "shipping", "sources": []},
        {"sources": []},
        {"srr_db": -15},
        {"gain_scatter_db": 2, "phase_scatter_deg": 20, "remove_slope": True, "snr_db": 20},
        {"positions_m": [0, 1.1, 3.7, 4.6, 8.2, 9.9, 14.3, 15, 19.4], "spacing_m": 1, "sensors": 9},
        {"snapshots": 3, "window": 2048},
    ],
    ids=str,
)
def test_each_ship_is_one_contact_with_one_track(scene):
    results = run(3, **BAND | scene)
    for result, truth in results:
        assert is_right(result, truth, 0.7)
        assert (result.failed, result.ambiguous) == ((), False)
    assert len({b.track for result, _ in results for b in result.bearings}) == len(truth.angles_deg)


@pytest.mark.slow
def test_the_deviations_are_honest():
    results = run(60, **BAND | {"snr_db": -8})
    scores = [
        (b.angle_deg - a) / b.std_deg
        for r, t in results
        for b, a in zip(r.bearings, t.angles_deg, strict=True)
    ]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_the_deviations_allow_for_the_slope_of_unknown_phase_errors(rng):
    samples, scores = raw(snr_db=10, sources=[20]), []
    for _ in range(16):
        phases = np.radians(10) * rng.standard_normal(16)
        (bearing,) = process(np.real(scipy.signal.hilbert(samples, axis=0) * np.exp(1j * phases))).bearings
        scores.append((bearing.angle_deg - 20) / bearing.std_deg)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_contact_says_where_it_sounds_and_the_band_resolves_its_aliases():
    sources = [
        Source(angle_deg=-40, band_hz=(800, 1500)),
        Source(angle_deg=20, waveform="tone", lines_hz=[263], level_db=-15),
    ]
    result, truth = last(sources=sources)
    assert is_right(result, truth)
    assert not result.ambiguous
    high, line = result.bearings
    assert (*high.band_hz, *line.band_hz) == pytest.approx((800, 1500, 263, 263), abs=30)
    assert 100 + 1400 * (np.argmax(line.spectrum_db) + 0.5) / len(line.spectrum_db) == pytest.approx(
        263, abs=25
    )


def test_a_lone_line_above_the_aliasing_limit_is_ambiguous():
    result, _ = last(sources=[Source(angle_deg=10, waveform="tone", lines_hz=[900])], snr_db=-10)
    assert (angles(result), result.ambiguous) == ([pytest.approx(10, abs=0.3)], True)


def test_a_loud_line_outside_the_band_is_no_contact():
    assert not last(sources=[Source(angle_deg=30, waveform="tone", lines_hz=[75])], snr_db=50)[0].bearings


def test_channels_are_judged_on_all_bins_and_on_the_raw_samples(rng):
    kinds = {"silent": 0, "reversed": 3, "incoherent": 5, "clipping": 8, "stuck": 10, "non_finite": 14}
    samples = raw(
        faults=[Fault(kind=kind, channels=[n]) for kind, n in kinds.items()], sensors=20, snapshots=60
    )
    samples[:, 12] = np.sin(2 * np.pi * 50 / 4000 * np.arange(len(samples)))
    samples[:, 17] += 50 * (rng.random(len(samples)) < 0.01)
    result = process(samples)
    assert causes(result) == {n: kind for kind, n in kinds.items()} | {12: "hum"}
    assert result.message == "crackle was taken out of channel 17"
    assert angles(result) == pytest.approx([-20, 15], abs=0.2)


def test_a_gap_is_missing_data_and_the_scale_does_not_matter():
    samples = raw()
    samples[3000:4000] = 7
    result = process(samples)
    assert "snapshots are missing" in result.message
    assert angles(result) == pytest.approx([-20, 15], abs=0.2)
    assert angles(process(samples * 1e-12)) == pytest.approx(angles(result), abs=1e-3)


def test_the_count_can_be_set_or_capped():
    block, _ = next(simulate(Scenario(**BAND, sources=[-30, 10, Source(angle_deg=40, level_db=-6)])))
    capped = Processor(Settings(max_sources=2)).process(block)
    assert angles(capped) == pytest.approx([-30, 10], abs=0.2)
    assert "max_sources" in capped.message
    assert len(Processor(Settings(sources=4)).process(block).bearings) == 4


@pytest.mark.parametrize("values", [0, np.nan, 1, 1e30])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 40, 2), (30, 1, 5), (9, 9, 9)])
def test_any_legal_block_gets_a_result_that_can_be_sent(shape, values):
    block = Band(
        samples=np.full(shape, values, np.complex64),
        first_hz=100,
        step_hz=10,
        spacing_m=1,
        sound_speed_m_s=1500,
    )
    result = Processor().process(wire.decode_block(wire.encode_block(block)))
    assert wire.decode_result(wire.encode_result(result)).status == result.status


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        ({"band_hz": "100:2500"}, "past the Nyquist limit"),
        ({"band_hz": "900:100"}, "from a lower frequency to a higher"),
        ({"band_hz": "1,5:100"}, "is not LOW:HIGH"),
        ({"band_hz": (102, 103), "window": 512}, "holds no bin"),
        ({"window": 32768}, "over the limit of 4096"),
        ({"window": 8192, "snapshots": 100}, "at most 4194304 values"),
        ({"frequency_hz": 170}, "not both"),
    ],
)
def test_a_bad_band_is_named(array, cause):
    with pytest.raises(LeadlineError, match=cause):
        process(np.ones((100, 16)), **array)


def test_blocks_are_the_windows_transforms_whatever_the_hop():
    samples = raw(sensors=4)
    for hop in (100, 256, 700):
        block = next(islice(blocks_of(samples, **ARRAY, window=512, hop=hop, snapshots=5), 1, 2))
        expected = (
            np.fft.rfft(samples[7 * hop :][:512].T * np.sin(np.pi * np.arange(512) / 512) ** 2)[:, 13:193]
            / 128
        )
        np.testing.assert_allclose(block.samples[2], expected.T, atol=1e-3)


def test_delfts_five_main_sources_and_dead_channels_are_found(real_data):
    result = process(
        scipy.io.loadmat(real_data / "delft/hydrophonedata_AE4463P.mat")["y1"].T, sample_rate_hz=6000
    )
    loudest = sorted(result.bearings, key=lambda bearing: -bearing.power_db)[:5]
    assert sorted(b.angle_deg for b in loudest) == pytest.approx([-30.4, 24.4, 37.8, 49.8, 65.2], abs=0.7)
    assert causes(result) == dict.fromkeys([10, 14, 112], "silent")


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True, reason="a known miss: over this band it is split in two, at 60 and 66 degrees"
)
def test_delfts_strongest_source_is_not_lost_to_a_weaker_one_beside_it(real_data):
    samples = scipy.io.loadmat(real_data / "delft/hydrophonedata_AE4463P.mat")["y1"].T
    [block] = blocks_of(samples, band_hz=(12, 1500), sample_rate_hz=6000, spacing_m=2, sound_speed_m_s=1500)
    loudest = max(Processor().process(block).bearings, key=lambda bearing: bearing.power_db)
    assert loudest.angle_deg == pytest.approx(65.2, abs=0.7)


@pytest.fixture
def two_talkers(real_data):
    samples = soundfile.read(real_data / "speech/REC_y_SNR_25dB.wav")[0]
    return process(
        samples,
        sample_rate_hz=16_000,
        spacing_m=0.08,
        sound_speed_m_s=340,
        band_hz=(300, 7500),
        snapshots=500,
        window=512,
    )


def test_two_talkers_in_a_room_are_the_loudest_contacts(two_talkers):
    loudest = sorted(two_talkers.bearings, key=lambda bearing: -bearing.power_db)[:2]
    assert sorted(bearing.angle_deg for bearing in loudest) == pytest.approx([-45, 0], abs=3)


@pytest.mark.xfail(strict=True, reason="a known miss: a third contact, 12 dB under the loudest")
def test_two_talkers_in_a_room_are_the_only_contacts(two_talkers):
    assert angles(two_talkers) == pytest.approx([-45, 0], abs=3)
