"""One table of faults, drifts and aliases, over all three kinds of block."""

from dataclasses import replace

import numpy as np
import pytest

from leadline import Processor
from leadline_sim import Fault, Scenario, Source, Target, simulate
from scenes import causes

HALF_WAVE_M = {"one frequency": 1.0, "band": 0.5, "ping": 0.0375}
KINDS = pytest.mark.parametrize("kind", HALF_WAVE_M)


def blocks_of(kind, angles_deg=(-20, 35), spacings=1, blocks=3, **scene):
    """With each one's truth. The band is a narrow one where aliases are wanted."""
    scene |= {"sensors": 16, "spacing_m": spacings * HALF_WAVE_M[kind], "blocks": blocks}
    if kind == "ping":
        targets = [Target(range_m=40 + 25 * n, angle_deg=a, srr_db=35) for n, a in enumerate(angles_deg)]
        return list(simulate(Scenario(pulse="lfm:18000:22000:0.02", targets=targets, **scene)))
    if kind == "band":
        scene["band_hz"] = (500, 1500) if spacings == 1 else (1485, 1515)
    else:
        scene["frequency_hz"] = 750
    sources = [Source(angle_deg=angle_deg) for angle_deg in angles_deg]
    return list(simulate(Scenario(sources=sources, srr_db=np.inf, snr_db=15, **scene)))


def results_of(blocks):
    processor = Processor()
    return [processor.process(block) for block in blocks]


def contacts(result):
    """A ping may have a faint false echo too."""
    loud = [contact for contact in result.echoes or result.bearings if contact.snr_db > 15]
    return sorted(loud, key=lambda contact: contact.angle_deg)


def angles(result):
    return [contact.angle_deg for contact in contacts(result)]


@KINDS
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("silent", "silent"),
        ("non_finite", "non_finite"),
        ("noise_floor", "silent"),
        ("loud", "loud"),
        ("incoherent", "incoherent"),
        ("reversed", "reversed"),
        ("weak", "weak"),
        ("copy", "crosstalk"),
    ],
)
def test_a_fault_has_one_name(kind, fault, cause):
    blocks = blocks_of(kind, faults=[Fault(kind=fault, channels=(5,))], blocks=2)
    for result in results_of(block for block, _ in blocks):
        assert causes(result) == {5: cause}
        assert angles(result) == pytest.approx([-20, 35], abs=0.3)


@KINDS
def test_a_healed_channel_returns_after_its_probation(kind):
    blocks = blocks_of(kind, faults=[Fault(kind="reversed", channels=(5,), stop_block=1)], blocks=5)
    assert [bool(result.failed) for result in results_of(block for block, _ in blocks)] == [1, 1, 1, 1, 0]


@KINDS
def test_gains_are_learnt_and_their_common_slope_widens_the_deviations(kind):
    blocks = blocks_of(kind, gain_scatter_db=1, phase_scatter_deg=10, seed=3)
    result = results_of(block for block, _ in blocks)[-1]
    gains, n = blocks[-1][1].gains, np.arange(16)
    left = np.log(gains * 10 ** (result.gain_db / 20) * np.exp(1j * np.radians(result.phase_deg)))
    assert np.std(left - np.polyval(np.polyfit(n, left, 1), n)) < 0.3 * np.std(np.log(gains))
    slope_std_deg = np.degrees(np.radians(10) / (np.pi * n.std() * 4))
    assert angles(result) == pytest.approx([-20, 35], abs=1)
    assert all(0.6 < contact.std_deg / slope_std_deg < 3 for contact in contacts(result))


@KINDS
def test_a_drift_in_sound_speed_voids_nothing_and_a_jump_ends_the_tracks(kind):
    blocks = blocks_of(kind, faults=[Fault(kind="reversed", channels=(5,), stop_block=2)], blocks=4)
    speeds_m_s = 1500, 1500.3, 1500.6, 1560
    results = results_of(replace(b, sound_speed_m_s=c) for (b, _), c in zip(blocks, speeds_m_s, strict=True))
    tracks = [{contact.track for contact in contacts(result)} for result in results]
    assert len(tracks[0]) == len(tracks[3]) == 2
    assert tracks[0] == tracks[1] == tracks[2]
    assert not tracks[0] & tracks[3]
    assert [causes(result) for result in results] == [{5: "reversed"}] * 4


@KINDS
def test_a_break_in_the_recording_ends_the_tracks(kind):
    blocks = [replace(block, after_gap=block.seq == 1) for block, _ in blocks_of(kind, blocks=2)]
    before, after = ({contact.track for contact in contacts(result)} for result in results_of(blocks))
    assert len(before) == len(after) == 2
    assert not before & after


@KINDS
def test_an_alias_is_marked(kind):
    ((block, _),) = blocks_of(kind, angles_deg=(50,), spacings=2, blocks=1)
    result = Processor().process(replace(block, all_angles=False) if kind == "ping" else block)
    loudest = max(contacts(result), key=lambda contact: contact.snr_db)
    assert result.ambiguous
    assert result.message
    assert sorted([loudest.angle_deg, *loudest.aliases_deg]) == pytest.approx([-13.5, 50], abs=1)


@KINDS
def test_half_a_wavelength_has_no_alias(kind):
    ((block, _),) = blocks_of(kind, blocks=1)
    result = Processor().process(replace(block, sound_speed_m_s=1499.0))
    assert not result.ambiguous
    assert not any(contact.aliases_deg for contact in contacts(result))
