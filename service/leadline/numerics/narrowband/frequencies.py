"""Arrivals steered at the frequencies that they really have, which need not be the middle of the block's
band.
"""

import math

from leadline.model.block import Block
from leadline.numerics.contacts import Contact
from leadline.numerics.narrowband.arrivals import Arrival
from leadline.numerics.narrowband.polish import Polished

UNSURE = 0.1  # of the correction. Noise pulls a frequency towards the middle, and a wide sound has no one


def at_own_frequencies(
    arrivals: list[Arrival], polished: Polished, block: Block
) -> tuple[list[Contact], list[str]]:
    """With remarks on those that lie outside the band, and are left out."""
    waveforms = polished.waveform_matrix()[:, [arrival.term for arrival in arrivals]]
    contacts, remarks = [], []
    for arrival, frequency_hz in zip(arrivals, block.mean_frequencies_hz(waveforms), strict=True):
        if abs(frequency_hz - block.frequency_hz) > (block.bandwidth_hz or math.inf) / 2:
            remarks.append(f"a sound near {frequency_hz:.4g} Hz leaks into the band, and is left out")
            continue
        contact = arrival.contact
        change = contact.sine * (block.frequency_hz / frequency_hz - 1)
        contacts.append(
            contact._replace(sine=contact.sine + change, std=math.hypot(contact.std, UNSURE * change))
        )
    return contacts, remarks
