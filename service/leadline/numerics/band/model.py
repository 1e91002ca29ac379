"""The likelihood of a band, in which each source has its own wavefront. In each bin,

    R = noise * B + the sum over the sources of power * (h^H h, shaded for the source's width)
    h ~ CN(the source's steering vector, SCATTER * I)

The waveforms are estimated through the steering vectors, and the wavefronts then by regressing what is left
on the waveforms, with that prior. So what a loud source does not share with a plane wave stays with that
source, and a further one must bring a waveform of its own. Vectors are rows, and W is the inverse of R.
"""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.band.aperture import Aperture
from leadline.numerics.band.background import Background
from leadline.numerics.band.observation import Observation
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, power, summed_power

SCATTER = 0.1  # the prior variance of a wavefront's error on one channel, as on a poor array
CLIFF, CLIFF_OCTAVES = 100.0, 0.33  # only a filter lowers the background for good by so much, so soon
MOST_REGAINED = 1.5  # by which the residuals are raised, since the noise was fitted with those errors in it
AUDIBLE_TERM = 2.0  # deviations of the noise in its beam: a weaker term of a source's width is left out


class Source(NamedTuple):
    sine: float  # at the array's centre and the block's middle
    curvature: float = 0.0  # 1 / range in metres. A bow can make it negative
    travel: float = 0.0  # the change in its sine during the block
    width: float = 0.0  # the deviation of its sines, with that travel
    signs: Array | float = 1.0  # by live channel: -1 where it is heard reversed
    powers: Array | float = 1.0  # by bin, on one channel

    def afresh(self) -> "Source":
        """For another block."""
        return Source(self.sine, self.curvature, self.travel, self.width)


class Channels(NamedTuple):
    """The observed rows after calibration."""

    rows: Array
    x: Array  # their live channels
    energies: Reals  # of those, by bin

    @classmethod
    def of(cls, observed: Observation, live: Indices, calibration: Calibration) -> "Channels":
        corrections = 1 / calibration.at(observed.aperture.frequencies_hz)
        rows = (
            observed.rows
            if (corrections == 1).all()
            else observed.rows * corrections.astype(np.complex64)[:, None]
        )
        x = rows if len(live) == rows.shape[2] else rows.take(live, axis=2)
        return cls(rows, x, summed_power(x).sum(axis=1, dtype=float))


