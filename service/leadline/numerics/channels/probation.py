"""Which channels are out, from block to block: a channel fails at once, and returns after a probation."""

from dataclasses import dataclass

from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.screen import SILENT_DB, Screening
from leadline.numerics.channels.verdict import WEAK_DB, Verdicts

PROBATION_BLOCKS = 3  # clean ones in a row
LONGEST_PROBATION_BLOCKS = 48  # each relapse doubles it, so that an intermittent fault does not flap
RELAPSE_BLOCKS = 16  # a fault this soon after a return is the same fault
RETRIAL_BLOCKS = 128  # rare enough to stay out of the 99th percentile of latency
USUAL_DB = -3.0  # below the others' level, a channel has to prove itself against an arrival
# Only a source can show these, so a block without one says nothing of their healing.
MODEL_CAUSES = frozenset({"incoherent", "reversed"})
LOW_CAUSES = frozenset({"silent", "weak"})


@dataclass
class _Case:
    cause: str
    probation_blocks: int = PROBATION_BLOCKS
    clean_blocks: int = 0

    @property
    def is_on_probation(self) -> bool:
        return self.clean_blocks < self.probation_blocks


class Health:
    """One array's record. The publisher's flags are its own affair, and come and go at once."""

    def __init__(self) -> None:
        self._cases: dict[int, _Case] = {}
        self._blocks = 0

    def on_probation(self) -> frozenset[int]:
        """The channels that have failed and not yet served their probation."""
        return frozenset([n for n, case in self._cases.items() if case.is_on_probation])

    def due_for_retrial(self) -> frozenset[int]:
        """Several channels that are out on the model's word alone are tried again now and then, since the
        model that the others give may be an alias.
        """
        if self._blocks % RETRIAL_BLOCKS:
            return frozenset()
        accused = [
            n for n, case in self._cases.items() if case.is_on_probation and case.cause in MODEL_CAUSES
        ]
        return frozenset(accused if len(accused) > 1 else ())

    def update(self, screening: Screening, verdicts: Verdicts, channels: Indices) -> dict[int, str]:
        """Record a block that used these `channels`, and give the cause for each of the others."""
        self._blocks += 1
        live, faults, causes = channels.tolist(), dict(screening.failed), {}
        for n in set(screening.tested).difference(live):
            if n in screening.faint and n not in verdicts.in_null:
                faults[n] = "silent" if screening.excess_db(n) < SILENT_DB else "weak"
            elif n in verdicts.failed:
                faults[n] = verdicts.failed[n]
            elif n in self._cases and self._cases[n].is_on_probation:
                causes[n] = self._cases[n].cause
            else:  # dropped late in the search, or too odd in level to try when so few are left
                faults[n] = "weak" if screening.excess_db(n) < WEAK_DB else "incoherent"

        for n, case in list(self._cases.items()):
            if n in faults:
                if not case.is_on_probation:
                    case.probation_blocks = min(2 * case.probation_blocks, LONGEST_PROBATION_BLOCKS)
                case.clean_blocks = 0
            elif n in live:
                case.clean_blocks = max(case.clean_blocks, case.probation_blocks) + 1
            elif _looks_healed(n, case.cause, screening, verdicts):
                case.clean_blocks += 1
            if case.clean_blocks >= case.probation_blocks + RELAPSE_BLOCKS or faults.get(n) == "flagged":
                del self._cases[n]
        for n, cause in faults.items():
            if cause != "flagged":
                self._cases.setdefault(n, _Case(cause)).cause = cause
        return causes | faults


def _looks_healed(channel: int, cause: str, screening: Screening, verdicts: Verdicts) -> bool:
    """Of a channel in which this block found no fault."""
    if channel in verdicts.sound:
        return True
    if cause in LOW_CAUSES:
        return channel in verdicts.in_null or screening.excess_db(channel) > USUAL_DB
    return cause not in MODEL_CAUSES
