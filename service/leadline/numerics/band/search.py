"""Choosing the sources of one band: add those that the evidence pays for, and drop those that it does not."""

import math
from collections.abc import Callable, Container

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.aperture import Aperture
from leadline.numerics.band.evidence import Evidence
from leadline.numerics.band.fitting import fitted
from leadline.numerics.band.focusing import focused, further_paths, with_motion
from leadline.numerics.band.model import SCATTER, Model, Source
from leadline.numerics.band.wavefronts import FAN, groups_of

MOST_MOVES, MOST_VALUES = 16, 2**23  # in a block: moves, and the values in the models that they start from
RESOLUTION = 0.5  # beamwidths, where the weaker of two sources sounds
FAR_WEAKER = (
    0.03  # of the best beam's evidence: a weaker one may be its sidelobe, and waits for the next move
)
DROWNED = 0.1  # of a bin's power is left by a source that no background could pass for
SAME_SOUND = 0.1  # of a new source's beam pattern
LOUD = 4.0  # times the background in its beam


class SourceSearch:
    """For one block. It keeps at most `most` sources, and tries a direction once for each set of channels."""

    def __init__(self, most: int, false_alarm_rate: float) -> None:
        self._most, self._false_alarm_rate, self._moves, self._values = most, false_alarm_rate, 0, 0

    def start(self, model: Model) -> Evidence:
        self._values += model.terms.size
        self._is_tried = np.zeros(len(model.aperture.sines), bool)
        if not model.sources:
            return self._first(model)
        model = fitted(model)
        misfitting = [k for k, each in enumerate(model.sources) if each.travel or model.scatter(k) > SCATTER]
        model = _revised(model, with_motion, misfitting)
        alone = [group[0] for group in groups_of(model) if len(group) == 1]
        model = _revised(
            model, focused, [k for k in misfitting if k in alone and not model.sources[k].travel]
        )
        return Evidence(model, self._false_alarm_rate)

    @property
    def is_spent(self) -> bool:
        """Whether the block has had its share of work. The next one goes on from the loud sources."""
        return self._moves >= MOST_MOVES or self._values > MOST_VALUES

    def _room(self, model: Model) -> int:
        return min(self._most, math.ceil(len(model.live) / 2)) - len(model.sources)

    def _first(self, empty: Model) -> Evidence:
        """With the loudest plain beam, if that is far from one plane wave. A background can hold so much of a
        source that is near, moves or comes by several paths, that the scan would not see it.
        """
        aperture = empty.aperture
        beams = np.maximum(aperture.beams(empty.x, empty.live, aperture.sines) / len(empty.live), 1)
        if beams.max() > min(LOUD, len(empty.live) / 2):
            column = _best_column(empty.observed.prominences @ (beams - 1 - np.log(beams)), aperture)
            model = _with_new(empty, [Source(float(aperture.sines[column]))], self._room(empty))
            first, *paths = model.sources
            if paths or first.curvature or first.travel or model.noise.min() < DROWNED:
                return Evidence(model, self._false_alarm_rate)
        return Evidence(fitted(empty), self._false_alarm_rate)

    def move(self, evidence: Evidence) -> Evidence | None:
        """With fewer sources or more, or None if the search has settled."""
        model = evidence.model
        self._values += model.terms.size + model.x.size // 4
        self._moves += 1
        room = self._room(model)
        if needless := _needless(evidence):
            model = fitted(
                model.replacing([each for k, each in enumerate(model.sources) if k not in needless])
            )
        elif not self.is_spent and (added := _added(evidence, self._is_tried, room)):
            model = _with_new(model, added, room)
        else:
            return None
        return Evidence(model, self._false_alarm_rate)


def lasting(evidence: Evidence) -> list[Source]:
    """The sources that a search on other samples starts from. A faint one must be found anew, since the
    background sinks around any source that is kept, and so confirms it.
    """
    if not evidence.model.sources:
        return []
    snrs = 1 / evidence.model.unknown[:, evidence.model.firsts] - 1
    prominences = evidence.model.observed.prominences
    means = prominences @ snrs**2 / (prominences @ snrs + 1e-30)
    return [source for source, snr in zip(evidence.model.sources, means, strict=True) if snr > LOUD]


def padded(evidence: Evidence, count: int) -> Evidence:
    """With the strongest beams, significant or not, up to `count` sources unless there is none."""
    model = evidence.model
    is_free = ~_is_taken(model)
    while 0 < len(model.sources) < count:
        column = int(np.argmax(evidence.scan.ratios.mean(axis=0) * is_free))
        is_free &= np.abs(model.aperture.sines - model.aperture.sines[column]) > model.aperture.top.beamwidth
        faint = Source(float(model.aperture.sines[column]), powers=model.noise / len(model.live))
        model = model.replacing([*model.sources, faint])
    return evidence if model is evidence.model else Evidence(model, evidence.false_alarm_rate)


