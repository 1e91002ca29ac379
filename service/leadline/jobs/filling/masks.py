"""Masks over one channel's samples, and their runs."""

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.steering import Indices

Mask = NDArray[np.bool_]


def runs_of(mask: Mask) -> tuple[Indices, Indices]:
    """Where each run of True starts and stops."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def mask_of(starts: Indices, stops: Indices, length: int) -> Mask:
    edges = np.bincount(starts, minlength=length + 1) - np.bincount(stops, minlength=length + 1)
    return np.asarray(edges.cumsum()[:length] > 0)


def long_runs(mask: Mask, shortest: int) -> Mask:
    starts, stops = runs_of(mask)
    is_long = stops - starts >= shortest
    return mask_of(starts[is_long], stops[is_long], len(mask))


def bridged(mask: Mask, gap: int) -> Mask:
    """With the gaps between its runs closed, if they are no longer than this."""
    starts, stops = runs_of(mask)
    is_short = starts[1:] - stops[:-1] <= gap
    return mask | mask_of(stops[:-1][is_short], starts[1:][is_short], len(mask))


def runs_with(seeds: Mask, mask: Mask) -> Mask:
    """The runs of `mask` that hold any of the `seeds`."""
    starts, stops = runs_of(mask)
    counts = np.r_[0, seeds.cumsum()]
    is_seeded = counts[stops] > counts[starts]
    return mask_of(starts[is_seeded], stops[is_seeded], len(mask))
