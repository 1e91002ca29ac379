"""The evidence for a source in a band, in nats of the model's likelihood.

For a steering vector a, the ratio t = a W S W a^H / a W a^H is 1 if the model is right. The best power for
one more source there gains t - 1 - log t nats a snapshot. That is summed over single bins, for lines, or over
groups of them up to the whole band, for faint ships.
"""

import math
from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.background import CELL_WIDTH, ROUGHNESS
from leadline.numerics.band.fitting import Move, moves_of
from leadline.numerics.band.model import Model
from leadline.numerics.band.observation import SHARED_BINS
from leadline.numerics.lazy import lazy
from leadline.numerics.single import Array, summed_power

WIDER = 4  # times as many bins from one scale of groups to the next
HEARD_NATS = 3.0  # in a group of bins, beyond its price
RESOLVABLE = 0.35  # of a beam must lie outside the sources and their aliases, for a bin to judge it
FLATTERY = 2.5  # times its evidence: the noise and the background were fitted around a known source
LOUDER = 4.0  # times the loudest power: a source is judged with the others free to take what they can


class Known(NamedTuple):
    nats: Reals  # by source
    snrs: Array  # (bins, sources), in its beam
    is_heard: Array  # (bins, sources)


class Scan(NamedTuple):
    ratios: Array  # (bins, sines)
    margins: Array  # the same: those that need no source
    snapshots: float  # that a bin is worth


class Evidence:
    def __init__(self, model: Model, false_alarm_rate: float) -> None:
        self.model, self.false_alarm_rate = model, false_alarm_rate
        scales = math.log(WIDER * len(model.x), WIDER)
        self.price = math.log((1 + 4 / model.aperture.top.beamwidth) * scales / false_alarm_rate)

    @lazy
    def scan(self) -> Scan:
        model, aperture, background = self.model, self.model.aperture, self.model.background
        table = aperture.table(background.roots, model.live)[background.cells.cell_of]
        gains = expected = aperture.look_up(table, aperture.sines)
        if model.sources:
            expected = aperture.look_up(
                table - aperture.table(model.nulled(), model.live), aperture.sines
            ).clip(0)
        heard = aperture.beams(background.solved(model.without_wavefronts()), model.live, aperture.sines)
        ratios, margins = self._ratios(heard, expected, gains, aperture.sines)
        return Scan(ratios, margins, self._worth(ratios))

    def for_new(self) -> Reals:
        """For one more source at each of the aperture's sines."""
        return _nats(self.scan.ratios / self.scan.margins, self.scan.snapshots)[0]

    @lazy
    def moves(self) -> list[Move]:
        return moves_of(self.model)

    @lazy
    def known(self) -> Known:
        """For each source's steering vector, against the model without that source."""
        loudest = LOUDER * np.stack([np.asarray(each.powers) for each in self.model.sources]).max(axis=0)
        model = self.model.replacing([each._replace(powers=loudest) for each in self.model.sources])
        steering = np.stack(model.steering, axis=1)
        filtered = model.filtered(steering)
        outputs = model.x @ (filtered.conj().mT / model.root_noise)
        expected = (filtered * steering.conj()).real.sum(axis=2).clip(0)
        for k, span in enumerate(model.spans):
            leaks = model.leaks(steering[:, k, None])[..., span].conj().mT
            restoring = np.linalg.solve(model.core[:, span, span], leaks).astype(np.complex64)
            outputs[..., k] += (model.waveforms[..., span] @ restoring)[..., 0]
            expected[:, k] += (leaks.conj() * restoring).real.sum(axis=(1, 2))
        gains = (model.background.solved(steering) * steering.conj()).real.sum(axis=2)
        ratios, margins = self._ratios(
            summed_power(outputs), expected, gains, np.array([each.sine for each in model.sources])
        )
        ratios = np.minimum(
            ratios, LOUDER / self.model.unknown[:, self.model.firsts] - LOUDER + 1
        )  # it has no claim to what it does not fit
        nats, is_heard = _nats(ratios / margins, model.observed.snapshots)
        return Known(nats / FLATTERY, (ratios - 1).clip(0), is_heard)

    def _ratios(self, heard: Array, expected: Array, gains: Array, sines: Reals) -> tuple[Array, Array]:
        """And the ratios that the background's misfit, or distortion, could give.
        The background is least sure at endfire, where it ends abruptly.
        """
        model, least = self.model, RESOLVABLE * gains
        ratios = np.where(
            model.is_usable[:, None] & (expected > least), heard / np.maximum(expected, least), 1
        )
        white_gains = (len(model.live) * model.background.precisions[:, None]).astype(np.float32)
        roughness = np.where(np.abs(sines) > 1 - CELL_WIDTH, 4 * ROUGHNESS, ROUGHNESS).astype(np.float32)
        distortion = (model.observed.distortion / model.noise).astype(np.float32)[:, None] * gains
        return ratios, 1 + roughness * (1 - gains / white_gains).clip(0) + distortion

    def _worth(self, ratios: Array) -> float:
        """The snapshots in a bin, or fewer if the ratios scatter more than they should (quasi-likelihood)."""
        ratios = ratios[:, :: max(ratios.shape[1] // 64, 1)][self.model.is_usable]
        steps = np.log(ratios[2:] / (ratios[:-2] + 1e-30) + 1e-30)[
            ratios[2:] != 1
        ]  # between bins that share no sound
        spread = 1.48 * float(np.median(np.abs(steps))) / math.sqrt(2) if len(steps) else 0.0
        return min(self.model.observed.snapshots, 1 / (spread**2 + 1e-9))


def _nats(ratios: Array, snapshots: float) -> tuple[Reals, Array]:
    """At the best scale. Each group of bins pays for being chosen, and the second result marks them."""
    best, is_heard = np.zeros(ratios.shape[1]), np.zeros(ratios.shape, bool)
    sums, counts = ratios, np.ones((len(ratios), 1), np.float32)
    while True:
        means = np.maximum(sums / counts, 1)
        worth = snapshots * counts / (1 + (SHARED_BINS - 1) * (1 - 1 / counts))
        nats = (worth * (means - 1 - np.log(means)) - math.log(len(sums))).clip(0)
        totals = nats.sum(axis=0)
        is_heard[:, totals > best] = np.repeat(
            nats[:, totals > best] > HEARD_NATS, counts[:, 0].astype(int), axis=0
        )
        best = np.maximum(best, totals)
        if len(sums) == 1:
            return best, is_heard
        groups = max(round(len(sums) / WIDER), 1)
        starts = np.arange(groups) * len(sums) // groups
        sums, counts = np.add.reduceat(sums, starts), np.add.reduceat(counts, starts)
