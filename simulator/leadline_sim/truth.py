"""What a simulated block really holds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline_sim import sea
from leadline_sim.scenario import FaultKind


@dataclass(frozen=True, eq=False)
class Truth:
    """What a block really holds.

    `angles_deg` are those of the sounding sources, in the scenario's order. `failed` maps each failed
    channel to its kind of fault. `clean` is the (snapshots, sensors) block with no noise and no fault,
    as heard through the hydrophones' complex `gains` and `delays_s`. In a band it is the raw samples.
    A source in an ocean has no one angle: its range and depth are in `places_m`.
    """

    angles_deg: tuple[float, ...]
    failed: dict[int, FaultKind]
    clean: NDArray[Any] = field(repr=False)
    gains: sea.Samples = field(default_factory=lambda: np.empty(0, complex), repr=False)
    flagged: tuple[int, ...] = ()
    ranges_m: tuple[float, ...] = ()
    delays_s: NDArray[np.float64] = field(default_factory=lambda: np.empty(0), repr=False)
    places_m: tuple[tuple[float, float], ...] = ()
