"""The one cost by which models are compared: minus the log likelihood, plus a price for each part, in nats."""

import math

from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.waves import Waves

USUAL_DISPERSION = 1.5  # is the most that chance gives a model that is right
WIDTH_PRICE = 4.0  # for each further term of a wave. It needs no search, so it costs less than a wave
RECURRING_DISCOUNT = 4.0  # off the price of a wave that the last block had, since no one had to seek it
SAME_PLACE = 0.25  # beamwidths. A wave at the threshold wanders by a fifth of one


def saving(model: Model, other: Model, last: Waves) -> float:
    """By how much the `other` model costs less. `last` are the waves of the last block.

    Where even the better model misfits, as in a room, each nat counts for less (quasi-likelihood).
    """
    nats, extra_price = model.nats - other.nats, price(other, last) - price(model, last)
    if nats * extra_price <= 0 or not (model.waves and other.waves):
        return nats - extra_price
    better = other if nats > 0 else model
    return nats / max(better.dispersion / USUAL_DISPERSION, 1.0) - extra_price


def price(model: Model, last: Waves) -> float:
    observed, waves, terms = model.observed, len(model.waves), len(model.terms.owners)
    total = waves * observed.wave_price + (terms - waves) * WIDTH_PRICE
    total += terms * (terms - 1) / 2  # a nat is what chance gives for each correlation
    # A path is judged against errors whose size is measured only on the channels that the terms leave over.
    paths = max(waves - max(model.rank, 1), 0)
    total += paths * observed.wave_price * 2 * (terms - 1) / (len(observed.live) - terms)
    for old in last:
        if any(observed.geometry.beams_apart(wave.sine, old.sine) < SAME_PLACE for wave in model.waves):
            total -= RECURRING_DISCOUNT
    return total if model.powers is None else total + background_price(model)


def background_price(model: Model) -> float:
    """What its bumps gain from white noise: a chi-square's mean, and two deviations, and a little."""
    mean = 0.4 * model.observed.background.count
    return mean + 2 * math.sqrt(mean) + 3
