"""Faults of the array as a whole: channels in the wrong order, or on two clocks.

One arrival reaches every hydrophone equally loud, at phases that lie on a line or a gentle curve. Several
paths make fringes in its level as well. So a wavefront whose level is even but whose phases are not smooth
has been scrambled on its way from the hydrophones.
"""

import math
from collections.abc import Iterator

import numpy as np

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.channels.regression import Gains

FEWEST_CHANNELS = 6  # some order of fewer fits almost any phases
EVEN = 0.9  # a wavefront's mean size, squared, over its power. Paths of equal power give about 0.8
# Misfits, as shares of the wavefront's power: too little to matter, one that is a fit, and none at all.
HARMLESS, FITTING, SCRAMBLED = 0.01, 0.15, 0.45
ORDER_NATS, STEP_NATS = 4.0, 7.0  # a step can be anywhere, so it needs more evidence than a named order
SHORTEST_PART = 3  # channels
NO_LINE = "the channels fit no line in the order given: check the wiring"


def miswirings(sensors: int) -> Iterator[tuple[str, Indices]]:
    """The usual mistakes. Each comes with the channel that is then at each position."""
    n, half = np.arange(sensors), sensors // 2
    for size in (2, 4, 8):
        if sensors % size == 0 and size < half:
            what = "each pair swapped" if size == 2 else f"each group of {size} reversed"
            yield what, n.reshape(-1, size)[:, ::-1].ravel()
    if sensors % 2 == 0:
        yield "the second half reversed", np.r_[n[:half], n[half:][::-1]]
        yield "the two halves exchanged", np.roll(n, half)
        yield "the two halves interleaved", n.reshape(2, -1).T.ravel()
        yield "the even ones first", n.reshape(-1, 2).T.ravel()
    if sensors > 10:
        as_text = np.array(sorted(n, key=lambda channel: str(channel + 1)))
        yield "10 after 9, and not after 1 as names sort", np.argsort(as_text)


def wiring_remark(wavefront: Gains, live: Indices, geometry: Geometry) -> str:
    """What is wrong with the wiring, if the live channels' `wavefront` from one source shows it."""
    if len(live) < FEWEST_CHANNELS or not is_even(wavefront):
        return ""
    phasors = np.exp(1j * np.angle(wavefront))
    misfit = smooth_misfit(phasors, live, geometry)
    if misfit < HARMLESS:
        return ""
    left, channel = _step_misfit(phasors, live, geometry)
    faults = [(left, STEP_NATS, f"from channel {channel} on, the array is out of step with the rest")]
    for what, order in miswirings(geometry.sensors):
        left = line_misfit(phasors, np.argsort(order)[live], geometry)
        faults.append((left, ORDER_NATS, f"the channels fit a line only with {what}"))
    surplus, fault = max(
        (evidence_nats(misfit, left, len(live)) - price, text) for left, price, text in faults
    )
    if surplus > 0:
        return f"{fault}: check the channels' order and clocks"
    return NO_LINE if misfit > SCRAMBLED else ""


def evidence_nats(misfit: float, left: float, channels: int) -> float:
    """For a change that lowers the phases' misfit to `left`, if that is a fit at all."""
    return (channels - 3) / 2 * math.log(misfit / left) if left < FITTING else 0.0


def is_even(wavefront: Gains) -> bool:
    sizes = np.abs(wavefront)
    return bool(sizes.mean() ** 2 > EVEN * np.mean(sizes**2))


def line_misfit(phasors: Gains, places: Indices, geometry: Geometry) -> float:
    """The share of these unit phasors' power that is outside the best plane wave."""
    return _misfit(np.angle(flattened(phasors, places, geometry)), np.vander(geometry.phases[places], 2))


def smooth_misfit(phasors: Gains, places: Indices, geometry: Geometry) -> float:
    """The same for a gentle curve, as a near source or a bowed cable gives."""
    order = np.argsort(geometry.phases[places])
    angles = np.angle(flattened(phasors, places, geometry))[order]
    curves = np.vander(geometry.phases[places][order], 3 if len(places) < 12 else 4)
    return min(_misfit(angles, curves), _misfit(np.unwrap(angles), curves))


def _step_misfit(phasors: Gains, live: Indices, geometry: Geometry) -> tuple[float, int]:
    """The same if the channels from one on have a phase of their own, and that channel."""
    aligned = phasors * geometry.scan.steering[:, live].conj()
    before = aligned.cumsum(axis=1)[:, SHORTEST_PART - 1 : -SHORTEST_PART]
    after = aligned.sum(axis=1, keepdims=True) - before
    misfits = []
    for split, beam in enumerate((np.abs(before) + np.abs(after)).argmax(axis=0)):
        is_after = np.arange(len(live)) >= split + SHORTEST_PART
        angles = np.angle(aligned[beam] * np.where(is_after, after[beam, split], before[beam, split]).conj())
        terms = np.c_[np.vander(geometry.phases[live], 2), is_after]
        misfits.append((_misfit(angles, terms), int(live[split + SHORTEST_PART])))
    return min(misfits)


def flattened(phasors: Gains, places: Indices, geometry: Geometry) -> Gains:
    """With the strongest plane wave's phases taken out."""
    steering = geometry.scan.steering[:, places].conj()
    beams = steering @ phasors
    best = np.abs(beams).argmax()
    return np.asarray(phasors * steering[best] * beams[best].conj())


def _misfit(angles: Reals, terms: Reals) -> float:
    errors = angles - terms @ np.linalg.lstsq(terms, angles)[0]
    return max(1 - float(abs(np.exp(1j * errors).mean())) ** 2, 1e-9)
