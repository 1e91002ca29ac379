"""Raw recordings of an active sonar, computed sample by sample, and so independent of the simulator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from leadline import Processor, Settings, blocks_of


class Point(NamedTuple):
    range_m: float
    angle_deg: float
    amplitude: float  # over the noise's deviation
    rate_m_s: float = 0.0


def edges(time_s, seconds, ramp_s):
    return np.sin(np.pi / 2 * np.clip(np.minimum(time_s, seconds - time_s) / ramp_s, 0, 1)) ** 2


def sweep(time_s):
    """With the soft edges of a real one, which the stated pulse lacks."""
    return edges(time_s, 0.01, 5e-4) * np.cos(2 * np.pi * (5000 * time_s + 1e5 * time_s**2))


def tone(time_s):
    return edges(time_s, 0.05, 1e-3) * np.cos(2 * np.pi * 6000 * time_s)


@dataclass
class Sonar:
    shape: Callable = sweep
    pulse: str = "lfm:5000:7000:0.01"
    interval_s: float = 0.2
    sensors: int = 12
    spacing_m: float = 0.1
    rate_hz: float = 24_000
    speed_m_s: float = 1500
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    def times_s(self, pings, first_s=0.0):
        return first_s + self.interval_s * np.arange(pings)

    def record(self, sent_s, points, direct=0.0, projector_m=(0, 0)):
        """`points` may be a function of the ping's number. Only the direct pulse comes from `projector_m`."""
        places_m, speed = self.spacing_m * (np.arange(self.sensors) - (self.sensors - 1) / 2), self.speed_m_s
        length = round(self.interval_s * self.rate_hz)
        samples = self.rng.standard_normal((int(sent_s[-1] * self.rate_hz) + length, self.sensors))
        for seq, at_s in enumerate(sent_s):
            rows = int(at_s * self.rate_hz) + np.arange(length)
            time_s = rows[:, None] / self.rate_hz - at_s
            samples[rows] += direct * self.shape(
                time_s - np.hypot(places_m - projector_m[0], projector_m[1]) / speed
            )
            for point in points(seq) if callable(points) else points:
                range_m, angle = point.range_m + point.rate_m_s * at_s, np.radians(point.angle_deg)
                paths_m = range_m + np.hypot(range_m * np.sin(angle) - places_m, range_m * np.cos(angle))
                stretch = (speed - point.rate_m_s) / (speed + point.rate_m_s)
                samples[rows] += point.amplitude * self.shape(stretch * (time_s - paths_m / speed))
        return samples

    def pings(self, samples, **array):
        own = {"sample_rate_hz": self.rate_hz, "spacing_m": self.spacing_m, "sound_speed_m_s": self.speed_m_s}
        return list(
            blocks_of(samples, **own | {"pulse": self.pulse, "ping_interval_s": self.interval_s} | array)
        )

    def results(self, samples, **array):
        """With a threshold at which noise gives no echo."""
        processor = Processor(Settings(false_alarm_rate=1e-6))
        return [processor.process(ping) for ping in self.pings(samples, **array)]


def ranges_m(result):
    return [echo.range_m for echo in result.echoes]
