"""One stream's bearings as users get them: contacts at real angles, with tracks, and remarks on any doubt."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from leadline.model.block import Block
from leadline.model.result import MAX_ALIASES, Bearing
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import GRATING_LOBE, PAST_ENDFIRE, Geometry, Reals, angle_deg, std_deg
from leadline.numerics.narrowband import arrivals
from leadline.numerics.narrowband.arrivals import Arrival
from leadline.numerics.narrowband.clutter import ClutterFilter
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.observation import aperture_of
from leadline.numerics.narrowband.polish import Polished
from leadline.numerics.simd.rows import Basis
from leadline.numerics.tables import shared
from leadline.numerics.tracking import Tracker

CROWDED = "the waves allowed by max_sources leave arrivals unexplained"
UNSURE = 0.1  # of the correction for an arrival's own frequency
ONE_SOUND = 2.5  # times what their own frequencies draw two arrivals together: a smaller gap is no real one
SLIGHT = 0.01  # of the strongest arrival's power: a weaker one at no real angle is no cause for a remark


class Report(NamedTuple):
    bearings: tuple[Bearing, ...]
    is_ambiguous: bool
    remarks: list[str]


class Reporter:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._tracker, self._clutter, self._seq = settings, Tracker(), ClutterFilter(), 0

    def forget(self) -> None:
        self._tracker.forget()
        self._clutter = ClutterFilter()

    def advance(self, seq: int) -> None:
        self._tracker.advance(max(1, seq - self._seq))
        self._seq = seq

    def report(
        self,
        block: Block,
        model: Model,
        waves: Polished | None,
        row_space: Basis | None,
        is_full: bool,
        wiring_doubt: str,
    ) -> Report:
        """`row_space` is the completion's V, if the bearings are to be its own."""
        geometry, sources = model.heard.geometry, self._settings.sources
        remarks: list[str] = []
        if waves and row_space is not None:
            waves = _rotated(waves, row_space, geometry)
        found = self._clutter.contacts(model, arrivals.groups(model, waves) if waves else [])
        if waves and sources and len(found) < sources:
            found = arrivals.single_waves(waves)
        found = [
            arrival._replace(sine=math.remainder(arrival.sine, geometry.period))
            for arrival in found
            if sources or arrival.power > model.heard.least_noise
        ]
        if waves and found and block.bin_frequencies_hz:
            found = _at_own_frequencies(found, waves, geometry, block, remarks)
        found = sorted(_at_real_angles(found, block, remarks), key=lambda arrival: -arrival.power)

        most, live = sources or self._settings.max_sources, model.heard.live
        if not sources and (len(found) > most or (is_full and len(model.sines) > most)):
            remarks.append(CROWDED)
        elif not sources and is_full:
            remarks.append(
                f"{len(live)} live channels hear more arrivals than the {len(model.sines)} they can fit"
            )
        elif 2 * len(found) > len(live):  # noise then has too few dimensions of its own to be told by
            remarks.append(f"{len(live)} live channels are few for {len(found)} arrivals: some may be false")
        found = sorted(found[:most])
        if wiring_doubt:
            remarks.append(wiring_doubt)
            found = [arrival._replace(std=math.hypot(arrival.std, geometry.beamwidth)) for arrival in found]
        if ambiguity := _ambiguity(found, model):
            remarks += [ambiguity] * bool(found)
        return Report(self._bearings(found, model, bool(ambiguity)), bool(ambiguity), remarks)

    def _bearings(self, found: list[Arrival], model: Model, is_ambiguous: bool) -> tuple[Bearing, ...]:
        beamwidth = model.heard.geometry.beamwidth
        levels_db = [10 * math.log10(arrival.power) for arrival in found]
        tracks = self._tracker.identify(
            [
                (arrival.sine / beamwidth, math.hypot(arrival.std, arrival.extent) / beamwidth, level_db)
                for arrival, level_db in zip(found, levels_db, strict=True)
            ]
        )
        gains_db = [10 * math.log10(model.array_gain(arrival.sine)) for arrival in found]
        return tuple(
            Bearing(
                angle_deg(a.sine),
                std_deg(a.sine, a.std),
                level_db,
                track,
                level_db + gain_db,
                aliases_deg=_aliases_deg(a, model) if is_ambiguous else (),
            )
            for a, level_db, track, gain_db in zip(found, levels_db, tracks, gains_db, strict=True)
        )


def _rotated(waves: Polished, row_space: Basis, geometry: Geometry) -> Polished:
    """The waves at the sines that the completion's V gives, by its shift invariance (ESPRIT)."""
    roots = np.angle(linalg.eigvals(linalg.pinv(row_space.T[:-1]) @ row_space.T[1:])) / geometry.pitch
    offsets = np.zeros(len(roots))
    for k in np.argsort(-waves.covariance.diagonal().real):
        distances = geometry.wrap(roots - waves.sines[k])
        nearest = np.abs(distances).argmin()
        offsets[k], roots = distances[nearest], np.delete(roots, nearest)
    # An efficient estimate's error is uncorrelated with its distance from any other estimate.
    return waves._replace(sines=geometry.wrap(waves.sines + offsets), stds=np.hypot(waves.stds, offsets))


