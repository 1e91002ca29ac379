"""From the model's waves to arrivals. A wavefront that is curved, spread or moving takes several waves."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.narrowband.model import ONE_WAVEFORM, Model, invert
from leadline.numerics.narrowband.polish import Polished

# Beamwidths within which waves may be one arrival: any two, two that are related, and a wave beside a crowd.
UNRESOLVED, NEIGHBOURING, ADJOINING = 0.8, 1.2, 1.6
CROWD = 3  # waves
NEGLIGIBLE = 1e-3  # of the loudest wave's power: such a wave does not turn a pair into a crowd
COHERENT = 0.5  # squared correlation above which two waves carry one waveform
EVEN_PAIR = 4.0  # two paths within this ratio of power can shade a wavefront, but never bend it
EVEN_WAVEFRONT = 0.95  # its mean size, squared, over its power: one curved wavefront, and not several paths
LATER = 0.15  # of the block, between the middles of two waves' energy. Half of a sweep gives 0.4
BY_CHANCE = 1.8  # over the root of the snapshots: what steady waves differ by, at 4.4 deviations
FAINTEST_PEAK = 0.05  # of the strongest in a group's beam pattern, which is the height of its sidelobes
UNSTEADY = 0.15  # of an arrival's extent: how far its centre may be from its true bearing
PEAK_STD = 0.05  # beamwidths: the least by which neighbouring paths pull a peak

Links = NDArray[np.bool_]


class Arrival(NamedTuple):
    sine: float
    std: float
    power: float
    waves: tuple[int, ...]  # that make it
    extent: float = 0.0  # the deviation of its waves' sines


class Group(NamedTuple):
    """Waves that belong together, as one arrival or as several."""

    arrivals: list[Arrival]
    is_spread: bool = False  # they are steady and independent, as scatterers are
    points: tuple[Arrival, ...] = ()  # the waves of such a crowd, if they fit better than a smooth spread


def single_waves(waves: Polished) -> list[Arrival]:
    columns = waves.sines.tolist(), waves.stds.tolist(), waves.covariance.diagonal().real.tolist()
    return [
        Arrival(sine, std, max(power, 1e-12), (k,))
        for k, (sine, std, power) in enumerate(zip(*columns, strict=True))
    ]


def groups(model: Model, waves: Polished) -> list[Group]:
    singles, geometry = single_waves(waves), model.heard.geometry
    sines, near = waves.sines.tolist(), NEIGHBOURING * geometry.beamwidth
    if all(abs(math.remainder(a - b, geometry.period)) > near for a, b in combinations(sines, 2)):
        return [Group([wave]) for wave in singles]

    gaps = geometry.beams_apart(waves.sines, waves.sines)
    powers = np.array([wave.power for wave in singles])
    coherent = np.abs(waves.covariance) ** 2 > COHERENT * np.outer(powers, powers)
    energies = np.abs(waves.waveform_matrix()) ** 2
    middles = np.linspace(0, 1, len(energies)) @ energies / (energies.sum(axis=0) + 1e-30)
    moving = np.abs(np.subtract.outer(middles, middles)) > max(LATER, BY_CHANCE / math.sqrt(len(energies)))
    moving &= gaps < NEIGHBOURING
    links = _closed((gaps < UNRESOLVED) | (coherent & (gaps < NEIGHBOURING)) | moving)
    sizes = links.sum(axis=1, keepdims=True) * ~(links @ moving.any(axis=1))[:, None]
    for _ in singles:  # waves that do not stand alone draw in their family, and a crowd its neighbours
        links = _closed(links | (coherent & (sizes > 1)) | ((gaps < ADJOINING) & (sizes >= CROWD)))
        sizes = links.sum(axis=1, keepdims=True) * (links @ sizes > 0)

    found = []
    for members in {tuple(np.flatnonzero(row).tolist()) for row in links}:
        first = singles[members[0]].sine
        run = [
            singles[k]._replace(sine=first + math.remainder(singles[k].sine - first, geometry.period))
            for k in members
        ]
        within = np.ix_(members, members)
        is_moving = 2 * moving[within].any(axis=1).sum() > len(run)
        found.append(_group(model, waves, run, is_moving, bool(coherent[within].all())))
    return sorted(found)


def _closed(links: Links) -> Links:
    """Links both ways, and onwards through any other wave."""
    links = links | links.T
    for _ in range(len(links).bit_length()):
        links = links @ links
    return links


def _group(model: Model, waves: Polished, run: list[Arrival], is_moving: bool, is_coherent: bool) -> Group:
    if len(run) == 1:
        return Group(run)
    loudest = max(wave.power for wave in run)
    if len(heard := [wave for wave in run if wave.power > NEGLIGIBLE * loudest]) == 2:
        run = heard
    members, powers = [wave.waves[0] for wave in run], [wave.power for wave in run]
    power, leading_share, sizes = model.wavefront(members)
    is_one_waveform = is_coherent or (len(run) >= CROWD and leading_share > ONE_WAVEFORM)
    is_even = is_one_waveform and sizes.mean() ** 2 > EVEN_WAVEFRONT * np.mean(sizes**2)
    if is_one_waveform and not is_moving and waves.is_exact and sum(powers) < EVEN_PAIR * power:
        is_even_pair = len(run) == 2 and max(powers) < EVEN_PAIR * min(powers)
        gaps = np.diff(sorted(wave.sine for wave in run)) / model.heard.geometry.beamwidth
        if is_even_pair or not (is_even or gaps.min() < UNRESOLVED):
            return Group(run)
    merged = _peaks(model, waves, run, power, is_one_source=is_moving or is_even)
    if is_moving or is_one_waveform:
        return Group(merged)
    # A short call's few snapshots are less evidence than the whole block.
    energies = np.abs(waves.waveform_matrix()[:, members].sum(axis=1)) ** 2
    sounding = min(2 * energies.mean() ** 2 / (np.mean(energies**2) + 1e-300), 1)
    are_points = sounding * _spread_loss(model, run) > model.heard.wave_cost / 2 * max(model.dispersion, 1)
    return (
        Group(run)
        if are_points and len(run) < CROWD
        else Group(merged, True, tuple(run if are_points else ()))
    )


def _spread_loss(model: Model, run: list[Arrival]) -> float:
    """The nats lost if the waves are replaced by a Gaussian spread of the same power, centre and width."""
    heard, members = model.heard, [wave.waves[0] for wave in run]
    sines, covariance = (
        np.array([wave.sine for wave in run]),
        model.waves.covariance[np.ix_(members, members)].real,
    )
    power = max(covariance.sum(), 1e-30)
    centre = covariance.sum(axis=1) @ sines / power
    variance = max((sines - centre) @ covariance @ (sines - centre) / power, 0)
    lags = np.subtract.outer(heard.phases, heard.phases)
    noise, log_det = invert(model.precision)
    precision, spread_log_det = invert(noise + power * np.exp(1j * centre * lags - variance * lags**2 / 2))
    others = heard.fit_waves(precision, np.delete(model.sines, members))
    points = heard.fit_waves(model.precision, model.sines)
    return heard.snapshots * (spread_log_det + others.misfit + log_det - points.misfit)


def _peaks(
    model: Model, waves: Polished, run: list[Arrival], power: float, is_one_source: bool
) -> list[Arrival]:
    """The peaks of these waves' own beam pattern that have a wave under them, or else its centroid."""
    every, live, beamwidth = model.heard.geometry.phases, model.heard.phases, model.heard.geometry.beamwidth
    phases = every[(live.min() <= every) & (every <= live.max())]  # the waves fill gaps, but not ends
    members, places = [wave.waves[0] for wave in run], np.array([wave.sine for wave in run])
    sines = np.arange(places.min() - beamwidth, places.max() + beamwidth, beamwidth / 24)
    responses = np.exp(-1j * np.outer(sines, phases)) @ np.exp(1j * np.outer(phases, places))
    covariance = waves.covariance[np.ix_(members, members)]
    pattern = np.einsum("ga,ga->g", responses @ covariance, responses.conj()).real.clip(1e-30)

    dips = 1 + np.flatnonzero((pattern[1:-1] < pattern[:-2]) & (pattern[1:-1] <= pattern[2:]))
    lobes: list[Indices] = np.split(np.arange(len(sines)), [] if is_one_source else dips)
    arrivals = []
    for lobe in lobes:
        under, top = (
            [wave for wave in run if sines[lobe[0]] <= wave.sine <= sines[lobe[-1]]],
            pattern[lobe].max(),
        )
        if top == pattern.max() or top > pattern.max() * (FAINTEST_PEAK if under else 1 / EVEN_PAIR):
            weights: Reals = np.maximum(pattern[lobe] - top * (0.125 if is_one_source else 0.9), 0)
            centre, under = float(weights @ sines[lobe] / weights.sum()), under or run
            offsets = np.array([wave.sine - centre for wave in under]).clip(-beamwidth, beamwidth)
            extent = math.sqrt(np.average(offsets**2, weights=[wave.power for wave in under]))
            std = math.hypot(
                min(wave.std for wave in under), UNSTEADY * extent, PEAK_STD * beamwidth * (len(run) > 2)
            )
            share = float(pattern[lobe].sum() / pattern.sum())
            arrivals.append(Arrival(centre, std, power * share, tuple(members), extent))
    return arrivals
