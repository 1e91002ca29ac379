"""A line array at one frequency: its steering vectors, its beams, and the angles that it can tell apart.

Directions are sines of the angle from broadside. A plane wave has phase `phases[n] * sine` at channel n.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.lazy import lazy
from leadline.numerics.simd.compiling import kernel
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.tables import shared

Reals: TypeAlias = NDArray[np.float64]
Indices = NDArray[np.intp]

SCAN_POINTS_PER_BEAM = 8  # fewer, and the grid can favour a sparse array's sidelobe over its main lobe
PAST_ENDFIRE = 1.25  # the least sine that is scanned, so that a wrong sound speed shows
GRATING_LOBE = 0.65  # of the main lobe's power. A second source can tip the search into a lobe this high
SPARSEST_GRID = 4  # slots for each sensor. A finer grid is mostly gaps, which no completion can fill
ON_GRID = 1e-3  # of the pitch: the rounding of a typed position


class Geometry:
    """`slots` are the channels' places on an even grid, if there is one. Then beams repeat each `period`."""

    def __init__(self, positions_wavelengths: Reals) -> None:
        self.sensors = len(positions_wavelengths)
        self.phases = math.tau * (positions_wavelengths - positions_wavelengths.mean())
        self.channels = np.arange(self.sensors)
        self._exponents = 1j * self.phases[:, None]
        self.slots, self.pitch = _grid(self.phases)
        mean_step = float(np.ptp(self.phases)) / (self.sensors - 1) if self.sensors > 1 else math.pi
        self.beamwidth = math.tau / (mean_step * self.sensors)
        if self.slots is None:
            reach = max(PAST_ENDFIRE, math.pi / mean_step)
            self.period = 1e6 * reach  # in effect, none
        else:
            self.period = math.tau / self.pitch
            reach = self.period / 2
        self.endfire = min(1.0, reach)  # the largest sine that is a real angle and no alias of a smaller one
        self.scan_sines = reach * midpoints(
            math.ceil(2 * reach / self.beamwidth * SCAN_POINTS_PER_BEAM - 1e-6)
        )
        angles_rad = np.linspace(-math.pi / 2, math.pi / 2, 360 * math.ceil(self.sensors / 64) + 1)
        self.scan, self.spectrum = Beams(self, self.scan_sines), Beams(self, np.sin(angles_rad))

    def steering(self, sines: Reals) -> Matrix:
        """(sensors, directions)."""
        return np.asarray(np.exp(self._exponents * sines))

    def wrap(self, sines: Reals) -> Reals:
        """The aliases nearest to broadside."""
        return sines - self.period * np.rint(sines / self.period)

    def beams_apart(self, sines: Reals, others: Reals) -> Reals:
        """(sines, others), in beamwidths."""
        return np.abs(self.wrap(np.subtract.outer(sines, others))) / self.beamwidth

    def is_ambiguous(self, phases: Reals) -> bool:
        """Whether the channels with these phases hear two real angles alike, or nearly so."""
        if self.period < 2 - 1e-8:
            return True
        offsets = np.arange(0, min(2, self.period / 2 + self.beamwidth), self.beamwidth / 16)
        pattern = np.abs(np.exp(1j * np.outer(offsets, phases)).mean(axis=1)) ** 2
        beyond_main_lobe = np.maximum.accumulate(np.diff(pattern, prepend=2) > 0)
        return bool(pattern[beyond_main_lobe].max(initial=0) > GRATING_LOBE)

    def may_wrap(self, sine: float, std: float) -> bool:
        """Whether an arrival is so near one end of the array that it could be at the other."""
        return abs(sine) + 3 * std > self.period - 1


class Beams:
    """Conventional beams in fixed directions."""

    def __init__(self, geometry: Geometry, sines: Reals) -> None:
        self._geometry, self._sines = geometry, sines
        self._turns = np.array([np.cos(geometry.pitch * sines), -np.sin(geometry.pitch * sines)])

    @lazy
    def steering(self) -> NDArray[np.complex64]:
        """(directions, sensors)."""
        return np.ascontiguousarray(self._geometry.steering(self._sines).T, np.complex64)

    def power(self, matrix: Matrix, channels: Indices, gain: float = 1.0, least: float = 0.0) -> Reals:
        """gain * a^H matrix a, but at least `least`, for each steering vector a on these channels."""
        if self._geometry.slots is not None:
            return grid_power(matrix, self._geometry.slots, channels, self._turns, gain, least)
        steering = self._exact_steering[channels]
        powers: Reals = np.einsum("ng,ng->g", steering.conj(), matrix @ steering).real
        return np.maximum(gain * powers, least)

    @lazy
    def _exact_steering(self) -> Matrix:
        return self._geometry.steering(self._sines)


@kernel
def grid_power(
    matrix: Matrix, slots: Indices, channels: Indices, turns: Reals, gain: float, least: float
) -> Reals:
    """On a grid, beam power is a polynomial in `turns`, whose coefficients are the matrix summed by lag."""
    sums, longest = np.zeros(SPARSEST_GRID * len(slots), np.complex128), 0
    for i, n in enumerate(channels):
        for j, m in enumerate(channels):
            lag = slots[n] - slots[m]
            if lag >= 0 and matrix[i, j] != 0:
                sums[lag], longest = sums[lag] + matrix[i, j] * (2 * gain if lag else gain), max(longest, lag)
    re, im = np.zeros(turns.shape[1]), np.zeros(turns.shape[1])
    cosines, sines = turns[0], turns[1]
    for lag in range(longest, -1, -1):
        term = sums[lag]
        for g in range(len(re)):
            re[g], im[g] = (
                re[g] * cosines[g] - im[g] * sines[g] + term.real,
                re[g] * sines[g] + im[g] * cosines[g] + term.imag,
            )
    for g in range(len(re)):
        re[g] = max(re[g], least)
    return re


def midpoints(count: int) -> Reals:
    """Of `count` equal cells from -1 to 1."""
    return (2 * np.arange(count) + 1.0 - count) / count


@shared(64)
def geometry_of(positions_m: tuple[float, ...], wavelength_m: float) -> Geometry:
    positions = np.array(positions_m)
    aperture_m = float(np.ptp(positions)) or wavelength_m
    return Geometry((positions - positions[0]) / aperture_m * min(max(aperture_m / wavelength_m, 1e-9), 1e9))


def angle_deg(sine: float) -> float:
    return math.degrees(math.asin(min(max(sine, -1.0), 1.0)))


def std_deg(sine: float, std: float) -> float:
    """Half the longer side of the two-sigma interval, which stays finite at endfire."""
    near = min(abs(sine), 1.0)
    angle = math.asin(near)
    return (
        math.degrees(
            max(angle - math.asin(max(near - 2 * std, -1)), math.asin(min(near + 2 * std, 1)) - angle)
        )
        / 2
    )


def _grid(phases: Reals) -> tuple[Indices | None, float]:
    """Each channel's slot on the coarsest grid that holds them all, and its pitch."""
    offsets = phases - phases.min()
    if len(phases) == 1:
        return np.zeros(1, np.intp), math.pi
    for steps in range(len(phases) - 1, SPARSEST_GRID * len(phases)):
        places = offsets * (steps / offsets.max())
        slots = np.rint(places).astype(np.intp)
        if np.abs(places - slots).max() < ON_GRID and len(set(slots.tolist())) == len(slots):
            return slots, float(offsets.max() / steps)
    return None, 0.0
