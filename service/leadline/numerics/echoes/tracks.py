"""Track ids and range rates for echoes. Each track keeps a steady range rate, and takes the nearest echo."""

from dataclasses import dataclass

import numpy as np

from leadline.numerics.array.geometry import Reals

FASTEST_M_S = 15.0  # of a track that has no range rate yet
ACCELERATION_M_S2 = 2.0
MISSED_PINGS = 3
SMOOTHING = 0.4  # the least share of a new range rate that is believed


@dataclass
class _Track:
    id: int
    time_s: float
    range_m: float
    sine: float
    rate_m_s: float | None = None
    hits: int = 1
    missed: int = 0


class EchoTracker:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._next_id = 0

    def forget(self) -> None:
        """End every track. Their ids are never given again."""
        self._tracks = []

    def identify(
        self, time_s: float, ranges_m: Reals, sines: Reals, resolution_m: float, beamwidth: float
    ) -> list[tuple[int, float | None]]:
        """Each echo's track, and its range rate if that track has been seen before."""
        tracks = [track for track in self._tracks if track.missed < MISSED_PINGS and track.time_s < time_s]
        pairs = []
        for j, track in enumerate(tracks):
            track.missed, elapsed_s = track.missed + 1, time_s - track.time_s
            reach_m = FASTEST_M_S * elapsed_s if track.rate_m_s is None else ACCELERATION_M_S2 * elapsed_s**2
            along = (ranges_m - track.range_m - (track.rate_m_s or 0) * elapsed_s) / (
                2 * resolution_m + reach_m
            )
            across = (sines - track.sine) / (
                beamwidth / 2 + FASTEST_M_S * elapsed_s / max(track.range_m, resolution_m)
            )
            distances = np.hypot(along, across)
            pairs += [(track.hits < 2, distances[i], int(i), j) for i in np.flatnonzero(distances < 1)]

        owners: dict[int, _Track] = {}
        for _, _, i, j in sorted(pairs):
            if i not in owners and (track := tracks[j]).missed:
                measured = float(ranges_m[i] - track.range_m) / (time_s - track.time_s)
                share = max(1 / track.hits, SMOOTHING)
                track.rate_m_s = (1 - share) * (track.rate_m_s or 0) + share * measured
                track.time_s, track.range_m, track.sine = time_s, float(ranges_m[i]), float(sines[i])
                owners[i], track.hits, track.missed = track, track.hits + 1, 0
        for i in sorted(set(range(len(sines))) - owners.keys()):
            owners[i], self._next_id = (
                _Track(self._next_id, time_s, float(ranges_m[i]), float(sines[i])),
                self._next_id + 1,
            )
            tracks.append(owners[i])
        self._tracks = tracks
        return [(owners[i].id, owners[i].rate_m_s) for i in range(len(sines))]
