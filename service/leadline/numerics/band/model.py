"""The likelihood of a band, in which each source has its own wavefront. In each bin,

    R = noise * B + the sum over the sources of power * (h^H h, shaded for the source's width)
    h ~ CN(the source's steering vector, scatter * I)

A faint source keeps its steering vector, and a loud one gets what was heard. So what a loud source does not
share with a plane wave stays with that source, and a further one must bring a waveform of its own.
Vectors are rows, as the samples are, and W is the inverse of R.
"""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.band.aperture import Aperture
from leadline.numerics.band.background import Background
from leadline.numerics.band.observation import Observation
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, power

AUDIBLE_TERM = 0.1  # of the noise in its beam: a weaker term of a source's width is left out
FIRST_SCATTER = 0.1  # as on a poor array


class Source(NamedTuple):
    sine: float  # at the array's centre and the block's middle
    curvature: float = 0.0  # 1 / range in metres. A bow can make it negative
    travel: float = 0.0  # the change in its sine during the block
    width: float = 0.0  # the deviation of its sines, with that travel
    scatter: float = FIRST_SCATTER
    signs: Array | float = 1.0  # by live channel: -1 where it is heard reversed
    powers: Array | float = 1.0  # by bin, on one channel
    errors: Array | float = 0.0  # (bins, live): its wavefront less its steering vector

    def afresh(self) -> "Source":
        """For other samples."""
        return Source(self.sine, self.curvature, self.travel, self.width, self.scatter)


