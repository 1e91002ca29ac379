"""Which beams stand out from their background: in one cell, as a line does, or over any part of the band.

A beam must stand over the greater of its two sides (greatest-of CFAR), and by more than their slope, so
noise that varies smoothly with angle is no contact.
The ratio's spread over angle says how many snapshots it is worth.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage, sparse

from leadline.numerics.array.steering import Indices
from leadline.numerics.band.model import Model, Source
from leadline.numerics.band.observation import SHARED_BINS
from leadline.numerics.single import Array

WIDER = 4  # times as many cells from one scale of groups to the next
BACKGROUND_NOISE = 1.3  # the estimated background adds this factor to a ratio's variance
ROUGHNESS = 2.0  # times the background's rise towards a beam may be its own shape
CHANCE_SLOPE = 1.5  # deviations, by which a flat background seems to rise
# In beamwidths. Sources this close may be the rough places of a patch, which must not grow source by source.
CROWD, ADJOINING = 2.0, 1.2
DYNAMIC_RANGE = 2e-4  # of a bin's power: less may be the error in a louder source's wavefront
# In a beam this wide, in sine, directional noise is a peak too. There only a line, so far over its
# neighbouring bins, is a contact of itself.
WIDEST_BEAM, LINE = 0.25, 1.7
LENIENCE = 5.0  # nats off the price of saying where a known source is heard
STRONGER = 2.0  # times the power, which an alias never is
DOMINANT = 10.0  # times the noise, in its beam
SALIENT, LOUD_SHARE = 2.0, 1 / 6  # over its background, and of its cell's power: a beam that is worth trying


class Detector:
    def __init__(self, model: Model, false_alarm_rate: float) -> None:
        self.model, aperture, ratios = model, model.aperture, model.ratios.astype(np.float32)
        sides = ratios.take(aperture.sides)
        left, right = _median_of_five(sides[:5]), _median_of_five(sides[5:])
        self.background, self._greater = (left + right) / 2, np.maximum(left, right)
        self._bins = aperture.cell_bins
        logs = np.log((ratios / self.background)[:, :: max(ratios.shape[1] // 256, 1)])
        spreads = 1.48 * np.median(np.abs(logs), axis=1)
        spreads = (spreads + ndimage.median_filter(spreads, 9, mode="mirror")) / 2
        ideal = model.observed.snapshots * self._bins / _shared(self._bins) / BACKGROUND_NOISE
        self._weights = np.minimum(ideal, (spreads + 1e-9) ** -2)[:, None].astype(np.float32)
        self._scales = list(
            self._thresholds(np.concatenate([sides, [left, right]]) * (self._weights / self.background))
        )
        sines = np.array([source.sine for source in model.sources])
        self.columns = aperture.nearest(sines)
        powers = np.array([source.powers.mean() for source in model.sources])
        floor = DYNAMIC_RANGE * len(model.live) / model.noise[:, None].astype(np.float32)
        self.unexplained = (ratios - np.minimum(floor, (ratios - self.background).clip(0))) / self.background
        backgrounds = self.background[:, self.columns]
        self.own_excess = (
            model.own_ratios - np.minimum(floor, (model.own_ratios - backgrounds).clip(0))
        ) / backgrounds
        levels = aperture.pooled(model.observed.bin_powers)
        is_line = levels > LINE * ndimage.median_filter(levels, 15, mode="nearest")
        self._is_telling = is_line | (aperture.beamwidths < max(WIDEST_BEAM, 3 * aperture.beamwidths[-1]))
        for k, sine in enumerate(sines):
            self.explain(sine)
            is_crowded = np.abs(np.delete(sines, k) - sine).min(initial=np.inf) < CROWD * aperture.beamwidths
            self.unexplained[
                np.abs(aperture.sines - sine) < (is_crowded * ADJOINING * aperture.beamwidths)[:, None]
            ] = 1
            # Of two sources in one place the earlier stands, unless the later is clearly the stronger.
            is_later = np.arange(len(sines)) > k
            gives_way = np.where(is_later, powers < STRONGER * powers[k], STRONGER * powers <= powers[k])
            self.own_excess[aperture.around(sine, sines) & gives_way] = 1
        self._price = math.log(
            (1 + 4 / aperture.top.beamwidth) * math.log(WIDER * len(ratios), WIDER) / false_alarm_rate
        )

    def explain(self, sine: float) -> None:
        """What lies around a source, or around its aliases, is part of it."""
        self.unexplained[self.model.aperture.around(sine, self.model.aperture.sines)] = 1

    def evidence(self) -> tuple[Array, Array]:
        """For each beam: the nats over the price of the search, summed over the scales, and (cells, beams)
        where they were found, at the finest scale that shows them.
        """
        total, found = self._evidence(self.unexplained, slice(None), 0.0)
        ratios = self.model.ratios
        dominates = self._is_salient(self.unexplained, slice(None)) & (
            ratios > max(2 * LOUD_SHARE * len(self.model.live), DOMINANT)
        )
        # A loud line by several paths makes its own cells look rough, so it is judged by their noise.
        return total + self.model.observed.snapshots * (ratios * dominates).sum(axis=0), found | dominates

    def own_evidence(self, discounts: Array | float) -> tuple[Array, Array]:
        """The same for each of the model's sources, whose prices are lower by `discounts`.
        A peak with a large share of a cell's power also counts, however rough the rest of that cell is.
        """
        total, found = self._evidence(self.own_excess, self.columns, discounts)
        shares = np.reshape([source.powers for source in self.model.sources], (-1, len(found))).T
        dominates = (
            self._is_salient(self.own_excess, self.columns)
            & (shares > LOUD_SHARE)
            & (self.model.own_ratios > DOMINANT)
        )
        return total + dominates.sum(axis=0), found | dominates

    def salience(self) -> Array:
        """For each beam, a measure of the cells in which it is loud and peaked. Sources that lie close
        together raise each other's background, so such a beam is tried though the evidence is against it.
        """
        return np.asarray((self.model.ratios * self._is_salient(self.unexplained, slice(None))).sum(axis=0))

    def informed(self) -> list[Source]:
        """The model's sources, each with the background that its beam now has."""
        backgrounds = self._backgrounds(self.own_excess, self.columns).T
        return [
            source._replace(background=each)
            for source, each in zip(self.model.sources, backgrounds, strict=True)
        ]

    def background_at(self, column: int) -> Array:
        return self._backgrounds(self.unexplained[:, [column]], np.array([column]))[:, 0]

    def _backgrounds(self, excess: Array, columns: Indices) -> Array:
        """Where a source is not heard its background is infinite, so it takes none of the noise there."""
        is_sounding = self._evidence(excess, columns, LENIENCE)[1] | self._is_salient(excess, columns)
        is_sounding = ndimage.maximum_filter1d(is_sounding, 3, axis=0)
        return np.where(is_sounding, self.background[:, columns].clip(1), np.inf)

    def _is_salient(self, excess: Array, columns: Indices | slice) -> Array:
        least = np.maximum(
            SALIENT * self._greater[:, columns], max(LOUD_SHARE * len(self.model.live), 2 * SALIENT)
        )
        return np.asarray((excess * self.background[:, columns] > least) & self._is_telling[:, None])

    def _evidence(
        self, excess: Array, columns: Indices | slice, discounts: Array | float
    ) -> tuple[Array, Array]:
        total, found = np.zeros(excess.shape[1]), np.zeros(excess.shape, bool)
        for starts, snapshots, thresholds in self._scales:
            means = _sums(np.where(found, 1, excess) * self._weights, starts) / _sums(self._weights, starts)
            means = np.maximum(means / thresholds[:, columns], 1)
            surplus = snapshots * (means - 1 - np.log(means)) - (
                self._price + math.log(len(starts)) - discounts
            )
            total += np.logical_or.reduceat(self._is_telling, starts) @ surplus.clip(0)
            found |= np.repeat(surplus > 0, np.diff(starts, append=len(found)), axis=0)
        return total, found

    def _thresholds(self, sides: Array) -> Iterator[tuple[Indices, Array, Array]]:
        """At each scale: the groups' first cells, their independent snapshots, and (groups, beams) the excess
        that the background could give. `sides` are the weighted samples, and then the two medians.
        """
        starts = np.arange(len(self._weights))
        while True:
            sums, bins = _sums(self._weights, starts), _sums(self._bins, starts)[:, None]
            cells = np.diff(starts, append=len(self._weights))[:, None]
            snapshots = (sums * _shared(bins / cells) / _shared(bins)).astype(np.float32)
            # Of each pair of samples the lower is taken, since a neighbouring source lifts only the other.
            far_left, left, right, far_right = (np.minimum(sides[n], sides[n + 1]) for n in (0, 3, 5, 8))
            slope = np.maximum(left - far_left, right - far_right) / sums
            roughness = (slope - CHANCE_SLOPE / np.sqrt(snapshots)).clip(0)
            bias = 1 + 0.6 * cells / sums  # of a ratio to a noisy median
            yield (
                starts,
                snapshots,
                (sides[-2:].max(axis=0) / sums * bias + ROUGHNESS * roughness).astype(np.float32),
            )
            if len(starts) == 1:
                return
            groups = max(round(len(starts) / WIDER), 1)
            firsts = np.arange(groups) * len(starts) // groups
            starts, sides = starts[firsts], np.stack([_sums(side, firsts) for side in sides])


def _sums(values: Array, starts: Indices) -> Array:
    """Over the groups of the first axis that begin at `starts`."""
    if len(starts) == len(values):
        return values
    ones = np.ones(len(values), values.dtype)
    return np.asarray(
        sparse.csr_array((ones, np.arange(len(values)), np.append(starts, len(values)))) @ values
    )


def _shared(bins: Array) -> Array:
    """How many of so many neighbouring bins count as one."""
    return np.asarray(1 + (SHARED_BINS - 1) * (1 - 1 / bins))


def _median_of_five(values: Array) -> Array:
    a, b, c, d, e = values
    low, high = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.asarray(np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e)))
