"""Places that are too far from a still plane wave for small steps to reach: a source that crosses beams
within the block, a wavefront that is strongly curved, and one that many channels hear reversed.
"""

import math

import numpy as np
from scipy import signal

from leadline.numerics.array.steering import Indices
from leadline.numerics.band.model import Model, Source
from leadline.numerics.band.wavefronts import FAINTEST_PATH, FAN
from leadline.numerics.channels.regression import CERTAIN
from leadline.numerics.single import Array, power

BINS = 32  # are enough to judge by
REACH = 8  # beamwidths, at the top of the band
MOMENTS = 12  # into which the block is cut
CURVATURE_STEP = 1.5  # between those that are tried
FRINGES = 0.15  # of a wavefront's departure from a plane wave lies in its level, if it has paths
BETTER = 1.15  # times the power gathered: less is left to the source's own wavefront and width


def with_motion(model: Model, k: int) -> Source:
    """Source k, or that on the straight track through its place which gathers clearly more than any beam.
    Its neighbours are left in the samples, since they may be other parts of the track.
    """
    source, aperture = model.sources[k], model.aperture
    reach = REACH * aperture.top.beamwidth + abs(source.travel) / 2
    scene = _Scene(
        model, k, [n for n, each in enumerate(model.sources) if abs(each.sine - source.sine) > reach], reach
    )
    moments = np.array_split(np.arange(model.x.shape[1]), min(MOMENTS, model.x.shape[1]))
    beams = np.array([scene.gathered(source.curvature, each) for each in moments])
    times = (np.array([each.mean() for each in moments]) + 0.5) / model.x.shape[1] - 0.5
    steps, columns = np.arange(1 - len(scene.sines), len(scene.sines)), np.arange(len(scene.sines))
    tracks = np.rint(np.multiply.outer(times, steps)).astype(int)[..., None] + columns
    sums = beams[np.arange(len(beams))[:, None, None], tracks.clip(0, len(columns) - 1)].sum(axis=0)
    travels = steps * (aperture.sines[1] - aperture.sines[0])
    sums[np.abs(scene.sines - source.sine) > np.abs(travels[:, None]) / 2] = 0
    row, column = np.unravel_index(sums.argmax(), sums.shape)
    if not scene.is_better(sums.max(), beams.sum(axis=0).max()):
        return source._replace(travel=0.0, width=0.0) if source.travel else source
    travel = float(travels[row])
    return Source(
        float(scene.sines[column]),
        source.curvature,
        travel,
        (abs(travel) + aperture.top.beamwidth / 2) / math.sqrt(12),
    )


def focused(model: Model, k: int) -> Source:
    """Source k, or that with the signs or the curvature which gather clearly more of its sound."""
    source, top = model.sources[k], model.aperture.top
    scene = _Scene(model, k, [n for n in range(len(model.sources)) if n != k], REACH * top.beamwidth)
    if signed := _with_signs(model, k, scene.bins, scene.sines):
        return signed
    present = float(scene.gathered(source.curvature).max())
    best, found = present, source
    gentlest = 8 / (model.aperture.wavenumbers[-1] * top.aperture_m**2 * max(1 - source.sine**2, 0.03))
    for sign in (1, -1) if len(model.live) > 5 else ():
        curvature, last = sign * gentlest, 0.0
        while (
            abs(curvature) * top.aperture_m < 2 and (beams := scene.gathered(curvature)).max() > 0.95 * last
        ):
            if beams.max() > best:
                best, found = float(beams.max()), Source(float(scene.sines[beams.argmax()]), curvature)
            curvature, last = curvature * CURVATURE_STEP, max(last, beams.max())
    return found if scene.is_better(best, present) else source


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
    least = max(
        max(FAINTEST_PATH, 1 / model.observed.snapshots) * power(shares).mean(), CERTAIN * np.median(beams)
    )
    peaks = signal.find_peaks(
        beams, least, distance=max(beamwidth / (aperture.sines[1] - aperture.sines[0]), 1)
    )[0]
    sines = aperture.sines[peaks[np.argsort(-beams[peaks])]].tolist()
    return [
        Source(sine)
        for sine in sines
        if all(abs(sine - each.sine) > max(beamwidth, FAN) for each in model.sources)
    ]


