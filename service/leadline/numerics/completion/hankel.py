"""The block Hankel lift H and its inverse, as the paper writes them. The kernels never build it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def lift_shape(sensors: int) -> tuple[int, int]:
    """(n1, n2): the lift's number of block rows and of columns."""
    return sensors // 2, sensors + 1 - sensors // 2


def lift(samples: NDArray[Any]) -> NDArray[Any]:
    """(snapshots, sensors) to (n1 * snapshots, n2): row (k, m), column j is samples[m, k + j]."""
    n1, n2 = lift_shape(samples.shape[1])
    return np.vstack([samples[:, k : k + n2] for k in range(n1)])


def unlift(lifted: NDArray[Any], snapshots: int) -> NDArray[Any]:
    """Each sample as the mean of its copies on a block anti-diagonal."""
    n1, n2 = len(lifted) // snapshots, lifted.shape[1]
    sums = np.zeros((snapshots, n1 + n2 - 1), np.result_type(lifted, float))
    for k, block_row in enumerate(np.split(lifted, n1)):
        sums[:, k : k + n2] += block_row
    return sums / np.convolve(np.ones(n1), np.ones(n2))
