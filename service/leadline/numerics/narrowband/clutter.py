"""Which arrivals are contacts, and which only the rough places of the background.

The background's bumps cannot follow an edge or a single scatterer, so waves stand in for those. As in a
greatest-of CFAR detector, a contact must outweigh the clutter on both sides, or else keep its place.
"""

import math
from collections import deque

import numpy as np

from leadline.numerics.array.geometry import Reals
from leadline.numerics.narrowband.arrivals import Arrival, Group
from leadline.numerics.narrowband.background import CLUTTER_BEAMS
from leadline.numerics.narrowband.model import Model

OWN_BEAM = 0.4  # of the directional background in its own beam is the least power of a contact
RECURRING = 0.2  # of the strongest clutter nearby is enough for an arrival that recurs
MEMORY_BLOCKS, RECURRENCES = 3, 2
# A block's share of the average clutter. It falls slowly, since waves in a patch take its power over.
RISE, FALL = 0.5, 0.05
FORGOTTEN = 1e-3  # of the noise
PATCH = 0.6  # of a bump's width: a spread this wide is background


class ClutterFilter:
    def __init__(self) -> None:
        self._earlier: deque[list[Arrival]] = deque(maxlen=MEMORY_BLOCKS)
        self._average: Reals | None = None

    def contacts(self, model: Model, groups: list[Group]) -> list[Arrival]:
        arrivals: list[Arrival] = []
        patches: list[Arrival] = []
        for group in groups:
            if group.points and all(self._recurs(model, wave) for wave in group.points):
                arrivals += group.points
            elif group.is_spread and _as_one(group.arrivals).extent > PATCH * model.heard.background.width:
                patches.append(_as_one(group.arrivals))
            else:
                arrivals += group.arrivals
        contacts = arrivals
        if (clutter := self._clutter(model, patches)) is not None:
            contacts = [arrival for arrival in arrivals if self._stands_out(model, arrival, clutter)]
        self._earlier.append([arrival for group in groups for arrival in group.points or group.arrivals])
        return contacts

    def _clutter(self, model: Model, patches: list[Arrival]) -> Reals | None:
        """The power in a beam at each of the background's sines: now, or on average if that is more, since
        in some blocks waves stand in for most of a patch. None in a sea that has been white.
        """
        if not patches and model.powers is None and self._average is None:
            return None
        geometry, background = model.heard.geometry, model.heard.background
        clutter = np.zeros(len(background.sines))
        if model.powers is not None:
            clutter += background.directional_power(model.powers[1:])
        for patch in patches:
            shape = np.exp(-0.5 * (geometry.wrap(background.sines - patch.sine) / patch.extent) ** 2)
            clutter += patch.power * geometry.beamwidth / (math.sqrt(math.tau) * patch.extent) * shape
        last = (
            np.zeros(len(clutter))
            if self._average is None or len(self._average) != len(clutter)
            else self._average
        )
        average = last + np.where(clutter > last, RISE, FALL) * (clutter - last)
        self._average = average if average.max() > FORGOTTEN * model.noise else None
        return np.maximum(clutter, average)

    def _stands_out(self, model: Model, arrival: Arrival, clutter: Reals) -> bool:
        geometry, background = model.heard.geometry, model.heard.background
        beams = np.abs(geometry.wrap(background.sines - arrival.sine)) / geometry.beamwidth
        pattern = (np.sin(phases := np.pi * beams + 1e-9) / phases) ** 2
        own = clutter @ pattern / pattern.sum()
        # An edge's error reaches the next beam in full, and falls off beyond.
        near = (clutter / np.maximum(beams, 1) ** 0.5)[beams <= max(CLUTTER_BEAMS, beams.min())].max()
        if arrival.power <= max(OWN_BEAM * own, RECURRING * near):
            return False
        return bool(arrival.power > near) or self._recurs(model, arrival)

    def _recurs(self, model: Model, arrival: Arrival) -> bool:
        period = model.heard.geometry.period
        return (
            sum(
                any(
                    abs(math.remainder(arrival.sine - old.sine, period)) < 3 * min(arrival.std, old.std)
                    and 0.5 < arrival.power / old.power < 2
                    for old in block
                )
                for block in self._earlier
            )
            >= RECURRENCES
        )


def _as_one(arrivals: list[Arrival]) -> Arrival:
    sines, powers, extents = np.transpose([(a.sine, a.power, a.extent) for a in arrivals])
    centre = np.average(sines, weights=powers)
    extent = math.sqrt(np.average((sines - centre) ** 2 + extents**2, weights=powers))
    return arrivals[0]._replace(sine=centre, power=powers.sum(), extent=extent)
