"""Each kernel against its NumPy twin, at awkward sizes."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.channels import calibration, levels
from leadline.numerics.channels import regression as gains
from leadline.numerics.channels import verdict as check
from leadline.numerics.narrowband import background, likelihood, observation, scoring, spectrum, taming
from leadline.numerics.narrowband.robust import fit, steering, waveforms
from leadline.numerics.simd import tiles
from leadline.numerics.simd.lanes import COMPLEX
from numerics import twins
from scenes import error, gaussian


@pytest.fixture(params=[(48, 9, 1), (80, 13, 2), (208, 37, 3)], ids=str)
def sea(request, rng):
    """Waves in uneven noise, on a grid with gaps, with channel 2 left out."""
    snapshots, sensors, count = request.param
    geometry = Geometry(np.sort(rng.choice(sensors + 3, sensors, replace=False)) / 2.0)
    sines, noise = np.linspace(-0.6, 0.5, count), rng.uniform(0.05, 0.1, sensors)
    a, live = twins.steering(geometry.phases, sines), np.delete(np.arange(sensors), 2)
    x = gaussian(rng, snapshots, count) @ a.T + np.sqrt(noise) * gaussian(rng, snapshots, sensors)
    x /= tiled(x).scale
    sample, own = twins.covariance(x[:, live]), np.diag(noise[live] + 0j)
    waves = likelihood.Waves(
        *likelihood.fit_waves(sample, np.linalg.inv(own), geometry.phases[live], sines, 0.0, 1e9, 1.0)
    )
    model = a @ waves.covariance @ a.conj().T + np.diag(noise)
    return SimpleNamespace(**locals())


def tiled(x):
    return tiles.tile(x, np.ones(x.shape, bool))


def lanes(x):
    laid_out = tiled(x)
    return tiles.scale_channels(
        laid_out.x, np.full(x.shape[1], laid_out.scale + 0j), np.arange(x.shape[1]), False
    )


def plain(x, snapshots):
    return tiles.untile(x, snapshots, 1.0, np.dtype(complex))


def spiky(sea, rng):
    return sea.x + 10 * gaussian(rng, *sea.x.shape) * (rng.random(sea.x.shape) < 0.03)


def regression(sea, x):
    inverse = np.linalg.inv(sea.model[np.ix_(sea.live, sea.live)])
    predictor = np.ascontiguousarray(twins.predictor(sea.model, sea.live))
    return gains.Regression(*gains.regress(twins.covariance(x), sea.live, predictor, inverse, float(len(x))))


def test_covariance_loading_and_beams(sea):
    whole = taming.covariance(lanes(sea.x), float(sea.snapshots))
    assert error(whole, twins.covariance(sea.x)) < 1e-5
    loaded = observation.load(twins.covariance(sea.x), sea.live, sea.noise[sea.live])
    for ours, theirs in zip(loaded, twins.load(sea.sample, sea.noise[sea.live]), strict=True):
        assert_allclose(ours, theirs)
    expected = twins.beam_power(sea.sample, sea.geometry.phases[sea.live], sea.geometry.scan_sines)
    assert_allclose(sea.geometry.scan.power(sea.sample, sea.live), expected)


def test_the_waves_likelihood_and_its_scoring_step(sea):
    def nats(sines):
        a = twins.steering(sea.geometry.phases[sea.live], sines)
        return twins.nats(sea.sample, twins.wave_model(sea.sample, sea.own, a)[1])

    assert_allclose(
        sea.waves.covariance, twins.wave_model(sea.sample, sea.own, sea.a[sea.live])[0], atol=1e-7
    )
    assert sea.waves.misfit + np.log(sea.noise[sea.live]).sum() == pytest.approx(nats(sea.sines))
    assert nats(sea.sines) - nats(sea.sines + sea.waves.step) == pytest.approx(
        sea.waves.step_gain / 1e9, rel=0.05
    )


def test_what_the_waves_leave(sea, rng):
    found = likelihood.residual(sea.sample, sea.waves.precision, sea.waves.basis, sea.waves.eigenvalues)
    for ours, theirs in zip(found, twins.residual(sea.sample, sea.own, sea.a[sea.live]), strict=True):
        assert error(ours, theirs) < 1e-5
    beams = (*rng.uniform(0.5, 2, (2, 51)), *rng.uniform(0, 0.9, (2, 51)), rng.random((3, 51)))
    assert_allclose(likelihood.strongest_beam(*beams), twins.strongest_beam(*beams))


def test_failed_channels_are_predicted(sea):
    a, predictor = likelihood.predict(sea.geometry.phases, sea.sines, sea.live, sea.waves.filters)
    assert error(predictor, twins.predictor(sea.model, sea.live)) < 1e-6
    whole, no_background = twins.covariance(sea.x), np.empty((0, 0), complex)
    filled, _ = spectrum.fill(
        whole, sea.live, a, predictor, sea.waves.covariance, no_background, 1.0, sea.noise
    )
    assert error(filled, twins.fill(whole, sea.model, sea.live)) < 1e-6


def test_the_channels_regression_and_grades(sea, rng):
    x = sea.x.copy()
    x[:, 2], x[:, 5] = -x[:, 2], gaussian(rng, len(x))
    found, ones = regression(sea, x), np.ones(sea.sensors)
    for ours, theirs in zip(found, twins.regress(x, sea.model, sea.live), strict=False):
        assert_allclose(ours, theirs, rtol=1e-6)
    grades, _ = check.grade(*found[:5], ones + 0j, ones, sea.live)
    assert_array_equal(grades, twins.grade(*found[:5], sea.live))
    assert grades[2] & check.REVERSED
    expected = twins.scatter(found.gains[sea.live], found.predicted[sea.live], found.residuals[sea.live])
    assert_allclose(
        gains.scatter(found.gains, ones + 0j, found.predicted, found.residuals, sea.live), expected, rtol=1e-6
    )


@pytest.mark.parametrize("scatter", [0, 0.2])
def test_the_calibrations_updates(sea, rng, scatter):
    live, old = sea.live, 1 + 0.1 * gaussian(rng, sea.sensors)
    found = regression(sea, sea.x * (1 + scatter * gaussian(rng, sea.sensors)))
    variances = rng.uniform(0, 1e-3, sea.sensors)
    given = (old, variances, found.gains, found.variances, sea.geometry.phases)
    learnt = calibration.update_gains(old, variances, old, *given[2:4], live, given[4], 1.0)
    for ours, theirs in zip(learnt, twins.update_gains(*(each[live] for each in given)), strict=True):
        assert_allclose(ours[live], theirs, rtol=1e-6)
    gain_db, phase_deg = calibration.corrections(old)
    assert_allclose(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)), 1 / old)

    noise, shares = rng.uniform(0.5, 2, sea.sensors), rng.random(len(live))
    ours = calibration.update_noise(noise, noise, found.noise_ratios, live, shares, 100.0)
    assert_allclose(ours[live], twins.update_noise(noise[live], found.noise_ratios[live], shares, 100))


def test_levels_freezes_and_drop_outs(sea):
    x = sea.x.copy()
    x[10:30, 1], x[5:9] = 0, x[4]
    laid_out, mask = lanes(x), tiled(x).mask
    assert_allclose(levels.measure(laid_out, mask.copy())[1:4], twins.levels_db(x), atol=2e-3)
    assert levels.mask_frozen(laid_out, mask, len(x), False)
    assert_array_equal((plain(laid_out, len(x)) == 0).all(axis=1), twins.frozen(x))
    found = levels.dropout_channels(lanes(x), tiled(x).mask, lanes(x - 0.99 * sea.x))
    assert_array_equal(found, twins.dropout_channels(x, 0.99 * sea.x))
    assert found[1]


@pytest.mark.parametrize("spikes", [0, 10])
def test_taming(sea, rng, spikes):
    x = gaussian(rng, *sea.x.shape) * (1 + spikes * (rng.random(sea.x.shape) < 0.05))
    x[:, 3] *= 3
    x[7] *= 5
    laid_out, mask = lanes(x), tiled(x).mask
    no_waves = np.empty((len(mask), 0), COMPLEX), np.empty((0, sea.sensors), np.complex64), laid_out
    live = np.arange(sea.sensors, dtype=np.uintp)
    tamed = taming.Tamed(
        *taming.tame(laid_out, mask, live, *no_waves, sea.geometry.scan.steering, taming.SPIKY)
    )
    covariance, weighted_share = twins.tame(x)
    assert error(tamed.covariance, covariance) < 0.01
    assert tamed.weighted_share == pytest.approx(weighted_share, rel=0.01)
    assert tamed.is_spiky == bool(spikes)


def test_the_robust_fit_and_its_waveforms(sea, rng):
    x, live, phases = spiky(sea, rng), sea.live.astype(np.uintp), sea.geometry.phases
    laid_out, mask = lanes(x), tiled(x).mask
    found = fit.RobustFit(
        *fit.fit(laid_out, mask, live, len(x), phases, sea.geometry.period, sea.sines + 0.002, 1.0)
    )
    best = twins.cauchy_sines(x[:, live], phases[live], sea.sines, found.width)
    assert (abs(found.sines - best) < found.stds).all()

    a, fitted = found.steering.T.astype(complex), plain(found.waveforms, len(x))
    shrunk = waveforms.shrink(
        laid_out, mask, live, found.waveforms, found.steering, found.width, found.covariance, found.noises
    )
    noises = found.noises["re"].T.ravel()[: len(x)]
    assert (
        error(
            plain(shrunk, len(x)),
            twins.shrink(x[:, live], a[live], fitted, found.width, found.covariance, noises),
        )
        < 1e-3
    )
    assert error(plain(steering.synthesise(found.waveforms, found.steering), len(x)), fitted @ a.T) < 1e-5
    filters = np.ascontiguousarray(found.steering[:, live])
    assert (
        error(plain(steering.filtered(laid_out, live, filters), len(x)), x[:, live] @ a[live].conj()) < 1e-5
    )


def test_waves_are_parted_also_across_the_period():
    assert_allclose(steering.part(np.array([0.3, 0.32, 0.99, -0.99]), 0.1, 2.0), [0.26, 0.36, 0.95, -0.95])


def test_scoring_step(sea, rng):
    bumps = background.Background(sea.geometry, len(sea.live))
    directions, shapes = bumps._steering[sea.live], bumps._shapes
    inverse = np.linalg.inv(sea.model[np.ix_(sea.live, sea.live)])
    within = sea.waves.basis / np.sqrt(sea.waves.eigenvalues)
    powers = rng.uniform(0, 0.02, 1 + bumps.count)
    given = sea.sample, inverse, within, sea.noise[sea.live], directions, shapes, powers
    (change, gain), (expected, expected_gain) = scoring.scoring_step(*given), twins.scoring_step(*given)
    assert_allclose(change, expected, atol=1e-7)
    assert gain == pytest.approx(expected_gain, rel=1e-5)
