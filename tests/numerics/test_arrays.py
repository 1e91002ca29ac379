"""Any ordinary array, and what must not matter."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadline import LeadlineError, Processor, Settings
from leadline_sim import Fault, Source
from scenes import (
    QUIET,
    SEA,
    angles,
    as_block,
    causes,
    error,
    gaussian,
    is_right,
    process,
    run,
    scene,
    trials,
)

SEEDS = st.integers(0, 10_000)
FAULTS = [Fault(share=0.15), Fault(kind="reversed", share=0.05)]


@pytest.mark.parametrize("sea", [QUIET, SEA])
@pytest.mark.parametrize(
    ("sensors", "snapshots"), [(4, 100), (5, 64), (7, 33), (20, 16), (21, 4096), (129, 17), (256, 100)]
)
def test_sizes(sensors, snapshots, sea):
    for result, truth in run(2, sensors=sensors, snapshots=snapshots, sources=[-30, 25], **sea):
        assert is_right(result, truth, tolerance_deg=12 / sensors)
        assert (result.completed.shape, result.failed, result.ambiguous) == ((snapshots, sensors), (), False)


@pytest.mark.parametrize("sea", [QUIET, SEA])
@pytest.mark.parametrize(("spacing_m", "angle_deg"), [(1, 0), (1, 80), (0.8, 90), (0.8, -88), (0.2, 40)])
def test_angles_and_spacings(spacing_m, angle_deg, sea):
    result, _ = run(spacing_m=spacing_m, sources=[angle_deg], faults=[Fault(channels=(0, 1, 19))], **sea)[0]
    (bearing,) = result.bearings
    assert abs(bearing.angle_deg - angle_deg) <= 3.5 * bearing.std_deg < 8
    assert not result.ambiguous


@pytest.mark.parametrize(
    "scenario", [{"spacing_m": 1.2}, {"faults": [Fault(channels=range(1, 20, 2))]}, {"sources": [90]}]
)
def test_aliases_are_marked(scenario):
    assert run(**scenario, **SEA)[0][0].ambiguous


@pytest.mark.parametrize("angles_deg", [[10], [-30, 10, 40]])
def test_steady_noise_free_tones(angles_deg):
    tones = [Source(angle_deg=angle_deg, waveform="tone") for angle_deg in angles_deg]
    for result, truth in run(2, sources=tones, faults=[Fault(kind="stuck", channels=(3,))], **QUIET):
        assert is_right(result, truth, tolerance_deg=1e-3)
        assert causes(result) == {3: "stuck"}


@pytest.mark.parametrize("angle_deg", [0, 25])
def test_a_tone_that_never_changes(angle_deg):
    result = process(np.tile(np.exp(1j * np.pi * np.sin(np.radians(angle_deg)) * np.arange(12)), (50, 1)))
    assert (angles(result), result.failed) == ([pytest.approx(angle_deg, abs=1e-3)], ())


def test_a_short_loud_echo_is_a_signal_and_not_a_burst(rng):
    samples = gaussian(rng, 100, 20)
    samples[40:48] += 30 * np.exp(1j * np.pi * np.sin(np.radians(-12)) * np.arange(20))
    result = process(samples)
    assert angles(result) == [pytest.approx(-12, abs=0.1)]
    assert error(result.completed[40:48], samples[40:48]) < 0.1


@given(SEEDS, st.floats(-25, 25), st.floats(0, 2 * np.pi), st.sampled_from([np.complex64, np.complex128]))
def test_scale_and_common_phase_do_not_matter(seed, decades, phase, dtype):
    samples, factor = (
        scene(seed=seed, faults=FAULTS, **SEA)[0].samples.astype(complex),
        10**decades * np.exp(1j * phase),
    )
    plain, changed = process(samples), process((samples * factor).astype(dtype))
    assert angles(changed) == pytest.approx(angles(plain), abs=0.01)
    assert changed.failed == plain.failed
    assert error(changed.completed.astype(complex) / factor, plain.completed) < 0.01


@given(SEEDS)
def test_reversing_the_channels_mirrors_the_result(seed):
    samples = scene(seed=seed, faults=FAULTS, **SEA)[0].samples
    plain, mirrored = process(samples), process(samples[:, ::-1])
    assert [-angle for angle in angles(mirrored)[::-1]] == pytest.approx(angles(plain), abs=0.02)
    assert causes(mirrored) == {19 - channel: cause for channel, cause in causes(plain).items()}


def test_a_pickled_processor_carries_on_exactly_and_the_block_is_untouched():
    processor = Processor()
    processor.process(scene(seed=1, faults=FAULTS, **SEA)[0])
    block, _ = scene(seed=2, **SEA)
    before, twin = block.samples.copy(), pickle.loads(pickle.dumps(processor))
    first, second = processor.process(block), twin.process(block)
    assert (first.bearings, first.failed, first.warm) == (second.bearings, second.failed, True)
    np.testing.assert_array_equal(first.completed, second.completed)
    np.testing.assert_array_equal(block.samples, before)


def test_a_change_of_geometry_starts_afresh():
    processor = Processor()
    for geometry in ({}, {"sensors": 9}, {"sensors": 9, "spacing_m": 0.7}, {"sensors": 31, "snapshots": 40}):
        block, truth = scene(**geometry)
        result = processor.process(block)
        assert is_right(result, truth)
        assert not result.warm


SPOILS = [0, np.nan, np.inf, 1e30, 1e-30, -1, 1e6]


@settings(max_examples=300)
@given(
    SEEDS,
    st.integers(1, 24),
    st.integers(1, 40),
    st.sampled_from([1e-12, 0.01, 0.3, 0.5, 3.0, 1e12]),
    st.builds(
        Settings, sources=st.none() | st.integers(1, 16), max_sources=st.integers(1, 16), refit=st.booleans()
    ),
)
def test_no_block_raises_or_gives_a_number_that_is_not_finite(seed, sensors, snapshots, spacing, options):
    rng, processor = np.random.default_rng(seed), Processor(options)
    for _ in range(3):
        rank = rng.integers(4)
        samples = gaussian(rng, snapshots, rank) @ np.exp(
            1j * np.outer(rng.normal(size=rank), range(sensors))
        )
        samples += 10 ** rng.uniform(-8, 1) * gaussian(rng, snapshots, sensors) ** rng.choice([0, 1, 9])
        for shape in rng.choice(np.array([(1, sensors), (snapshots, 1), samples.shape]), rng.integers(3)):
            with np.errstate(all="ignore"):
                samples *= np.where(rng.random(shape) < rng.random(), rng.choice(SPOILS), 1)
        result = processor.process(as_block(samples, spacing))
        assert np.isfinite([(b.angle_deg, b.std_deg, b.power_db) for b in result.bearings]).all()
        assert np.isfinite(result.spectrum_db).all()
        assert (result.status == "ok") == bool(result.bearings) == (result.completed is not None)
        assert result.completed is None or np.isfinite(result.completed).all()


def test_wrong_bearings_from_a_few_scattered_channels_are_marked():
    results = trials(300, faults=[Fault(share=0.75)], **SEA)
    wrong = [result for result, truth in results if result.bearings and not is_right(result, truth, 3)]
    assert wrong
    assert sum(not (result.ambiguous or result.message) for result in wrong) <= len(wrong) / 4


def test_masked_samples_are_missing_and_flags_may_be_any_iterable():
    block, truth = scene(**SEA)
    samples = np.ma.masked_array(block.samples, np.tile(np.arange(20) == 4, (100, 1)))
    result = Processor().process(as_block(samples, dead=map(int, "27")))
    assert causes(result) == {2: "flagged", 4: "non_finite", 7: "flagged"}
    assert is_right(result, truth)


@pytest.mark.parametrize(
    "field", [{"dead": 3}, {"dead": None}, {"seq": None}, {"seq": -1}, {"time_ns": 1.5}, {"spacing_m": "1"}]
)
def test_a_field_of_the_wrong_kind_is_named(field):
    with pytest.raises(LeadlineError, match=next(iter(field))):
        replace(scene()[0], **field)
