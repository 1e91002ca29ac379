"""What a model costs, and the evidence for one over another, in nats."""

import math

import numpy as np

from leadline.numerics.narrowband.model import Model, excess_nats

GHOST = 0.15  # of the strongest wave's power is more than gain errors make
CANCELLING = 10.0  # times the channels' power: waves so strong nearly cancel
QUIET = 2.0  # times the noise that is expected of a channel
FAULT_PRICE = 7.0  # nats


def cost(model: Model) -> float:
    """In nats. A wave pays for its search, and for fitting its correlation with each other wave."""
    waves = len(model.sines)
    prices = waves * (model.heard.wave_cost + (waves - 1) / 2)
    return model.nats + prices + (0 if model.powers is None else background_price(model))


def background_price(model: Model) -> float:
    """What its bumps gain from white noise: a chi-square's mean, and two deviations, and a little."""
    mean = 0.4 * model.heard.background.count
    return mean + 2 * math.sqrt(mean) + 3


def support(larger: Model, smaller: Model) -> float:
    """The nats for the wave that `smaller` lacks. One that brings no new waveform must also be a path."""
    gain = smaller.nats - larger.nats - len(smaller.sines)
    if larger.rank > smaller.rank or min(larger.wave_powers) > GHOST * max(larger.wave_powers):
        return gain
    return min(gain, path_support(larger, smaller))


def path_support(larger: Model, smaller: Model) -> float:
    """The nats for a plane wave over gain errors, which are independent from channel to channel."""
    if not smaller.rank:
        return math.inf
    freedom = max(len(larger.heard.live) - 1 - 1.5 * (len(larger.sines) - larger.rank), 0)
    return _gain_cost(smaller, freedom) - _gain_cost(larger, freedom) - 2  # its size and its phase


def _gain_cost(model: Model, freedom: float) -> float:
    """Of explaining the channels' misfit by Gaussian gains, and up to a quarter of the channels by faults."""
    live, costs = model.heard.live, []
    for faults in range(len(live) // 4 + 1):
        variance, _, worst = model.gain_scatter(live)
        costs.append(freedom * math.log(variance) + FAULT_PRICE * faults)
        if costs[-1] > min(costs) + FAULT_PRICE:
            break
        live = np.delete(live, worst)
    return min(costs)


def mimics_gains(model: Model) -> bool:
    """Waves that nearly cancel can shade the array. If the channels' noise is shaded too, gains do that."""
    if sum(model.wave_powers) < CANCELLING * model.heard.power:
        return False
    noise = model.regression.residuals[model.heard.live]
    return model.regression.is_misfit and bool(np.percentile(noise, 85) > QUIET**2 * np.percentile(noise, 25))


def is_new_source(larger: Model, smaller: Model) -> bool:
    """Whether most of what the added wave gains comes from a waveform of its own."""
    weakest = excess_nats(larger.waves.eigenvalues[-larger.rank]) * larger.heard.snapshots
    return larger.rank > smaller.rank and 2 * weakest > smaller.nats - larger.nats
