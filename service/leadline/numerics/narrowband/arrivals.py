"""From the model's waves to arrivals.

A wave that stands alone is one arrival. Waves whose widths overlap share out their sound arbitrarily, so their
arrivals are the peaks of the beam pattern that they make together.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from leadline.model.block import Block
from leadline.numerics.array.steering import Reals
from leadline.numerics.contacts import Contact
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.polish import Polished
from leadline.numerics.narrowband.waves import centre_and_width
from leadline.numerics.simd.tiles import untile

OVERLAP = 0.4  # beamwidths that a wave reaches on either side, for each of its terms
POINTS_PER_BEAM = 32
SIDELOBE = 0.1  # of a beam pattern's highest peak: twice what a plane wave's first sidelobe has
DIP = 0.6  # of the lower of two peaks. A moving source's pattern ripples less
UNSTEADY = 0.15  # of an arrival's width: how far its centre may be from its source's bearing
UNSURE = 0.1  # of the correction for an arrival's own frequency


class Arrival(NamedTuple):
    contact: Contact
    term: int  # whose waveform is most nearly its own


def arrivals_of(model: Model, polished: Polished) -> list[Arrival]:
    geometry, arrivals = model.observed.geometry, []
    for members in _overlapping(model):
        wave, span = polished.waves[members[0]], model.terms.spans[members[0]]
        power = max(float(polished.covariance[span, span].trace().real), 1e-12)
        if len(members) == wave.terms == 1:
            snr = power * model.array_gain(wave.sine)
            contact = Contact(geometry.offset(wave.sine), polished.stds[members[0]], _db(power), _db(snr))
            arrivals.append(Arrival(contact, span.start))
            continue
        centre, width = centre_and_width(wave, polished.covariance[span, span], geometry)
        if len(members) == 1 and width < OVERLAP * geometry.beamwidth / 2:
            arrivals.append(Arrival(_spread(model, centre, width, power), span.start))
        else:
            arrivals += _peaks(model, polished, members)
    return arrivals


def _overlapping(model: Model) -> list[list[int]]:
    groups: list[list[int]] = []
    waves, beams_apart = model.waves, model.observed.geometry.beams_apart
    for k, wave in enumerate(waves):
        joined = [k]
        for group in list(groups):
            reaches = [OVERLAP * (wave.terms + waves[j].terms) * (wave.terms + waves[j].terms > TWO) for j in group]
            if any(beams_apart(wave.sine, waves[j].sine) < reach for j, reach in zip(group, reaches, strict=True)):
                groups.remove(group)
                joined += group
        groups.append(joined)
    return groups
TWO=2

def _peaks(model: Model, polished: Polished, members: list[int]) -> list[Arrival]:
    """Of the pattern that the channels from the first live one to the last would have."""
    geometry, live_phases = model.observed.geometry, model.observed.subarray.phases
    channels = (live_phases.min() <= geometry.phases) & (geometry.phases <= live_phases.max())
    terms = np.flatnonzero(np.isin(model.terms.owners, members))
    steering, covariance = polished.steering[terms][:, channels].T, polished.covariance[np.ix_(terms, terms)]
    first = polished.waves[members[0]].sine
    offsets = [geometry.offset(polished.waves[k].sine, first) for k in members]
    margin = geometry.beamwidth * (1 + max(polished.waves[k].terms for k in members)) / 2
    sines = first + np.arange(min(offsets) - margin, max(offsets) + margin, geometry.beamwidth / POINTS_PER_BEAM)
    responses = geometry.steering(sines)[channels].conj().T @ steering / len(steering)
    pattern = np.einsum("ga,ga->g", responses @ covariance, responses.conj()).real.clip(1e-30)
    power = max(float(np.vdot(steering, steering @ covariance).real) / len(steering), 1e-12)

    arrivals = []
    for lobe in _lobes(pattern):
        weights = np.maximum(pattern[lobe] - pattern[lobe].max() * TOP, 0)
        centre = float(np.average(sines[lobe], weights=weights))
        # A lobe of a plane wave alone has as much power as its peak. Any more is spread beside it.
        lobe_power = power * float(pattern[lobe].sum() / pattern.sum())
        width = geometry.beamwidth * math.sqrt(max((lobe_power / pattern[lobe].max()) ** 2 - 1, 0.25) / 12)
        term = terms[np.argmax(np.abs(responses[lobe][weights.argmax()]) ** 2 * covariance.diagonal().real)]
        arrivals.append(Arrival(_spread(model, centre, width, lobe_power), int(term)))
    return arrivals
TOP=0.5

def _lobes(pattern: Reals) -> list[slice]:
    """The parts of the pattern, between its deep dips, that hold a peak."""
    is_peak = np.r_[False, np.diff(np.sign(np.diff(pattern))) < 0, False] & (pattern > SIDELOBE * pattern.max())
    peaks = [int(pattern.argmax())]
    for peak in sorted(np.flatnonzero(is_peak).tolist(), key=lambda g: -pattern[g]):
        dips = [pattern[min(peak, other) : max(peak, other) + 1].min() for other in peaks]
        if max(dips) < DIP * pattern[peak]:
            peaks.append(peak)
    edges = [low + int(pattern[low:high].argmin()) for low, high in pairwise(sorted(peaks))]
    return [slice(start, stop) for start, stop in pairwise([0, *edges, len(pattern)])]


def _spread(model: Model, sine: float, width: float, power: float) -> Contact:
    """A wave's terms follow any small turn by themselves, so the fit's deviation is not that of its centre."""
    observed, snr = model.observed, power * model.array_gain(sine)
    noise_variance = (1 + snr) / (2 * (snr * observed.subarray.phase_std) ** 2)
    chance_std = math.sqrt((noise_variance + width**2 / 2) / observed.snapshots)
    return Contact(observed.geometry.offset(sine), math.hypot(chance_std, UNSTEADY * width), _db(power), _db(snr), width)


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


def at_own_frequencies(arrivals: list[Arrival], polished: Polished, block: Block) -> tuple[list[Contact], list[str]]:
    """Each steered at the frequency that it really has. With remarks on those outside the block's band."""
    waveforms = untile(polished.waveforms, len(block.samples), 1.0, np.dtype(complex))
    frequencies_hz = block.mean_frequencies_hz(waveforms[:, [arrival.term for arrival in arrivals]])
    contacts, remarks = [], []
    for (contact, _), frequency_hz in zip(arrivals, frequencies_hz, strict=True):
        if abs(frequency_hz - block.frequency_hz) > (block.bandwidth_hz or math.inf) / 2:
            remarks.append(f"a sound near {frequency_hz:.4g} Hz leaks into the band, and is left out")
            continue
        # Noise pulls the measured frequency towards the middle, and a wide sound has no single one.
        change = contact.sine * (block.frequency_hz / frequency_hz - 1)
        contacts.append(contact._replace(sine=contact.sine + change, std=math.hypot(contact.std, UNSURE * change)))
    return contacts, remarks
