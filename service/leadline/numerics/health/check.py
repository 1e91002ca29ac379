"""The channel check: does each channel hear what the others say that it should?"""

from dataclasses import dataclass, field
from itertools import groupby
from statistics import median_high

from leadline.numerics.bearings.waves.fit import Waves
from leadline.numerics.health import gains
from leadline.numerics.health.gains import DROPS_OUT, FAILED_GAIN, IN_NULL, LOW, SOUND, SOUND_GAIN, Gain
from leadline.numerics.health.screen import Screening
from leadline.numerics.simd.tiles import Channels, Tiles

OUTSTANDING = 8.0  # times the error power of the median channel
ABRUPT = 5.0  # times the error power of the next good channel. A poor model goes wrong gradually
WEAK_DB = -5.0


@dataclass(slots=True)
class Verdicts:
    """Of a channel that is neither failed nor sound, the block tells nothing."""

    grades: list[int] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # the power of each channel's steady error
    failed: dict[int, str] = field(default_factory=dict)
    doubtful: list[int] = field(default_factory=list)  # of low gain, which may be the model's fault
    turned: int = 0  # failed channels that hear the arrivals well, at a phase that is not a reversal
    is_diluted: bool = False  # many channels exceed their prediction, as if the rest heard nothing
    # The model's own error power on the good channels, beyond what noise explains: the mean and the most.
    mismatch: float = 0.0
    worst_mismatch: float = 0.0

    def is_sound(self, channel: int) -> bool:
        return bool(self.grades) and self.grades[channel] == SOUND

    def is_in_null(self, channel: int) -> bool:
        return bool(self.grades) and self.grades[channel] == IN_NULL


def check(tiles: Tiles, waves: Waves, screening: Screening, live: Channels) -> Verdicts:
    """Judge every channel that passed the screen against `waves`, which were fitted to the `live` ones."""
    measured, grades, errors, excesses, raised = gains.grade(
        tiles.x, tiles.mask, live, waves.unseen, waves.doubt, waves.noise
    )
    used, mismatches = live.tolist(), excesses.tolist()
    verdicts = Verdicts(grades.tolist(), errors.tolist(), is_diluted=raised >= max(2, len(live) / 5))
    if verdicts.is_diluted or max([verdicts.grades[n] for n in screening.tested]) >= LOW:
        _accuse(verdicts, list(map(Gain._make, measured.tolist())), screening, used)
    if found := [mismatches[n] for n in used if mismatches[n] > 0 and n not in verdicts.failed]:
        verdicts.mismatch, verdicts.worst_mismatch = sum(found) / len(used), max(found)
    return verdicts


def _accuse(verdicts: Verdicts, measured: list[Gain], screening: Screening, live: list[int]) -> None:
    verdicts.failed = {n: "dropouts" for n in screening.tested if verdicts.grades[n] == DROPS_OUT}
    verdicts.doubtful = [n for n in screening.tested if verdicts.grades[n] == LOW]
    outstanding = _outstanding(verdicts, screening.tested, median_high([verdicts.errors[n] for n in live]))
    for n in verdicts.doubtful:
        if n in outstanding or _is_deaf(measured[n], screening.excess_db(n)):
            verdicts.failed[n] = _cause(measured[n], screening.excess_db(n))
            verdicts.turned += _is_turned(measured[n])
    if verdicts.is_diluted:
        verdicts.doubtful += [n for n in live if measured[n].real < 2 * measured[n].std]


def _outstanding(verdicts: Verdicts, tested: list[int], usual_error: float) -> set[int]:
    """Those low channels whose run stands out from the array, and from the channels on either side."""
    errors, grades = verdicts.errors, verdicts.grades
    runs = [list(run) for _, run in groupby(tested, lambda n: grades[n] == LOW)]
    found: set[int] = set()
    for i, run in enumerate(runs):
        if grades[run[0]] == LOW:
            before = errors[runs[i - 1][-1]] if i else 0.0
            after = errors[runs[i + 1][0]] if i + 1 < len(runs) else 0.0
            if errors[run[0]] > ABRUPT * before and errors[run[-1]] > ABRUPT * after:
                found.update(n for n in run if errors[n] > OUTSTANDING * usual_error)
    return found


def _is_deaf(gain: Gain, excess_db: float) -> bool:
    """As loud as the others yet unrelated to them. No null does that, however poor the model."""
    return gain.size < 3 * gain.std and excess_db > WEAK_DB


def _is_turned(gain: Gain) -> bool:
    return gain.size**2 - gain.real**2 > (FAILED_GAIN / 2 + 3 * gain.std) ** 2


def _cause(gain: Gain, excess_db: float) -> str:
    if gain.real < -0.7 * max(FAILED_GAIN, gain.size):
        return "reversed"
    return "weak" if excess_db < WEAK_DB and gain.size < SOUND_GAIN else "incoherent"