def _received(model: Model, k: int, bins: Indices) -> Array:
    """(bins, live): each channel's share of source k's waveform, at unit mean power."""
    wavefronts = (model.waveforms[bins, :, model.firsts[k], None].conj().mT @ model.x[bins])[:, 0]
    return np.asarray(wavefronts / np.sqrt(power(wavefronts).mean(axis=1, keepdims=True) + 1e-30))


def loudest_bins(model: Model, k: int, most: int) -> Indices:
    """Spread over those in which source k sounds."""
    shares = np.cumsum(np.log1p(model.snrs[k] * len(model.live)) ** 2 * model.observed.prominences)
    return np.unique(np.searchsorted(shares, shares[-1] * (np.arange(most) + 0.5) / most))


class _Scene:
    """The beams within `reach` of source k, in its loudest bins, once the `removed` sources are taken out.
    A perfect beam gathers 1.
    """

    def __init__(self, model: Model, k: int, removed: list[int], reach: float) -> None:
        self._model, self._sine, self.bins = model, model.sources[k].sine, loudest_bins(model, k, BINS)
        self.sines = model.aperture.sines[np.abs(model.aperture.sines - self._sine) <= reach]
        rows = model.x[self.bins] / model.root_noise[self.bins]
        for span in (model.spans[n] for n in removed):
            rows -= model.waveforms[self.bins, :, span] @ model.terms[self.bins, span]
        self._rows = rows / np.sqrt(
            power(rows).sum(axis=(1, 2), keepdims=True) * len(model.live) * len(self.bins) + 1e-20
        )

    def gathered(self, curvature: float, snapshots: Indices | slice = slice(None)) -> Array:
        """By each beam, once this curve has been taken out of the wavefront."""
        model, aperture = self._model, self._model.aperture
        plane, curved = (
            aperture.top.band_steering(aperture.wavenumbers[self.bins], self._sine, each)
            for each in (0.0, curvature)
        )
        rows = self._rows[:, snapshots] * model.on_live(plane * curved.conj())[:, None]
        return np.asarray(aperture.beams(rows, model.live, self.sines, self.bins).sum(axis=0))

    def is_better(self, gathered: float, present: float) -> bool:
        floor = 1 / len(self._model.live)  # from noise alone
        chance = CERTAIN * floor / math.sqrt(self._model.observed.snapshots * len(self.bins))
        return gathered > floor + BETTER * (present - floor) + chance


def _with_signs(model: Model, k: int, bins: Indices, sines: Array) -> Source | None:
    """The square of a wavefront has no signs, so it shows the source's place however many are reversed."""
    source, top = model.sources[k], model.aperture.top
    wavefronts = _received(model, k, bins)
    weights, wavenumbers = np.ones(len(bins)), model.wavenumbers[k][bins]
    fine = np.interp(np.arange(4 * len(sines) - 3) / 4, np.arange(len(sines)), sines)
    aligned = (
        wavefronts[:, None]
        * top.band_steering(wavenumbers, fine[:, None], source.curvature)[..., model.live].conj()
    )
    squares = (aligned**2).mean(axis=2)
    fits = weights @ np.abs(squares) / weights.sum()
    best = int(np.argmax(fits - 1e-3 * np.abs(fine - source.sine) / top.beamwidth))
    turned = aligned[:, best] * np.exp(-0.5j * np.angle(squares[:, best, None]))
    pattern = np.linalg.eigh((turned.real.T * weights) @ turned.real)[1][:, -1]
    signs = np.where(pattern * np.median(np.sign(pattern) + 0.1) < 0, -1.0, 1.0)
    signed, plain = (weights @ power(each.mean(axis=-1)) for each in (turned * signs, aligned))
    if signed < max(BETTER * plain.max(), 0.8 * weights.sum()):
        return None
    return Source(float(fine[best]), source.curvature, signs=signs)
