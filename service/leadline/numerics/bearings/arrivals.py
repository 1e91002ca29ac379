"""From fitted waves to the arrivals worth reporting. A wavefront that is not plane takes several waves."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from leadline.numerics.bearings.explanation import Explanation
from leadline.numerics.bearings.sweeps import sweeps
from leadline.numerics.bearings.waves.fit import Waves
from leadline.numerics.bearings.waves.steering import Reals
from leadline.numerics.geometry import Geometry, spread

SANDWICH_SHORTFALL = 1.1  # measured: without it, two deviations cover 93 % of errors and not 95
COHERENT = 0.6  # squared correlation above which two waves carry one waveform
FAINTEST, FAINTEST_BENT = 1e-3, 1e-2  # of the strongest arrival, if wavefronts are plane and if not
FAINTEST_PATH = 10 ** (-18 / 10)  # of the strongest path: calibration errors make weaker copies
FAINTEST_PEAK_DB = -15.0  # likewise, in a spectrum whose sidelobes reach -13 dB
# The share of a family's power that one curved wavefront may leave unexplained. A few waves might be
# as many paths; more than that are themselves a rough fit.
FEW_WAVES, UNEXPLAINED_IN_FEW, UNEXPLAINED_IN_MANY = 3, 0.02, 0.1
INSEPARABLE = 0.2  # beamwidths: coherent waves this close only shape one wavefront
UNSTEADY = 0.1  # of the span of a moving source's waves
PEAK_STD = 0.05  # beamwidths: the least by which neighbouring paths pull a peak


class Arrival(NamedTuple):
    slope: float
    slope_std: float
    power: float


def fitted(found: Explanation, waves: Waves) -> list[Arrival]:
    """Each wave, with a deviation that allows for overlapping snapshots and for the model's own error."""
    inflation = SANDWICH_SHORTFALL / math.sqrt(found.scan.independent_share)
    model_error = found.verdicts.mismatch + found.is_clearly_wanting * found.scan.typical
    leverage = 2 * len(found.live) * spread(found.live) ** 2 if model_error else 1.0
    powers = waves.signal.diagonal().real.tolist()
    return [
        Arrival(slope, math.hypot(inflation * std, math.sqrt(model_error / (leverage * power))), power)
        for slope, std, power in zip(waves.slopes.tolist(), waves.slope_stds.tolist(), powers, strict=True)
    ]


def rotations(V: NDArray[np.complex64], arrivals: list[Arrival]) -> list[Arrival]:
    """The arrivals at the slopes that the completion's V gives, by its shift invariance (ESPRIT)."""
    roots = linalg.eigvals(linalg.pinv(V.T[:-1]) @ V.T[1:]).tolist()
    moved = {}
    for arrival in sorted(arrivals, key=lambda arrival: -arrival.power):
        offsets = [math.remainder(np.angle(root) - arrival.slope, math.tau) for root in roots]
        offset = min(offsets, key=abs)
        del roots[offsets.index(offset)]
        # An efficient estimate's error is uncorrelated with its distance from any other estimate.
        moved[arrival] = Arrival(arrival.slope + offset, math.hypot(arrival.slope_std, offset), arrival.power)
    return [moved[arrival] for arrival in arrivals]


def report(
    arrivals: list[Arrival],
    found: Explanation,
    waves: Waves,
    snapshots: int,
    spectrum_db: Reals,
    geometry: Geometry,
) -> list[Arrival]:
    """One arrival for each wavefront."""
    live, is_plane = found.live, found.is_plane
    runs = sweeps(waves, snapshots, geometry.beamwidth) if is_plane else []
    reported = [_blend(arrivals, waves, run) for run in runs]
    blurred: list[Arrival] = []
    for family in _families(waves, set(range(len(arrivals))).difference(*runs)):
        paths = [arrivals[k] for k in family]
        if len(paths) == 1:
            is_sharp = is_plane or _nearest(paths[0], arrivals) > geometry.beamwidth
        elif not (is_plane and _is_even_pair(paths)) and (curved := _curved(waves, family, live)):
            paths, is_sharp = [curved], True
        else:
            # Waves that cancel each other can be far stronger than the wavefront that they make.
            strongest = min(paths[0].power, float(np.mean(np.abs(_wavefront(waves, family)[live]) ** 2)))
            paths = [path for path in paths if path.power > FAINTEST_PATH * strongest]
            closest = min(_nearest(path, paths) for path in paths) / geometry.beamwidth
            is_sharp = len(paths) == 1 or (
                is_plane and closest > (INSEPARABLE if len(family) <= FEW_WAVES else 1)
            )
        (reported if is_sharp else blurred).extend(paths)
    reported += _peaks(blurred, reported, spectrum_db, geometry)
    strongest = max([arrival.power for arrival in reported], default=0.0)
    faintest = strongest * (FAINTEST if is_plane else FAINTEST_BENT)
    return [arrival for arrival in reported if arrival.power > faintest]


