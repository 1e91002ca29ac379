"""From the model's waves to arrivals.

A plane wave, or a wave that stands alone, is one arrival. Wide waves that overlap share out their sound
arbitrarily, so their arrivals are the peaks of the beam pattern that they make together.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.channels.wiring import is_even
from leadline.numerics.contacts import Contact
from leadline.numerics.lazy import lazy
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.polish import Polished
from leadline.numerics.narrowband.waves import Wave, centre_and_width
from leadline.numerics.simd.hermitian import Matrix

OVERLAP = 0.5  # beamwidths that a wave reaches on either side, for each of its terms
UNPARTED = 0.8  # beamwidths, for two waves of which one is plane and the other nearly so
POINTS_PER_BEAM = 32
SIDELOBE = 0.1  # of a beam pattern's highest peak: twice what a plane wave's first sidelobe has
DIP = 0.6  # of the lower of two peaks. A moving source's pattern ripples less
ONE_WAVEFORM = 0.7  # of a group's power
SCATTERED = 0.05  # of a group's power in its third waveform. A source's paths, or two sources, have less
UNSTEADY = 0.15  # of an arrival's width: how far its centre may be from its source's bearing


class Arrival(NamedTuple):
    contact: Contact
    term: int  # whose waveform is most nearly its own
    is_scattered: bool = False  # its sound comes from many places at once, as reverberation does


def arrivals_of(model: Model, polished: Polished) -> list[Arrival]:
    geometry, arrivals = model.observed.geometry, []
    for members in _groups(model):
        if all(model.waves[k].terms == 1 for k in members):
            is_scattered = len(members) > 2 and _Group(model, polished, members).is_scattered
            arrivals += [_plane_wave(model, polished, k, is_scattered) for k in members]
            continue
        span = model.terms.spans[members[0]]
        covariance = polished.covariance[span, span]
        centre, width = centre_and_width(polished.waves[members[0]], covariance, geometry)
        if len(members) == 1 and width < OVERLAP * geometry.beamwidth / 2:
            power = max(float(covariance.trace().real), 1e-12)
            arrivals.append(Arrival(_wide_contact(model, centre, width, power), span.start))
        else:
            arrivals += _Group(model, polished, members).arrivals()
    return arrivals


def _plane_wave(model: Model, polished: Polished, k: int, is_scattered: bool) -> Arrival:
    sine, term = model.observed.geometry.offset(polished.waves[k].sine), model.terms.spans[k].start
    power = max(float(polished.covariance[term, term].real), 1e-12)
    contact = Contact(sine, polished.stds[k], _db(power), _db(power * model.array_gain(sine)))
    return Arrival(contact, term, is_scattered)


def _groups(model: Model) -> list[list[int]]:
    def overlap(wave: Wave, other: Wave) -> bool:
        terms = wave.terms + other.terms
        reach = OVERLAP * terms if terms > 3 else UNPARTED
        return model.observed.geometry.beams_apart(wave.sine, other.sine) < reach

    groups: list[list[int]] = []
    for k, wave in enumerate(model.waves):
        touched = [group for group in groups if any(overlap(wave, model.waves[j]) for j in group)]
        groups = [group for group in groups if group not in touched]
        groups.append([k, *(j for group in touched for j in group)])
    return groups


class _Group:
    """Overlapping waves, as the channels from the first live one to the last would hear them."""

    def __init__(self, model: Model, polished: Polished, members: list[int]) -> None:
        self._model, self._polished = model, polished
        geometry, live_phases = model.observed.geometry, model.observed.subarray.phases
        channels = (live_phases.min() <= geometry.phases) & (geometry.phases <= live_phases.max())
        self._terms = np.flatnonzero(np.isin(model.terms.owners, members))
        self._covariance = polished.covariance[np.ix_(self._terms, self._terms)]
        steering = polished.steering[self._terms][:, channels].T
        powers, mixes = np.linalg.eig(self._covariance @ steering.conj().T @ steering / len(steering))
        self._waveform_powers = -np.sort(-powers.real).clip(max=-1e-12)  # strongest first
        self._wavefront = steering @ mixes[:, powers.real.argmax()]

        waves = [polished.waves[k] for k in members]
        offsets = [geometry.offset(wave.sine, waves[0].sine) for wave in waves]
        margin = geometry.beamwidth * (1 + max(wave.terms for wave in waves)) / 2
        step = geometry.beamwidth / POINTS_PER_BEAM
        self._sines = waves[0].sine + np.arange(min(offsets) - margin, max(offsets) + margin, step)
        self._responses = geometry.steering(self._sines)[channels].conj().T @ steering / len(steering)

    def arrivals(self) -> list[Arrival]:
        pattern, beamwidth = self._pattern(self._covariance), self._model.observed.geometry.beamwidth
        arrivals = []
        for lobe in _lobes(pattern, 1.0 if self._is_multipath() else DIP):
            top = float(pattern[lobe].max())
            weights = np.maximum(pattern[lobe] - top / 2, 0)
            centre = float(np.average(self._sines[lobe], weights=weights))
            power = float(self._waveform_powers.sum() * pattern[lobe].sum() / pattern.sum())
            # A plane wave has the power of its peak, and any more is spread evenly beside it.
            width = beamwidth * math.sqrt(max((power / top) ** 2 - 1, 0.25) / 12)
            shares = np.abs(self._responses[lobe][weights.argmax()]) ** 2 * self._covariance.diagonal().real
            contact = _wide_contact(self._model, centre, width, power)
            arrivals.append(Arrival(contact, int(self._terms[shares.argmax()]), self.is_scattered))
        return arrivals

    def _pattern(self, covariance: Matrix) -> Reals:
        powers: Reals = np.einsum("ga,ga->g", self._responses @ covariance, self._responses.conj()).real
        return powers.clip(1e-30)

    def _is_multipath(self) -> bool:
        """Paths of one source make fringes in its level along the array, and a curved wavefront does not."""
        is_one_waveform = self._waveform_powers[0] > ONE_WAVEFORM * self._waveform_powers.sum()
        return bool(is_one_waveform) and not is_even(self._wavefront)

    @lazy
    def is_scattered(self) -> bool:
        """A source that moves has several waveforms too, but one after another."""
        powers, observed = self._waveform_powers, self._model.observed
        if len(powers) < 3 or powers[2] < SCATTERED * powers.sum():
            return False
        extent = observed.geometry.beamwidth * powers.sum() ** 2 / np.sum(powers**2)
        if extent < 2 * observed.background.width:  # anything narrower than a bump is a contact
            return False
        halves = np.array_split(self._polished.waveform_matrix()[:, self._terms], 2)
        early, late = (self._pattern(half.T @ half.conj()) ** 2 for half in halves)
        shift = np.average(self._sines, weights=late) - np.average(self._sines, weights=early)
        return bool(abs(shift) < observed.geometry.beamwidth / 2)


def _lobes(pattern: Reals, dip: float) -> list[slice]:
    """The parts of the pattern, between dips to under this share, that hold a peak."""
    is_peak = np.r_[False, np.diff(np.sign(np.diff(pattern))) < 0, False]
    candidates = np.flatnonzero(is_peak & (pattern > SIDELOBE * pattern.max())).tolist()
    peaks = [int(pattern.argmax())]
    for peak in sorted(candidates, key=lambda g: -pattern[g]):
        dips = [pattern[min(peak, other) : max(peak, other) + 1].min() for other in peaks]
        if max(dips) < dip * pattern[peak]:
            peaks.append(peak)
    edges = [low + int(pattern[low:high].argmin()) for low, high in pairwise(sorted(peaks))]
    return [slice(start, stop) for start, stop in pairwise([0, *edges, len(pattern)])]


def _wide_contact(model: Model, sine: float, width: float, power: float) -> Contact:
    """A wave's terms follow any small turn by themselves, so the fit's deviation is not that of its
    centre.
    """
    observed, snr = model.observed, power * model.array_gain(sine)
    noise_variance = (1 + snr) / (2 * (snr * observed.subarray.phase_std) ** 2)
    chance_std = math.sqrt((noise_variance + width**2 / 2) / observed.snapshots)
    std = math.hypot(chance_std, UNSTEADY * width)
    return Contact(observed.geometry.offset(sine), std, _db(power), _db(snr), width)


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)
