"""Alternating minimisation on the compiled steps: where it starts, and when it stops."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leadline.model.settings import WarmStart
from leadline.numerics.completion import kernels
from leadline.numerics.completion.hankel import lift_shape
from leadline.numerics.simd.lanes import COMPLEX, LaneArray
from leadline.numerics.simd.rows import MODULUS, Basis
from leadline.numerics.simd.tiles import Channels, Tiles, tile

UNFITTED = 1.0  # the misfit of factors that explain nothing
PASSES = 4  # of reweighting in each step; they carry on from one alternation to the next
REFIT_PASSES = 20  # for the warm start, whose reweighting begins at U = 0
# A warm fit is poor if its misfit exceeds the previous block's by more than blocks differ by chance.
POOR_RATIO, POOR_MARGIN = 1.15, 0.01


class Factors(NamedTuple):
    """H(X) = U V on tiles. The misfit is the residuals' mean size, on a scale where samples are 1."""

    U: LaneArray
    V: Basis
    misfit: float
    iterations: int = 0

    @property
    def is_finite(self) -> bool:
        """Garbage that spans a hundred decibels can overflow float32."""
        return math.isfinite(self.misfit)

    def carries_over(self, tiles: Tiles, rank: int, mode: WarmStart) -> bool:
        """Whether these factors can start the fit of another block."""
        same_size = self.V.shape == (rank, lift_shape(tiles.x.shape[1])[1])
        lifted = (lift_shape(tiles.x.shape[1])[0], len(tiles.x), rank)
        return (
            same_size
            and self.is_finite
            and (mode == "refitted" or (mode == "previous" and self.U.shape == lifted))
        )


@dataclass(frozen=True)
class Solver:
    """Algorithm 1 for one block."""

    tiles: Tiles
    live: Channels
    p: int
    max_iterations: int
    passes: int  # of reweighting in each step
    tolerance: float  # it has converged when an alternation changes the misfit by a smaller share
    may_alternate: Callable[[], bool] = lambda: True  # asked before each alternation but the first

    def solve(
        self, previous: Factors | None, start: Callable[[Factors | None], Factors]
    ) -> tuple[Factors, bool]:
        """Alternate from `start(previous)`, and from `start(None)` if that fits poorly. True if warm."""
        warm = previous and self.alternate(start(previous))
        if previous and warm and warm.misfit <= POOR_RATIO * previous.misfit + POOR_MARGIN:
            return warm, True
        cold = self.alternate(start(None))
        return (warm, True) if warm and warm.misfit < cold.misfit else (cold, False)

    def plain_start(self, rank: int, mode: WarmStart, previous: Factors | None) -> Factors:
        return self._warm_start(previous, mode) if previous else self._random_start(rank)

    def _random_start(self, rank: int) -> Factors:
        """The paper's start. It is seeded, so the same input gives the same output."""
        n1, n2 = lift_shape(self.tiles.x.shape[1])
        draws = np.random.default_rng(0).standard_normal((self.tiles.snapshots, n1 * rank)) + 0j
        U = tile(draws, np.ones(draws.shape, bool)).x.reshape(-1, n1, rank).swapaxes(0, 1).copy()
        return Factors(U, np.zeros((rank, n2), np.complex64), UNFITTED)

    def wave_start(self, waveforms: LaneArray, steering: Basis, previous: Factors | None) -> Factors:
        """U fitted to the plane waves waveforms @ steering, through the previous V or else their own."""
        V = (previous.V if previous else steering[:, : lift_shape(steering.shape[1])[1]]).copy()
        kernels.orthonormalise(np.empty((0, 0, len(V)), COMPLEX), V)
        return self._measured(kernels.project(waveforms, steering, V), V)

    def _warm_start(self, previous: Factors, mode: WarmStart) -> Factors:
        """The previous U as it is, or refitted to this block through the previous V."""
        V = previous.V.copy()
        if mode == "previous":
            return Factors(previous.U.copy(), np.zeros_like(V), UNFITTED)
        U = np.zeros((self.tiles.x.shape[1] + 1 - V.shape[1], len(self.tiles.x), len(V)), COMPLEX)
        self._fit_u(U, V, previous.misfit, self.passes, shrink=False)
        if self.p == MODULUS:
            self._fit_u(U, V, previous.misfit, REFIT_PASSES, shrink=True)
        return self._measured(U, V)

    def alternate(self, start: Factors) -> Factors:
        """Fit V and U by turns, in place."""
        x, mask, _, _ = self.tiles
        U, V, level, iterations = start
        while iterations < self.max_iterations and (not iterations or self.may_alternate()):
            kernels.fit_v(x, mask, self.live, U, V, self.p, level, self.passes)
            kernels.orthonormalise(U, V)
            self._fit_u(U, V, level, self.passes, shrink=level < UNFITTED)
            before, level = level, kernels.misfit(x, mask, self.live, U, V)
            iterations += 1
            if abs(before - level) <= self.tolerance * level:
                break
        return Factors(U, V, level, iterations)

    def _fit_u(self, U: LaneArray, V: Basis, level: float, passes: int, shrink: bool) -> None:
        """The ridge needs the components' power, so only a U that already fits this block can shrink."""
        x, mask, snapshots, _ = self.tiles
        ridge = kernels.ridge(U, snapshots, self.p, level) if shrink else np.zeros((len(V), len(V)), complex)
        kernels.fit_u(x, mask, self.live, U, V, self.p, level, passes, ridge)

    def _measured(self, U: LaneArray, V: Basis) -> Factors:
        return Factors(U, V, kernels.misfit(self.tiles.x, self.tiles.mask, self.live, U, V))
