"""Which arrivals are contacts, and which only the rough places of the background.

The background's bumps cannot follow an edge or a single scatterer, so waves stand in for those. As in a
greatest-of CFAR detector, a contact must outweigh the clutter on both sides, or else keep its place.
"""

from collections import deque

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.contacts import Contact
from leadline.numerics.narrowband.arrivals import Arrival
from leadline.numerics.narrowband.background import CLUTTER_BEAMS, Background
from leadline.numerics.narrowband.model import Model

PASSING = 1.5  # times the clutter. A narrow patch's scatterers can gather about that in one wave
RECURRING = 0.25  # of the clutter is enough for an arrival that recurs. Waves at an edge have up to a sixth
SAME_POWER_DB = 3.0
MEMORY_BLOCKS, RECURRENCES = 3, 2


class ClutterFilter:
    def __init__(self) -> None:
        self._earlier: deque[list[Contact]] = deque(maxlen=MEMORY_BLOCKS)
        # In some blocks waves take over most of a patch's power, so the last few backgrounds count too.
        self._backgrounds: deque[tuple[Background, Reals]] = deque(maxlen=MEMORY_BLOCKS)

    def passed(self, arrivals: list[Arrival], model: Model) -> list[Arrival]:
        """One block's."""
        scattered = [arrival.contact for arrival in arrivals if arrival.is_scattered]
        # Scatterers move on, and sources that are close together stay.
        patches = [contact for contact in scattered if contact.width or not self._recurs(contact, model)]
        if model.powers is not None:
            self._backgrounds.append((model.observed.background, model.powers[1:]))
        elif self._backgrounds:
            self._backgrounds.popleft()
        passed = [
            arrival
            for arrival in arrivals
            if arrival.contact not in patches and self._stands_out(arrival.contact, patches, model)
        ]
        self._earlier.append([arrival.contact for arrival in arrivals])
        return passed

    def _stands_out(self, contact: Contact, patches: list[Contact], model: Model) -> bool:
        power, clutter = _power(contact), self._clutter(contact.sine, patches, model)
        if power > max(PASSING * clutter, model.observed.least_noise):
            return True
        return power > max(RECURRING * clutter, model.observed.least_noise) and self._recurs(contact, model)

    def _recurs(self, contact: Contact, model: Model) -> bool:
        def is_same(old: Contact) -> bool:
            apart = abs(model.observed.geometry.offset(contact.sine, old.sine))
            return (
                apart < 3 * min(contact.std, old.std) and abs(contact.power_db - old.power_db) < SAME_POWER_DB
            )

        return sum(any(map(is_same, block)) for block in self._earlier) >= RECURRENCES

    def _clutter(self, sine: float, patches: list[Contact], model: Model) -> float:
        """The greatest power in a beam near this sine."""
        sines, beams_apart = np.array([sine]), model.observed.geometry.beams_apart
        clutter = max(
            (float(bumps.clutter(powers, sines)[0]) for bumps, powers in self._backgrounds), default=0.0
        )
        for patch in patches:  # what the waves miss of a patch's tails falls off about so
            clutter += _power(patch) / max(beams_apart(sine, patch.sine) / CLUTTER_BEAMS, 1.0) ** 4
        return clutter


def _power(contact: Contact) -> float:
    return float(10 ** (contact.power_db / 10))