def _blend(arrivals: list[Arrival], waves: Waves, run: list[int]) -> Arrival:
    """A moving source at its mean bearing. That is the block's middle only as far as its level was steady."""
    slopes, stds, powers = np.transpose([arrivals[k] for k in run])
    steering = waves.steering[run]
    power = np.vdot(steering, waves.signal[np.ix_(run, run)].T @ steering).real / steering.shape[1]
    std = math.hypot(stds.min(), UNSTEADY * np.ptp(slopes))
    return Arrival(float(np.average(slopes, weights=powers)), std, max(float(power), 1e-9))


def _nearest(arrival: Arrival, among: list[Arrival]) -> float:
    distances = [
        abs(math.remainder(arrival.slope - other.slope, math.tau)) for other in among if other is not arrival
    ]
    return min(distances, default=math.inf)


def _is_even_pair(paths: list[Arrival]) -> bool:
    """Two waves of like power can shade a wavefront, but never bend it."""
    return len(paths) == 2 and paths[1].power > paths[0].power / 4


def _families(waves: Waves, among: set[int]) -> list[list[int]]:
    """The waves that share a waveform, the strongest of each family first."""
    signal = waves.signal.tolist()
    families: list[list[int]] = []
    for k in sorted(among, key=lambda k: -signal[k][k].real):
        for family in families:
            if any(abs(signal[k][j]) ** 2 > COHERENT * (signal[k][k] * signal[j][j]).real for j in family):
                family.append(k)
                break
        else:
            families.append([k])
    return families


def _wavefront(waves: Waves, family: list[int]) -> NDArray[np.complex128]:
    """The family's complex amplitude at each channel."""
    amplitudes = waves.signal[family, family[0]] / math.sqrt(waves.signal[family[0], family[0]].real)
    return np.asarray(amplitudes @ waves.steering[family])


def _curved(waves: Waves, family: list[int], live: list[int]) -> Arrival | None:
    """The arrival as seen from the array's centre, if the family adds up to one smooth, even wavefront."""
    wavefront = _wavefront(waves, family)
    heard, power = wavefront[live], float(np.mean(np.abs(wavefront[live]) ** 2))
    allowed = UNEXPLAINED_IN_FEW if len(family) <= FEW_WAVES else UNEXPLAINED_IN_MANY
    if len(live) < 6 or np.abs(heard).mean() ** 2 < (1 - allowed) * power:
        return None
    mean_slope = float(np.angle(np.vdot(wavefront[:-1], wavefront[1:])))
    positions = np.array(live) - (len(wavefront) - 1) / 2
    phases = np.unwrap(np.angle(heard * np.exp(-1j * mean_slope * positions)))
    terms = np.vander(positions / len(wavefront), 4, increasing=True)
    solver = np.linalg.pinv(terms)
    smooth = np.exp(1j * (mean_slope * positions + terms @ solver @ phases))
    unexplained = 1 - abs(np.vdot(smooth, heard) / len(live)) ** 2 / power
    if unexplained > allowed:
        return None
    phase_variance = (max(unexplained, 0.0) + waves.noise / (power * waves.waveforms["re"][:, 0].size)) / 2
    slope_std = math.sqrt(phase_variance) * float(np.linalg.norm(solver[1])) / len(wavefront)
    return Arrival(mean_slope + float(solver[1] @ phases) / len(wavefront), slope_std, power)


def _peaks(
    blurred: list[Arrival], sharp: list[Arrival], spectrum_db: Reals, geometry: Geometry
) -> list[Arrival]:
    """The peaks of the spectrum that these waves lie under. No wave lies under a sidelobe."""
    if not blurred:
        return []
    levels, slopes = [-math.inf, *spectrum_db.tolist(), -math.inf], geometry.spectrum_slopes
    under: defaultdict[int, list[Arrival]] = defaultdict(list)
    for wave in blurred:
        i = 1 + int(np.abs(slopes - math.remainder(wave.slope, math.tau)).argmin())
        while levels[higher := max(i - 1, i + 1, key=levels.__getitem__)] > levels[i]:
            i = higher
        under[i].append(wave)
    peaks = []
    for i, waves in under.items():
        left, top, right = levels[i - 1 : i + 2]
        shift = (left - right) / (2 * (left - 2 * top + right)) if -math.inf < left + right < 2 * top else 0.0
        slope = float(np.interp(i - 1 + shift, np.arange(len(slopes)), slopes))
        offsets = [math.remainder(wave.slope - slope, math.tau) for wave in waves]
        offset = np.average(offsets, weights=[wave.power for wave in waves])
        peak = Arrival(slope, math.hypot(offset, PEAK_STD * geometry.beamwidth), 10 ** (top / 10))
        if top > max(levels) + FAINTEST_PEAK_DB and _nearest(peak, sharp) > geometry.beamwidth / 2:
            peaks.append(peak)
    return peaks
