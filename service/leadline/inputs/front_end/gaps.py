"""Raw samples that are not sound: a frozen recorder, or a gap that was filled with a constant."""

import numpy as np
from numpy.typing import NDArray

from leadline.inputs.recording import Chunk

# Sound can repeat a value when it is faint, slow or clipped, but not for this many samples in all. On all
# channels at once, a short run is enough.
CONSTANT_SAMPLES = 256
SHORTEST_RUN = 8


class GapFinder:
    """Follows a stream in pieces. A run is found from the piece in which it grows long enough."""

    def __init__(self) -> None:
        self._earlier: Chunk | None = None

    def add(self, samples: Chunk) -> NDArray[np.bool_] | None:
        joined = samples if self._earlier is None else np.concatenate([self._earlier, samples])
        self._earlier, found = joined[-CONSTANT_SAMPLES:], constant_runs(joined)
        return None if found is None else found[-len(samples) :]


def constant_runs(samples: Chunk) -> NDArray[np.bool_] | None:
    """Which of (samples, channels) lie in a run of one value, or None if none does."""
    found = None
    together = max(SHORTEST_RUN, CONSTANT_SAMPLES // samples.shape[1])
    for run, is_common in ((together, True), (CONSTANT_SAMPLES, False)):
        # Any such run holds two of these probes, so most samples are never looked at.
        probes = samples[:: run // 2]
        repeats = probes[1:] == probes[:-1]
        if not (repeats.all(axis=1) if is_common else repeats).any():
            continue
        changes = samples[1:] != samples[:-1]
        changes = changes.any(axis=1, keepdims=True) if is_common else changes
        found = np.zeros(samples.shape, bool) if found is None else found
        for column in np.flatnonzero([True] if is_common else repeats.any(axis=0)):
            edges = np.r_[0, 1 + np.flatnonzero(changes[:, column]), len(samples)]
            for k in np.flatnonzero(np.diff(edges) >= run):
                found[edges[k] : edges[k + 1], slice(None) if is_common else column] = True
    return found if found is not None and found.any() else None
