"""Which waves are contacts, and which only the rough places of the background.

The background's bumps cannot follow an edge or a single scatterer, so waves stand in for those. As in a
greatest-of CFAR detector, a contact must outweigh the background on both sides.
"""

import numpy as np

from leadline.numerics.contacts import Contact
from leadline.numerics.narrowband.model import Model

CLUTTER_BEAMS = 2.0  # on either side: how far an edge or a patch's stray scatterers reach
STANDS_OUT = 0.0  # of the greatest background in a beam within that reach is the least power of a contact


def stands_out(contact: Contact, model: Model) -> bool:
    power = 10 ** (contact.power_db / 10)
    if model.powers is None:
        return power > model.observed.least_noise
    geometry, background = model.observed.geometry, model.observed.background
    beams = np.abs(geometry.offsets(background.sines, contact.sine)) / geometry.beamwidth
    nearby = background.directional_power(model.powers[1:])[beams <= max(CLUTTER_BEAMS, beams.min())]
    return bool(power > STANDS_OUT * nearby.max())
