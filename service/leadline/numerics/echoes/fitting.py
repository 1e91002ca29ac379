"""Point echoes fitted to the live channels by least squares, and subtracted from all of them."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.regression import Regression, from_samples
from leadline.numerics.echoes.imaging import SLAB_VALUES
from leadline.numerics.echoes.points import Points
from leadline.numerics.single import Array, power

MOST_WORK = 2**28  # values that one ping's search may compute: a few seconds
MAIN_LOBE = 1.5  # resolution cells either side of a peak
LONGEST_STEP = 20  # nudges
NOISE_CELLS = 256  # give each channel's noise to a quarter of a dB
NOISE_OFFSETS = 0, -8, -4, 4, 8  # cells, that give the noise at one


class EchoModel(Protocol):
    """What an echo looks like. `nudges` are small changes in the fields of `Points` that are to be fitted."""

    nudges: dict[str, float]

    def window(self, points: Points, first_m: float, resolutions: float) -> Indices: ...

    def template(self, points: Points, first_m: float, cells: Indices) -> Array: ...


class Budget:
    """The work that one ping has left. It is counted and not timed, so that a result can be repeated."""

    def __init__(self) -> None:
        self.left = MOST_WORK

    @property
    def is_spent(self) -> bool:
        return self.left <= 0


class Residuals:
    """The `values` that echoes leave of the `given` ones, (sensors, cells).

    `common` is, by cell, the share of the live channels' mean that had been taken out of those. The first
    `deaf` cells were not heard.
    """

    def __init__(
        self,
        given: Array,
        live: Indices,
        common: Array,
        model: EchoModel,
        first_m: float,
        budget: Budget,
        deaf: int = 0,
    ) -> None:
        self.given, self.values, self.live, self.common = given, given.copy(), live, common
        self.first_m, self.budget, self._model, self._deaf = first_m, budget, model, deaf

    def affordable(self, points: Points, steps: int) -> Points:
        """The first of them that there is work left for, and one at least."""
        widths = [self._model.window(points, self.first_m, reach).shape[1] for reach in (MAIN_LOBE, math.inf)]
        each = len(self.values) * (widths[0] * (steps * (len(self._model.nudges) + 1) + 1) + widths[1])
        return points.chosen(slice(max(self.budget.left // each, 1)))

    def fitted(self, points: Points, steps: int) -> Points:
        """By Gauss-Newton steps in each echo's range, sine and rate, on the cells of its main lobe."""
        return Points.joined([self._fitted(*batch, steps) for batch in self._batches(points, MAIN_LOBE)])

    def refitted(self, points: Points, steps: int) -> Points:
        """Echoes that have been subtracted already, and do not overlap."""
        if self.budget.is_spent:
            return points
        self.put_back(points)
        self.subtract(points := self.fitted(points, steps))
        return points

    def put_back(self, points: Points, resolutions: float = math.inf) -> None:
        self.subtract(points._replace(amplitudes=-points.amplitudes), resolutions)

    def amplitudes_in(self, values: list[Array], points: Points) -> Array:
        """(echoes, values): those that these echoes have in each of some other arrays like the given one."""
        rows = [np.empty((0, len(values)), complex)]
        for some, window in self._batches(points, MAIN_LOBE):
            model = self._on_live(some, window)
            rows.append(np.transpose([_projected(self._samples(each, window), model) for each in values]))
        return np.concatenate(rows)

    def subtract(self, points: Points, resolutions: float = math.inf) -> Array:
        """From every channel, failed or not. Returns the cells that have changed."""
        changed = np.zeros(self.values.shape[1], bool)
        for some, window in self._batches(points, resolutions):
            for echo, amplitude, cells in zip(
                self._template(some, window), some.amplitudes, window, strict=True
            ):
                first, stop = np.clip([cells[0], cells[-1] + 1], 0, len(changed))
                self.values[:, first:stop] -= (
                    np.complex64(amplitude) * echo[:, first - cells[0] : stop - cells[0]]
                )
                changed[first:stop] = True
        return changed

    def _batches(self, points: Points, resolutions: float) -> Iterator[tuple[Points, Indices]]:
        if points.size:
            window = self._model.window(points, self.first_m, resolutions)
            count = max(SLAB_VALUES // (window.shape[1] * len(self.values)), 1)
            for first in range(0, points.size, count):
                yield points.chosen(slice(first, first + count)), window[first : first + count]

    def _fitted(self, points: Points, window: Indices, steps: int) -> Points:
        samples = self._samples(self.values, window)
        for _ in range(steps):
            model, moved = self._on_live(points, window), {}
            amplitudes = _projected(samples, model)
            for field, size in self._model.nudges.items():
                values = getattr(points, field)
                nudges = np.where(values > 0, -size, size)  # inwards, since a sine ends at 1
                slope = self._on_live(points._replace(**{field: values + nudges}), window) - model
                slope -= model * _projected(slope, model)[:, None]
                step = (_projected(samples, slope) * amplitudes.conj()).real / (power(amplitudes) + 1e-30)
                moved[field] = values + step.clip(-LONGEST_STEP, LONGEST_STEP) * nudges
            points = points._replace(**moved | {"sines": moved["sines"].clip(-1, 1)})
        return points._replace(amplitudes=_projected(samples, self._on_live(points, window)))

    def _samples(self, values: Array, window: Indices) -> Array:
        cells = window.clip(0, values.shape[1] - 1)
        return np.asarray(values[self.live[:, None], cells[:, None]].reshape(len(window), -1))

    def _on_live(self, points: Points, window: Indices) -> Array:
        return self._template(points, window)[:, self.live].reshape(len(window), -1)

    def _template(self, points: Points, window: Indices) -> Array:
        echoes = self._model.template(points, self.first_m, window)
        self.budget.left -= echoes.size
        if (is_outside := (window < self._deaf) | (window >= len(self.common))).any():
            echoes *= ~is_outside[:, None]
        if (common := self.common.take(window, mode="clip")).any():
            echoes -= common[:, None] * echoes[:, self.live].mean(axis=1, keepdims=True)
        return echoes


def regression(given: Array, left: Array, peaks: Array, live: Indices) -> Regression:
    """On compressed cells at the echoes' peaks. Others, spread over the ping, show each channel's noise."""
    count = given.shape[1]
    peaks = np.rint(peaks).astype(int).clip(0, count - 1)
    others = np.arange(0, count, -(-count // NOISE_CELLS))
    is_quiet = power(given[:, others] - left[:, others]).sum(axis=0) < power(left[:, others]).sum(axis=0)
    cells = np.union1d(peaks, others[is_quiet])
    observed, residuals = given[:, cells].T, left[:, cells].T
    # A cell's own residual would shrink as the gains were fitted to it, and give it ever more weight.
    around = (cells[:, None] + NOISE_OFFSETS).clip(0, count - 1)
    noise = np.median(power(left[live[:, None, None], around]), axis=0)
    scales = (np.maximum(noise[:, 0], noise.mean(axis=1)) + 1e-30)[:, None] ** -0.5
    residuals[:, live] /= 1 - 1 / len(live)  # as if each channel had been left out of the fit
    predicted = (observed - residuals) * np.isin(cells, peaks)[:, None]
    observed = np.where(predicted != 0, observed, residuals)
    return from_samples(observed * scales, predicted * scales, live, float(len(cells)))


def _projected(values: Array, basis: Array) -> Array:
    """By row, the multiple of `basis` that is nearest to `values`."""
    conjugate = basis.conj()
    sizes = np.einsum("ev,ev->e", basis, conjugate).real
    return np.asarray(np.einsum("ev,ev->e", values, conjugate) / (sizes + 1e-30))
