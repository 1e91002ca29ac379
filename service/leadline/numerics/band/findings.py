"""What a band's fitted model has found: contacts, measured wavefronts, and remarks on the array."""

import math
from collections import Counter

import numpy as np

from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Reals
from leadline.numerics.band.evidence import Evidence
from leadline.numerics.band.fitting import Move
from leadline.numerics.band.focusing import loudest_bins
from leadline.numerics.band.model import Model
from leadline.numerics.band.search import RESOLUTION
from leadline.numerics.band.wavefronts import Explained
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.wiring import NO_LINE, wiring_remark
from leadline.numerics.contacts import Contact, Spectrum, Wavefront
from leadline.numerics.single import Array, power

SPECTRUM_PARTS = 64  # of the band, in a contact's spectrum
FAINTEST_PATH = 0.1  # of the power of its source's strongest
BAD_FIT = 0.25  # of a wavefront's power is unexplained
NOTABLE_PHASE = 1.0  # radians, from a bow or a delay, at the top of the band
MEASURED = 1.0  # the precision of a wavefront that is worth passing on
WIRING_BINS = 5


def contacts_of(evidence: Evidence, sources: list[Explained], is_in_doubt: bool) -> list[Contact]:
    """One for each source, or for each of its paths. One that lies within a stronger is part of that."""
    found: list[tuple[Contact, float]] = []
    for k, source in enumerate(sources):
        if not source.mains_hz and (source.misfit < BAD_FIT or k == _clearest(sources)):
            move = evidence.moves[k]
            found += [(contact, move.beamwidth) for contact in _paths(evidence, k, source, move)]
    contacts: list[Contact] = []
    for contact, beamwidth in sorted(found, key=lambda pair: -pair[0].power_db):
        if all(abs(contact.sine - other.sine) > RESOLUTION * beamwidth for other in contacts):
            contacts.append(contact._replace(std=math.hypot(contact.std, is_in_doubt * beamwidth)))
    return contacts


def _paths(evidence: Evidence, k: int, explained: Explained, move: Move) -> list[Contact]:
    model, aperture, has_paths = evidence.model, evidence.model.aperture, len(explained.sines) > 1
    snrs, is_heard = evidence.known.snrs[:, k], evidence.known.is_heard[:, k]
    is_heard = is_heard | ~is_heard.any()
    powers = is_heard * model.sources[k].powers * model.observed.bin_powers + 1e-12
    heard_hz, weights = aperture.frequencies_hz[is_heard], is_heard * (snrs - np.log1p(snrs)) + 1e-30
    shares = powers @ explained.shares / powers.sum()
    blur = math.sqrt(max(move.source.width**2 - move.source.travel**2 / 12, 0))
    # An error that nothing explains may all lie along the array, as one slope.
    slope_std = math.sqrt(1.5 * explained.misfit / len(model.live)) * move.beamwidth / math.pi * 2
    edges = np.arange(1, min(SPECTRUM_PARTS, len(powers))) * len(powers) // min(SPECTRUM_PARTS, len(powers))
    contacts = []
    for path in np.flatnonzero(shares >= FAINTEST_PATH * shares.max()):
        own = powers * explained.shares[:, path]
        spectrum = Spectrum(
            band_hz=(float(heard_hz[0] - aperture.step_hz / 2), float(heard_hz[-1] + aperture.step_hz / 2)),
            levels_db=tuple(round(_db(part.mean()), 1) for part in np.split(own, edges)),
            frequency_ratios=aperture.ratios,
            weights=weights,
        )
        contacts.append(
            Contact(
                sine=float(explained.sines[path]) if has_paths else move.source.sine,
                std=math.hypot(move.std, blur, slope_std / math.sqrt(shares[path])),
                power_db=_db(own.mean()),
                snr_db=_db(snrs[is_heard].mean() * shares[path] / shares.max()),
                width=abs(move.source.travel) / math.sqrt(12),
                spectrum=spectrum,
                source=k if has_paths else None,
            )
        )
    return contacts


def wavefronts_of(model: Model, sources: list[Explained], calibration: Calibration) -> list[Wavefront]:
    wavefronts = []
    for source, explained in zip(model.sources, sources, strict=True):
        precisions = explained.measured.precisions
        if len(bins := np.flatnonzero(precisions > MEASURED)) and not explained.mains_hz:
            values = _as_received(model, explained, calibration, bins)
            sizes = power(values).mean(axis=1)
            powers = (source.powers * model.observed.bin_powers)[bins]
            frequencies_hz, variances = model.aperture.frequencies_hz[bins], 1 / (precisions[bins] * sizes)
            wavefronts.append(Wavefront(model.live, frequencies_hz, values / np.sqrt(sizes)[:, None], variances, powers))
    return sorted(wavefronts, key=lambda wavefront: -wavefront.powers.sum())


def remarks_on(model: Model, sources: list[Explained], calibration: Calibration) -> tuple[list[str], bool]:
    """And whether the array's description is so wrong that every bearing is in doubt."""
    remarks = [f"{each.mains_hz} Hz mains hum was taken out" for each in sources if each.mains_hz]
    sounds = [k for k, each in enumerate(sources) if not each.mains_hz]
    if not sounds:
        return remarks, False
    clearest = _clearest(sources)
    if wiring := _wiring(model, clearest, sources[clearest], calibration):
        return [*remarks, wiring], True
    latest_s = float(np.abs(calibration.delays_s[model.live]).max())
    if math.tau * model.aperture.frequencies_hz[-1] * latest_s > NOTABLE_PHASE:
        remarks.append("the channels differ in delay, which is allowed for: check their order and clocks")
    remarks += _curves(model, sounds)
    if sources[clearest].misfit > BAD_FIT:
        remarks.append("the sound fits no simple wavefront, as among strong echoes: the bearings are less sure")
    return remarks, False


def _clearest(sources: list[Explained]) -> int:
    return int(np.argmax([0 if each.mains_hz else np.log1p(each.measured.precisions).sum() for each in sources]))


def _curves(model: Model, sounds: list[int]) -> list[str]:
    """A near source's wavefront is convex. A bow curves every source's, either way."""
    top, curved = model.aperture.top, []
    for source in (model.sources[k] for k in sounds):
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


def _wiring(model: Model, k: int, explained: Explained, calibration: Calibration) -> str:
    """What most of a few frequencies agree on. Phases that fit no line may be only delays."""
    bins = loudest_bins(model, k, WIRING_BINS)
    bins = bins[explained.measured.precisions[bins] > 10 * MEASURED]
    top, remarks = model.aperture.top, Counter[str]()
    positions_m = tuple(top.places_m.tolist())
    for bin, values in zip(bins, _as_received(model, explained, calibration, bins), strict=True):
        if np.var(np.angle(values * model.steering[k][bin].conj())) > 0.01:
            geometry = geometry_of(positions_m, math.tau / float(model.aperture.wavenumbers[bin]))
            remarks[wiring_remark(values, model.live, geometry)] += 1
    agreed = [text for text, count in remarks.items() if 2 * count > len(bins) and text != NO_LINE]
    return agreed[0] if agreed else ""


def _as_received(model: Model, explained: Explained, calibration: Calibration, bins: Array) -> Array:
    gains = calibration.at(model.aperture.frequencies_hz[bins])
    return np.asarray((explained.measured.values[bins] * gains)[:, model.live])


def _rounded(value: float) -> str:
    """To one figure, so that a remark stays the same from block to block."""
    return f"{float(f'{value:.1g}'):g}"


def _db(value: float | Reals) -> float:
    return 10 * math.log10(max(float(value), 1e-12))
