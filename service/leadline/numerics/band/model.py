"""One model of a band: sources with a place each and a power in each cell, in noise.

In each bin R = noise * (I + B B^H). A bin has a width, so a source gives B several columns: its steering
vector, shaded by each eigenvector of the window's correlation at the delays between the channels.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.band.aperture import Aperture, hann_correlation
from leadline.numerics.band.observation import LOADING, SHARED_BINS, Observation
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, power, summed_power
from leadline.numerics.tables import shared

MOST_TERMS = 5
HIGH_SNR = 1000.0  # at which a source that is slightly misplaced leaves a residue
AUDIBLE_TERM = 0.3  # of the noise in its beam
FAINTEST = 1e-3  # of the noise in its beam: a source keeps this much, so that it can be heard again
UNSTEADY_BEAMS = 0.02  # by which any source is taken to wander within a block
FASTEST_FALL, DAMPING = 10.0, 0.05  # of a power in one step, and of that step's equations
SLIGHT_BEAMS = 0.02  # after so small a step, Newton's next would be far smaller
SOUNDING_SNR = 0.1  # of a source, in a bin where it sounds
MOST_WEIGHT = 10.0  # of one bin in a bearing, over that of the median bin where the source sounds
PARTS = 8  # of the band, whose bearings are compared
LOUDEST = 30.0  # times its bin's power
MAX_FIT_STEPS = 4
RESOLVABLE = 0.02  # of a beam must lie outside the sources for it to be judged


class Source(NamedTuple):
    sine: float
    curvature: float  # 1 / range in metres, or 0 for a plane wave
    powers: Array  # by cell, on one sensor
    background: Array  # by cell: what its beam would hold without it, over the noise


class Model:
    """`rows` are calibrated. `noise` is by cell."""

    def __init__(
        self,
        observed: Observation,
        rows: Array,
        live: Indices,
        sources: list[Source],
        noise: Array,
        x: Array | None = None,
    ) -> None:
        self.observed, self.rows, self.live, self.sources, self.noise = observed, rows, live, sources, noise
        self.aperture = observed.aperture
        self.bin_noise = noise[self.aperture.cell_of, None].astype(np.float32)
        terms = [self._terms(source) for source in sources]
        self.firsts = np.cumsum([0] + [each.shape[1] for each in terms])[:-1]
        # (bins, terms, sensors). Vectors are rows throughout, as the samples are.
        self.whole_basis = np.concatenate([rows[:, :0], *terms], axis=1)
        self.basis, self.x = on_live(self.whole_basis, live), on_live(rows, live) if x is None else x
        self.conjugate = self.basis.conj()
        gram = (self.conjugate @ self.basis.mT).astype(complex)
        identity = np.eye(gram.shape[1])  # the diagonal is raised a little, for single precision's rounding
        self._root = np.linalg.inv(
            np.linalg.cholesky(gram * (1 + 1e-6 * len(identity) * identity) + identity)
        )
        self.core = self._root.conj().mT @ self._root  # (I + B^H B)^-1
        self.filters = self.core.astype(np.complex64) @ self.conjugate
        self.waveforms = self.x @ self.filters.mT  # (bins, rows, terms), of least mean square error
        self.residuals = self.x - self.waveforms @ self.basis
        own = self.core.diagonal(axis1=1, axis2=2).real
        self.freedom = len(live) - (1 - own).sum(axis=1)
        self.own = own[:, self.firsts]  # 1 / (1 + each source's SNR in its best beam)
        self.waveform_powers = power(self.waveforms[..., self.firsts]).sum(axis=1) / self.bin_noise

    def _terms(self, source: Source) -> Array:
        aperture, ratios = self.aperture, source.powers / self.noise
        sensors = aperture.top.sensors
        shapes = _shapes_at(aperture, round(abs(source.sine), 2))
        shapes = shapes[: max(int(np.sum((shapes**2).sum(axis=1) * ratios.max() > AUDIBLE_TERM)), 1)]
        sizes = np.sqrt(np.maximum(ratios, FAINTEST / sensors))[aperture.cell_of].astype(np.float32)
        steering = aperture.top.band_steering(self.wavenumbers(source), source.sine, source.curvature)
        return np.asarray((steering * sizes[:, None])[:, None] * shapes.astype(np.float32))

    def wavenumbers(self, source: Source) -> Reals:
        """At the centroid of the source's power around each bin, since a line is seldom in the middle."""
        aperture = self.aperture
        if len(source.powers) < len(aperture.wavenumbers):
            return aperture.wavenumbers
        powers = (source.powers + self.noise / len(self.live)) * self.observed.bin_powers
        moment, total = (
            ndimage.correlate1d(powers, taps, mode="mirror") for taps in (np.arange(-2, 3), np.ones(5))
        )
        is_line = ndimage.maximum_filter1d(powers, 5) > 0.4 * total
        return np.asarray(
            math.tau
            * (aperture.frequencies_hz + is_line * aperture.step_hz * moment / total)
            / aperture.speed_m_s
        )

    @lazy
    def ratios(self) -> Array:
        """(cells, sines): the power in each beam, with the sources nulled, over what the noise would give."""
        aperture, count = self.aperture, len(self.live)
        powers = aperture.beams(self.residuals, self.live) / self.bin_noise
        expected = np.full_like(powers, count)
        if self.sources:
            expected -= aperture.beams(self._root.conj().astype(np.complex64) @ self.basis, self.live)
        least = RESOLVABLE * count
        return np.asarray((aperture.pooled(powers) + least) / (aperture.pooled(expected.clip(0)) + least))

    @lazy
    def own_ratios(self) -> Array:
        """(cells, sources): the same for each source's own beam, with only the others nulled."""
        return self.aperture.pooled(self.waveform_powers / np.maximum((1 - self.own) * self.own, 1e-30))

    def stepped(self, watched: list[bool]) -> tuple["Model", bool]:
        """After a step of Fisher's scoring, and whether that was small for the watched and loud sources."""
        pooled = self.aperture.pooled
        noise = pooled(summed_power(self.residuals).sum(axis=1)) / pooled(self.freedom) + LOADING
        overlaps = pooled(power(np.eye(len(self.sources)) - self.core[:, self.firsts][..., self.firsts]))
        backgrounds = np.reshape([source.background for source in self.sources], (-1, len(noise))).T
        pulls = pooled(self.waveform_powers) / backgrounds - pooled(1 - self.own)
        growths = np.linalg.solve(
            overlaps * (1 + DAMPING * np.eye(len(self.sources))) + 1e-30 * np.eye(len(self.sources)),
            pulls[..., None],
        )[..., 0]
        are_new = _are_new(self.sources)
        sources, is_small = [], not self.sources or float(np.abs(np.log(noise / self.noise)).max()) < 0.3
        for k, source in enumerate(self.sources):
            powers = np.maximum(source.powers, FAINTEST * self.noise / self.rows.shape[2]) * np.maximum(
                1 + growths[:, k], 1 / FASTEST_FALL
            )
            change, std, beamwidth = (0.0, 1.0, 1.0) if are_new else self.shifts[k]
            # Neighbours each step towards the same misfit, and would overshoot together.
            change /= sum(abs(other.sine - source.sine) < 1.5 * beamwidth for other in self.sources)
            sine = min(max(source.sine + min(max(change, -beamwidth / 4), beamwidth / 4), -1.0), 1.0)
            faintness = float(self.own[:, k].min())
            if watched[k] or faintness < 1 / HIGH_SNR:  # what such a step leaves is under the noise
                is_small &= abs(sine - source.sine) < max(
                    std / 2, min(0.3 * faintness**0.5, SLIGHT_BEAMS) * beamwidth
                )
            sources.append(
                Source(
                    sine,
                    source.curvature and (source.curvature if are_new else self._refocused(k)),
                    powers.clip(max=LOUDEST),
                    source.background,
                )
            )
        return Model(self.observed, self.rows, self.live, sources, noise, self.x), is_small

    @lazy
    def shifts(self) -> list[tuple[float, float, float]]:
        """For each source: the step in its sine, its deviation, and the beamwidth where it sounds."""
        if not self.sources:
            return []
        slopes_m = [
            self.aperture.top.leads_m(s.sine + 1e-6, s.curvature)
            - self.aperture.top.leads_m(s.sine, s.curvature)
            for s in self.sources
        ]
        gradients, informations = self._scores(list(range(len(slopes_m))), np.array(slopes_m) * 1e6)
        # A wavefront is never exactly the model's, so no bin may count far more than the source's usual one.
        ratios = 1 / self.own - 1
        usual = np.array([np.median(each[each >= min(SOUNDING_SNR, each.max())]) for each in ratios.T])
        weights = np.minimum(MOST_WEIGHT * usual / (ratios + 1e-30), 1)
        weights *= np.where(self.aperture.are_aliased(np.array([s.sine for s in self.sources])), 0.01, 1)
        gradients, informations = weights * gradients, weights * informations
        totals = informations.sum(axis=0) + 1e-30
        changes = gradients.sum(axis=0) / totals
        # Bins or parts of the band that disagree beyond their noise, as in a room, widen the deviation.
        strays = gradients - informations * changes
        parts = np.add.reduceat(strays, np.unique(np.arange(PARTS) * len(strays) // PARTS))
        by_bin, by_part = (strays**2).sum(axis=0), (parts**2).sum(axis=0) / SHARED_BINS
        scatter = np.where(by_part > 2 * by_bin, by_part, by_bin)
        stds = np.sqrt(SHARED_BINS * np.maximum(totals / self.observed.snapshots, scatter)) / totals
        beamwidths = (
            self.aperture.beamwidths[self.aperture.cell_of]
            @ (informations + 1e-30)
            / (totals + 1e-30 * len(informations))
        )
        return list(
            zip(changes.tolist(), np.minimum(stds, beamwidths).tolist(), beamwidths.tolist(), strict=True)
        )

    def _refocused(self, k: int) -> float:
        (sine, curvature, *_), aperture = self.sources[k], self.aperture
        slope_m = (
            aperture.top.leads_m(sine, curvature * 1.001) - aperture.top.leads_m(sine, curvature)
        ) * 1000
        gradients, informations = self._scores([k], slope_m[None] - slope_m[self.live].mean())
        factor = min(max(1 + float(gradients.sum() / (informations.sum() + 1e-30)), 0.7), 1.4)
        return min(curvature * factor, 2 / float(np.ptp(aperture.places_m)))

    def _scores(self, members: list[int], slopes_m: Reals) -> tuple[Array, Array]:
        """(bins, members): the likelihood's slope and curvature, in a snapshot, as the leads move so."""
        firsts = self.firsts[members]
        slopes = self.conjugate[:, firsts] * slopes_m[:, self.live].astype(np.float32)
        within = slopes @ self.basis.mT
        through = within @ self.core
        pulls = ((self.residuals @ slopes.mT).conj() * self.waveforms[..., firsts]).sum(
            axis=1
        ) / self.bin_noise
        gradients = -2 * (pulls - through[:, np.arange(len(firsts)), firsts].conj()).imag
        outside = np.maximum(power(slopes).sum(axis=2) - (through * within.conj()).real.sum(axis=2), 0)
        wavenumbers = self.aperture.wavenumbers[:, None]
        signals = np.maximum(1 - self.own, self.waveform_powers)[
            :, members
        ]  # or too low a power would overshoot
        return wavenumbers * gradients, 2 * wavenumbers**2 * signals * outside


def fit(observed: Observation, rows: Array, live: Indices, sources: list[Source], noise: Array) -> Model:
    model = Model(observed, rows, live, sources, noise)
    are_new = _are_new(sources)
    for step in range(MAX_FIT_STEPS if are_new else 2):
        model, is_small = model.stepped([_are_new([source]) for source in sources])
        if is_small and (step or not are_new):
            break
    return model


def _are_new(sources: list[Source]) -> bool:
    """Whether any has only a flat first guess of its powers. Until those are found, no source is moved."""
    return any(np.ptp(source.powers) == 0 and len(source.powers) > 1 for source in sources)


def on_live(values: Array, live: Indices) -> Array:
    return values if len(live) == values.shape[2] else values.take(live, 2)


@shared(256)
def _shapes_at(aperture: Aperture, sine: float) -> Reals:
    lags_m = np.subtract.outer(aperture.places_m, aperture.places_m)
    wander = math.tau * UNSTEADY_BEAMS / (np.ptp(aperture.places_m) or 1)
    return _shapes(
        hann_correlation(lags_m * (sine * aperture.step_hz / aperture.speed_m_s))
        * np.exp(-((wander * lags_m) ** 2) / 2)
    )


def _shapes(taper: Reals) -> Reals:
    """(terms, sensors): the leading eigenvectors, each times the root of its eigenvalue."""
    smooth = np.polynomial.legendre.legvander(
        np.linspace(-1, 1, len(taper)), min(MOST_TERMS + 2, len(taper) - 1)
    )
    basis = np.linalg.qr(taper @ smooth)[0]  # one step of subspace iteration is enough for so smooth a matrix
    values, vectors = np.linalg.eigh(basis.T @ taper @ basis)
    return np.asarray((basis @ vectors * np.sqrt(values.clip(0))).T[::-1][:MOST_TERMS])
