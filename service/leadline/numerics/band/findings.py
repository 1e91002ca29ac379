"""What a band's fitted model has found: contacts, measured wavefronts, and remarks on the array."""

import math
from collections import Counter

import numpy as np

from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Reals
from leadline.numerics.band.evidence import Evidence
from leadline.numerics.band.focusing import loudest_bins
from leadline.numerics.band.model import Model
from leadline.numerics.band.wavefronts import FAN, SLIGHT, Sound
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.wiring import NO_LINE, wiring_remark
from leadline.numerics.contacts import Contact, Spectrum, Wavefront
from leadline.numerics.single import Array, power

SPECTRUM_PARTS = 64  # of the band, in a contact's spectrum
NEAREST_PATHS = 0.7  # beamwidths
BAD_FIT = 0.25  # of a wavefront's power is unexplained
NOTABLE_PHASE = 1.0  # radians, from a bow or a delay, at the top of the band
MEASURED = 1.0  # the precision of a wavefront that is worth passing on
WIRING_BINS = 5


def contacts_of(evidence: Evidence, sounds: list[Sound], is_in_doubt: bool) -> list[Contact]:
    """One for each path, unless it lies close to a stronger one from its source."""
    model, contacts = evidence.model, []
    for sound in (each for each in sounds if not each.mains_hz):
        beamwidth = np.average(
            model.aperture.beamwidths, weights=model.prominent_powers(sound.paths[0]) ** 2 + 1e-60
        )
        nearest = math.inf if is_in_doubt else max(NEAREST_PATHS * float(beamwidth), FAN)
        paths: list[int] = []
        for k in sound.paths:
            if all(abs(model.sources[k].sine - model.sources[n].sine) > nearest for n in paths):
                paths.append(k)
        contacts += [_contact(evidence, k, sound._replace(paths=paths), is_in_doubt) for k in paths]
    return contacts


