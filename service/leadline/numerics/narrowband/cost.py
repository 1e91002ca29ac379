"""The one cost that compares models: minus the log likelihood, plus a price for each part, in nats."""

import math
from itertools import combinations

from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.waves import Waves

WIDTH_PRICE = 4.0  # for each further term of a wave. It needs no search, so it costs less than a wave
RECURRING_DISCOUNT = 0.35  # of the price of a wave that the last block had, since no one had to seek it
SAME_PLACE = 0.25  # beamwidths. A wave at the threshold wanders by a fifth of one
UNRESOLVED = 1 / 3  # beamwidths. Two waves so close fit as one wide source does, which is far commoner


def cost(model: Model, last: Waves, dispersion: float = 1.0) -> float:
    """`last` are the last block's waves. Where no model fits, a nat counts for less by the `dispersion`."""
    observed, waves, terms = model.observed, len(model.waves), len(model.terms.owners)
    beams_apart, wave_price = observed.geometry.beams_apart, observed.wave_price
    total = model.nats / dispersion + waves * wave_price + (terms - waves) * WIDTH_PRICE
    total += terms * (terms - 1) / 2  # a nat is what chance gives for each correlation
    # A path is judged against errors whose size is measured only on the channels that the terms leave over.
    paths = max(waves - max(model.rank, 1), 0)
    total += paths * wave_price * 2 * (terms - 1) / (len(observed.live) - terms)
    for wave, other in combinations(model.waves, 2):
        if beams_apart(wave.sine, other.sine) < UNRESOLVED:
            total += wave_price
    for wave in model.waves:
        if any(beams_apart(wave.sine, old.sine) < SAME_PLACE for old in last):
            total -= RECURRING_DISCOUNT * wave_price
    return total if model.powers is None else total + background_price(model)


def background_price(model: Model) -> float:
    """What its bumps gain from white noise: a chi-square's mean, and two deviations, and a little."""
    mean = 0.4 * model.observed.background.count
    return mean + 2 * math.sqrt(mean) + 3
