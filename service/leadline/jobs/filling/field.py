"""The sound along some neighbouring channels in one piece, as a Gaussian field, and what it predicts."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from leadline.inputs.front_end.bands import Transform
from leadline.inputs.recording import Chunk
from leadline.jobs.filling.masks import Mask
from leadline.numerics.array.steering import Indices
from leadline.numerics.band.prediction import Predictor
from leadline.numerics.single import Array, power

LEAST_PREDICTED = 0.1  # of a channel's power: a fill with less is no better than silence
OVERFIT = 2.5  # over the number of frames: the share that a fit seems to predict even of noise
MOST_STEPS, TOLERANCE = 40, 1e-4  # of the conjugate gradients


class Corrections(NamedTuple):
    """What calibrates each channel."""

    factors: Array
    delays_s: Array

    def of(self, channels: Indices) -> "Corrections":
        return Corrections(self.factors[channels], self.delays_s[channels])

    def in_bins(self, transform: Transform) -> Array:
        """(bins, channels), for all of the transform's bins."""
        frequencies = fft.fftfreq if transform.is_complex else fft.rfftfreq
        frequencies_hz = transform.centre_hz + frequencies(transform.window, 1 / transform.sample_rate_hz)
        return np.asarray(
            self.factors * np.exp(2j * np.pi * np.outer(frequencies_hz, self.delays_s)), np.complex64
        )


class Field:
    """Fitted to the `basis` among (channels, samples)."""

    def __init__(
        self,
        samples: Chunk,
        basis: Indices,
        corrections: Corrections,
        predictor: Predictor,
        transform: Transform,
    ) -> None:
        self.basis, self._transform, self._length = basis, transform, samples.shape[1]
        factors, by_bin = corrections.factors, corrections.in_bins(transform)
        on_basis = by_bin[:, None, basis]
        wiener = predictor.fit(self._spectra(samples[basis]).mT * on_basis, basis)
        self._weights = wiener.weights * (on_basis / by_bin[..., None])
        self._precision = wiener.precision * (on_basis.conj().mT * on_basis)
        usual_power = np.median(power(samples[basis]).mean(axis=1) * power(factors[basis]))
        self.error_powers = wiener.error_powers * usual_power / power(factors) + 1e-20
        self.errors = wiener.errors
        self.is_predictable = 1 - self.errors**2 > LEAST_PREDICTED + OVERFIT * transform.hop / self._length

    def predicted(self, samples: Chunk) -> Chunk:
        """Every channel, from the basis without it."""
        return self._samples(self._weights @ self._spectra(samples[self.basis]))

    def completed(self, samples: Chunk, missing: Mask) -> Chunk:
        """With the likeliest values where the basis has samples missing.

        They minimise the sum of x^H R^-1 x over all bins and frames. So they follow from the same channel's
        other samples too, and any number of channels may have gaps at once.
        """
        whole = np.where(missing, 0, samples)
        patchy = np.flatnonzero(missing[self.basis].any(axis=1))
        if not len(patchy):
            return whole
        unknown = missing[self.basis[patchy]]
        among = self._precision[:, patchy[:, None], patchy]
        own_errors = 1 / among.diagonal(axis1=1, axis2=2).real[..., None]

        def spectra_of(values: Array) -> Array:
            placed = np.zeros(unknown.shape, samples.dtype)
            placed[unknown] = values
            return self._spectra(placed)

        shape, dtype = (int(unknown.sum()),) * 2, np.result_type(samples, float)
        curvature = LinearOperator(
            shape, lambda v: self._adjoint(among @ spectra_of(v))[unknown], dtype=dtype
        )
        guess = LinearOperator(
            shape, lambda v: self._adjoint(own_errors * spectra_of(v))[unknown], dtype=dtype
        )
        slope = self._adjoint(self._precision[:, patchy] @ self._spectra(whole[self.basis]))[unknown]
        values, _ = cg(curvature, -slope.astype(dtype), rtol=TOLERANCE, maxiter=MOST_STEPS, M=guess)
        rows, times = np.nonzero(unknown)
        whole[self.basis[patchy[rows]], times] = values
        return whole

    def _spectra(self, samples: Chunk) -> Array:
        """(bins, channels, frames)."""
        hop = self._transform.hop
        padded = np.pad(samples, ((0, 0), (hop, hop + -self._length % hop)))
        return np.ascontiguousarray(self._transform.spectra(padded).transpose(2, 0, 1))

    def _adjoint(self, spectra: Array) -> Chunk:
        """Of `_spectra`, but for a constant factor."""
        return self._overlapped(spectra, self._transform.taper() * np.float32(self._transform.window**2))

    def _samples(self, spectra: Array) -> Chunk:
        """The inverse of `_spectra`."""
        taper = self._transform.taper()
        return self._overlapped(spectra, taper / (taper**2 + np.roll(taper, self._transform.hop) ** 2))

    def _overlapped(self, spectra: Array, taper: Array) -> Chunk:
        hop, inverse = self._transform.hop, fft.ifft if self._transform.is_complex else fft.irfft
        frames = inverse(spectra.transpose(1, 2, 0)) * taper
        added = frames[:, :-1, hop:] + frames[:, 1:, :hop]
        return np.asarray(added.reshape(len(frames), -1)[:, : self._length])
