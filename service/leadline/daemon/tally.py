"""What the workers count. Plain numbers, which cost next to nothing and which other threads only read."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field

REJECTIONS = ("malformed", "oversized", "too_much_work", "too_many_streams", "error")
LATENCY_BOUNDS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
ITERATION_BOUNDS = (1, 2, 3, 5, 10, 20, 50, 100)


class Histogram:
    def __init__(self, bounds: tuple[float, ...]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.total += value


@dataclass
class StreamTally:
    last_seq: int = 0
    last_block_s: float = 0.0  # on the monotonic clock
    spent_s: float = 0.0  # on its last block
    processed: int = 0
    dropped: int = 0
    channels: int = 0
    failed_channels: int = 0
    bearings: int = 0
    echoes: int = 0
    locations: int = 0
    match: float = 0.0  # of its strongest source's place
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0


@dataclass
class Tally:
    """Totals since the start, which outlive the streams that they came from."""

    received: int = 0
    processed: int = 0
    dropped: int = 0
    rejected: dict[str, int] = field(default_factory=lambda: dict.fromkeys(REJECTIONS, 0))
    gaps: int = 0
    missed: int = 0
    restarts: int = 0
    resets: int = 0
    bearings: int = 0
    echoes: int = 0
    locations: int = 0
    statuses: Counter[str] = field(default_factory=lambda: Counter(ok=0, no_detection=0))
    starts: dict[str, int] = field(default_factory=lambda: {"warm": 0, "cold": 0})
    repairs: Counter[str] = field(default_factory=lambda: Counter(completion=0, plane_waves=0))
    repaired_unsent: int = 0
    busy_s: float = 0.0
    last_block_s: float | None = None
    latency_s: Histogram = field(default_factory=lambda: Histogram(LATENCY_BOUNDS_S))
    iterations: Histogram = field(default_factory=lambda: Histogram(ITERATION_BOUNDS))
    streams: dict[str, StreamTally] = field(default_factory=dict)

    def outcomes(self) -> dict[str, int]:
        """The four counts that balance when no block is waiting."""
        return {
            "received": self.received,
            "processed": self.processed,
            "rejected": sum(self.rejected.values()),
            "dropped": self.dropped,
        }