def _with_new(model: Model, added: list[Source], room: int) -> Model:
    """The first of them brings its further paths, unless it moves."""
    known = len(model.sources)
    model = fitted(model.replacing([*model.sources, *added]))
    model = _revised(model, with_motion, range(known, known + len(added)))
    if not model.sources[known].travel and (paths := further_paths(model, known)[: room - len(added)]):
        with_paths = fitted(model.replacing([*model.sources, *paths]))
        group = next(group for group in groups_of(with_paths) if known in group)
        if max(group) >= len(model.sources):  # or they were other sound, for the scan to judge
            return with_paths
    return _revised(
        model, focused, [k for k in range(known, known + len(added)) if not model.sources[k].travel]
    )


def _best_column(nats: Reals, aperture: Aperture) -> int:
    """A line's aliases are equal but for the grid's error, and the one nearest to broadside is taken."""
    offsets = np.abs(aperture.sines - aperture.sines[np.argmax(nats * (1 - 0.15 * np.abs(aperture.sines)))])
    return int(np.argmax(nats * (offsets <= aperture.top.beamwidth / 2)))


def _revised(model: Model, revision: Callable[[Model, int], Source], which: Container[int]) -> Model:
    sources = [revision(model, k) if k in which else source for k, source in enumerate(model.sources)]
    if all(new is old for new, old in zip(sources, model.sources, strict=True)):
        return model
    return fitted(model.replacing(sources))


def _needless(evidence: Evidence) -> list[int]:
    """The sources that fall short, or lie within a better one. The best of several that fall short is judged
    again without the others, since they may be sharing one sound.
    """
    if not (sources := evidence.model.sources):
        return []
    nats, needless = evidence.known.nats, []
    for k in np.argsort(nats).tolist():
        reaches = [RESOLUTION * evidence.moves[k].beamwidth + abs(each.travel) / 2 for each in sources]
        is_within = np.abs([each.sine - sources[k].sine for each in sources]) < reaches
        if nats[k] < evidence.price or (is_within & (nats > nats[k])).any():
            needless.append(k)
    return needless[:-1] or needless


def _added(evidence: Evidence, is_tried: np.ndarray, room: int) -> list[Source]:
    """The best beams that are well apart. Each direction is tried once in a block."""
    aperture, added = evidence.model.aperture, list[Source]()
    nats = evidence.for_new() * ~(is_tried | _is_taken(evidence.model))
    least = max(evidence.price, FAR_WEAKER * nats.max())
    # A direction is ranked by how much of the band it stands out in, which an alias does not.
    excesses = np.log(np.maximum(evidence.scan.ratios, 1))
    loudness = np.sqrt(evidence.model.observed.prominences) @ excesses + 1e-9
    for source in evidence.model.sources:  # its nearest paths can wait
        loudness[np.abs(aperture.sines - source.sine) < FAN] /= 2
    while len(added) < room and nats.max() > least:
        column = _best_column((nats > least) * loudness, aperture)
        added.append(Source(float(aperture.sines[column])))
        offsets = np.abs(aperture.sines - aperture.sines[column])
        is_tried |= offsets < aperture.top.beamwidth / 2
        # What lies in its beam or its aliases', where it sounds, may be the same sound.
        excess = excesses[:, column] ** 2
        steering = aperture.top.band_steering(aperture.wavenumbers, added[-1].sine)[
            :, None, evidence.model.live
        ]
        pattern = (
            aperture.beams(steering, evidence.model.live, aperture.sines) / len(evidence.model.live) ** 2
        )
        nats[
            (excess @ pattern > SAME_SOUND * excess.sum())
            | (offsets < max(2 * float(np.median(aperture.beamwidths)), FAN))
        ] = 0
    return added


def _is_taken(model: Model) -> np.ndarray:
    """By sine of the scan."""
    is_taken = np.zeros(len(model.aperture.sines), bool)
    for source in model.sources:
        reach = RESOLUTION * model.aperture.top.beamwidth + abs(source.travel) / 2
        if sum(abs(other.sine - source.sine) < FAN for other in model.sources) > 1:
            reach = max(reach, FAN)  # a pair is resolved, but one ship's fan must not take every place
        is_taken |= np.abs(model.aperture.sines - source.sine) < reach
    return is_taken
