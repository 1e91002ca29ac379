"""Finding one block's arrivals and its failed channels, each of which hides the other."""

import math
from typing import NamedTuple

from leadline.numerics.bearings.explanation import Evidence, Explanation
from leadline.numerics.bearings.subspace import fewer_slopes

JUMP = 2.0  # residuals this much stronger than the last block's mean that the scene has changed
WORST_SHARE = 0.5  # channels this near the worst go out with it; the rest may be its victims
MARGINAL = 3.0  # times the threshold: a wave held by less may be noise
SPLIT = 0.3  # beamwidths: waves this close may be one
APPEALS = 3  # each readmission improves the fit, which may acquit more
# Of two explanations the cheaper is believed. An arrival costs 1.
FAULT_COST, MISMATCH_COST = 0.4, 3.0


class Start(NamedTuple):
    """Where a search begins: what the last block found."""

    slopes: tuple[float, ...] = ()
    width: float = 1.0
    mismatch: float = 0.0
    typical: float = math.inf

    @classmethod
    def after(cls, found: Explanation) -> "Start":
        if not found.waves:
            return cls()
        return cls(tuple(found.slopes), found.waves.width, found.verdicts.worst_mismatch, found.scan.typical)


def capacity(live: int, sensors: int) -> int:
    """The most arrivals that the live channels can carry, leaving some over to tell noise by."""
    return 0 if live < min(4, sensors - 1) else max(0, min(2 * live // 3, live - 2, sensors // 2))


class Search(NamedTuple):
    """Adds the strongest beam that noise cannot explain, and refits, until there is none.

    Failed channels make phantom arrivals, and a missing arrival makes channels look failed. So an eager
    search drops doubtful channels at once, and a patient one only those that stand out at the end.
    """

    evidence: Evidence
    most_arrivals: int
    held: frozenset[int]  # channels on probation, which are tested but not used

    def run(self, trusted: list[int], last: Start) -> tuple[Explanation, bool]:
        """The best explanation, and whether it grew from the last block's."""
        slopes = list(last.slopes[: self._capacity(trusted)])
        first, is_warm = self.evidence.explain(trusted, slopes, last.width, last.mismatch), bool(slopes)
        hasty = []
        if is_warm and first.is_wanting and first.scan.typical > JUMP * last.typical:
            if first.accused(eager=True):  # it may be the channels that have changed, and not the sea
                hasty.append(self._finish(first, eager=True))
            first, is_warm = self.evidence.explain(trusted, [], 1.0), False
        eager = self._finish(first, eager=True)
        is_unanimous = eager.is_plane and not eager.verdicts.doubtful and set(trusted).issubset(eager.live)
        if eager is first or is_unanimous:
            return eager, is_warm
        # Drop enough channels, and any model fits the rest. But true faults do not turn the phase.
        hasty = [found for found in (*hasty, eager) if not found.verdicts.turned]
        return min([self._finish(first, eager=False), *hasty], key=_cost), is_warm

    def retry(self, found: Explanation) -> Explanation:
        """Start afresh with the held channels, in case a wrong model has been keeping them out."""
        fresh = self._finish(self.evidence.explain(self.evidence.screening.usual, [], 1.0), eager=False)
        is_cleared = all(map(fresh.verdicts.is_sound, self.held.intersection(self.evidence.screening.usual)))
        return fresh if is_cleared and _cost(fresh) < _cost(found) else found

    def pad(self, found: Explanation, count: int) -> Explanation:
        """Add the strongest beams, significant or not, up to `count` arrivals, unless there is none."""
        while 0 < len(found.slopes) < count:
            found = self._add(found)
        return found

    def _finish(self, first: Explanation, eager: bool) -> Explanation:
        found = self._settle(first, eager)
        for _ in range(APPEALS):
            if not (acquitted := self._acquitted(found)):
                break
            found = self._settle(self._change(found, live=sorted(found.live + acquitted)), eager=False)
        return found if found is first else self._reconsider(found)

    def _settle(self, found: Explanation, eager: bool) -> Explanation:
        additions = 2 * self.most_arrivals  # bounds a cycle of adding and dropping
        added = None
        while True:
            slopes, held = found.slopes, found.scan.held.tolist()
            if eager and (rest := self._drop(found, eager)) is not found:
                found = rest
            elif held and min(held) < found.threshold:
                weakest = held.index(min(held))
                if found is added and weakest == len(held) - 1:
                    additions = 0
                found = self._change(found, slopes=slopes[:weakest] + slopes[weakest + 1 :])
            elif additions and found.is_wanting and len(slopes) < self._capacity(found.live):
                found = added = self._add(found)
                additions -= 1
            elif (rest := self._drop(found, eager=False)) is not found:
                found = rest
            elif simpler := self._simplify(found):
                found, additions = simpler, 0
            else:
                return found

    def _reconsider(self, found: Explanation) -> Explanation:
        if not found.waves or len(found.slopes) < 3:
            return found
        slopes = fewer_slopes(found.waves, found.live, self.evidence.geometry.scan_slopes)
        if not slopes:
            return found
        other = self._settle(self._change(found, slopes=slopes), eager=False)
        return other if len(other.slopes) < len(found.slopes) and not other.is_clearly_wanting else found

    def _simplify(self, found: Explanation) -> Explanation | None:
        """One wave fewer, if that does as well. A wave fitted to noise, or half a split one, looks needed."""
        slopes, held = found.slopes, found.scan.held.tolist()
        if not slopes or found.is_wanting:
            return None
        if min(held) < MARGINAL * found.threshold:
            del slopes[held.index(min(held))]
        else:
            slopes.sort()
            gap, k = min(
                [(slopes[k] - slopes[k - 1], k) for k in range(1, len(slopes))], default=(math.inf, 0)
            )
            if gap > SPLIT * self.evidence.geometry.beamwidth:
                return None
            slopes[k - 1 : k + 1] = [slopes[k] - gap / 2]
        simpler = self._change(found, slopes=slopes)
        return None if simpler.is_wanting else simpler

    def _capacity(self, live: list[int]) -> int:
        return min(self.most_arrivals, capacity(len(live), self.evidence.geometry.sensors))

    def _drop(self, found: Explanation, eager: bool) -> Explanation:
        """Refit without the worst channels, again and again, as long as enough are left."""
        while accused := found.accused(eager):
            least = WORST_SHARE * max(accused.values())
            kept = [n for n in found.live if accused.get(n, -math.inf) < least]
            if len(kept) == len(found.live) or not self._capacity(kept):
                break
            found = self._change(found, live=kept)
        return found

    def _acquitted(self, found: Explanation) -> list[int]:
        """The channels left out on a suspicion that the final arrivals do not bear out."""
        screening, verdicts = self.evidence.screening, found.verdicts
        return [
            n
            for n in set(screening.tested).difference(found.live, self.held, verdicts.failed)
            if n not in screening.faint or verdicts.is_in_null(n) or verdicts.is_sound(n)
        ]

    def _add(self, found: Explanation) -> Explanation:
        return self._change(
            found, slopes=[*found.slopes, self.evidence.geometry.scan_slopes[found.scan.peak]]
        )

    def _change(
        self, found: Explanation, live: list[int] | None = None, slopes: list[float] | None = None
    ) -> Explanation:
        live, start = live or found.live, Start.after(found)
        slopes = found.slopes[: self._capacity(live)] if slopes is None else slopes
        return self.evidence.explain(live, slopes, start.width, start.mismatch)


def _cost(found: Explanation) -> float:
    if not found.is_plane or found.verdicts.is_diluted:
        return math.inf
    return len(found.slopes) - FAULT_COST * len(found.live) + MISMATCH_COST * found.mismatch