class Model:
    """`rows` are the observed ones after calibration, and `x` their live channels. `noise` is by bin.

    The sources' `terms` are (bins, terms, live), over the root of the noise. Each has a waveform of unit power,
    which is estimated as `waveforms` with the error covariance `core`.
    """

    def __init__(
        self, observed: Observation, rows: Array, x: Array, background: Background, noise: Reals, sources: list[Source]
    ) -> None:
        self.observed, self.rows, self.x, self.sources = observed, rows, x, sources
        self.aperture, self.live = observed.aperture, background.live
        self.background, self.noise = background, noise
        self.root_noise = np.sqrt(noise).astype(np.float32)[:, None, None]
        self.snrs = [source.powers / noise for source in sources]  # on one channel
        self.wavenumbers = [self._wavenumbers(snrs) for snrs in self.snrs]
        self.steering = [self.steering_of(k, source) * np.float32(source.signs) for k, source in enumerate(sources)]
        self.shadings = [self._shadings(source, snrs) for source, snrs in zip(sources, self.snrs, strict=True)]
        stops = np.cumsum([0] + [each.shape[1] for each in self.shadings])
        self.firsts, self.spans = stops[:-1], [slice(stops[k], stops[k + 1]) for k in range(len(sources))]

        self.terms = np.empty((len(x), stops[-1], len(self.live)), np.complex64)
        for k, span in enumerate(self.spans):
            self.terms[:, span] = self.wavefront(k)[:, None] * self.shadings[k]
        self._solved = background.solved(self.terms)
        gram = (self._solved @ self.terms.conj().mT).astype(complex)
        identity = np.eye(stops[-1])  # the diagonal is raised a little, for single precision's rounding
        self.core = np.linalg.inv(gram * (1 + 1e-6 * len(identity) * identity) + identity)
        self.filters = self.core.astype(np.complex64) @ self._solved  # the terms times W
        self.waveforms = x @ (self.filters.conj().mT / self.root_noise)
        self.waveform_powers = power(self.waveforms).sum(axis=1)
        self.unknown = self.core.diagonal(axis1=1, axis2=2).real  # 1 / (1 + each term's SNR in its beam)

    def replacing(self, sources: list[Source], noise: Reals | None = None, background: Background | None = None) -> "Model":
        noise = self.noise if noise is None else noise
        return Model(self.observed, self.rows, self.x, background or self.background, noise, sources)

    def steering_of(self, k: int, source: Source, channels: Indices | None = None) -> Array:
        """(bins, channels), for source k's spectrum at this place."""
        steering = self.aperture.top.band_steering(self.wavenumbers[k], source.sine, source.curvature)
        return steering.take(self.live if channels is None else channels, axis=1)

    def wavefront(self, k: int) -> Array:
        return np.asarray(self.steering[k] + self.sources[k].errors, np.complex64)

    def heard_snrs(self, k: int) -> Reals:
        """By bin: the power of source k's estimated sound on one channel, over the noise."""
        shares = (self.shadings[k] ** 2).mean(axis=2)
        return np.asarray((self.waveform_powers[:, self.spans[k]] * shares).sum(axis=1) + 1e-20)

    def by_source(self, values: Array) -> Array:
        """The sums of (bins, terms, ...) over each source's terms."""
        return np.asarray(np.add.reduceat(values, self.firsts, axis=1))

    def filtered(self, vectors: Array) -> Array:
        """(bins, rows, live) times W."""
        return np.asarray(self.background.solved(vectors) - (vectors @ self._solved.conj().mT) @ self.filters)

    @lazy
    def pulls(self) -> Array:
        """The terms times W (S - R), for the sample covariance S. Times W, it is the likelihood's slope."""
        return np.asarray(self.waveforms.conj().mT @ self.x / self.root_noise - self.terms)

    @lazy
    def axes(self) -> tuple[Array, Array]:
        """The sources' covariance as (bins, terms) eigenvalues, and (bins, terms, live) eigenvectors."""
        powers, mixtures = np.linalg.eigh(self.terms @ self.terms.conj().mT)
        powers = np.maximum(powers, 1e-6 * powers[:, -1:])
        return powers, mixtures.conj().mT @ self.terms / np.sqrt(powers)[..., None]

    @lazy
    def heard(self) -> Array:
        """The samples times W."""
        residuals = self.x / self.root_noise
        if self.sources:
            residuals -= self.waveforms @ self.terms
        return self.background.solved(residuals)

    @lazy
    def nulled(self) -> Array:
        """Rows whose outer products are the inverse of B, less W."""
        hermitian = (self.core + self.core.conj().mT) / 2
        return np.asarray(np.linalg.cholesky(hermitian).conj().mT.astype(np.complex64) @ self._solved)

    def _wavenumbers(self, snrs: Reals) -> Reals:
        """At the centroid of a source's power in each bin, since a line is seldom in the middle.
        For one line in a Hann window, the neighbouring bins' amplitudes give that exactly.
        """
        sizes = np.pad(np.sqrt((snrs + 1 / len(self.live)) * self.noise * self.observed.bin_powers), 1, "edge")
        offsets = 2 * (sizes[2:] - sizes[:-2]) / (sizes[:-2] + 2 * sizes[1:-1] + sizes[2:])
        aperture = self.aperture
        return np.asarray(aperture.wavenumbers * (1 + offsets * aperture.step_hz / aperture.frequencies_hz))

    def _shadings(self, source: Source, snrs: Reals) -> Array:
        """(bins, terms, live), times the root of the SNR."""
        spreads = spreads_of(source, self.aperture)
        loudness = snrs * self.background.precisions
        strongest = [int(np.argmax(loudness * spreads**exponent)) for exponent in (2, 6)]
        audible = (self.aperture.shadings(spreads[strongest]) ** 2).sum(axis=2) * loudness[strongest, None]
        count = min(max(int((audible > AUDIBLE_TERM).sum(axis=1).max()), 1), math.ceil(2 * len(self.live) / 3))
        shadings = self.aperture.shadings(spreads, count).take(self.live, axis=2)
        return np.asarray(shadings * np.sqrt(snrs).astype(np.float32)[:, None, None])


def spreads_of(source: Source, aperture: Aperture) -> Reals:
    """By bin, in beamwidths RMS. A Hann window's bin has a width too, which smears a source off broadside."""
    smear = source.sine * aperture.step_hz / (math.sqrt(3) * aperture.frequencies_hz)
    return np.asarray(np.hypot(source.width, smear) / aperture.beamwidths)
