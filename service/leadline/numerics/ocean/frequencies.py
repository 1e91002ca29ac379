"""The few frequencies at which a wavefront is matched."""

import numpy as np

from leadline.model.ocean import MAX_MODES, Ocean
from leadline.numerics.array.steering import Indices
from leadline.numerics.contacts import Wavefront

MOST_FINE, MOST_COARSE, FEWEST_COARSE = 24, 8, 4
COARSE_MODES = 24  # with more, the minima are too narrow to be hit by chance, and each trial is slow
FINE_WORK = 5e7  # frequencies times the cube of the modes
FAINTEST = 0.01  # of the best signal-to-noise ratio: a frequency with less adds only noise
LEAST_VARIANCE = 1e-3  # below which the modes' own errors outweigh the noise


def chosen(wavefront: Wavefront, ocean: Ocean) -> tuple[Indices, Indices]:
    """Those for the coarse search and those for the fine, as places in the wavefront. There may be none.

    Each in turn is the one with the most signal, times its distance from those before it. So each of a
    source's lines is taken once, and noise is sampled evenly.
    """
    modes = wavefront.frequencies_hz * ocean.modes_per_hz()
    snrs = (modes >= 1.5) * (modes <= MAX_MODES) / (wavefront.variances + LEAST_VARIANCE)
    snrs[snrs < FAINTEST * snrs.max()] = 0
    distances, fine = np.full(len(modes), np.ptp(np.log(modes)) + 1), []
    while len(fine) < MOST_FINE and (snrs * distances).any():
        fine.append(int((snrs * distances).argmax()))
        distances = np.minimum(distances, np.abs(np.log(modes / modes[fine[-1]])))
    while len(fine) * modes[fine].max(initial=0) ** 3 > FINE_WORK:
        fine.remove(max(fine, key=lambda n: modes[n]))
    most_modes = np.sort(modes[fine])[:FEWEST_COARSE].max(initial=COARSE_MODES)
    coarse = [n for n in fine if modes[n] <= most_modes][:MOST_COARSE]
    return np.sort(coarse).astype(np.intp), np.sort(fine).astype(np.intp)
