"""`complete`: Algorithm 1 for a caller who knows the observed entries and the rank."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leadline.model.errors import LeadlineError, quote
from leadline.model.settings import WarmStart
from leadline.numerics.completion import kernels
from leadline.numerics.completion.hankel import lift_shape
from leadline.numerics.completion.solver import PASSES, Factors, Solver
from leadline.numerics.simd.rows import MODULUS
from leadline.numerics.simd.tiles import Samples, amplified, tile, untile


@dataclass(frozen=True, eq=False)
class Fit:
    """A completed block: `samples` is the inverse lift of U @ V, and `warm` says whether `start` was used."""

    samples: Samples = field(repr=False)
    iterations: int
    warm: bool
    _factors: Factors = field(repr=False)
    _scale: float = field(repr=False)

    @cached_property
    def U(self) -> Samples:
        """(n1 * snapshots, rank), with n1 = sensors // 2."""
        snapshots, dtype = len(self.samples), self.samples.dtype
        return np.vstack([untile(rows, snapshots, self._scale, dtype) for rows in self._factors.U])

    @property
    def V(self) -> Samples:
        """(rank, n2), with n2 = sensors + 1 - n1 and orthonormal rows."""
        return self._factors.V.copy()


def complete(
    samples: ArrayLike,
    observed: ArrayLike,
    rank: int,
    p: int = 1,
    max_iterations: int = 10,
    start: Fit | None = None,
    *,
    warm_start: WarmStart = "refitted",
    tolerance: float = 1e-3,
) -> Fit:
    """Complete (snapshots, sensors) `samples` by a rank-`rank` fit to their Hankel lift in the lp norm.

    `observed` is true where a sample is good; non-finite samples count as missing too. It stops when
    an alternation changes the misfit by less than the share `tolerance`. With `start`, the previous
    block's fit, it starts as `warm_start` says, and again from cold if that fits poorly.
    """
    is_masked, samples, observed = np.ma.getmask(samples), np.asarray(samples), np.asarray(observed)
    _check(samples, observed, rank, p, max_iterations, warm_start)
    samples = samples.astype(np.result_type(samples, np.complex64), copy=False)
    tiles = amplified(tile(samples, np.ascontiguousarray(observed & ~is_masked)), 1.0)
    live = np.flatnonzero(tiles.mask["re"].any(axis=(0, 2))).astype(np.uintp)
    if not len(live):
        raise LeadlineError("no sample is both observed and finite")
    solver = Solver(tiles, live, int(p), max_iterations, PASSES if p == MODULUS else 1, tolerance)
    previous = start._factors if start and start._factors.carries_over(tiles, rank, warm_start) else None
    factors, warm = solver.solve(previous, partial(solver.plain_start, rank, warm_start))
    if not factors.is_finite:
        raise LeadlineError("the samples span too wide a range to be fitted in single precision")
    completed = untile(kernels.unlift(factors.U, factors.V), len(samples), tiles.scale, samples.dtype)
    return Fit(completed, factors.iterations, warm, factors, tiles.scale)


def _check(
    samples: NDArray[Any], observed: NDArray[Any], rank: int, p: int, iterations: int, mode: str
) -> None:
    if samples.ndim != 2 or samples.dtype.kind not in "iufc" or not len(samples) or samples.shape[1] < 2:
        raise LeadlineError(f"samples must be numbers, (snapshots, 2 or more sensors), not {samples.shape}")
    if observed.dtype != bool or observed.shape != samples.shape:
        raise LeadlineError(f"observed must be bool {samples.shape}, not {observed.dtype} {observed.shape}")
    n1, n2 = lift_shape(samples.shape[1])
    most = min(n2 - 1, n1 * len(samples))
    if not isinstance(rank, int | np.integer) or not 1 <= rank <= most:
        raise LeadlineError(f"a block of {samples.shape} can carry rank 1 to {most}, not {quote(rank)}")
    if p not in (1, 2):
        raise LeadlineError(f"p is 1 or 2, not {quote(p)}")
    if not isinstance(iterations, int | np.integer) or iterations < 1:
        raise LeadlineError(f"max_iterations is at least 1, not {quote(iterations)}")
    if mode not in get_args(WarmStart):
        raise LeadlineError(f"warm_start is one of {', '.join(get_args(WarmStart))}, not {quote(mode)}")
