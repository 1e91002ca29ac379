import pickle

import numpy as np
import pytest

from leadline import LeadlineError, complete
from leadline.numerics.completion import kernels, reference
from leadline.numerics.completion.hankel import lift_shape, unlift
from leadline.numerics.completion.solver import PASSES, UNFITTED, Factors, Solver
from leadline.numerics.simd.tiles import tile, untile
from leadline_sim import Fault
from scenes import QUIET, error, gaussian, scene

DEAD = [Fault(channels=(2, 5, 6, 11, 14, 19))]


def given(**scenario):
    block, truth = scene(**{"faults": DEAD, **scenario})
    return block.samples, block.samples != 0, truth.clean


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    ("snapshots", "sensors", "rank"),
    [(3, 7, 1), (17, 13, 2), (100, 20, 3), (33, 23, 4), (47, 31, 5), (16, 36, 6), (65, 39, 7), (29, 45, 8)],
)
def test_the_kernels_follow_the_reference(rng, snapshots, sensors, rank, p):
    samples, _, _ = given(
        snapshots=snapshots,
        sensors=sensors,
        sources=np.linspace(-50, 50, rank).tolist(),
        faults=[],
        snr_db=20,
    )
    observed = rng.random(samples.shape) > 0.1
    observed[:, 3] = False
    tiles, (n1, n2) = tile(samples, observed), lift_shape(sensors)
    U = gaussian(rng, n1, snapshots, rank)

    tiled_rows = [tile(rows, np.ones(rows.shape, bool)) for rows in U]
    U = np.vstack([rows / tiled.scale for rows, tiled in zip(U, tiled_rows, strict=True)])
    start = Factors(np.array([tiled.x for tiled in tiled_rows]), np.zeros((rank, n2), np.complex64), UNFITTED)
    live = np.flatnonzero(observed.any(axis=0)).astype(np.uintp)
    fit = Solver(tiles, live, p, max_iterations=4, passes=PASSES, tolerance=0).alternate(start)

    expected = reference.complete(samples / tiles.scale, observed, U, p, fit.iterations, PASSES)
    assert error(untile(kernels.unlift(fit.U, fit.V), snapshots, 1.0, expected.dtype), expected) < 2e-3


def test_l1_sheds_the_reverberation_that_l2_keeps():
    samples, observed, clean = given()
    assert error(complete(samples, observed, 2).samples, clean) < 0.02
    assert 0.1 < error(complete(samples, observed, 2, p=2).samples, clean) < 0.25


def test_any_pattern_may_be_missing_and_what_is_missing_is_never_read(rng):
    samples, _, clean = given(faults=[])
    observed = rng.random(samples.shape) > 0.2
    observed[:, 7] = False
    fit = complete(np.where(observed, samples, np.nan), observed, 2)
    assert error(fit.samples, clean) < 0.05
    np.testing.assert_array_equal(
        fit.samples, complete(np.where(observed, samples, 1e9), observed, 2).samples
    )


def test_the_factors_make_the_samples():
    fit = complete(*given()[:2], 2)
    assert (fit.U.shape, fit.V.shape) == ((1000, 2), (2, 11))
    assert error(unlift(fit.U @ fit.V, 100), fit.samples) < 1e-5
    np.testing.assert_allclose(fit.V @ fit.V.conj().T, np.eye(2), atol=1e-5)


def test_it_stops_when_it_has_converged():
    samples, observed, _ = given()
    assert 2 < complete(samples, observed, 2, max_iterations=100).iterations < 20


def test_the_warm_starts_after_one_iteration():
    previous = pickle.loads(pickle.dumps(complete(*given(seed=1)[:2], 2)))
    samples, observed, clean = given(seed=2)
    fits = {
        mode: complete(samples, observed, 2, max_iterations=1, start=previous, warm_start=mode)
        for mode in ("random", "refitted")
    }
    assert [fit.warm for fit in fits.values()] == [False, True]
    assert error(fits["refitted"].samples, clean) < 0.02 < 0.1 < error(fits["random"].samples, clean)


def test_the_previous_u_as_it_is_converges_too():
    samples, observed, clean = given(seed=2)
    fit = complete(samples, observed, 2, start=complete(*given(seed=1)[:2], 2), warm_start="previous")
    assert fit.warm
    assert error(fit.samples, clean) < 0.02


def test_a_start_that_fits_poorly_falls_back_to_cold():
    observed, steady = np.ones((32, 11), bool), np.ones((32, 11))
    start, alternating = complete(steady, observed, 1), steady * (-1) ** np.arange(11)
    fit = complete(alternating, observed, 1, max_iterations=1, start=start, p=2)
    assert not fit.warm
    assert error(fit.samples, alternating) < 1e-3


def test_a_start_of_another_shape_is_ignored():
    samples, observed, _ = given()
    fit = complete(samples, observed, 2, start=complete(*given(sensors=24)[:2], 2))
    assert not fit.warm
    np.testing.assert_array_equal(fit.samples, complete(samples, observed, 2).samples)


@pytest.mark.parametrize("sea", [QUIET, {"snr_db": 20}])
@pytest.mark.parametrize("rank", [3, 6, 10])
def test_a_rank_too_high_does_not_blow_up(rank, sea):
    samples, observed, clean = given(**sea)
    assert error(complete(samples, observed, rank).samples, clean) < 0.8


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_scale_does_not_matter(scale):
    samples, observed, _ = given()
    scaled = complete(samples * np.float32(scale), observed, 2).samples.astype(complex) / scale
    assert error(scaled, complete(samples, observed, 2).samples) < 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rank": 0}, "rank 1 to 10"),
        ({"rank": 11}, "rank 1 to 10"),
        ({"p": 3}, "p is 1 or 2"),
        ({"max_iterations": 0}, "at least 1"),
        ({"warm_start": "hot"}, "one of random, previous, refitted"),
        ({"samples": np.ones(20)}, "snapshots, 2 or more sensors"),
        ({"observed": np.ones((20, 100), bool)}, "observed must be bool"),
        ({"observed": np.zeros((100, 20), bool)}, "no sample"),
    ],
)
def test_bad_arguments_are_named(change, message):
    samples, observed, _ = given()
    with pytest.raises(LeadlineError, match=message):
        complete(**{"samples": samples, "observed": observed, "rank": 2, **change})
