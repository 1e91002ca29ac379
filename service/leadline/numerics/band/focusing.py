"""Places that are too far from a still plane wave for small steps to reach: a source that crosses beams
within the block, a wavefront that is strongly curved, and one that many channels hear reversed.
"""

import math

import numpy as np
from scipy import signal

from leadline.numerics.array.steering import Indices
from leadline.numerics.band.aperture import SPREADS
from leadline.numerics.band.model import Model, Source
from leadline.numerics.band.wavefronts import FAINTEST_PATH
from leadline.numerics.channels.regression import CERTAIN
from leadline.numerics.single import Array, power

BINS = 32  # are enough to judge by
MOMENTS = 12  # into which the block is cut
CURVATURE_STEP = 1.5  # between those that are tried
FRINGES = 0.15  # of a wavefront's departure from a plane wave lies in its level, if it has paths
BETTER = 1.15  # times the power gathered: less is left to the source's own wavefront and width


def focused(model: Model, k: int) -> Source:
    """Source k, or that at the place nearby which gathers clearly more of its sound."""
    source, bins = model.sources[k], loudest_bins(model, k, BINS)
    others = np.delete(np.arange(model.terms.shape[1]), model.spans[k])
    rows = model.x[bins] / model.root_noise[bins] - model.waveforms[bins][..., others] @ model.terms[bins][:, others]
    rows /= np.sqrt(power(rows).sum(axis=(1, 2), keepdims=True) * len(model.live) * len(bins) + 1e-20)
    reach = 2 * SPREADS[-1] * model.aperture.top.beamwidth + abs(source.travel) / 2
    is_near = np.abs(model.aperture.sines - source.sine) < reach
    for other in model.sources:
        is_near &= np.abs(model.aperture.sines - source.sine) <= np.abs(model.aperture.sines - other.sine) + 1e-9
    scene = _Scene(model, rows, bins, model.aperture.sines[is_near])
    if not len(scene.sines):
        return source
    if signed := _with_signs(model, k, bins, scene.sines):
        return signed

    still = source._replace(travel=0.0, width=0.0) if source.travel else source
    chance = CERTAIN / len(model.live) / math.sqrt(model.observed.snapshots * len(bins))
    floor = 1 / len(model.live)
    least = floor + BETTER * (float(scene.gathered(source.sine, source.curvature).max()) - floor) + chance
    gathered, found = max(scene.moving(source), scene.curved(source), key=lambda pair: pair[0])
    return found if gathered > least else still


def further_paths(model: Model, k: int) -> list[Source]:
    """Where else source k's waveform arrives from. Paths make fringes in a wavefront's level, which a bow,
    a delay or a reversed channel leaves even.
    """
    aperture, live, bins = model.aperture, model.live, loudest_bins(model, k, BINS)
    wavefronts, steering = _received(model, k, bins), model.steering[k][bins]
    shares = (wavefronts * steering.conj()).mean(axis=1, keepdims=True)
    left = wavefronts - shares * steering
    if np.abs(wavefronts).var(axis=1).mean() < FRINGES * power(left).mean():
        return []
    beams = aperture.beams(left[:, None], live, aperture.sines, bins).mean(axis=0) / len(live) ** 2
    beamwidth = float(aperture.beamwidths[bins].mean())
    least = max(FAINTEST_PATH * power(shares).mean(), CERTAIN * power(left).mean() / len(live))
    peaks = signal.find_peaks(beams, least, distance=max(beamwidth / (aperture.sines[1] - aperture.sines[0]), 1))[0]
    sines = aperture.sines[peaks[np.argsort(-beams[peaks])]].tolist()
    return [Source(sine) for sine in sines if all(abs(sine - each.sine) > beamwidth for each in model.sources)]


def _received(model: Model, k: int, bins: Indices) -> Array:
    """(bins, live): each channel's share of source k's waveform, at unit mean power."""
    wavefronts = (model.waveforms[bins, :, model.firsts[k], None].conj().mT @ model.x[bins])[:, 0]
    return np.asarray(wavefronts / np.sqrt(power(wavefronts).mean(axis=1, keepdims=True) + 1e-30))


def loudest_bins(model: Model, k: int, most: int) -> Indices:
    """Spread over those in which source k sounds."""
    shares = np.cumsum(np.log1p(model.snrs[k] * len(model.live)) ** 2 * model.observed.prominences)
    return np.unique(np.searchsorted(shares, shares[-1] * (np.arange(most) + 0.5) / most))


