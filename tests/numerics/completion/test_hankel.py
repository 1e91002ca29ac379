import numpy as np
import pytest

from leadline import complete
from leadline.numerics.completion.hankel import lift, lift_shape, unlift

EXAMPLE = np.array([[1, 4, 7, 10], [2, 5, 8, 11], [3, 6, 9, 12]])
OBSERVED = np.array([[True, False, True, True]] * 3)


def test_the_papers_worked_example():
    assert lift(EXAMPLE * OBSERVED).tolist() == [
        [1, 0, 7],
        [2, 0, 8],
        [3, 0, 9],
        [0, 7, 10],
        [0, 8, 11],
        [0, 9, 12],
    ]
    assert (np.argwhere(~lift(OBSERVED)) + 1).tolist() == [[1, 2], [2, 2], [3, 2], [4, 1], [5, 1], [6, 1]]
    np.testing.assert_allclose(unlift(lift(EXAMPLE), 3), EXAMPLE)


def test_a_rank_one_block_of_the_examples_shape_gets_its_column_back():
    block = np.outer([1, 2, 3], 1.5 ** np.arange(4))
    np.testing.assert_allclose(
        complete(block * OBSERVED, OBSERVED, 1, max_iterations=50).samples, block, rtol=1e-2
    )


@pytest.mark.parametrize("sensors", [2, 5, 8, 21])
def test_the_inverse_is_the_adjoint_over_the_number_of_copies(rng, sensors):
    block = rng.standard_normal((7, 2 * sensors)).view(complex)
    n1, n2 = lift_shape(sensors)
    other = rng.standard_normal((7 * n1, 2 * n2)).view(complex)
    copies = np.bincount(lift(np.arange(sensors)[None]).ravel())
    assert np.vdot(lift(block), other) == pytest.approx(np.vdot(block, copies * unlift(other, 7)))
