"""Choosing the sources of one band: add those that the evidence pays for, and drop those that it does not."""

import numpy as np

from leadline.numerics.band.background import Background
from leadline.numerics.band.evidence import Evidence
from leadline.numerics.band.fitting import fitted
from leadline.numerics.band.focusing import focused
from leadline.numerics.band.model import Model, Source

MOST_MOVES = 24
RESOLUTION = 0.5  # beamwidths, where the weaker of two sources sounds
FAR_WEAKER = 0.3  # of the best beam's evidence: a weaker one may be its sidelobe, and waits for the next move
LOUD = 5.0  # times the background in its beam
MISFITTING = 0.3  # scatter, at which a source is focused again


class SourceSearch:
    """For one block. It keeps at most `most` sources, and tries each direction once for each set of channels."""

    def __init__(self, most: int, false_alarm_rate: float) -> None:
        self._most, self._false_alarm_rate, self._moves = most, false_alarm_rate, 0

    def start(self, model: Model) -> Evidence:
        self._is_tried = np.zeros(len(model.aperture.sines), bool)
        model = fitted(model)
        astray = [k for k, each in enumerate(model.sources) if each.travel or each.scatter > MISFITTING]
        return Evidence(_refocused(model, astray), self._false_alarm_rate)

    def move(self, evidence: Evidence) -> Evidence | None:
        """With one source fewer or a few more, or None if the search has settled."""
        model, known = evidence.model, len(evidence.model.sources)
        self._moves += 1
        if (worst := _needless(evidence)) is not None:
            model = fitted(model.replacing(model.sources[:worst] + model.sources[worst + 1 :]))
        elif self._moves < MOST_MOVES and (
            added := _added(evidence, self._is_tried, min(self._most, max(len(model.live) - 2, 1)) - known)
        ):
            even = Background(model.background.cells, model.live, None)  # the last one held these sources
            model = fitted(model.replacing([*model.sources, *added], background=even))
            model = _refocused(model, list(range(known, len(model.sources))))
        else:
            return None
        return Evidence(model, self._false_alarm_rate)


def lasting(evidence: Evidence) -> list[Source]:
    """The sources that a search on other samples starts from. A faint one must be found anew, since the
    background sinks around any source that is kept, and so confirms it.
    """
    if not evidence.model.sources:
        return []
    _, snrs, is_heard = evidence.known
    means = (snrs * is_heard).sum(axis=0) / np.maximum(is_heard.sum(axis=0), 1)
    return [source.afresh() for source, snr in zip(evidence.model.sources, means, strict=True) if snr > LOUD]


def padded(evidence: Evidence, count: int) -> Evidence:
    """With the strongest beams, significant or not, up to `count` sources unless there is none."""
    model = evidence.model
    is_free = ~_is_taken(model)
    while 0 < len(model.sources) < count:
        column = int(np.argmax(evidence.ratios.mean(axis=0) * is_free))
        is_free &= np.abs(model.aperture.sines - model.aperture.sines[column]) > model.aperture.top.beamwidth
        model = model.replacing([*model.sources, _new_source(evidence, column)])
    return evidence if model is evidence.model else Evidence(model, evidence.false_alarm_rate)


def _refocused(model: Model, which: list[int]) -> Model:
    sources = [focused(model, k) if k in which else source for k, source in enumerate(model.sources)]
    if all(new is old for new, old in zip(sources, model.sources, strict=True)):
        return model
    return fitted(model.replacing(sources))


def _needless(evidence: Evidence) -> int | None:
    """The worst source that falls short, or lies within a better one. Two may be sharing one sound."""
    if not (sources := evidence.model.sources):
        return None
    nats, moves = evidence.known.nats, evidence.moves
    for k in np.argsort(nats).tolist():
        reaches = [RESOLUTION * moves[k].beamwidth + abs(each.travel) / 2 for each in sources]
        is_within = np.abs([each.sine - sources[k].sine for each in sources]) < reaches
        if nats[k] < evidence.price or (is_within & (nats > nats[k])).any():
            return int(k)
    return None


def _added(evidence: Evidence, is_tried: np.ndarray, room: int) -> list[Source]:
    """The best beams that are well apart. Each direction is tried once in a block."""
    aperture, added = evidence.model.aperture, list[Source]()
    nats = evidence.for_new() * ~(is_tried | _is_taken(evidence.model))
    least = max(evidence.price, FAR_WEAKER * nats.max())
    while len(added) < room and nats.max() > least:
        # A line's aliases are equal but for the grid's error, and the one nearest to broadside is taken.
        offsets = np.abs(aperture.sines - aperture.sines[np.argmax(nats * (1 - 0.15 * np.abs(aperture.sines)))])
        column = int(np.argmax(nats * (offsets <= aperture.top.beamwidth / 2)))
        added.append(_new_source(evidence, column))
        is_tried |= np.abs(aperture.sines - aperture.sines[column]) < aperture.top.beamwidth / 2
        # What lies in its beam or its aliases', where it sounds, may be the same sound.
        excess = (evidence.ratios[:, column] - 1).clip(0) ** 2
        steering = aperture.top.band_steering(aperture.wavenumbers, added[-1].sine)[:, None, evidence.model.live]
        pattern = aperture.beams(steering, evidence.model.live, aperture.sines) / len(evidence.model.live) ** 2
        nats[(excess @ pattern > 0.03 * excess.sum()) | (offsets < 2 * np.median(aperture.beamwidths))] = 0
    return added


def _is_taken(model: Model) -> np.ndarray:
    """By sine of the scan."""
    is_taken = np.zeros(len(model.aperture.sines), bool)
    for source in model.sources:
        reach = RESOLUTION * model.aperture.top.beamwidth + abs(source.travel) / 2
        is_taken |= np.abs(model.aperture.sines - source.sine) < reach
    return is_taken


def _new_source(evidence: Evidence, column: int) -> Source:
    model = evidence.model
    expected = evidence.expected[:, column] + 0.1 * evidence.gains[:, column]
    powers = (evidence.ratios[:, column] - 1).clip(0.01) / expected * model.noise
    return Source(float(model.aperture.sines[column]), powers=powers)
