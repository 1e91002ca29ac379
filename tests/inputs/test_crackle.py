"""Spikes on single channels are taken out of raw samples, and sound is left alone."""

import numpy as np
import pytest

from inputs.forms import joined
from leadline import Processor, blocks_of
from scenes import angles, error

RATE_HZ, LENGTH = 2000, 12_928  # one block
EVEN_M = 4.0 * np.arange(8)
SHUFFLED_M = np.array([41.0, 0, 22, 3, 36, 9, 30, 12])
TUNINGS = pytest.mark.parametrize("tuning", [{"frequency_hz": 170}, {"band_hz": (60, 180)}], ids=str)


def blocks(samples, positions_m=EVEN_M, **tuning):
    array = {"positions_m": positions_m, "sound_speed_m_s": 1500, "sample_rate_hz": RATE_HZ}
    return list(blocks_of(samples, window=256, **array, **tuning))


def arriving(sound, angle_deg, positions_m=EVEN_M):
    leads_s = positions_m * np.sin(np.radians(angle_deg)) / 1500
    phases = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(LENGTH, 1 / RATE_HZ), leads_s))
    return np.fft.irfft(np.fft.rfft(sound)[:, None] * phases, axis=0)


def crackled(rng, samples):
    spikes = 20 * samples.std() * rng.standard_normal(samples.shape)
    return samples + spikes * (rng.random(samples.shape) < 0.005)


@TUNINGS
@pytest.mark.parametrize("offset", [0, 10_000])
def test_crackle_is_taken_out(rng, tuning, offset):
    clean = rng.standard_normal((LENGTH, 8)) + offset
    found, expected = (joined(blocks(samples, **tuning)) for samples in (crackled(rng, clean), clean))
    assert error(found, expected) < 0.25  # left in, it would give 1.4


def test_crackle_is_taken_out_of_complex_samples(rng):
    clean = rng.standard_normal((LENGTH, 16)).view(complex) + 100j
    noisy = clean + 1j * (crackled(rng, clean.real) - clean.real)
    found, expected = (joined(blocks(x, frequency_hz=170, centre_frequency_hz=100)) for x in (noisy, clean))
    assert error(found, expected) < 0.25


def test_a_faint_source_is_found_beside_a_loud_one_under_crackle(rng):
    loud, faint = (np.cos(2 * np.pi * hz * np.arange(LENGTH) / RATE_HZ) for hz in (170, 171))
    sea = arriving(loud, 25) + 0.03 * arriving(faint, -30) + 0.03 * rng.standard_normal((LENGTH, 8))
    [block] = blocks(crackled(rng, sea), frequency_hz=170)
    assert angles(Processor().process(block)) == pytest.approx([-30, 25], abs=2)


@TUNINGS
@pytest.mark.parametrize("positions_m", [EVEN_M, SHUFFLED_M], ids=["even", "shuffled"])
@pytest.mark.parametrize(("angle_deg", "silent"), [(0, []), (70, []), (-40, [1, 2, 4, 5, 7])])
def test_clicks_that_cross_the_array_are_kept(rng, tuning, positions_m, angle_deg, silent):
    """Blanking is the only step that is not linear, and so the only one that could break this sum."""
    clicks = 100.0 * (np.arange(LENGTH) % 1000 == 500)
    samples = arriving(clicks, angle_deg, positions_m) + rng.standard_normal((LENGTH, 8))
    mask = 1000 * rng.uniform(-1, 1, samples.shape)  # under which nothing stands out
    samples[:, silent] = mask[:, silent] = 0
    alone, masked, only_mask = (
        joined(blocks(x, positions_m, **tuning)) for x in (samples, samples + mask, mask)
    )
    assert error(alone, masked - only_mask) < 0.05


def test_an_input_that_is_not_selected_has_no_say(rng):
    samples = crackled(rng, rng.standard_normal((LENGTH, 8)))
    with_copies = np.repeat(samples, 4, axis=1)
    found = blocks(with_copies, frequency_hz=170, channels=list(range(0, 32, 4)))
    np.testing.assert_allclose(joined(found), joined(blocks(samples, frequency_hz=170)), atol=1e-12)


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_a_non_finite_sample_beside_crackle_stays_missing(rng, value):
    samples = crackled(rng, rng.standard_normal((LENGTH, 8)))
    samples[1000, 2] = value
    spoilt = ~np.isfinite(joined(blocks(samples, frequency_hz=170)))
    assert np.argwhere(spoilt).tolist() == [[6, 2], [7, 2]]
