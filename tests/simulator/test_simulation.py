import re
from typing import get_args

import numpy as np
import pytest

from leadline import LeadlineError
from leadline_sim import Fault, Patch, Scenario, Source, simulate
from leadline_sim.scenario import FaultKind

QUIET = {"srr_db": np.inf}


def first(**fields):
    return next(simulate(Scenario(**fields)))


def noise_of(**fields):
    block, truth = first(snapshots=4096, sensors=64, **fields)
    return block.samples - truth.clean


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def test_defaults_are_the_papers_setting():
    block, truth = first()
    assert block.samples.shape == truth.clean.shape == (100, 20)
    assert block.spacing_wavelengths == 0.5
    assert (truth.angles_deg, truth.failed, block.dead) == ((-20, 15), {}, ())


def test_a_seed_fixes_every_block():
    def samples(seed):
        scenario = Scenario(seed=seed, blocks=3, faults=[Fault(share=0.3, kind="loud")])
        return np.array([block.samples for block, _ in simulate(scenario)])

    assert np.array_equal(samples(1), samples(1))
    assert not np.array_equal(samples(1), samples(2))


def test_blocks_are_numbered_and_timed():
    blocks = [block for block, _ in simulate(Scenario(blocks=3, blocks_per_s=4), start_ns=7)]
    assert [(block.seq, block.time_ns) for block in blocks] == [(0, 7), (1, 250_000_007), (2, 500_000_007)]


def test_phase_advances_along_the_array_for_a_positive_angle():
    block, _ = first(sources=[30], spacing_m=0.5, **QUIET)
    assert block.samples[:, 1:] / block.samples[:, :-1] == pytest.approx(np.exp(0.25j * np.pi), abs=1e-5)


@pytest.mark.parametrize(("law", "nu", "fourth_moment"), [("gaussian", 1, 2), ("k", 1, 4), ("chi2", 2, 6)])
def test_reverberation_has_its_law_and_the_set_ratio_to_all_sources(law, nu, fourth_moment):
    noise = noise_of(sources=[-20, 0, Source(angle_deg=30, level_db=3.01)], law=law, nu=nu, srr_db=5)
    assert power_db(noise) == pytest.approx(6.02 - 5, abs=0.1)
    power = np.abs(noise) ** 2
    assert np.mean(power**2) / np.mean(power) ** 2 == pytest.approx(fourth_moment, rel=0.1)


def test_an_empty_sea_has_noise_relative_to_unit_power():
    assert power_db(noise_of(sources=[], snr_db=20, **QUIET)) == pytest.approx(-20, abs=0.1)


def test_a_patch_sends_its_share_from_its_direction():
    patch = Patch(centre_deg=30, spread_deg=2, share=0.6)
    noise = noise_of(sources=[], srr_db=0, law="gaussian", patches=[patch])
    beams = np.mean(np.abs(np.fft.fft(noise)) ** 2, axis=0)
    near = np.abs(np.degrees(np.arcsin(2 * np.fft.fftfreq(64))) - 30) < 8
    assert power_db(noise) == pytest.approx(0, abs=0.1)
    assert beams[near].sum() / beams.sum() == pytest.approx(0.6 + 0.4 * near.mean(), abs=0.03)


def test_bursts_hit_whole_snapshots():
    is_hit = np.abs(noise_of(burst_share=0.1, **QUIET)) > 1e-4
    assert np.array_equal(is_hit.any(axis=1), is_hit.all(axis=1))
    assert is_hit.mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(("coherent", "rank"), [(False, 2), (True, 1)])
def test_coherent_sources_share_one_waveform(coherent, rank):
    _, truth = first(sources=[Source(angle_deg=angle, coherent=coherent) for angle in (-10, 25)])
    assert np.linalg.matrix_rank(truth.clean) == rank


def test_a_tone_is_steady_across_blocks():
    scenario = Scenario(sources=[Source(angle_deg=5, waveform="tone", level_db=-20)], blocks=2)
    tone = np.concatenate([truth.clean[:, 0] for _, truth in simulate(scenario)])
    assert np.abs(tone) == pytest.approx(0.1)
    assert tone[1:] / tone[:-1] == pytest.approx(tone[1] / tone[0])


def test_sources_sweep_and_keep_their_schedule():
    sweeping = Source(angle_deg=10, to_deg=8, deg_per_block=1)
    passing = Source(angle_deg=40, start_block=1, stop_block=3)
    angles = [truth.angles_deg for _, truth in simulate(Scenario(sources=[sweeping, passing], blocks=6))]
    assert angles == [(10,), (9, 40), (8, 40), (9,), (10,), (9,)]


SIGNS = {
    "silent": lambda bad, good: not bad.any(),
    "non_finite": lambda bad, good: np.isnan(bad).all(),
    "noise_floor": lambda bad, good: abs(power_db(bad) - power_db(good) + 37) < 1,
    "stuck": lambda bad, good: bad[0] != 0 and (bad == bad[0]).all(),
    "loud": lambda bad, good: abs(power_db(bad - good) - power_db(good) - 20) < 1,
    "incoherent": lambda bad, good: abs(power_db(bad - good) - power_db(bad) - 3) < 1,
    "reversed": lambda bad, good: np.array_equal(bad, -good),
    "weak": lambda bad, good: np.allclose(bad, 0.1778 * good, rtol=1e-3),
    "clipping": lambda bad, good: 0.5 < np.mean(np.abs(bad.real) == bad.real.max()) < 0.9,
    "dropouts": lambda bad, good: (np.mean(bad == 0), np.mean(bad == good)) == (0.3, 0.7),
    "hiss": lambda bad, good: abs(power_db(bad) - power_db(good) - 10) < 1,
    "shared_noise": lambda bad, good: abs(power_db(bad - good) - power_db(good) - 30) < 1,
    "amplified": lambda bad, good: np.allclose(bad, 3.981 * good, rtol=1e-3),
    "drift": lambda bad, good: np.allclose(bad, good * np.exp(2e-4j * np.pi * np.arange(1000)), atol=1e-5),
}


