"""What a stream carries from block to block, and which of it a change makes void.

| When                                                  | What is forgotten                           |
|-------------------------------------------------------|---------------------------------------------|
| the number of channels changes                        | everything                                  |
| a position changes, or the wavelength jumps           | the calibration, the scene and the tracks   |
| a ping's length or pulse changes                      | the scene                                   |
| the array changes, or its ocean                       | the ocean that was learnt, and the places   |
| the recording breaks off, or a long time goes missing | the tracks                                  |
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from leadline.model.kinds import AnyBlock
from leadline.model.ping import Ping
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.probation import Health
from leadline.numerics.channels.screen import Screen
from leadline.numerics.contacts import Wavefront
from leadline.numerics.estimator import Estimator
from leadline.numerics.tracking import Interval, Tracker

if TYPE_CHECKING:
    from leadline.numerics.ocean.locator import Locator

DRIFT = 0.01  # of the wavelength, from one block to the next: a measured sound speed changes less
LONGEST_GAP = 100  # block periods, which no track can coast through


class Located(NamedTuple):
    fields: dict[str, Any]  # of the result
    remarks: list[str]
    failed: dict[int, str]  # channels that only the place shows to be wrong


class Stream:
    """The `estimator` remembers the scene."""

    def __init__(self, new_estimator: Callable[[], Estimator]) -> None:
        self._new_estimator = new_estimator
        self.estimator, self.tracker, self.clock = new_estimator(), Tracker(), Clock()
        self.screen, self.health, self.calibration = Screen(), Health(), Calibration.nominal(0)
        self._positions_m: tuple[float, ...] = ()
        self._wavelength_m = 0.0
        self._sonar: Hashable = None
        self._locator: Locator | None = None
        self._place_tracker = Tracker()

    def advance(self, block: AnyBlock) -> None:
        positions_m, wavelength_m = block.channel_positions_m, block.sound_speed_m_s / block.frequency_hz
        sonar = _sonar_of(block)
        has_jumped = not math.isclose(wavelength_m, self._wavelength_m, rel_tol=DRIFT)
        is_new_array = positions_m != self._positions_m or has_jumped
        if len(positions_m) != len(self._positions_m):
            self.screen, self.health = Screen(), Health()
        if is_new_array:
            self.calibration = Calibration.nominal(block.sensors)
        if is_new_array or sonar != self._sonar:
            self.estimator = self._new_estimator()
        interval = None if is_new_array or block.after_gap else self.clock.interval_to(block)
        if not interval:
            self.clock.restart(block)
        for tracker in (self.tracker, self._place_tracker):
            if interval:
                tracker.advance(interval)
            else:
                tracker.forget()
        if self._locator and (is_new_array or block.ocean != self._locator.chart):
            self._locator = None
        self._positions_m, self._wavelength_m, self._sonar = positions_m, wavelength_m, sonar

    def locate(self, block: AnyBlock, wavefronts: Sequence[Wavefront]) -> Located:
        """If the block has an ocean."""
        if not (block.ocean and block.depths_m and wavefronts):
            return Located({}, [], {})
        if not self._locator:
            from leadline.numerics.ocean.locator import Locator  # only now, since it slows the start

            self._locator = Locator(block.ocean, block.depths_m)
        fields, remarks = self._locator.locate(block, wavefronts, self._place_tracker)
        return Located(fields, remarks, dict.fromkeys(self._locator.reversed, "reversed"))


class Clock:
    """A stream's time. If the blocks' own times do not rise, as when none are given, their numbers count."""

    def __init__(self) -> None:
        self._seq = self._time_ns = self._blocks = 0
        self._elapsed_s = 0.0
        self.is_timed = False

    def restart(self, block: AnyBlock) -> None:
        self._seq, self._time_ns = int(block.seq), int(block.time_ns)
        self._blocks, self._elapsed_s, self.is_timed = 0, 0.0, False

    def interval_to(self, block: AnyBlock) -> Interval | None:
        """Move on to this block. None after a long gap."""
        blocks = max(int(block.seq) - self._seq, 1)
        elapsed_s = (int(block.time_ns) - self._time_ns) / 1e9
        if not self._blocks:
            self.is_timed = elapsed_s > 0
        if not self.is_timed or elapsed_s <= 0:
            elapsed_s = blocks * (self._elapsed_s / self._blocks if self._blocks else 1.0)
        usual_period_s = self._elapsed_s / self._blocks if self._blocks else elapsed_s / blocks
        if elapsed_s > LONGEST_GAP * usual_period_s:
            return None
        self._seq, self._time_ns = int(block.seq), int(block.time_ns)
        self._blocks, self._elapsed_s = self._blocks + blocks, self._elapsed_s + elapsed_s
        return Interval(elapsed_s, self._elapsed_s / self._blocks)


def _sonar_of(block: AnyBlock) -> Hashable:
    if not isinstance(block, Ping):
        return None
    return len(block.samples), block.sample_rate_hz, block.all_angles, block.replica.tobytes()
