"""What is the same for long: noise that all channels share, and a seabed that a still sonar sees again."""

from collections import deque

import numpy as np
from scipy import ndimage

from leadline.numerics.array.steering import Indices
from leadline.numerics.single import Array, power

COMMON_CELLS = 200  # over which common noise is taken as steady
COMMON = 3.0  # times what the channels' own noise would give their mean
MEMORY_PINGS, LEARNING_PINGS = 8, 4  # after fewer, a mover's earlier places would still be echoes
BLOCK_CELLS = 256  # of range, in which one mix of the earlier pings serves
RIDGE = 1e-3


def common_shares(z: Array, live: Indices) -> Array:
    """By cell, the share of the live channels' mean to take out, to leave it as loud as other beams."""
    mean = z[live].mean(axis=0)
    others = power(z[live] - mean).mean(axis=0) / len(live)
    excess = np.exp(
        ndimage.uniform_filter1d(np.log((power(mean) + 1e-30) / (others + 1e-30)), COMMON_CELLS)
        + np.euler_gamma
    )
    return np.where(excess > COMMON, 1 - excess**-0.5, 0).astype(np.float32)


class Seabed:
    """The low-rank part of successive pings: in each stretch of range, the best mix of the last few."""

    def __init__(self) -> None:
        self._earlier: deque[Array] = deque(maxlen=MEMORY_PINGS)
        self._lives: list[set[int]] = []
        self._live: set[int] = set()  # in all of them

    @property
    def pings_to_learn(self) -> int:
        return max(LEARNING_PINGS - len(self._earlier), 0)

    def without(self, z: Array, live: Indices) -> tuple[Array, Indices]:
        """What has changed, on the channels that the earlier pings had too."""
        if 2 * len(self._live.intersection(live.tolist())) <= len(live):
            self._earlier.clear()
        if not self._earlier:
            return z, live
        shared, changed = np.intersect1d(live, list(self._live)), z.copy()
        for cells in (slice(first, first + BLOCK_CELLS) for first in range(0, z.shape[1], BLOCK_CELLS)):
            earlier = np.array([ping[:, cells] for ping in self._earlier])
            basis = earlier[:, shared].reshape(len(earlier), -1)
            gram = (basis.conj() @ basis.T).astype(complex)
            gram += (RIDGE * gram.trace().real / len(gram) + 1e-30) * np.eye(len(gram))
            changed[:, cells] -= np.tensordot(
                np.linalg.solve(gram, basis.conj() @ z[shared, cells].ravel()), earlier, 1
            )
        return changed, shared

    def learn(self, z: Array, live: Indices) -> None:
        """`z` is a ping without its movers."""
        self._earlier.append(z)
        self._lives = [*self._lives, set(live.tolist())][-len(self._earlier) :]
        self._live = set.intersection(*self._lives)
