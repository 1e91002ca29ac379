"""Normal modes of water over fluid layers, under a free surface. A mode's shape ψ and wavenumber k obey

    rho (ψ' / rho)' + (ω² / c² - k²) ψ = 0,    ∫ ψ² / rho dz = 1.

By Galerkin's method, with one polynomial in each medium, that is the symmetric eigenproblem

    (ω² slowness - stiffness) v = k² mass v,

whose matrices serve every frequency. It needs only two or three unknowns for each mode. The half-space is a
layer so thick that trapped modes die out in it. Attenuation is a perturbation, which makes k complex.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import lapack
from scipy.special import roots_legendre

from leadline.model.errors import LeadlineError
from leadline.model.ocean import MAX_MATRIX_VALUES
from leadline.numerics.array.steering import Reals
from leadline.numerics.ocean.unknowns import FURTHEST, OF_ARRAY, Unknowns
from leadline.numerics.single import Array
from leadline.numerics.tables import shared

HALF_SPACE_DECAYS = 60  # its thickness, in the lengths over which the first mode falls by e in it
WATER_POINTS = 256  # the fewest at which the profile is sampled, so that a thin thermocline is seen
DB_PER_LOSS_TANGENT = 40 * math.pi / math.log(10)  # in a wavelength
NUDGE = 1e-5  # deviations: the step of a finite difference


class Modes(NamedTuple):
    """A frequency with fewer modes than another is padded with modes of no shape."""

    wavenumbers: Array  # (..., frequencies, modes). A mode travels as exp(-i k r)
    series: Reals  # (..., frequencies, terms, modes): Chebyshev's, of the shapes in the water
    depth_m: Reals  # (...) of the water

    def shapes(self, depths_m: Reals) -> Reals:
        """(..., frequencies, depths, modes)."""
        angles = np.arccos((2 * depths_m / self.depth_m[..., None] - 1).clip(-1, 1))
        return np.asarray(np.cos(angles[..., None, :, None] * np.arange(self.series.shape[-2])) @ self.series)


class _Element(NamedTuple):
    """Polynomials on (0, 1): one is 1 at the top, some vanish at both ends, and one is 1 at the base."""

    shares: Reals  # the points of a quadrature
    weights: Reals
    values: Reals  # (points, polynomials)
    mass: Reals
    stiffness: Reals
    series: Reals  # (terms, polynomials)


class _Matrices(NamedTuple):
    """Each is (oceans, unknowns, unknowns)."""

    mass: Reals
    stiffness: Reals
    slowness: Reals
    loss: Reals
    depth_m: Reals  # (oceans) of the water


class Waveguide:
    """The chart's ocean and those near it, at some frequencies. `fineness` scales the polynomials' orders."""

    def __init__(self, unknowns: Unknowns, frequencies_hz: Reals, fineness: float = 1.0) -> None:
        self.unknowns, self.omegas, chart = unknowns, math.tau * frequencies_hz, unknowns.chart
        self._steepest_m_s, slowest_m_s = chart.steepest_m_s, chart.slowest_m_s
        bottom = chart.seabed[-1]
        fastest_m_s = min(bottom.speed_m_s[0] + FURTHEST * bottom.speed_std_m_s / 2, self._steepest_m_s)
        fastest_m_s = max(fastest_m_s, 1.01 * slowest_m_s)
        self.wavenumber_spread = self.omegas.max() * (1 / slowest_m_s - 1 / fastest_m_s)
        self.vertical_wavenumber = self.omegas.max() * _vertical_slowness(slowest_m_s, fastest_m_s)
        gentlest = self.omegas.min() * _vertical_slowness(slowest_m_s, fastest_m_s)
        self._half_space_m = HALF_SPACE_DECAYS / gentlest

        media = [(chart.depth_m, slowest_m_s, slowest_m_s)]
        media += [
            (layer.thickness_m or 0, min(layer.speed_m_s), max(layer.speed_m_s))
            for layer in chart.seabed[:-1]
        ]
        media += [(self._half_space_m, math.inf, math.inf)]
        orders = []
        for thickness_m, least_m_s, most_m_s in media:
            # A polynomial needs π terms for each wave, and the root of the decays to follow a dying one.
            phase = thickness_m * self.omegas.max() * _vertical_slowness(least_m_s, fastest_m_s)
            if most_m_s > fastest_m_s > least_m_s:  # the waves lie only at one end, where terms crowd
                phase *= math.sqrt((fastest_m_s - least_m_s) / (most_m_s - least_m_s))
            decays = thickness_m * self.vertical_wavenumber
            orders.append(math.ceil(fineness * (phase / 2 + 1.3 * math.sqrt(decays) + 1)))
        self.size = sum(orders) - 1
        if len(unknowns) * self.size**2 > MAX_MATRIX_VALUES:
            raise LeadlineError(
                f"the ocean's modes at {frequencies_hz.max():.4g} Hz are too much work: "
                "listen lower, or give fewer or thinner layers"
            )
        self._elements = [_element(orders[0], 2 * orders[0] + round(WATER_POINTS * fineness**2))]
        self._elements += [_element(order, 2 * order) for order in orders[1:]]
        self._densities = [1.0] + [layer.density_g_cm3 for layer in chart.seabed]

    def solve(self, adjustments: Reals) -> "Solution":
        matrices, bottom_m_s = self._matrices(adjustments[None])
        whitening = lapack.dtrtri(np.linalg.cholesky(matrices.mass[0]), lower=1)[0]
        slowness, stiffness = (
            whitening @ m[0] @ whitening.T for m in (matrices.slowness, matrices.stiffness)
        )
        squares, vectors = np.linalg.eigh(stiffness - self.omegas[:, None, None] ** 2 * slowness)
        squares, vectors = -squares, whitening.T @ vectors
        is_trapped = squares > (self.omegas[:, None] / min(bottom_m_s, self._steepest_m_s)) ** 2
        count = max(int(is_trapped.sum(axis=1).max()), 1)
        is_trapped = is_trapped[:, :count]
        modes = self._modes(squares[:, :count], vectors[..., :count], matrices.loss[0], is_trapped)
        return Solution(adjustments, Modes(*modes, matrices.depth_m[0, ...]), squares, vectors, is_trapped)

    def nudged(self, solution: "Solution") -> Modes:
        """The modes after a NUDGE to each of the ocean's unknowns in turn, by first-order perturbation."""
        steps = NUDGE * np.eye(len(self.unknowns))[OF_ARRAY:]
        matrices, _ = self._matrices(solution.adjustments + np.vstack([0 * steps[0], steps]))
        mass, stiffness, slowness = ((m[1:] - m[0])[:, None] for m in matrices[:3])
        count = solution.is_trapped.shape[1]
        squares, vectors, own = solution.squares[:, :count], solution.vectors[..., :count], np.arange(count)
        weighed = mass @ vectors
        forces = slowness @ (self.omegas[:, None, None] ** 2 * vectors)
        forces -= stiffness @ vectors
        forces -= weighed * squares[:, None]
        couplings = solution.vectors.mT @ forces
        gaps = squares[:, None] - solution.squares[..., None]
        mixing = couplings / np.where(gaps == 0, np.inf, gaps)
        mixing[..., own, own] = -(vectors * weighed).sum(axis=-2) / 2
        squares, vectors = squares + couplings[..., own, own], vectors + solution.vectors @ mixing
        modes = self._modes(squares, vectors, matrices.loss[1:, None], solution.is_trapped)
        return Modes(*modes, matrices.depth_m[1:])

    def _modes(self, squares: Reals, vectors: Reals, loss: Reals, is_trapped: Array) -> tuple[Array, Reals]:
        vectors, water = vectors * is_trapped[:, None], self._elements[0].series[:, 1:]
        wavenumbers = np.sqrt(np.where(is_trapped, squares, (self.omegas[:, None] / self._steepest_m_s) ** 2))
        decays = self.omegas[:, None] ** 2 * (vectors * (loss @ vectors)).sum(axis=-2) / wavenumbers
        return wavenumbers - 1j * decays, water @ vectors[..., : water.shape[1], :]

    def _matrices(self, adjustments: Reals) -> tuple[_Matrices, float]:
        """With the half-space's speed in the first ocean."""
        media = self.unknowns.media(adjustments, [element.shares for element in self._elements])
        media.thicknesses_m[:, -1] = self._half_space_m
        mass, stiffness, slowness, loss = matrices = np.zeros(
            (4, len(adjustments), self.size + 2, self.size + 2)
        )
        first = 0
        for n, (element, density) in enumerate(zip(self._elements, self._densities, strict=True)):
            span, thickness_m = slice(first, first + len(element.mass)), media.thicknesses_m[:, n, None, None]
            weights = element.weights / media.speeds_m_s[n][:, None] ** 2
            own_slowness = (element.values.T * weights) @ element.values * (thickness_m / density)
            mass[:, span, span] += element.mass * (thickness_m / density)
            stiffness[:, span, span] += element.stiffness / (thickness_m * density)
            slowness[:, span, span] += own_slowness
            loss[:, span, span] += own_slowness * (
                media.attenuations_db[:, n, None, None] / DB_PER_LOSS_TANGENT
            )
            first = span.stop - 1
        mass, stiffness, slowness, loss = matrices[..., 1:-1, 1:-1]  # no pressure at either end
        found = _Matrices(mass, stiffness, slowness, loss, media.thicknesses_m[:, 0])
        return found, float(media.speeds_m_s[-1][0, 0])


