"""From the model's waves to contacts, each steered at the frequency that it really has."""

import math

import numpy as np

from leadline.model.block import Block
from leadline.numerics.contacts import Contact
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.polish import Polished
from leadline.numerics.narrowband.waves import lobes
from leadline.numerics.simd.tiles import untile

UNSTEADY = 0.15  # of a wave's width: how far its centre may be from its source's bearing
UNSURE = 0.1  # of the correction for a wave's own frequency


def contacts_of(model: Model, polished: Polished, k: int) -> list[Contact]:
    """Of one wave. A wide one gives a contact for each distinct peak of its own beam pattern."""
    geometry, span, wave = model.observed.geometry, model.terms.spans[k], polished.waves[k]
    covariance = polished.covariance[span, span]
    power, gain = max(float(covariance.trace().real), 1e-12), model.array_gain(wave.sine)
    if wave.terms == 1:
        return [Contact(geometry.offset(wave.sine), polished.stds[k], _db(power), _db(power * gain))]

    contacts = []
    for lobe in lobes(wave, covariance, geometry):
        # The terms follow any small turn of their wave, so the fit's deviation is not that of its centre.
        snr = lobe.share * power * gain
        noise_variance = (1 + snr) / (2 * (snr * model.observed.subarray.phase_std) ** 2)
        chance_variance = (noise_variance + lobe.width**2 / 2) / model.observed.snapshots
        std = math.hypot(math.sqrt(chance_variance), UNSTEADY * lobe.width)
        contacts.append(Contact(geometry.offset(lobe.sine), std, _db(lobe.share * power), _db(snr), lobe.width))
    return contacts


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


def at_own_frequencies(
    contacts: list[tuple[int, Contact]], model: Model, polished: Polished, block: Block
) -> tuple[list[Contact], list[str]]:
    """The contacts, given with their waves, whose sound is within the block's band. With remarks on the others."""
    waveforms = untile(polished.waveforms, len(block.samples), 1.0, np.dtype(complex))
    frequencies_hz = block.mean_frequencies_hz(waveforms[:, [model.terms.spans[k].start for k, _ in contacts]])
    kept, remarks = [], []
    for (_, contact), frequency_hz in zip(contacts, frequencies_hz, strict=True):
        if abs(frequency_hz - block.frequency_hz) > (block.bandwidth_hz or math.inf) / 2:
            remarks.append(f"a sound near {frequency_hz:.4g} Hz leaks into the band, and is left out")
            continue
        # Noise pulls the measured frequency towards the middle, and a wide sound has no single one.
        change = contact.sine * (block.frequency_hz / frequency_hz - 1)
        kept.append(
            contact._replace(sine=contact.sine + change, std=math.hypot(contact.std, UNSURE * change))
        )
    return kept, remarks