class _Scene:
    """`rows` are one source's, in some `bins`. They are scaled so that a perfect beam gathers 1."""

    def __init__(self, model: Model, rows: Array, bins: Indices, sines: Array) -> None:
        self._aperture, self._live, self._bins = model.aperture, model.live, bins
        self._rows, self.sines = rows, sines

    def gathered(self, sine: float, curvature: float, snapshots: Indices | slice = slice(None)) -> Array:
        """By each beam, once the wavefront's curve has been taken out."""
        wavenumbers, top = self._aperture.wavenumbers[self._bins], self._aperture.top
        flattening = top.band_steering(wavenumbers, sine) * top.band_steering(wavenumbers, sine, curvature).conj()
        rows = self._rows[:, snapshots] * flattening[:, None, self._live]
        return np.asarray(self._aperture.beams(rows, self._live, self.sines, self._bins).sum(axis=0))

    def curved(self, source: Source) -> tuple[float, Source]:
        top, best = self._aperture.top, (0.0, source)
        gentlest = 8 / (self._aperture.wavenumbers[-1] * top.aperture_m**2 * max(1 - source.sine**2, 0.03))
        for sign in (1, -1) if len(self._live) > 5 else ():
            curvature, last = sign * gentlest, 0.0
            while abs(curvature) * top.aperture_m < 2:
                beams = self.gathered(source.sine, curvature)
                if beams.max() > best[0]:
                    best = float(beams.max()), Source(float(self.sines[beams.argmax()]), curvature, powers=source.powers)
                if beams.max() < 0.95 * last:
                    break
                curvature, last = curvature * CURVATURE_STEP, max(last, beams.max())
        return best

    def moving(self, source: Source) -> tuple[float, Source]:
        """The best straight track through the beams of the block's moments."""
        moments = np.array_split(np.arange(self._rows.shape[1]), min(MOMENTS, self._rows.shape[1]))
        beams = np.array([self.gathered(source.sine, source.curvature, each) for each in moments])
        times = (np.array([each.mean() for each in moments]) + 0.5) / self._rows.shape[1] - 0.5
        travels = np.arange(1 - len(self.sines), len(self.sines))
        columns = np.rint(np.multiply.outer(times, travels)).astype(int)[..., None] + np.arange(len(self.sines))
        sums = beams[np.arange(len(beams))[:, None, None], columns.clip(0, len(self.sines) - 1)].sum(axis=0)
        row, column = np.unravel_index(sums.argmax(), sums.shape)
        travel = float(travels[row] * (self._aperture.sines[1] - self._aperture.sines[0]))
        found = Source(float(self.sines[column]), source.curvature, travel, abs(travel) / math.sqrt(12))
        return float(sums.max()), found._replace(powers=source.powers)


def _with_signs(model: Model, k: int, bins: Indices, sines: Array) -> Source | None:
    """The square of a wavefront has no signs, so it shows the source's place however many are reversed."""
    source, top = model.sources[k], model.aperture.top
    wavefronts = _received(model, k, bins)
    weights, wavenumbers = np.ones(len(bins)), model.wavenumbers[k][bins]
    fine = np.interp(np.arange(4 * len(sines) - 3) / 4, np.arange(len(sines)), sines)
    aligned = wavefronts[:, None] * top.band_steering(wavenumbers, fine[:, None], source.curvature)[..., model.live].conj()
    squares = (aligned**2).mean(axis=2)
    fits = weights @ np.abs(squares) / weights.sum()
    best = int(np.argmax(fits - 1e-3 * np.abs(fine - source.sine) / top.beamwidth))
    turned = aligned[:, best] * np.exp(-0.5j * np.angle(squares[:, best, None]))
    pattern = np.linalg.eigh((turned.real.T * weights) @ turned.real)[1][:, -1]
    signs = np.where(pattern * np.median(np.sign(pattern) + 0.1) < 0, -1.0, 1.0)
    signed, plain = (weights @ power(each.mean(axis=-1)) for each in (turned * signs, aligned))
    if signed < max(BETTER * plain.max(), 0.8 * weights.sum()):
        return None
    return Source(float(fine[best]), source.curvature, signs=signs, powers=source.powers)
