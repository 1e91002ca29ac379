"""A line array at one wavelength: its steering vectors, its beamwidth, and how far apart directions are."""

import math
from typing import TypeAlias

import numpy as np

from leadline.numerics.array.beams import Beams
from leadline.numerics.array.steering import Indices, Reals, steering_vectors
from leadline.numerics.lazy import lazy
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.single import Array, phasors
from leadline.numerics.tables import shared

OneOrMany: TypeAlias = float | Array

SCAN_POINTS_PER_BEAM = 8  # fewer, and the grid can favour a sparse array's sidelobe over its main lobe
PAST_ENDFIRE = 1.25  # a wrong sound speed can put a source at this sine, so off a grid the scan reaches it
SPARSEST_GRID = 4  # slots for each sensor. A finer grid is mostly gaps, which no completion can fill
ON_GRID = 1e-3  # of the pitch: the rounding of a typed position


class Geometry:
    """`places_m` are from the array's centre, and a plane wave has the phases `phases * sine`.

    `slots` are the channels' places on an even grid, if there is one. Beams then repeat each `period`.
    `beamwidth` runs from a beam's peak to its first null, in sine.
    """

    def __init__(self, positions_m: tuple[float, ...], wavelength_m: float) -> None:
        self.sensors = len(positions_m)
        self.channels = np.arange(self.sensors)
        self.aperture_m = float(np.ptp(positions_m)) or wavelength_m
        shares = (np.array(positions_m) - positions_m[0]) / self.aperture_m
        shares -= shares.mean()
        wavelengths = min(max(self.aperture_m / wavelength_m, 1e-9), 1e9)  # so that nothing overflows
        self.places_m, self.phases = self.aperture_m * shares, math.tau * wavelengths * shares
        self.slots, self.pitch = _grid(self.phases)
        mean_step = math.tau * wavelengths / (self.sensors - 1) if self.sensors > 1 else math.pi
        self.beamwidth = math.tau / (mean_step * self.sensors)
        if self.slots is None:
            self._reach = max(PAST_ENDFIRE, math.pi / mean_step)
            self.period = 1e6 * self._reach  # in effect, none
        else:
            self.period = math.tau / self.pitch
            self._reach = self.period / 2
        self.endfire = min(
            1.0, self._reach
        )  # the largest sine that is a real angle and no alias of a smaller

    @lazy
    def scan(self) -> Beams:
        """The beams in which sources are sought."""
        count = math.ceil(2 * self._reach / self.beamwidth * SCAN_POINTS_PER_BEAM - 1e-6)
        return Beams(self, self._reach * midpoints(count))

    @lazy
    def spectrum(self) -> Beams:
        """The beams of a result's spectra, at even angles."""
        angles_rad = np.linspace(-math.pi / 2, math.pi / 2, 360 * math.ceil(self.sensors / 64) + 1)
        return Beams(self, np.sin(angles_rad))

    def steering(self, sines: Reals, degrees: Indices | None = None) -> Matrix:
        """(sensors, directions). With `degrees`, they are the terms of sources that have a width."""
        if degrees is None:
            return np.asarray(np.exp(1j * np.outer(self.phases, sines)))
        return steering_vectors(self.phases, sines, degrees)

    def leads_m(self, sine: OneOrMany, curvature: OneOrMany = 0.0) -> Reals:
        """How much nearer each channel is to a source than the centre is. `curvature` is 1 / range.
        A negative one is no source's, but the parabola of a bowed array.
        """
        across = self.places_m * (2 * sine - curvature * self.places_m)
        leads_m = across / (1 + np.sqrt(np.maximum(1 - curvature * across, 0)))
        if np.min(curvature) < 0:
            bowed_m = self.places_m * (sine - curvature * (1 - np.square(sine)) * self.places_m / 2)
            leads_m = np.where(np.less(curvature, 0), bowed_m, leads_m)
        return np.asarray(leads_m)

    def band_steering(self, wavenumbers: OneOrMany, sine: OneOrMany, curvature: OneOrMany = 0.0) -> Array:
        """(*wavenumbers, *sources, sensors) in single precision, for wavenumbers in radians a metre.
        Several sources' sines and curvatures are columns.
        """
        leads_m = self.leads_m(sine, curvature).astype(np.float32)
        return phasors(np.multiply.outer(np.asarray(wavenumbers, np.float32), leads_m))

    def offset(self, sine: float, origin: float = 0.0) -> float:
        """From `origin` to the nearest alias of `sine`."""
        return math.remainder(sine - origin, self.period)

    def offsets(self, sines: Reals, origin: OneOrMany = 0.0) -> Reals:
        return np.asarray(sines - origin - self.period * np.rint((sines - origin) / self.period))

    def beams_apart(self, sine: float, other: float) -> float:
        return abs(self.offset(sine, other)) / self.beamwidth

    def may_wrap(self, sine: float, std: float) -> bool:
        """Whether an arrival is so near one end of the array that it could be at the other."""
        return abs(sine) + 3 * std > self.period - 1


geometry_of = shared(64)(Geometry)


def midpoints(count: int) -> Reals:
    """Of `count` equal cells from -1 to 1."""
    return (2 * np.arange(count) + 1.0 - count) / count


def angle_deg(sine: float) -> float:
    return math.degrees(math.asin(min(max(sine, -1.0), 1.0)))


def std_deg(sine: float, std: float) -> float:
    """Half the longer side of the two-sigma interval, which stays finite at endfire."""
    near = min(abs(sine), 1.0)
    inwards, outwards = (
        angle_deg(near) - angle_deg(near - 2 * std),
        angle_deg(near + 2 * std) - angle_deg(near),
    )
    return max(inwards, outwards) / 2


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
