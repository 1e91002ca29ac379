"""Contacts as users get them: at real angles, with honest deviations, and with their aliases marked."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from leadline.model.band import Band
from leadline.model.kinds import AnyBlock
from leadline.model.ping import Ping
from leadline.model.result import Bearing, Echo
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import PAST_ENDFIRE, angle_deg, std_deg
from leadline.numerics.array.subarray import Subarray, subarray_of
from leadline.numerics.contacts import Contact
from leadline.numerics.tracking import FIRST_RANGE_RATE_STD_M_S, TrackPoint

CROWDED = "the waves allowed by max_sources leave arrivals unexplained"
SLIGHT_DB = 20.0  # under the strongest contact: a weaker one at no real angle is no cause for a remark


class Report(NamedTuple):
    contacts: list[Contact]  # in order of range, or else of bearing
    aliases_deg: list[tuple[float, ...]]
    is_ambiguous: bool
    remarks: list[str]


def report(
    block: AnyBlock,
    contacts: list[Contact],
    subarray: Subarray,
    phase_variance: Callable[[float], float],
    settings: Settings,
) -> Report:
    """`phase_variance` is that of the channels' own phase errors, at a frequency."""
    remarks: list[str] = []
    contacts = [_allowing_for_slope(contact, block, subarray, phase_variance) for contact in contacts]
    contacts = _at_real_angles(contacts, block.sound_speed_m_s, remarks)
    if isinstance(block, Ping):
        contacts.sort(key=lambda contact: contact.range or ())
    else:
        contacts = sorted(_strongest(contacts, settings, remarks), key=lambda contact: contact.sine)

    if isinstance(block, Band):
        aliases_deg = [_aliases_deg(contact, subarray) for contact in contacts]
        ambiguity = "a contact sounds in too little of the band to tell it from its aliases"
        ambiguity = ambiguity if any(aliases_deg) else ""
    else:
        ambiguity = _ambiguity(contacts, subarray)
        aliases_deg = [_aliases_deg(contact, subarray) if ambiguity else () for contact in contacts]
    if ambiguity and contacts:
        remarks.append(ambiguity)
    return Report(contacts, aliases_deg, bool(ambiguity), remarks)


def listing(block: AnyBlock, found: Report, tracks: list[TrackPoint], is_timed: bool) -> dict[str, Any]:
    """The result's `bearings` or `echoes`. Range rates need blocks that carry their times."""
    rows = zip(found.contacts, found.aliases_deg, tracks, strict=True)
    if isinstance(block, Ping):
        return {"echoes": tuple(_echo(contact, aliases, track, is_timed) for contact, aliases, track in rows)}
    by_power = sorted(zip(found.contacts, tracks, strict=True), key=lambda pair: pair[0].power_db)
    main_tracks: dict[int | None, int] = {
        contact.source: track.id for contact, track in by_power if contact.source is not None
    }
    return {"bearings": tuple(_bearing(*row, main_tracks.get(row[0].source)) for row in rows)}


def _allowing_for_slope(
    contact: Contact, block: AnyBlock, subarray: Subarray, phase_variance: Callable[[float], float]
) -> Contact:
    """Phase errors have a common slope along the array, which no calibration can tell from a bearing."""
    ratio, frequency_hz = 1.0, block.frequency_hz
    if isinstance(block, Band) and (spectrum := contact.spectrum):
        ratio = math.sqrt(np.average(spectrum.frequency_ratios**2, weights=spectrum.weights))
        frequency_hz = ratio * block.band_hz[1]
    if not (variance := phase_variance(frequency_hz)):
        return contact
    slope_std = math.sqrt(variance / len(subarray.live)) / (ratio * subarray.phase_std)
    return contact._replace(std=math.hypot(contact.std, slope_std))


def _at_real_angles(contacts: list[Contact], sound_speed_m_s: float, remarks: list[str]) -> list[Contact]:
    """The strongest contact is reported at endfire if it lies a little past. Others there are no sound."""
    past_endfire = [contact for contact in contacts if abs(contact.sine) > 1 + 3 * contact.std]
    if not past_endfire:
        return contacts
    strongest_db = max(contact.power_db for contact in contacts)
    slow = max(past_endfire, key=lambda contact: contact.power_db)
    if slow.power_db > strongest_db - SLIGHT_DB:
        remarks.append(
            f"a wave runs along the array at {sound_speed_m_s / abs(slow.sine):.4g} m/s, which fits no real "
            "angle: check the sound speed, the spacing and the frequency"
        )
    if slow.power_db == strongest_db and abs(slow.sine) < PAST_ENDFIRE + 3 * slow.std:
        past_endfire.remove(slow)
    return [contact for contact in contacts if contact not in past_endfire]


def _strongest(contacts: list[Contact], settings: Settings, remarks: list[str]) -> list[Contact]:
    most = settings.sources or settings.max_sources
    if len(contacts) > most and not settings.sources:
        remarks.append(CROWDED)
    return sorted(contacts, key=lambda contact: -contact.power_db)[:most]


def _ambiguity(contacts: list[Contact], subarray: Subarray) -> str:
    geometry = subarray.geometry
    if subarray.is_ambiguous:
        if subarray_of(geometry, geometry.channels).is_ambiguous:
            return "the hydrophones are too far apart for this frequency"
        return "the failed channels leave the live ones too far apart"
    if any(geometry.may_wrap(contact.sine, contact.std) for contact in contacts):
        return "an arrival is too near endfire to tell which end"
    return ""


def _aliases_deg(contact: Contact, subarray: Subarray) -> tuple[float, ...]:
    if spectrum := contact.spectrum:
        sines = subarray.band_aliases(contact.sine, spectrum.frequency_ratios, spectrum.weights)
    else:
        sines = subarray.aliases(contact.sine, contact.std)
    return tuple(sorted({angle_deg(sine) for sine in sines.tolist()}))


def _bearing(
    contact: Contact, aliases_deg: tuple[float, ...], track: TrackPoint, main_track: int | None
) -> Bearing:
    return Bearing(
        angle_deg=angle_deg(contact.sine),
        std_deg=std_deg(contact.sine, contact.std),
        power_db=contact.power_db,
        track=track.id,
        snr_db=contact.snr_db,
        band_hz=contact.spectrum.band_hz if contact.spectrum else None,
        spectrum_db=contact.spectrum.levels_db if contact.spectrum else (),
        aliases_deg=aliases_deg,
        path_of=None if main_track == track.id else main_track,
    )


def _echo(contact: Contact, aliases_deg: tuple[float, ...], track: TrackPoint, is_timed: bool) -> Echo:
    assert contact.range
    rate_m_s = contact.range.rate_m_s
    if rate_m_s is None and is_timed:
        rate_m_s = track.range_rate_m_s
    coupled_m = contact.range.coupling_s * (FIRST_RANGE_RATE_STD_M_S if rate_m_s is None else rate_m_s)
    return Echo(
        range_m=contact.range.range_m,
        angle_deg=angle_deg(contact.sine),
        range_std_m=math.hypot(contact.range.std_m, coupled_m),
        std_deg=std_deg(contact.sine, contact.std),
        snr_db=contact.snr_db,
        track=track.id,
        range_rate_m_s=rate_m_s,
        aliases_deg=aliases_deg,
    )
