"""The live channels of an array, and the directions that they cannot tell apart."""

import numpy as np

from leadline.model.result import MAX_ALIASES
from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.lazy import lazy
from leadline.numerics.single import phasors
from leadline.numerics.tables import shared

GRATING_LOBE = 0.65  # of the main lobe's power. A second source can tip the search into a lobe this high
PATTERN_POINTS_PER_BEAM = 16  # miss a lobe's peak by under 1 % of its power
NEARLY_ENDFIRE_TO_ENDFIRE = 1.98  # in sine, so that half a wavelength stays unambiguous as sound speed drifts


class Subarray:
    def __init__(self, geometry: Geometry, live: tuple[int, ...]) -> None:
        self.geometry = geometry
        self.live = np.array(live, np.intp)
        self.unsigned_live = self.live.astype(np.uintp)  # which kernels can index by more quickly
        self.phases = geometry.phases[self.live]
        self.phase_std = float(self.phases.std())

    def pattern(self, offsets: Reals) -> Reals:
        """The beam pattern at these sines from the main lobe, where it is 1."""
        response = sum(phasors(offsets * phase) for phase in self.phases) / len(self.phases)
        return np.asarray(np.abs(response) ** 2)

    @lazy
    def is_ambiguous(self) -> bool:
        """Whether two real angles sound alike, or nearly so."""
        return bool((self._grating_offsets < NEARLY_ENDFIRE_TO_ENDFIRE).any())

    def aliases(self, sine: float, std: float) -> Reals:
        """The nearest real angles that sound like this one, as sines."""
        sines = sine + np.outer(self._grating_offsets, [-1, 1]).ravel()
        return np.asarray(sines[np.abs(sines) < 1 + 3 * std][:MAX_ALIASES])

    def band_aliases(self, sine: float, frequency_ratios: Reals, weights: Reals) -> Reals:
        """The same for a sound with these `weights`, at frequencies that are these shares of the geometry's.
        A grating lobe moves with frequency, so a wide sound has none.
        """
        offsets = np.outer(self._grating_offsets / frequency_ratios[weights.argmax()], [-1, 1]).ravel()
        offsets = offsets[np.abs(sine + offsets) <= 1]
        heights = np.average(self.pattern(np.outer(frequency_ratios, offsets)), axis=0, weights=weights)
        return np.asarray(sine + offsets[heights > GRATING_LOBE][:MAX_ALIASES])

    @lazy
    def _grating_offsets(self) -> Reals:
        """The sines from the main lobe to the grating lobes on one side, nearest first."""
        period, step = self.geometry.period, self.geometry.beamwidth / PATTERN_POINTS_PER_BEAM
        offsets = np.arange(
            0, min(2, period / 2) + 2 * step, step
        )  # the pattern is even, and has this period
        pattern = self.pattern(offsets)
        is_peak = np.r_[False, np.diff(np.sign(np.diff(pattern))) < 0, False]
        lobes = offsets[is_peak & (pattern > GRATING_LOBE) & (offsets < period / 2 + step / 2)]
        repeats = np.add.outer(period * np.arange(MAX_ALIASES + 1), np.r_[0, lobes, -lobes]).ravel()
        repeats = np.sort(repeats[repeats > 0])
        return np.asarray(
            repeats[np.diff(repeats, prepend=0) > 2 * step]
        )  # a lobe at half the period is twice


_subarray_of = shared(128)(Subarray)


def subarray_of(geometry: Geometry, live: Indices) -> Subarray:
    return _subarray_of(geometry, tuple(live.tolist()))
