"""From the model's waves to contacts, each steered at the frequency that it really has."""

import math

import numpy as np

from leadline.model.block import Block
from leadline.numerics.contacts import Contact
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.polish import Polished
from leadline.numerics.narrowband.waves import centre_and_width
from leadline.numerics.simd.tiles import untile

UNSTEADY = 0.15  # of a wave's width: how far its centre may be from its source's bearing
UNSURE = 0.1  # of the correction for a wave's own frequency


def contact_of(model: Model, polished: Polished, k: int) -> Contact:
    geometry, span = model.observed.geometry, model.terms.spans[k]
    (sine, terms), std, width = polished.waves[k], polished.stds[k], 0.0
    covariance = polished.covariance[span, span]
    power = max(float(covariance.trace().real), 1e-12)
    snr = power * model.array_gain(sine)
    if terms > 1:  # its terms follow any small turn, so the fit's deviation is not that of its centre
        offset, width = centre_and_width(covariance, float(np.ptp(geometry.phases)) / 2)
        noise_variance = (1 + snr) / (2 * (snr * model.observed.subarray.phase_std) ** 2)
        chance_variance = (noise_variance + width**2 / 2) / model.observed.snapshots
        sine, std = sine + offset, math.hypot(math.sqrt(chance_variance), UNSTEADY * width)
    return Contact(geometry.offset(sine), std, 10 * math.log10(power), 10 * math.log10(snr), width)


def at_own_frequencies(
    contacts: dict[int, Contact], model: Model, polished: Polished, block: Block
) -> tuple[list[Contact], list[str]]:
    """The contacts, given by wave, whose sound is within the block's band. With remarks on the others."""
    waveforms = untile(polished.waveforms, len(block.samples), 1.0, np.dtype(complex))
    frequencies_hz = block.mean_frequencies_hz(waveforms[:, [model.terms.spans[k].start for k in contacts]])
    kept, remarks = [], []
    for contact, frequency_hz in zip(contacts.values(), frequencies_hz, strict=True):
        if abs(frequency_hz - block.frequency_hz) > (block.bandwidth_hz or math.inf) / 2:
            remarks.append(f"a sound near {frequency_hz:.4g} Hz leaks into the band, and is left out")
            continue
        # Noise pulls the measured frequency towards the middle, and a wide sound has no single one.
        change = contact.sine * (block.frequency_hz / frequency_hz - 1)
        kept.append(
            contact._replace(sine=contact.sine + change, std=math.hypot(contact.std, UNSURE * change))
        )
    return kept, remarks