class Model:
    """`noise` is by bin.

    The sources' `terms` are (bins, terms, live), over the root of the noise. Each has a waveform of unit
    power, which is estimated as `waveforms` with the error covariance `core`.
    """

    def __init__(
        self,
        observed: Observation,
        channels: Channels,
        background: Background,
        noise: Reals,
        sources: list[Source],
    ) -> None:
        self.observed, self.channels, self.sources = observed, channels, sources
        self.rows, self.x = channels.rows, channels.x
        x = channels.x
        self.aperture, self.live = observed.aperture, background.live
        self.background, self.noise = background, noise
        self.root_noise = np.sqrt(noise).astype(np.float32)[:, None, None]
        self.snrs = [source.powers / noise for source in sources]  # on one channel
        self.wavenumbers = [self._wavenumbers(snrs) for snrs in self.snrs]
        self.whole_steering = [self.steering_of(k, source) for k, source in enumerate(sources)]
        self.whole_shadings = [
            self._shadings(source, snrs) for source, snrs in zip(sources, self.snrs, strict=True)
        ]
        self.steering = [
            self.on_live(each) * np.float32(s.signs)
            for each, s in zip(self.whole_steering, sources, strict=True)
        ]
        self.shadings = [self.on_live(each) for each in self.whole_shadings]
        stops = np.cumsum([0] + [each.shape[1] for each in self.shadings])
        self.firsts, self.spans = stops[:-1], [slice(stops[k], stops[k + 1]) for k in range(len(sources))]

        self.terms = np.empty((len(x), stops[-1], len(self.live)), np.complex64)
        self.term_snrs = np.empty(self.terms.shape[:2], np.float32)
        for steering, shadings, span in zip(self.steering, self.shadings, self.spans, strict=True):
            np.multiply(steering[:, None], shadings, out=self.terms[:, span])
            self.term_snrs[:, span] = np.einsum("btn,btn->bt", shadings, shadings) / len(self.live)
        self._solved = background.solved(self.terms)
        self._adjoint = self._solved.conj().mT
        gram = (self.terms @ self._adjoint).astype(complex)
        identity = np.eye(stops[-1])  # the diagonal is raised a little, for single precision's rounding
        self.core = np.linalg.inv(gram * (1 + 1e-6 * len(identity) * identity) + identity)
        self.waveforms = x @ self._adjoint @ (self.core / self.root_noise).astype(np.complex64)
        self.waveform_powers = power(self.waveforms).sum(axis=1)
        self.unknown = self.core.diagonal(axis1=1, axis2=2).real  # 1 / (1 + each term's SNR in its beam)

    def replacing(
        self, sources: list[Source], noise: Reals | None = None, background: Background | None = None
    ) -> "Model":
        noise = self.noise if noise is None else noise
        return Model(self.observed, self.channels, background or self.background, noise, sources)

    def steering_of(self, k: int, source: Source) -> Array:
        """(bins, sensors), for source k's spectrum at this place."""
        return self.aperture.top.band_steering(self.wavenumbers[k], source.sine, source.curvature)

    def on_live(self, values: Array) -> Array:
        return values if len(self.live) == values.shape[-1] else values.take(self.live, axis=-1)

    def scatter(self, k: int) -> float:
        """The mean square error of source k's wavefront where it is loud, beyond the noise."""
        snrs, heard = self.term_snrs[:, self.firsts[k]], self.waveform_powers[:, self.firsts[k]]
        errors = power(self.pulls[:, self.firsts[k]]).mean(axis=1) - heard / self.observed.snapshots
        return max(float(errors.sum() / (snrs @ heard**2 + len(snrs) / self.observed.snapshots)), 0.0)

    def prominent_powers(self, k: int) -> Reals:
        """By bin: source k's power over the level of the spectrum around it, so that no slope counts."""
        return np.asarray(self.sources[k].powers * np.sqrt(self.observed.prominences))

    def by_source(self, values: Array) -> Array:
        """The sums of (bins, terms, ...) over each source's terms."""
        return np.asarray(np.add.reduceat(values, self.firsts, axis=1))

    def leaks(self, vectors: Array) -> Array:
        """(bins, rows, terms): (bins, rows, live) times W and the terms."""
        return np.asarray(vectors @ self._adjoint @ self.core.astype(np.complex64))

    def filtered(self, vectors: Array) -> Array:
        """(bins, rows, live) times W."""
        return np.asarray(self.background.solved(vectors) - self.leaks(vectors) @ self._solved)

    @lazy
    def products(self) -> Array:
        """(bins, terms, terms): of the waveforms."""
        return np.asarray(self.waveforms.conj().mT @ self.waveforms)

    @lazy
    def pulls(self) -> Array:
        """Of the residuals on each term. Times the inverse of B, they are the likelihood's slope."""
        expected = (self.products + self.core).astype(np.complex64) @ self.terms
        return np.asarray((self.waveforms.conj().mT / self.root_noise) @ self.x - expected)

    def residuals(self, bins: Indices | slice = slice(None)) -> Array:
        """The samples without the sources' plane waves, over the root of the noise."""
        residuals = self.x[bins] / self.root_noise[bins]
        if self.sources:
            residuals -= self.waveforms[bins] @ self.terms[bins]
        return np.asarray(residuals)

    def without_wavefronts(self) -> Array:
        """The residuals without the errors of the sources' wavefronts too. Each loud term takes up a snapshot
        for its own, so only the strongest may, up to a third of the snapshots.
        """
        snapshots, snrs, residuals = self.observed.snapshots, self.term_snrs, self.residuals()
        loudness = (snrs**2).sum(axis=0) / (snrs.sum(axis=0) + 1e-30) * snapshots * SCATTER
        if not len(loud := np.argsort(-loudness)[: min(int(snapshots / 3), int(np.sum(loudness > 1)))]):
            return residuals
        sounds, identity = self.waveforms[..., loud] * np.sqrt(snrs[:, None, loud]), np.eye(len(loud))
        products = (sounds.conj().mT @ sounds).astype(complex)
        inverse = np.linalg.inv(products + identity * (1 / (snapshots * SCATTER) + 1e-6 * products.real))
        errors = inverse.astype(np.complex64) @ (sounds.conj().mT @ residuals)
        terms, solved = self.terms[:, loud], self._solved[:, loud].conj()
        along = (errors * solved).sum(axis=2) / ((terms * solved).real.sum(axis=2) + 1e-30)
        before = summed_power(residuals).sum(axis=1)
        residuals -= sounds @ (errors - along[..., None] * terms)  # what lies along a term is its power
        regained = np.minimum(before / (summed_power(residuals).sum(axis=1) + 1e-30), MOST_REGAINED)
        residuals *= np.sqrt(regained)[:, None, None]
        return residuals

    def nulled(self, bins: Indices | slice = slice(None)) -> Array:
        """Rows whose outer products are the inverse of B, less W."""
        core = self.core[bins]
        roots = np.linalg.cholesky((core + core.conj().mT) / 2)
        return np.asarray(roots.conj().mT.astype(np.complex64) @ self._solved[bins])

    @lazy
    def is_usable(self) -> Array:
        """By bin. Past the edge of a resampler's filter are only images, with other frequencies' phases."""
        levels, frequencies_hz = self.noise * self.observed.bin_powers, self.aperture.frequencies_hz
        is_usable = self.channels.energies > 0
        later = np.searchsorted(frequencies_hz, frequencies_hz * 2**CLIFF_OCTAVES)
        loudest_beyond = np.append(np.maximum.accumulate(levels[::-1])[::-1], np.inf)[later]
        if len(before := np.flatnonzero(levels > CLIFF * loudest_beyond)):
            plateau = np.median(levels[before[: max(len(before) // 2, 1)]])
            is_usable &= ~np.logical_or.accumulate(
                (np.arange(len(levels)) > before[0]) & (levels < plateau / 1.6)
            )
        return np.asarray(is_usable)

    def _wavenumbers(self, snrs: Reals) -> Reals:
        """At the centroid of a source's power in each bin, since a line is seldom in the middle.
        For one line in a Hann window, the neighbouring bins' amplitudes give that exactly.
        """
        sizes = np.pad(
            np.sqrt((snrs + 1 / len(self.live)) * self.noise * self.observed.bin_powers), 1, "edge"
        )
        offsets = 2 * (sizes[2:] - sizes[:-2]) / (sizes[:-2] + 2 * sizes[1:-1] + sizes[2:])
        aperture = self.aperture
        return np.asarray(aperture.wavenumbers * (1 + offsets * aperture.step_hz / aperture.frequencies_hz))

    def _shadings(self, source: Source, snrs: Reals) -> Array:
        """(bins, terms, sensors), times the root of the SNR."""
        spreads = spreads_of(source, self.aperture)
        loudness = snrs * self.background.precisions
        some = np.searchsorted(np.cumsum(loudness), loudness.sum() * np.linspace(0.05, 0.95, 10))
        strengths = (self.aperture.shadings(spreads[some]) ** 2).sum(axis=2) * loudness[some, None]
        audible = np.sum(strengths.mean(axis=0) > AUDIBLE_TERM / math.sqrt(self.observed.snapshots))
        count = min(max(int(audible), 1), math.ceil(2 * len(self.live) / 3))
        shadings = self.aperture.shadings(spreads, count)
        return np.asarray(shadings * np.sqrt(snrs).astype(np.float32)[:, None, None])


def spreads_of(source: Source, aperture: Aperture) -> Reals:
    """By bin, in beamwidths RMS. A Hann window's bin has a width too, which smears a source off broadside."""
    smear = source.sine * aperture.step_hz / (math.sqrt(3) * aperture.frequencies_hz)
    return np.asarray(np.hypot(source.width, smear) / aperture.beamwidths)