def _at_own_frequencies(
    found: list[Arrival], waves: Polished, geometry: Geometry, block: Block, remarks: list[str]
) -> list[Arrival]:
    """Each arrival steered at the frequency that it really has, if that is within the block's band."""
    mixes = np.zeros((len(waves.sines), len(found)), complex)
    for column, arrival in enumerate(found):  # a beam on its own waves
        members = list(arrival.waves)
        mixes[members, column] = waves.steering[members] @ np.exp(-1j * arrival.sine * geometry.phases)
    waveforms = waves.waveform_matrix() @ mixes
    kept: list[Arrival] = []
    last_change = 0.0
    for arrival, frequency_hz in sorted(zip(found, block.mean_frequencies_hz(waveforms), strict=True)):
        if abs(frequency_hz - block.frequency_hz) > (block.bandwidth_hz or math.inf) / 2:
            remarks.append(f"a sound near {frequency_hz:.4g} Hz leaks into the band, and is left out")
            continue
        # Noise pulls the measured frequency towards the middle, and a wide sound has no single one.
        change = arrival.sine * (block.frequency_hz / frequency_hz - 1)
        steered = arrival._replace(sine=arrival.sine + change, std=math.hypot(arrival.std, UNSURE * change))
        if kept and abs(steered.sine - kept[-1].sine) < ONE_SOUND * (last_change - change):
            steered = _joined(kept.pop(), steered, waves)
        kept, last_change = [*kept, steered], change
    return kept


def _joined(low: Arrival, high: Arrival, waves: Polished) -> Arrival:
    """The lower and the upper part of one sound's band, which seem to come from different angles."""
    members, gap = sorted({*low.waves, *high.waves}), high.sine - low.sine
    steering = waves.steering[members]
    power = np.sum(waves.covariance[np.ix_(members, members)] * (steering @ steering.conj().T)).real
    sine = low.sine + gap * high.power / (low.power + high.power)
    std = math.hypot(min(low.std, high.std), arrivals.UNSTEADY * gap / 2)
    return Arrival(sine, std, max(float(power) / steering.shape[1], 1e-12), tuple(members), abs(gap) / 2)


def _at_real_angles(found: list[Arrival], block: Block, remarks: list[str]) -> list[Arrival]:
    """A wave a little past endfire is reported there. One far past it is no sound in the water."""
    strongest = max([arrival.power for arrival in found], default=0.0)
    if slow := [a for a in found if abs(a.sine) > 1 + 3 * a.std and a.power > SLIGHT * strongest]:
        speed_m_s = block.sound_speed_m_s / abs(max(slow, key=lambda arrival: arrival.power).sine)
        remarks.append(
            f"a wave runs along the array at {speed_m_s:.4g} m/s, which fits no real angle: "
            "check the sound speed, the spacing and the frequency"
        )
    return [a for a in found if abs(a.sine) < (PAST_ENDFIRE if a.power == strongest else 1) + 3 * a.std]


def _ambiguity(found: list[Arrival], model: Model) -> str:
    geometry = model.heard.geometry
    if model.heard.aperture.is_ambiguous:
        if aperture_of(geometry, tuple(range(geometry.sensors))).is_ambiguous:
            return "the hydrophones are too far apart for this frequency"
        return "the failed channels leave the live ones too far apart"
    if any(geometry.may_wrap(arrival.sine, arrival.std) for arrival in found):
        return "an arrival is too near endfire to tell which end"
    return ""


def _aliases_deg(arrival: Arrival, model: Model) -> tuple[float, ...]:
    """The nearest real angles that the live channels hear as they do this arrival, or nearly so."""
    sines = arrival.sine + _grating_offsets(model.heard.geometry, tuple(model.heard.live.tolist()))
    nearest = sines[np.abs(sines) < 1 + 3 * arrival.std][:MAX_ALIASES]
    return tuple(sorted({angle_deg(sine) for sine in nearest.tolist()}))


@shared(128)
def _grating_offsets(geometry: Geometry, live: tuple[int, ...]) -> Reals:
    """The sines from these channels' main lobe to their grating lobes, nearest first."""
    period, step = geometry.period, geometry.beamwidth / 16
    offsets = np.arange(0, min(2, period / 2) + 2 * step, step)  # the pattern is even, and has this period
    pattern = np.abs(sum(np.exp(1j * offsets * geometry.phases[n]) for n in live) / len(live)) ** 2
    is_peak = np.r_[False, np.diff(np.sign(np.diff(pattern))) < 0, False]
    lobes = offsets[is_peak & (pattern > GRATING_LOBE) & (offsets < period / 2 + step / 2)]
    repeats = np.add.outer(period * np.arange(MAX_ALIASES + 1), np.r_[0, lobes, -lobes]).ravel()
    repeats = np.sort(repeats[repeats > 0])
    repeats = repeats[np.diff(repeats, prepend=0) > 2 * step]  # a lobe at half the period comes twice
    return np.outer(repeats, [-1, 1]).ravel()
