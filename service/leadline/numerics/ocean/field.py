"""A source's field on the array, and how well it matches a measured wavefront from each place.

At range r and depth z, the field on a hydrophone at depth d that stands x further off than the centre is

    p = Σ ψ(d) ψ(z) exp(-i k (r + x)) / √k,

and its match with a wavefront h is Bartlett's, |hᴴ p|² / (|h|² |p|²).
"""

from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.ocean.modes import Modes
from leadline.numerics.single import Array, phasors, power

FAINTEST = 1e-30  # keeps a field of no mode from dividing by zero
DEEPEST_DECAY = 20.0  # nepers below the least damped mode. Single precision is slow on what is far fainter


class Hydrophones(NamedTuple):
    """Their stated depths, and how much further from the source each stands for a unit of tilt and of bow."""

    depths_m: Reals
    leans_m: Reals  # (2, hydrophones)

    @classmethod
    def at(cls, depths_m: Reals) -> "Hydrophones":
        below_m, length_m = depths_m - depths_m.mean(), float(np.ptp(depths_m)) or 1.0
        curve_m = 4 * below_m**2 / length_m
        return cls(depths_m, np.array([below_m, curve_m - curve_m.mean()]))

    def only(self, channels: Array) -> "Hydrophones":
        return Hydrophones(self.depths_m[channels], self.leans_m[:, channels])


def delays(modes: Modes, offsets_m: Reals) -> Array:
    """(frequencies, hydrophones, modes): the phase that each mode gains on its way to a leaning array."""
    return phasors(-offsets_m[:, None] * modes.wavenumbers.real[:, None])


def travelled(modes: Modes, ranges_m: Reals) -> Array:
    """(..., frequencies, ranges, modes), but for a factor that is common to the modes."""
    wavenumbers = _from_first(modes)
    return np.asarray(
        np.exp(-1j * wavenumbers * ranges_m[:, None]) / np.sqrt(modes.wavenumbers.real)[..., None, :]
    )


def quickly_travelled(modes: Modes, ranges_m: Reals) -> Array:
    """The same in single precision, for whole surfaces."""
    wavenumbers, ranges_m = _from_first(modes), ranges_m[:, None].astype(np.float32)
    sizes = np.exp((wavenumbers.imag.astype(np.float32) * ranges_m).clip(-DEEPEST_DECAY))
    sizes /= np.sqrt(modes.wavenumbers.real.astype(np.float32))[:, None]
    return np.asarray(phasors(-wavenumbers.real.astype(np.float32) * ranges_m) * sizes)


def _from_first(modes: Modes) -> Array:
    """Wavenumbers less the first mode's, and decays less the least."""
    wavenumbers, is_trapped = modes.wavenumbers, modes.series.any(axis=-2)
    least = np.where(is_trapped, -wavenumbers.imag, 1.0).min(axis=-1, keepdims=True)
    return np.asarray((wavenumbers - wavenumbers.real[..., :1] + 1j * least * is_trapped)[..., None, :])


def likely_places(
    modes: Modes, received: Array, wavefronts: Array, ranges_m: Reals, depths_m: Reals, count: int
) -> tuple[Reals, Reals, Reals]:
    """So many places of the grid that match well: their ranges, depths and (frequencies, places) matches.

    `received` is each mode on the array, (frequencies, hydrophones, modes), and wavefronts have unit length.
    The places are chosen as if the modes added in power on the array, which saves most of the work.
    """
    received, shapes = received.astype(np.complex64), modes.shapes(depths_m).astype(np.float32)
    arrived = quickly_travelled(modes, ranges_m)
    projected = arrived * (wavefronts.conj()[:, None].astype(np.complex64) @ received)
    mode_powers = power(arrived) * power(received).sum(axis=1)[:, None]
    rough = np.zeros((len(ranges_m), len(depths_m)), np.float32)
    for own_projected, own_powers, own_shapes in zip(projected, mode_powers, shapes.mT, strict=True):
        beams = (own_projected.real @ own_shapes) ** 2 + (own_projected.imag @ own_shapes) ** 2
        rough += beams / (own_powers @ own_shapes**2 + FAINTEST)
    best = np.argpartition(rough.ravel(), -min(count, rough.size))[-count:]
    rows, columns = np.divmod(best, len(depths_m))
    fields = (arrived[:, rows] * shapes[:, columns]) @ received.mT
    beams = power(fields @ wavefronts.conj()[..., None])[..., 0]
    return ranges_m[rows], depths_m[columns], beams / (power(fields).sum(axis=2) + FAINTEST)


def surface(modes: Modes, received: Array, rows: Array, ranges_m: Reals, depths_m: Reals) -> Reals:
    """Bartlett's match as (ranges, depths), averaged over the frequencies.

    `rows` are (frequencies, rows, hydrophones): snapshots, or one wavefront. Both sides of the match are
    sums over pairs of modes, in which range and depth part, so that each is one product of matrices.
    """
    shapes, arrived = modes.shapes(depths_m).astype(np.float32), quickly_travelled(modes, ranges_m)
    total = np.zeros((len(ranges_m), len(depths_m)))
    for n, count in enumerate(modes.series.any(axis=1).sum(axis=1)):
        first, second = np.triu_indices(count)
        heard = rows[n].conj() @ received[n] / (np.linalg.norm(rows[n]) + FAINTEST)
        by_range = arrived[n][:, first].conj() * arrived[n][:, second]
        by_depth = (shapes[n][:, first] * shapes[n][:, second]).T
        by_depth[first != second] *= 2
        beams, powers = (
            (by_range * (each.conj().T @ each)[first, second].astype(np.complex64)).real.copy() @ by_depth
            for each in (heard, received[n])
        )
        total += (beams / np.maximum(powers, FAINTEST)).clip(0, 1)
    return total / len(rows)
