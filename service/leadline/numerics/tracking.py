"""Track ids, by a constant-velocity Kalman filter each. Positions are in beamwidths, time in blocks."""

import math
from dataclasses import dataclass

MISSED_BLOCKS = 10  # in a row are the most that a track survives
LONGEST_GAP = 100  # blocks
HIDDEN_BLOCKS = 200  # is the longest that a track may hide in another's arrival as they cross
CONFIRMED_HITS = 3  # a younger track knows too little of its speed to coast through a crossing
FIRST_SPEED_STD = 0.2
# The change of speed in one block: a little for any source, and more for a fast one.
LEAST_ACCELERATION, ACCELERATION_PER_SPEED = 1e-4, 0.02
GATE_STDS, GATE = 4.0, 0.5  # an arrival further off than both together is another source
WIDEST_GATE = 2.0
LEAST_STD = 2e-3  # no source moves as smoothly as a noise-free bearing would suggest
LEVEL_STD_DB, LEVEL_SMOOTHING = 2.0, 0.2
# Bearings this close pull on each other or merge. Their tracks then hold course, and heed them little.
CROWDED, CROWDED_STD, CROWDED_ACCELERATION = 0.4, 0.2, 0.1


@dataclass(slots=True)
class _Track:
    id: int
    position: float
    position_variance: float
    level_db: float
    speed: float = 0.0
    speed_variance: float = FIRST_SPEED_STD**2
    covariance: float = 0.0
    hits: int = 1
    missed: int = 0
    hidden: int = 0
    is_crowded: bool = False

    @property
    def patience(self) -> int:
        """The blocks in a row that it may miss. Clutter never earns many."""
        return min(self.hits, MISSED_BLOCKS)

    def predict(self, blocks: int) -> None:
        acceleration = LEAST_ACCELERATION + ACCELERATION_PER_SPEED * abs(self.speed)
        drift = (acceleration * (CROWDED_ACCELERATION if self.is_crowded else 1)) ** 2 * blocks
        self.position += self.speed * blocks
        self.position_variance += blocks * (2 * self.covariance + blocks * (self.speed_variance + drift / 3))
        self.covariance += blocks * (self.speed_variance + drift / 2)
        self.speed_variance += drift
        self.missed += 1

    def cost(self, position: float, std: float, level_db: float) -> float:
        """Minus the log likelihood under heavy tails, since sources manoeuvre; infinite outside the gate."""
        variance = self.position_variance + self._variance(std)
        distance = abs(position - self.position)
        if distance > min(
            GATE + GATE_STDS * math.sqrt(self.position_variance + std**2), WIDEST_GATE + 2 * std
        ):
            return math.inf
        squares = distance**2 / variance + ((level_db - self.level_db) / LEVEL_STD_DB) ** 2
        return math.log(variance) / 2 + 3 * math.log1p(squares / 4)

    def update(self, position: float, std: float, level_db: float) -> None:
        surprise, variance = position - self.position, self._variance(std)
        if (excess := surprise**2 - GATE_STDS**2 * (self.position_variance + variance)) > 0:  # a manoeuvre
            self.position_variance += excess
            self.covariance += excess / 8
            self.speed_variance += excess / 16
        total = self.position_variance + variance
        self.position += self.position_variance / total * surprise
        self.speed += self.covariance / total * surprise
        self.speed_variance -= self.covariance**2 / total
        self.covariance *= variance / total
        self.position_variance *= variance / total
        if not self.is_crowded:
            self.level_db += LEVEL_SMOOTHING * (level_db - self.level_db)
        self.hits, self.missed, self.hidden = self.hits + 1, 0, 0

    def _variance(self, std: float) -> float:
        return std**2 + (CROWDED_STD if self.is_crowded else LEAST_STD) ** 2


class Tracker:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._next_id = 0

    def forget(self) -> None:
        """End every track. Their ids are never given again."""
        self._tracks = []

    def advance(self, blocks: int) -> None:
        """Move on by this many blocks. Those that never came, as under overload, are not misses."""
        if blocks > LONGEST_GAP:
            self.forget()
        self._tracks = [track for track in self._tracks if track.missed <= track.patience]
        for track in self._tracks:
            track.predict(blocks)
        current = [track for track in self._tracks if track.hits >= CONFIRMED_HITS and track.missed <= 3]
        for track in current:
            track.is_crowded = sum([abs(other.position - track.position) < CROWDED for other in current]) > 1

    def identify(self, arrivals: list[tuple[float, float, float]]) -> list[int]:
        """The track of each of this block's arrivals, given as (position, its deviation, level in dB)."""
        pairs = [
            (track.hits < CONFIRMED_HITS, track.cost(*arrival), i, j)
            for i, arrival in enumerate(arrivals)
            for j, track in enumerate(self._tracks)
        ]
        owners: dict[int, _Track] = {}
        free = dict(enumerate(self._tracks))
        for _, cost, i, j in sorted(pairs):
            if cost < math.inf and i not in owners and j in free:
                owners[i] = free.pop(j)

        for i, (position, std, level_db) in enumerate(arrivals):
            if i not in owners:
                owners[i] = _Track(self._next_id, position, std**2 + LEAST_STD**2, level_db)
                self._tracks.append(owners[i])
                self._next_id += 1
            elif hidden := [track for track in free.values() if _hides_in(track, position)]:
                # The arrival is a blend of them all, and would bend any track that followed it.
                for track in (owners[i], *hidden):
                    track.missed, track.hidden = 0, track.hidden + 1
            else:
                owners[i].update(position, std, level_db)
        return [owners[i].id for i in range(len(arrivals))]


def _hides_in(track: _Track, position: float) -> bool:
    return track.is_crowded and track.hidden < HIDDEN_BLOCKS and abs(track.position - position) < CROWDED
