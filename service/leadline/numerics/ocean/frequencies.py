"""The few frequencies at which a wavefront is matched."""

import numpy as np

from leadline.model.ocean import MAX_MODES, Ocean
from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.contacts import Wavefront
from leadline.numerics.single import Array

MOST_FINE, FEWEST_FINE, MOST_COARSE, FEWEST_COARSE = 24, 8, 8, 4
COARSE_MODES = 24  # with more, the minima are too narrow to be hit by chance, and each trial is slow
FINE_WORK = 4e6  # frequencies times the cube of the modes
FAINTEST = 0.01  # of the best signal-to-noise ratio: a frequency with less adds only noise
LEAST_VARIANCE = 1e-3  # below which the modes' own errors outweigh the noise
SKIRT = 0.5  # a bin with less of its neighbour's power holds the neighbour's line, at the wrong frequency


def chosen(wavefront: Wavefront, ocean: Ocean, step_hz: float) -> tuple[Indices, Indices]:
    """Those for the coarse search and those for the fine, as places in the wavefront. There may be none.

    Each in turn is the loudest and clearest, times its distance from those before it. So each of a
    source's lines is taken once, and noise is sampled evenly. Bins are `step_hz` apart.
    """
    frequencies_hz, window_hz = wavefront.frequencies_hz, 1.5 * step_hz
    modes = frequencies_hz * ocean.modes_per_hz()
    is_usable = (
        (modes >= 1.5) & (modes <= MAX_MODES) & ~_is_skirt(frequencies_hz, wavefront.powers, window_hz)
    )
    snrs = is_usable / (wavefront.variances + LEAST_VARIANCE)
    snrs[snrs < FAINTEST * snrs.max(initial=0)] = 0
    worths = snrs * wavefront.powers  # the sea's own noise has wavefronts too, but weaker ones
    distances_hz = np.full(len(modes), frequencies_hz.max(initial=0))
    best: list[int] = []
    while len(best) < MOST_FINE and (worths * distances_hz).any():
        best.append(int((worths * distances_hz).argmax()))
        apart_hz = np.abs(frequencies_hz - frequencies_hz[best[-1]])
        distances_hz = np.minimum(distances_hz, (apart_hz - window_hz).clip(0))
    most_modes = np.sort(modes[best])[:FEWEST_COARSE].max(initial=COARSE_MODES)
    coarse = [n for n in best if modes[n] <= most_modes][:MOST_COARSE]
    fine = best[: max(int(FINE_WORK / modes[best].max(initial=1) ** 3), FEWEST_FINE)]
    return np.array(sorted(coarse), np.intp), np.array(sorted(fine), np.intp)


def _is_skirt(frequencies_hz: Reals, powers: Reals, window_hz: float) -> Array:
    is_adjacent, is_skirt = np.abs(np.diff(frequencies_hz)) < window_hz, np.zeros(len(powers), bool)
    is_skirt[1:] |= is_adjacent & (powers[1:] < SKIRT * powers[:-1])
    is_skirt[:-1] |= is_adjacent & (powers[:-1] < SKIRT * powers[1:])
    return is_skirt
