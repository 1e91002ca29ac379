"""Each kernel's mathematics against its NumPy twin, at awkward sizes."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import steering_vectors
from leadline.numerics.channels import calibration, levels, regression
from leadline.numerics.narrowband import background, despiking, likelihood, residual, scoring, spectrum
from leadline.numerics.narrowband.robust import fit, steering, waveforms
from leadline.numerics.narrowband.waves import Wave, centre_and_width
from leadline.numerics.simd import tiles
from numerics import twins
from scenes import error, gaussian

SURE = 1e-9  # as the number of snapshots, it leaves no evidence for errors in the wavefronts


@pytest.fixture(params=[(48, 9, 1), (80, 13, 2), (208, 37, 3)], ids=str)
def scene(request, rng):
    """Waves in uneven noise, on a grid with gaps, with channel 2 left out."""
    snapshots, sensors, count = request.param
    geometry = Geometry(tuple(np.sort(rng.choice(sensors + 3, sensors, replace=False))), 2.0)
    sines, noise = np.linspace(-0.6, 0.5, count), rng.uniform(0.05, 0.1, sensors)
    a, live = twins.steering(geometry.phases, sines), np.delete(np.arange(sensors), 2)
    x = gaussian(rng, snapshots, count) @ a.T + np.sqrt(noise) * gaussian(rng, snapshots, sensors)
    x /= tiled(x).scale
    sample, own = twins.covariance(x[:, live]), np.diag(noise[live] + 0j)
    waves = fit_waves(sample, own, a[live], geometry.phases[live], SURE)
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


def spiky(scene, rng):
    return scene.x + 10 * gaussian(rng, *scene.x.shape) * (rng.random(scene.x.shape) < 0.03)


def fit_waves(sample, noise, a, phases, snapshots, least_error=0.0):
    owners = np.arange(a.shape[1])
    found = likelihood.fit_waves(
        sample, np.linalg.inv(noise), a.copy(), owners, phases, 0.0, least_error, snapshots, 1.0
    )
    return likelihood.WaveFit(*found)


def test_covariance_and_beams(scene):
    whole = despiking.covariance(lanes(scene.x), float(scene.snapshots))
    assert error(whole, twins.covariance(scene.x)) < 1e-5
    expected = twins.beam_power(scene.sample, scene.geometry.phases[scene.live], scene.geometry.scan.sines)
    assert_allclose(scene.geometry.scan.power(scene.sample, scene.live), expected)


def test_a_wide_waves_terms_give_back_the_mean_and_deviation_of_its_sines():
    geometry, sines, powers = (
        Geometry(tuple(range(64)), 2.0),
        np.array([0.29, 0.3, 0.32]),
        np.array([1, 2, 1]),
    )
    terms = steering_vectors(geometry.phases, np.full(6, 0.3), np.arange(6))
    places = np.linspace(-1, 1, 64)
    assert_allclose(terms[:, 2] / terms[:, 0], 5**0.5 * (3 * places**2 - 1) / 2)
    mixes = np.linalg.lstsq(terms, twins.steering(geometry.phases, sines))[0]
    centre, width = centre_and_width(Wave(0.3, 6), mixes * powers @ mixes.conj().T, geometry)
    assert centre == pytest.approx(np.average(sines, weights=powers), abs=1e-4)
    assert width == pytest.approx(np.cov(sines, aweights=powers, ddof=0) ** 0.5, rel=0.02)


@pytest.mark.parametrize("scatter", [0.02, 0.2])
def test_errors_in_a_wavefront_are_integrated_out(rng, scatter):
    phases, a = np.arange(7) * np.pi, twins.steering(np.arange(7) * np.pi, [0.3])
    noise = 0.1 * (0.8 ** abs(np.subtract.outer(range(7), range(7))) + 0j)
    x = gaussian(rng, 30, 1) * (a.T * (1 + scatter * gaussian(rng, 7)))
    x += gaussian(rng, 30, 7) @ np.linalg.cholesky(noise).T
    sample = twins.covariance(x)
    exact, found = (fit_waves(sample, noise, a, phases, *given) for given in [(SURE,), (30.0, 1e-3)])
    given = x, noise, a[:, 0], found.covariance[0, 0].real
    expected = twins.nats_with_errors(*given, found.wavefront_error)
    assert 30 * (found.misfit - exact.misfit) == pytest.approx(expected, rel=1e-5)
    others = [error for error in found.wavefront_error * np.array([0.7, 1.4]) if error > 1e-3]
    assert expected < min(twins.nats_with_errors(*given, error) for error in others)


def test_the_waves_likelihood_and_its_scoring_step(scene):
    def nats(sines):
        a = twins.steering(scene.geometry.phases[scene.live], sines)
        return twins.nats(scene.sample, twins.wave_model(scene.sample, scene.own, a)[1])

    assert_allclose(
        scene.waves.covariance, twins.wave_model(scene.sample, scene.own, scene.a[scene.live])[0], atol=1e-7
    )
    assert scene.waves.misfit + np.log(scene.noise[scene.live]).sum() == pytest.approx(nats(scene.sines))
    waves = fit_waves(
        scene.sample, scene.own, scene.a[scene.live], scene.geometry.phases[scene.live], scene.snapshots / 4
    )
    gain = scene.snapshots / 4 * (nats(scene.sines) - nats(scene.sines + waves.step))
    assert gain == pytest.approx(waves.step_gain, rel=0.05)


def test_what_the_waves_leave(scene):
    fit = scene.waves
    found = residual.Residual(
        *residual.residual(
            scene.sample, fit.precision, fit.basis, fit.wavefronts, fit.eigenvalues, fit.errors
        )
    )
    ours = found.inverse, found.nulling, found.nulled, found.distance
    for each, theirs in zip(ours, twins.residual(scene.sample, scene.own, scene.a[scene.live]), strict=True):
        assert error(each, theirs) < 1e-5


def test_failed_channels_are_predicted(scene):
    a, predictor = scene.a, residual.predict(scene.a, scene.live, scene.waves.filters)
    assert error(predictor, twins.predictor(scene.model, scene.live)) < 1e-6
    whole, no_background = twins.covariance(scene.x), np.empty((0, 0), complex)
    filled, _ = spectrum.fill(
        whole, scene.live, a, predictor, scene.waves.covariance, no_background, 1.0, scene.noise
    )
    assert error(filled, twins.fill(whole, scene.model, scene.live)) < 1e-6


def test_the_channels_regression_from_a_covariance_and_from_samples(scene, rng):
    x = scene.x.copy()
    x[:, 2], x[:, 5] = -x[:, 2], gaussian(rng, len(x))
    inverse = np.linalg.inv(scene.model[np.ix_(scene.live, scene.live)])
    predictor = np.ascontiguousarray(twins.predictor(scene.model, scene.live))
    others = [scene.live[scene.live != n] for n in range(scene.sensors)]
    predicted = np.transpose(
        [x[:, each] @ twins.predictor(scene.model, each)[n] for n, each in enumerate(others)]
    )
    for found in (
        regression.from_covariance(
            twins.covariance(x), scene.live, predictor, inverse, scene.noise, float(len(x))
        ),
        regression.from_samples(
            x.astype(np.complex64), predicted.astype(np.complex64), scene.live, float(len(x))
        ),
    ):
        for ours, theirs in zip(found, twins.regress(x, scene.model, scene.live), strict=False):
            assert_allclose(ours, theirs, rtol=1e-3)


def test_corrections_undo_the_gains(rng):
    gains = 1 + 0.3 * gaussian(rng, 9)
    gain_db, phase_deg = calibration._corrections(gains)
    assert_allclose(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)), 1 / gains)


def test_levels_and_freezes(scene):
    x = scene.x.copy()
    x[10:30, 1], x[5:9] = 0, x[4]
    laid_out, mask = lanes(x), tiled(x).mask
    assert_allclose(levels.measure(laid_out, mask.copy())[1:4], twins.levels_db(x), atol=2e-3)
    assert levels.mask_frozen(laid_out, mask, len(x), False)
    assert_array_equal((plain(laid_out, len(x)) == 0).all(axis=1), twins.frozen(x))


def test_the_robust_fit_and_its_waveforms(scene, rng):
    x, live, phases = spiky(scene, rng), scene.live.astype(np.uintp), scene.geometry.phases
    laid_out, mask = lanes(x), tiled(x).mask
    found = fit.RobustFit(
        *fit.fit(
            laid_out,
            mask,
            live,
            len(x),
            phases,
            scene.geometry.period,
            scene.sines + 0.002,
            np.zeros(scene.count, np.intp),
            1.0,
        )
    )
    best = twins.cauchy_sines(x[:, live], phases[live], scene.sines, found.width)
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


def test_scoring_step(scene, rng):
    bumps = background.Background(scene.geometry)
    directions, shapes = bumps._steering[scene.live], bumps._shapes
    inverse = np.linalg.inv(scene.model[np.ix_(scene.live, scene.live)])
    within = scene.waves.basis / np.sqrt(scene.waves.eigenvalues)
    powers = rng.uniform(0, 0.02, 1 + bumps.count)
    given = scene.sample, inverse, within, scene.noise[scene.live], directions, shapes, powers
    (change, gain), (expected, expected_gain) = scoring.scoring_step(*given), twins.scoring_step(*given)
    assert_allclose(change, expected, atol=1e-7)
    assert gain == pytest.approx(expected_gain, rel=1e-5)
