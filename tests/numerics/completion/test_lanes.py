import numba
import numpy as np

from leadline.numerics.simd.hermitian import factor, solve
from leadline.numerics.simd.lanes import COMPLEX, LANES, conj, exp2, largest, log2, power, splat, sqrt, total
from leadline.numerics.simd.tiles import tile, untile
from scenes import gaussian


def packed(values):
    lanes = np.empty(values.shape[:-1], COMPLEX)
    lanes["re"], lanes["im"] = values.real, values.imag
    return lanes


def unpacked(lanes):
    return lanes["re"] + 1j * lanes["im"]


def test_each_lane_is_a_number_of_its_own(rng):
    @numba.njit
    def work(z, out):
        size = power(z[1])
        out[0] = (z[0] * conj(z[1]) - 2j) / sqrt(size) + max(size, splat(1.0)) * (size < splat(2.0))
        out[1] = log2(size) + exp2(size) * 1j
        return total(z[0]), largest(size)

    z, out = gaussian(rng, 2, LANES), np.empty(2, COMPLEX)
    sums = work(packed(z), out)
    size = abs(z[1]) ** 2
    expected = (z[0] * z[1].conj() - 2j) / abs(z[1]) + np.maximum(size, 1) * (size < 2)
    np.testing.assert_allclose(unpacked(out)[0], expected, rtol=1e-4)
    np.testing.assert_allclose(out[1]["re"], np.log2(size), atol=2e-3)
    np.testing.assert_allclose(out[1]["im"], 2**size, rtol=0.07)
    np.testing.assert_allclose(sums, (z[0].sum(), size.max()), rtol=1e-4)


def test_sixteen_systems_are_solved_at_once(rng):
    @numba.njit
    def work(matrix, vector):
        factor(matrix)
        solve(matrix, vector)

    roots, vectors = gaussian(rng, LANES, 5, 20), gaussian(rng, LANES, 5)
    matrices, solved = roots @ roots.conj().swapaxes(1, 2), packed(vectors.T)
    work(packed(matrices.transpose(1, 2, 0)), solved)
    np.testing.assert_allclose(
        unpacked(solved).T, np.linalg.solve(matrices, vectors[..., None])[..., 0], rtol=2e-3
    )


def test_tiles_keep_the_samples_and_mask_what_is_not_finite(rng):
    samples = gaussian(rng, 37, 5)
    samples[3, 1], samples[36, 4] = np.nan, np.inf
    tiles = tile(samples, np.ones(samples.shape, bool))
    assert tiles.mask["re"].sum() == samples.size - 2
    kept = np.where(np.isfinite(samples), samples, 0)
    np.testing.assert_allclose(untile(tiles.x, 37, tiles.scale, samples.dtype), kept, rtol=1e-6)
