"""The pulse that is heard: whether it is the one that was stated, and a replica cut from it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from leadline.inputs.front_end.arrivals import Listener, clear_peaks, typical_power
from leadline.inputs.front_end.replicas import NOISE_PEAK, Replica, trimmed
from leadline.inputs.recording import Chunk
from leadline.model.ping import fastest_m_s
from leadline.numerics.single import power

CHANNELS = 4
BETTER = 3.0  # times the stated pulse's peak power. A Doppler shift makes less of a difference
LEAST_MATCH = 0.2  # of a loud pulse's energy. Transducers and a few paths leave more than this to the replica
MOST_SHIFTS = 16  # either way, of half a cycle over the pulse
PARTS = 16  # of a pulse, most of which must be loud, or it is a click


class Check(NamedTuple):
    is_matched: bool = False
    fault: str = ""


def check_pulse(listener: Listener, samples: Chunk) -> Check:
    """Neither is set if nothing is heard."""
    heard, pulse = listener.heard(samples, CHANNELS), listener.replica.samples
    is_complex, cells = heard.dtype.kind == "c", math.ceil(listener.pulse / listener.step)
    stated = typical_power(listener.compress(heard))
    # Swapping I and Q mirrors the band. If the sweep is in its middle, that only reverses the sweep.
    faults = []
    reversed_ = typical_power(listener.compress(heard, pulse[::-1].conj()))
    if reversed_.max() > BETTER * stated.max() and clear_peaks(reversed_, cells):
        faults.append("the sweep runs the other way")
    if is_complex:
        swapped = typical_power(listener.compress(heard.conj()))
        if swapped.max() > BETTER * stated.max() and clear_peaks(swapped, cells):
            faults.append("I and Q are swapped, which mirrors the bearings")
    if faults:
        return Check(fault="what is heard does not match the pulse: " + ", or ".join(faults))

    starts = _loud_pulses(typical_power(heard), listener.pulse)
    matches = [_match(listener, heard, start) for start in starts[:2]]
    if matches and max(matches) < LEAST_MATCH:
        return Check(
            fault=f"nothing matches the pulse: it explains {100 * max(matches):.0f} % of the loud one heard, "
            "so check it and the sample rate, or try --pulse direct:LOW_HZ:HIGH_HZ:SECONDS"
        )
    return Check(is_matched=bool(matches or clear_peaks(stated, cells)))


def heard_replica(listener: Listener, samples: Chunk) -> Replica | None:
    """The loudest whole pulse in the band, as the nearest channel that hears it well has it."""
    heard, pulse = listener.heard(samples), listener.pulse
    in_band = listener.compress(heard, np.ones(1))
    cells = math.ceil(pulse / listener.step)
    starts = [cell * listener.step for cell in _loud_pulses(typical_power(in_band), cells)]
    if not starts or starts[0] + pulse > heard.shape[1]:
        return None
    span = heard[:, max(starts[0] - pulse // 4, 0) : starts[0] + pulse + pulse // 4]
    energies = power(span).sum(axis=1)
    usual = np.quantile(energies, 0.75, method="lower")
    channel = int(np.argmax((energies >= usual / 4) & (energies <= 4 * usual)))
    loud = np.flatnonzero(power(span[channel]) > NOISE_PEAK * np.median(power(heard[channel])))
    if len(loud) < 4:
        return None
    return listener.replica._replace(
        samples=trimmed(span[channel, loud[0] : loud[-1] + 1])[0], is_rough=False
    )


def _loud_pulses(powers: Chunk, pulse: int) -> list[int]:
    """The starts of sounds that last about as long as the pulse, loudest first."""
    energies = ndimage.uniform_filter1d(powers.astype(float), pulse, mode="constant", origin=-(pulse // 2))
    starts = []
    for start in clear_peaks(energies, pulse):
        parts = [part.mean() for part in np.array_split(powers[start : start + pulse], PARTS) if len(part)]
        if np.median(parts) > energies[start] / PARTS:
            starts.append(start)
    return starts


def _match(listener: Listener, heard: Chunk, start: int) -> float:
    """The share of a loud sound's energy that the pulse explains, at the best delay and range rate."""
    replica, pulse = listener.replica, listener.pulse
    span = heard[:, max(start - pulse // 2, 0) : start + 3 * pulse // 2]
    speed_m_s, times = listener.sound_speed_m_s, np.arange(pulse) / pulse
    most_cycles = 2 * fastest_m_s(speed_m_s) / speed_m_s * abs(replica.middle_hz) * pulse / replica.rate_hz
    shifts = math.floor(min(2 * most_cycles, MOST_SHIFTS))
    peaks = np.zeros(len(span))
    for cycles in np.arange(-shifts, shifts + 1) / 2:
        compressed = listener.compress(span, replica.samples * np.exp(2j * np.pi * cycles * times))
        peaks = np.maximum(peaks, power(compressed).max(axis=1) * pulse**2)
    energies = power(span.astype(complex)).sum(axis=1) * power(replica.samples).sum()
    if span.dtype.kind != "c":  # half of the energy is at negative frequencies
        energies /= 2
    return float(np.max(peaks / (energies + 1e-300)))
