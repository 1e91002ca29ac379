"""Which arrivals are contacts, and which only the rough places of the background.

The background's bumps cannot follow an edge or a loud patch of scatterers, so waves stand in for those. As in
a greatest-of CFAR detector, a contact must stand out from the clutter on both sides.
"""

import numpy as np

from leadline.numerics.contacts import Contact
from leadline.numerics.narrowband.arrivals import Arrival
from leadline.numerics.narrowband.model import Model

CLUTTER_BEAMS = 2.0  # on either side: how far an edge or a patch's stray scatterers reach
STANDS_OUT = 0.25  # of the greatest clutter in a beam within that reach. Waves at an edge have up to a sixth


def without_clutter(arrivals: list[Arrival], model: Model) -> list[Arrival]:
    patches = [arrival.contact for arrival in arrivals if arrival.is_scattered]
    return [
        arrival
        for arrival in arrivals
        if not arrival.is_scattered and _power(arrival.contact) > _least_power(arrival.contact, patches, model)
    ]


def _least_power(contact: Contact, patches: list[Contact], model: Model) -> float:
    geometry, background, clutter = model.observed.geometry, model.observed.background, 0.0
    if model.powers is not None:
        beams = np.abs(geometry.offsets(background.sines, contact.sine)) / geometry.beamwidth
        clutter = background.directional_power(model.powers[1:])[beams <= max(CLUTTER_BEAMS, beams.min())].max()
    for patch in patches:
        if geometry.beams_apart(contact.sine, patch.sine) < CLUTTER_BEAMS + patch.width / geometry.beamwidth:
            clutter += _power(patch)
    return max(STANDS_OUT * clutter, model.observed.least_noise)


def _power(contact: Contact) -> float:
    return float(10 ** (contact.power_db / 10))
