"""The one cost by which models are compared: minus the log likelihood, plus a price for each part, in nats."""

import math

from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.waves import Waves

SMALL=2
WIDTH_PRICE = 4.0  # for each further term of a wave. It needs no search, so it costs less than a wave
RECURRING_DISCOUNT = 4.0  # off the price of a wave that the last block had, since no one had to seek it
SAME_PLACE = 0.25  # beamwidths. A wave at the threshold wanders by a fifth of one


def cost(model: Model, last: Waves) -> float:
    """`last` are the waves of the last block."""
    terms = len(model.terms.owners)
    total = model.nats + terms * (terms - 1) / 2  # a nat is what chance gives for each correlation
    total += len(model.waves) * model.observed.wave_price + (terms - len(model.waves)) * WIDTH_PRICE
    # A path is judged against errors whose size is measured on the channels that the terms leave over.
    spare = len(model.observed.live) - terms
    paths = max(len(model.waves) - max(model.rank, 1), 0)
    total += SMALL * paths * model.observed.wave_price * (terms - 1) / spare
    geometry = model.observed.geometry
    for old in last:
        if any(geometry.beams_apart(wave.sine, old.sine) < SAME_PLACE for wave in model.waves):
            total -= RECURRING_DISCOUNT
    return total if model.powers is None else total + background_price(model)


def background_price(model: Model) -> float:
    """What its bumps gain from white noise: a chi-square's mean, and two deviations, and a little."""
    mean = 0.4 * model.observed.background.count
    return mean + 2 * math.sqrt(mean) + 3
