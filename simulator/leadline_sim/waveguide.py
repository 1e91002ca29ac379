"""Sources at a range and a depth, heard through the normal modes of the ocean as it really is."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from leadline.model.ocean import Ocean
from leadline.numerics.ocean.field import Hydrophones, delays
from leadline.numerics.ocean.modes import Modes, Waveguide
from leadline.numerics.ocean.unknowns import Unknowns
from leadline_sim.scenario import Scenario
from leadline_sim.sea import Samples

KNOT_RATIO = 1.01  # between the frequencies at which modes are found. Those between are interpolated


def wavefront(scenario: Scenario, place_m: tuple[float, float], frequency_hz: float) -> Samples:
    """At each channel, with unit mean power."""
    wavenumbers, amplitudes = _arrivals(scenario, scenario.true_ocean(), place_m[1], frequency_hz)
    return _at_unit_power(amplitudes @ np.exp(-1j * wavenumbers * place_m[0]))


def responses(
    scenario: Scenario, place_m: tuple[float, float], frequencies_hz: NDArray[np.float64]
) -> Samples:
    """(frequencies, sensors), with unit mean power, and timed from the sound that runs straight."""
    ocean, (range_m, depth_m) = scenario.true_ocean(), place_m
    fields = np.zeros((len(frequencies_hz), scenario.sensors), complex)
    knots = np.floor(np.log(frequencies_hz) / math.log(KNOT_RATIO))
    for knot in np.unique(knots[frequencies_hz * ocean.modes_per_hz() > 0.5]):
        low_hz, high_hz = KNOT_RATIO**knot, KNOT_RATIO ** (knot + 1)
        low, high = (_arrivals(scenario, ocean, depth_m, hz) for hz in (low_hz, high_hz))
        count, own_hz = min(len(low[0]), len(high[0])), frequencies_hz[knots == knot, None]
        shares = (own_hz - low_hz) / (high_hz - low_hz)
        wavenumbers = (1 - shares) * low[0][:count] + shares * high[0][:count]
        travelled = np.exp(-1j * (wavenumbers - math.tau * own_hz / ocean.slowest_m_s) * range_m)
        fields[knots == knot] = (1 - shares) * (travelled @ low[1][:, :count].T)
        fields[knots == knot] += shares * (travelled @ high[1][:, :count].T)
    return _at_unit_power(fields)


def _arrivals(
    scenario: Scenario, ocean: Ocean, depth_m: float, frequency_hz: float
) -> tuple[Samples, Samples]:
    """Each mode's wavenumber, and its (sensors, modes) amplitude but for its way to the array's centre."""
    modes, array = _modes(ocean, frequency_hz), Hydrophones.at(np.array(scenario.depths_m))
    bow_share = scenario.bow_m / (np.ptp(array.depths_m) or 1)
    offsets_m = np.array([math.radians(scenario.tilt_deg), bow_share]) @ array.leans_m
    received = modes.shapes(array.depths_m + scenario.chart_error.array_shift_m) * delays(modes, offsets_m)
    excited = modes.shapes(np.array([depth_m])) / np.sqrt(modes.wavenumbers)
    return modes.wavenumbers[0], (received * excited)[0]


@lru_cache(maxsize=1024)
def _modes(ocean: Ocean, frequency_hz: float) -> Modes:
    unknowns = Unknowns(ocean)
    return Waveguide(unknowns, np.array([frequency_hz])).solve(np.zeros(len(unknowns))).modes


def _at_unit_power(fields: Samples) -> Samples:
    return np.asarray(fields / (np.sqrt(np.mean(np.abs(fields) ** 2)) or 1))