def test_channels_copy_leak_and_trade_places():
    kinds = {"copy": [0], "crosstalk": [19], "swapped": [5, 9]}
    assert {*kinds, *SIGNS} == set(get_args(FaultKind))
    good = first()[0].samples
    bad = first(faults=[Fault(kind=kind, channels=channels) for kind, channels in kinds.items()])[0].samples
    assert np.array_equal(bad[:, [0, 5, 9]], good[:, [1, 9, 5]])
    assert np.allclose(bad[:, 19], good[:, 19] + 0.708 * good[:, 18], atol=0.01)


def test_ambient_noise_follows_its_table():
    block, _ = first(sources=[], snapshots=4000, sensors=40, ambient=[(30, 0), (-30, -10)], snr_db=0, **QUIET)
    beams = block.samples @ np.exp(-1j * np.pi * np.outer(np.arange(40), [-0.7, 0, 0.7]))
    assert [power_db(beam) - power_db(beams[:, 2]) for beam in beams.T] == pytest.approx(
        [-9.5, -5, 0], abs=0.7
    )
    assert power_db(block.samples) == pytest.approx(0, abs=0.2)


def test_an_array_may_be_uneven_bowed_and_of_unlike_hydrophones():
    block, truth = first(positions_m="0, 1, 4", bow_m=0.5, sources=[30], gain_scatter_db=3, **QUIET)
    paths_m = np.array([0, 0.5 + 0.375 * 0.75**0.5, 2])
    assert block.positions_m == (0, 1, 4)
    assert np.allclose(
        block.samples[0] / truth.gains / (block.samples[0, 0] / truth.gains[0]), np.exp(1j * np.pi * paths_m)
    )
    gains = first(sensors=512, gain_scatter_db=2, phase_scatter_deg=15)[1].gains
    assert (np.std(20 * np.log10(abs(gains))), np.std(np.angle(gains, deg=True))) == pytest.approx(
        (2, 15), rel=0.1
    )


@pytest.mark.parametrize("kind", SIGNS)
def test_each_kind_of_fault_spoils_its_channel_alone(kind):
    healthy, _ = first(snapshots=1000, **QUIET)
    block, truth = first(snapshots=1000, faults=[Fault(kind=kind, channels=[4])], **QUIET)
    assert (truth.failed, block.dead) == ({4: kind}, ())
    assert SIGNS[kind](block.samples[:, 4], healthy.samples[:, 4])
    assert np.array_equal(np.delete(block.samples, 4, 1), np.delete(healthy.samples, 4, 1))


def test_faults_start_heal_and_return_on_other_channels():
    fault = Fault(share=0.3, flagged=True, start_block=1, stop_block=3, every_blocks=4)
    dead = [block.dead for block, _ in simulate(Scenario(faults=[fault], blocks=8))]
    assert [len(channels) for channels in dead] == [0, 6, 6, 0, 0, 6, 6, 0]
    assert dead[1] == dead[2] != dead[5] == dead[6]


@pytest.mark.parametrize("seed", range(10))
def test_shares_fall_on_healthy_channels(seed):
    faults = [
        Fault(share=0.25, contiguous=True),
        Fault(share=0.5, kind="weak"),
        Fault(channels=[9], kind="loud"),
    ]
    _, truth = first(faults=faults, seed=seed)
    run = [channel for channel, kind in truth.failed.items() if kind == "silent"]
    assert run == list(range(run[0], run[0] + 5))
    assert len(truth.failed) == 16


def test_overrides_stand_above_the_file(tmp_path):
    path = tmp_path / "sea.toml"
    path.write_text("sensors = 8\nseed = 3\nsnr_db = inf\nsources = [5]\n[[faults]]\nchannels = [1]\n")
    expected = Scenario(sensors=12, seed=3, sources=[5], faults=[Fault(channels=[1])])
    assert Scenario.load(path, sensors=12, seed=None) == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("sensor = 8", "did you mean 'sensors'"),
        ("[[sources]]\nangle = 3", "did you mean 'sources.0.angle_deg'"),
        ("sources = [91]", "sources.0.angle_deg: should be less than or equal to 90"),
        ("srr_db = nan", "srr_db"),
        ("sensors = 100000", "1 to 512 sensors"),
        ("stream = 'a b'", "a stream name is"),
        ("[[sources]]\nangle_deg = 3\ndeg_per_block = 1", "both to_deg and deg_per_block"),
        ("[[faults]]\nkind = 'weak'", "either channels or a share"),
        ("[[faults]]\nchannels = [20]", "channel 20 is not among 0 to 19"),
        ("[[faults]]\nshare = 0.1\nstart_block = 5\nstop_block = 5", "is not after start_block"),
        ("[[faults]]\nshare = 0.1\nevery_blocks = 5", "needs a stop_block"),
        ("patches = [{centre_deg = 0}, {centre_deg = 9}]", "more than 1"),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, text, complaint):
    path = tmp_path / "sea.toml"
    path.write_text(text)
    with pytest.raises(LeadlineError, match=f"sea.toml: .*{re.escape(complaint)}"):
        Scenario.load(path)