class Solution(NamedTuple):
    """One ocean's modes, and the whole eigensystem, from which those of oceans near it follow."""

    adjustments: Reals
    modes: Modes
    squares: Reals  # (frequencies, unknowns)
    vectors: Reals
    is_trapped: Array  # (frequencies, modes)


def _vertical_slowness(speed_m_s: float, phase_speed_m_s: float) -> float:
    return math.sqrt(max(speed_m_s**-2 - phase_speed_m_s**-2, 0))


@shared(32)
def _element(order: int, points: int) -> _Element:
    coefficients = np.zeros((order + 1, order + 1))  # Legendre's, on (-1, 1)
    coefficients[:2, 0], coefficients[:2, -1] = (0.5, -0.5), (0.5, 0.5)
    inner = np.arange(1, order)
    coefficients[inner + 1, inner], coefficients[inner - 1, inner] = 1, -1
    x, weights = roots_legendre(points)
    values = legendre.legvander(x, order) @ coefficients
    slopes = 2 * legendre.legvander(x, order - 1) @ legendre.legder(coefficients)
    mass, stiffness = (each.T * (weights / 2) @ each for each in (values, slopes))
    return _Element(
        (x + 1) / 2,
        weights / 2,
        values,
        mass,
        stiffness,
        np.asarray(chebyshev.chebfit(x, values, order), float),
    )