def _contact(evidence: Evidence, k: int, sound: Sound, is_in_doubt: bool) -> Contact:
    model, aperture, move = evidence.model, evidence.model.aperture, evidence.moves[k]
    snrs, is_heard = evidence.known.snrs[:, k], evidence.known.is_heard[:, k]
    is_heard = is_heard | ~is_heard.any()
    is_over_noise = model.unknown[:, model.firsts[k]] < 0.5  # also in bins where a neighbour hides it
    powers = is_heard * model.sources[k].powers * model.observed.bin_powers
    heard_hz, parts = aperture.frequencies_hz[is_heard], min(SPECTRUM_PARTS, len(powers))
    spectrum = Spectrum(
        band_hz=(float(heard_hz[0] - aperture.step_hz / 2), float(heard_hz[-1] + aperture.step_hz / 2)),
        levels_db=tuple(
            round(_db(part.mean()), 1)
            for part in np.split(powers, np.arange(1, parts) * len(powers) // parts)
        ),
        frequency_ratios=aperture.ratios,
        weights=is_heard * (snrs - np.log1p(snrs)) + 1e-30,
    )
    blur = 0.0 if move.source.travel else move.source.width  # it may be two sources that have merged
    # An error that nothing explains may have a slope along the array.
    unexplained = sound.misfit + np.average(sound.biases**2, weights=sound.weights(1.0) ** 2 + 1e-60) / 2
    slope_std = math.sqrt(6 * min(unexplained, 1) / len(model.live)) * move.beamwidth / math.tau
    # A curve may be a near source's circle or a bow's parabola, which differ by a slope.
    curve_std = (
        0.05
        * (max(move.source.curvature, 0) * aperture.top.aperture_m) ** 2
        * move.source.sine
        * (1 - move.source.sine**2)
    )
    return Contact(
        sine=move.source.sine,
        std=math.hypot(move.std, blur, slope_std, curve_std, is_in_doubt * move.beamwidth),
        power_db=_db(float(np.mean((is_heard | is_over_noise) * model.prominent_powers(k)))),
        snr_db=_db(snrs[is_heard].mean()),
        width=move.source.width - blur,
        spectrum=spectrum,
        source=sound.paths[0] if len(sound.paths) > 1 else None,
    )


def wavefronts_of(model: Model, sounds: list[Sound], calibration: Calibration) -> list[Wavefront]:
    wavefronts = []
    for sound in sounds:
        if len(bins := np.flatnonzero(sound.precisions > MEASURED)) and not sound.mains_hz:
            values = _as_received(model, sound, calibration, bins)
            sizes = power(values).mean(axis=1) + 1e-30
            wavefronts.append(
                Wavefront(
                    live=model.live,
                    frequencies_hz=model.aperture.frequencies_hz[bins],
                    values=values / np.sqrt(sizes)[:, None],
                    variances=1 / (sound.precisions[bins] * sizes),
                    powers=(sum(model.sources[k].powers for k in sound.paths) * model.observed.bin_powers)[
                        bins
                    ],
                )
            )
    return wavefronts


def remarks_on(model: Model, sounds: list[Sound], calibration: Calibration) -> tuple[list[str], bool]:
    """And whether the array's description is so wrong that every bearing is in doubt."""
    remarks = [f"{each.mains_hz} Hz mains hum was taken out" for each in sounds if each.mains_hz]
    if not (sounds := [each for each in sounds if not each.mains_hz]):
        return remarks, False
    if wiring := _wiring(model, sounds[0], calibration):
        return [*remarks, wiring], True
    latest_s = float(np.abs(calibration.delays_s[model.live]).max())
    if math.tau * model.aperture.frequencies_hz[-1] * latest_s > NOTABLE_PHASE:
        remarks.append("the channels differ in delay, which is allowed for: check their order and clocks")
    remarks += _curves(
        model, [each.paths[0] for each in sounds if np.median(each.precisions) > 10 * MEASURED]
    )
    if sounds[0].misfit > BAD_FIT:
        remarks.append(
            "the sound fits no simple wavefront, as among strong echoes: the bearings are less sure"
        )
    return remarks, False


def _curves(model: Model, sources: list[int]) -> list[str]:
    """A near source's wavefront is convex. A bow curves every source's, either way."""
    top, curved = model.aperture.top, []
    for source in (model.sources[k] for k in sources):
        cosine = math.sqrt(max(1 - source.sine**2, 0.03))
        sag_m = abs(source.curvature) * (cosine * top.aperture_m) ** 2 / 8
        if sag_m * model.aperture.wavenumbers[-1] > NOTABLE_PHASE:
            curved.append((sag_m, sag_m / cosine, source.curvature))
    if not curved:
        return []
    _, bow_m, curvature = max(curved)
    bowed = f"the array is bowed by about {_rounded(bow_m)} m"
    if curvature < 0:
        return [f"{bowed}, which is allowed for"]
    return [f"{bowed}, or a source is about {_rounded(1 / curvature)} m away, which is allowed for"]


def _wiring(model: Model, sound: Sound, calibration: Calibration) -> str:
    """What most of a few frequencies agree on. Phases that fit no line may be only delays."""
    k = sound.paths[0]
    bins = loudest_bins(model, k, WIRING_BINS)
    bins = bins[sound.precisions[bins] > 10 * MEASURED]
    top, remarks = model.aperture.top, Counter[str]()
    positions_m = tuple(top.places_m.tolist())
    for bin, values in zip(bins, _as_received(model, sound, calibration, bins), strict=True):
        if np.var(np.angle(values * model.steering[k][bin].conj())) > SLIGHT + 2 / sound.precisions[bin]:
            geometry = geometry_of(positions_m, math.tau / float(model.aperture.wavenumbers[bin]))
            remarks[wiring_remark(values, model.live, geometry)] += 1
    agreed = [text for text, count in remarks.items() if 2 * count > len(bins) and text != NO_LINE]
    return agreed[0] if agreed else ""


def _as_received(model: Model, sound: Sound, calibration: Calibration, bins: Array) -> Array:
    gains = calibration.at(model.aperture.frequencies_hz[bins])
    return np.asarray((sound.received[bins] * gains)[:, model.live])


def _rounded(value: float) -> str:
    """To one figure, so that a remark stays the same from block to block."""
    return f"{float(f'{value:.1g}'):g}"


def _db(value: float | Reals) -> float:
    return 10 * math.log10(max(float(value), 1e-12))
