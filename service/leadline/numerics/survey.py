"""What a set of blocks shows of the array itself: its order, its failed channels and its gains."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.result import Result
from leadline.numerics.array.geometry import Geometry, geometry_of
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.channels import wiring
from leadline.numerics.channels.regression import Gains
from leadline.numerics.processor import Processor

MISFIT_CAUSES = frozenset({"reversed", "incoherent", "crosstalk"})  # a wrong order can mimic these
SUSPECTS = 8  # the channels that fit worst, among which exchanges are tried
ORDER_BLOCKS = 8
EXCHANGE_NATS = 5.0  # beyond the price of choosing the pair

Wavefront = tuple[Gains, Indices, Geometry]


@dataclass
class Survey:
    """`order` gives the channel that belongs at each position. All else counts positions in that order."""

    order: Indices
    reordering: str = ""
    failed: dict[int, str] = field(default_factory=dict)
    reversed: list[int] = field(default_factory=list)
    corrections: Gains = field(default_factory=lambda: np.empty(0, complex))  # empty if no source was heard
    delays_s: Reals = field(default_factory=lambda: np.empty(0))  # only from a band
    sines: list[float] = field(default_factory=list)  # of the strongest arrival in each block that had one
    doubts: list[str] = field(default_factory=list)


def survey(runs: Sequence[Sequence[Block | Band]]) -> Survey:
    """Each run is one stream's consecutive blocks. All have the same channels."""
    sensors = runs[0][0].sensors
    found, ones = Survey(np.arange(sensors)), np.ones(sensors)
    failed = _usual_failures(_results(runs, found.order, ones))
    unheard = {n for n, cause in failed.items() if cause not in MISFIT_CAUSES}
    found.order, found.reordering = _order(runs, np.setdiff1d(found.order, list(unheard)))
    if found.reordering:
        failed = _usual_failures(_results(runs, found.order, ones))
    found.reversed = [n for n, cause in failed.items() if cause == "reversed"]
    signs = np.where(np.isin(np.arange(sensors), found.reversed), -1.0, 1.0)

    results = _results([[*run, *run] for run in runs], found.order, signs)  # twice, so that the gains settle
    settled = [run[len(run) // 2 :] for run in results]
    found.failed = _usual_failures(settled)
    if heard := [result for run in settled for result in run if result.bearings]:
        learnt = np.mean(
            [10 ** (r.gain_db / 20) * np.exp(1j * np.radians(r.phase_deg)) for r in heard], axis=0
        )
        found.corrections = signs * np.where(np.isin(np.arange(sensors), list(found.failed)), 1, learnt)
        if len(heard[0].delay_s):
            found.delays_s = np.mean([result.delay_s for result in heard], axis=0)
            found.delays_s[list(found.failed)] = 0
        strongest = [max(result.bearings, key=lambda bearing: bearing.power_db) for result in heard]
        found.sines = [math.sin(math.radians(bearing.angle_deg)) for bearing in strongest]
    remarks = Counter(remark for result in heard for remark in result.message.split("; ") if remark)
    found.doubts = [remark for remark, count in remarks.items() if 2 * count > len(heard)]
    return found


def _results(runs: Sequence[Sequence[Block | Band]], order: Indices, signs: Reals) -> list[list[Result]]:
    results = []
    for run in runs:
        processor = Processor()
        blocks = (replace(_rewired(block, order, signs), seq=seq) for seq, block in enumerate(run))
        results.append([replace(processor.process(block), completed=None) for block in blocks])
    return results


def _rewired(block: Block | Band, order: Indices, signs: Reals) -> Block | Band:
    places = np.argsort(order)
    if isinstance(block, Band):
        block = replace(block, faults={int(places[n]): cause for n, cause in block.faults.items()})
    samples = block.samples[..., order] * signs.astype(np.float32)
    return replace(block, samples=samples, dead=tuple(places[list(block.dead)]))


def _usual_failures(results: list[list[Result]]) -> dict[int, str]:
    """The channels that fail in most blocks, each with its commonest cause."""
    causes: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for failure in (failure for run in results for result in run for failure in result.failed):
        causes[failure.channel][failure.cause] += 1
    blocks = sum(map(len, results))
    return {n: seen.most_common(1)[0][0] for n, seen in sorted(causes.items()) if 2 * seen.total() > blocks}


def _order(runs: Sequence[Sequence[Block | Band]], live: Indices) -> tuple[Indices, str]:
    """A named mistake if one fits, or else exchanges of two channels, one at a time."""
    order, blocks = np.arange(runs[0][0].sensors), [block for run in runs for block in run]
    if len(live) < wiring.FEWEST_CHANNELS:
        return order, ""
    wavefronts = [_wavefront(block, live) for block in blocks[:: -(-len(blocks) // ORDER_BLOCKS)]]
    if not (wavefronts := [each for each in wavefronts if wiring.is_even(each[0])]):
        return order, ""

    def misfit(tried: Indices) -> float:
        places = np.argsort(tried)[live]
        return float(np.mean([wiring.smooth_misfit(z / abs(z), places, array) for z, _, array in wavefronts]))

    given = misfit(order)
    left, what, best = min(
        ((misfit(o), what, o) for what, o in wiring.miswirings(len(order))),
        default=(1, "", order),
        key=lambda named: named[0],
    )
    if given > wiring.HARMLESS and wiring.evidence_nats(given, left, len(live)) > wiring.ORDER_NATS:
        return best, what
    exchanged: list[tuple[int, int]] = []
    best, left = order, given
    price = EXCHANGE_NATS + math.log(len(live) ** 2 / 2)
    while left > wiring.HARMLESS:
        pairs = combinations(_suspects(wavefronts, best), 2)
        trial, pair = min((misfit(_exchange(best, pair)), pair) for pair in pairs)
        if trial > 0.7 * left:
            break
        exchanged, best, left = [*exchanged, pair], _exchange(best, pair), trial
    if exchanged and wiring.evidence_nats(given, left, len(live)) > price * len(exchanged):
        return best, ", ".join(f"channels {a} and {b} exchanged" for a, b in exchanged)
    return order, ""


def _wavefront(block: Block | Band, live: Indices) -> Wavefront:
    """The strongest waveform as each live channel hears it, in units of that channel's own size."""
    samples, frequency_hz = np.nan_to_num(block.samples[..., live], posinf=0, neginf=0), block.frequency_hz
    if isinstance(block, Band):
        clearest = _clearest_bin(samples)
        samples, frequency_hz = samples[:, clearest], block.first_hz + clearest * block.step_hz
    samples = samples.astype(complex)
    samples /= (
        np.abs(samples).mean(axis=0).clip(1e-300)
        * np.abs(samples).mean(axis=1, keepdims=True).clip(1e-300) ** 0.5
    )
    wavefront = np.linalg.eigh(samples.T @ samples.conj())[1][:, -1] + 1e-12
    geometry = geometry_of(block.channel_positions_m, block.sound_speed_m_s / frequency_hz)
    return wavefront, live, geometry


def _clearest_bin(samples: Gains) -> int:
    """Of (snapshots, bins, channels): where neighbouring channels keep their phases best."""
    products = np.exp(1j * (np.angle(samples[..., 1:]) - np.angle(samples[..., :-1]))) * (
        samples[..., 1:] != 0
    )
    return int(np.abs(products.mean(axis=0)).mean(axis=1).argmax())


def _suspects(wavefronts: list[Wavefront], order: Indices) -> list[int]:
    live = wavefronts[0][1]
    places = np.argsort(order)[live]
    errors = sum(np.angle(wiring.flattened(z / abs(z), places, array)) ** 2 for z, _, array in wavefronts)
    return sorted(places[np.argsort(errors)[-SUSPECTS:]].tolist())


def _exchange(order: Indices, pair: tuple[int, int]) -> Indices:
    exchanged = order.copy()
    exchanged[list(pair)] = order[list(pair[::-1])]
    return exchanged
