"""Raw samples cut into pings, as complex baseband with the pulse's replica."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from leadline.inputs.front_end.arrivals import Arrival, Listener
from leadline.inputs.front_end.pulse_check import heard_replica
from leadline.inputs.front_end.replicas import Replica, replica_of
from leadline.inputs.front_end.schedule import Schedule, Tape, TimedPing
from leadline.inputs.front_end.setup import Setup, TooShortError
from leadline.inputs.front_end.snapshots import as_floats
from leadline.inputs.front_end.tuning import centre_frequency_hz
from leadline.inputs.front_end.wiring import Wiring
from leadline.inputs.recording import Chunk
from leadline.model.errors import LeadlineError
from leadline.model.ping import MAX_PING_VALUES, Ping, check_ping_shape
from leadline.numerics.echoes.compression import signed_bins

MAX_RAW_VALUES = 2**26  # of one ping, before it is brought to baseband
PATIENCE = 20  # intervals, before a wait for the direct pulse is mentioned
ROLL_OFF = 0.125  # of the baseband's width, at either edge


def cut_pings(setup: Setup, chunks: Iterator[Chunk]) -> Iterator[Ping]:
    array, rate_hz, wiring = setup.array, setup.rate_hz, setup.wiring
    centre_hz = centre_frequency_hz(setup.recording, array)
    replica = replica_of(array.pulse or "", rate_hz, centre_hz, setup.recording.is_complex)
    interval, tape = _interval(setup, replica), Tape(map(wiring.select, chunks))
    if (length := tape.reach(len(replica.samples))) < len(replica.samples):
        raise _shorter_than_pulse(length, replica)
    listener = _listener(setup, replica)
    if replica.is_rough:
        replica = _from_direct_pulse(tape, listener, interval)
        listener = _listener(setup, replica)
    factor, sent_replica, length = listener.step, None, 0

    for seq, ping in enumerate(_timed_pings(setup, tape, listener, interval)):
        check_ping_shape(len(ping.samples) // factor, wiring.positions)
        if sent_replica is None:  # not before a ping can hold it, since a false rate makes it huge
            sent_replica = _baseband(replica.samples[:, None], replica, factor)[:, 0]
        samples = _baseband(ping.samples, replica, factor, wiring)
        if array.ping_interval_s and (seq or ping.start - ping.sent < factor):
            length = math.ceil(math.floor(interval) / factor)  # one for all, so that they can be compared
        yield Ping(
            samples=np.pad(samples, ((0, max(length - len(samples), 0)), (0, 0))),
            sample_rate_hz=rate_hz / factor,
            frequency_hz=replica.middle_hz,
            replica=sent_replica,
            delay_s=(ping.start - ping.sent) / rate_hz,
            moving_only=array.moving_only,
            all_angles=array.all_angles,
            remarks=tuple(ping.remarks),
            **setup.fields(seq, setup.start_ns + round(min(max(ping.sent, 0) / rate_hz * 1e9, 2**63))),
        )


def _interval(setup: Setup, replica: Replica) -> float:
    """In samples. For a lone ping it is the longest that one may last."""
    interval_s, channels = setup.array.ping_interval_s, setup.wiring.positions
    interval = (interval_s or 0) * setup.rate_hz
    if interval_s and len(replica.samples) > interval + 1:
        raise LeadlineError(
            f"the pulse lasts {len(replica.samples) / setup.rate_hz:g} s, "
            f"longer than the interval of {interval_s:g} s"
        )
    most = min(
        MAX_RAW_VALUES // channels, MAX_PING_VALUES // channels * replica.thinning(setup.sound_speed_m_s)
    )
    if (length := interval or setup.recording.length or 0) > most:
        remedy = "a shorter --ping-interval" if interval else "--ping-interval if it holds several"
        raise LeadlineError(
            f"a ping of {length:.0f} samples is over the limit of {most} for this array: give {remedy}"
        )
    return interval or most


def _listener(setup: Setup, replica: Replica) -> Listener:
    places_m = [travel_s * setup.sound_speed_m_s for travel_s in setup.travel_s]
    return Listener(replica, places_m, setup.sound_speed_m_s, setup.wiring.dead, setup.wiring.correct)


def _timed_pings(setup: Setup, tape: Tape, listener: Listener, interval: float) -> Iterator[TimedPing]:
    schedule, replica = Schedule(tape, listener, interval), listener.replica
    direct: Arrival | None
    if setup.array.first_ping_s == "auto":
        direct = _wait_for_direct(setup, tape, schedule, listener, interval)
        due = direct.time
        setup.warn(f"the first ping is taken to be at {_seconds(due, replica)} s, where the pulse is heard")
    else:
        due = _first_due(setup, interval, (setup.array.first_ping_s or 0) * setup.rate_hz + replica.silence)
        if due < tape.first and tape.first:  # the replica has been waited for
            due += math.ceil((tape.first - due) / interval) * interval
        tape.drop(math.floor(due - interval / 2) - listener.guard)
        if tape.reach(math.ceil(due) + 1) <= math.ceil(due) and due > 0:
            raise TooShortError("the recording ends before the first ping")
        direct = _first_direct(setup, schedule, listener, due, interval) if due > -1 else None
        if direct and (direct.is_from_centre or setup.array.first_ping_s is None):
            due = direct.time

    if not setup.array.ping_interval_s:
        ping = schedule.lone_ping(due)
        if len(ping.samples) > interval:
            raise LeadlineError(
                f"the ping is over the limit of {interval} samples for this array: give --ping-interval"
            )
        if len(ping.samples) < listener.pulse:
            raise _shorter_than_pulse(len(ping.samples), replica)
        yield ping
        return
    for ping in schedule.pings(due, direct):
        if len(ping.samples) >= listener.pulse:
            yield ping
        elif len(ping.samples) > listener.crossing + listener.step:
            setup.warn(
                f"the ping at {_seconds(ping.sent, replica)} s is shorter than the pulse, and is left out"
            )


def _first_due(setup: Setup, interval: float, stated: float) -> float:
    if setup.first_seq:
        setup.warn("after a gap, --first-ping counts from the first sample again; auto would hear it")
    due = float(np.clip(stated - setup.stretch.skipped, -(2**62), 2**62))
    if setup.array.ping_interval_s and due < 0:
        return due % interval if setup.stretch.skipped else -(-due % interval)
    return due


def _first_direct(
    setup: Setup, schedule: Schedule, listener: Listener, due: float, interval: float
) -> Arrival | None:
    """The direct pulse nearest to when the first ping is due."""
    arrivals = schedule.arrivals(due - interval / 2, due + interval - listener.pulse)
    directs = schedule.direct_among(arrivals, due)
    direct = min(directs, key=lambda each: abs(each.time - due), default=None)
    apart = np.diff([each.time for each in directs]).max(initial=0)
    if apart > listener.pulse and not setup.array.ping_interval_s:
        apart_s = _seconds(apart, listener.replica)
        setup.warn(
            f"direct pulses are heard {apart_s} s apart, and will pass for echoes: add --ping-interval"
        )
    if direct and abs(direct.time - due) > listener.crossing + listener.replica.resolution / 4:
        at_s = _seconds(direct.time, listener.replica)
        setup.warn(f"the first ping is taken to be at {at_s} s, where its direct pulse is heard")
    if not direct and setup.array.first_ping_s is None and (likely := _likely_direct(arrivals, listener)):
        at_s = _seconds(likely.time, listener.replica)
        setup.warn(f"the pulse is very loud at {at_s} s: if that is when it was sent, add --first-ping auto")
    return direct


def _likely_direct(arrivals: list[Arrival], listener: Listener) -> Arrival | None:
    """One from anywhere: it is the loudest, has echoes, and does not seem to be one itself."""
    loudest = max(arrivals, key=lambda arrival: arrival.energy, default=None)
    if loudest and any(arrival.time > loudest.time and not arrival.is_like(loudest) for arrival in arrivals):
        return None if listener.is_echo(loudest) else loudest
    return None


def _wait_for_direct(
    setup: Setup, tape: Tape, schedule: Schedule, listener: Listener, interval: float
) -> Arrival:
    """The first direct pulse, however long the recorder ran before it."""
    cause = ""
    for first in _intervals(tape, listener, interval):
        arrivals = schedule.arrivals(first - listener.pulse / 2, first + 2 * interval)
        direct = next((each for each in arrivals if each.is_from_centre), None)
        if not direct and (likely := _likely_direct(arrivals, listener)):
            direct = next(each for each in arrivals if each is likely or each.is_like(likely))
        if direct:
            return direct
        if first > PATIENCE * interval:
            setup.warn("no direct pulse has been heard yet, and no ping is cut until one is")
        if faults := schedule.fault(first, first + math.ceil(interval) + listener.pulse):
            cause = f" ({faults[0]})"
        elif arrivals and not cause:
            at_s = _seconds(arrivals[0].time, listener.replica)
            cause = f" (the pulse at {at_s} s seems to be an echo: if it is not, give that time)"
    raise LeadlineError(f"the direct pulse is not heard clearly, so give --first-ping in seconds{cause}")


def _from_direct_pulse(tape: Tape, listener: Listener, interval: float) -> Replica:
    for first in _intervals(tape, listener, interval):
        if replica := heard_replica(
            listener, tape.read(first, first + math.ceil(interval) + 2 * listener.pulse)
        ):
            return replica
    raise LeadlineError("no loud pulse of that band and length is heard, to take the replica from")


def _intervals(tape: Tape, listener: Listener, interval: float) -> Iterator[int]:
    """The first sample of each in turn. What lies well before it is dropped."""
    for first in itertools.count(tape.first, math.ceil(interval)):
        tape.drop(first - 2 * listener.guard)
        if tape.reach(first + listener.pulse) < first + listener.pulse:
            return
        yield first


def _seconds(time: float, replica: Replica) -> str:
    """To the nearest sample."""
    return f"{round(time) / replica.rate_hz:.6g}"


def _shorter_than_pulse(samples: int, replica: Replica) -> LeadlineError:
    if not samples:
        return TooShortError("it holds no samples")
    return TooShortError(
        f"the recording has {samples} samples, fewer than the pulse's {len(replica.samples)}"
    )


def _baseband(samples: Chunk, replica: Replica, factor: int, wiring: Wiring | None = None) -> Chunk:
    """(samples, channels) about the pulse's middle, thinned by `factor` and calibrated. NaNs are kept."""
    cycles_per_sample = (replica.middle_hz - replica.centre_hz) / replica.rate_hz
    with np.errstate(invalid="ignore", over="ignore"):
        turns = np.exp(-2j * np.pi * (cycles_per_sample * np.arange(len(samples)) % 1))[:, None]
        shifted = np.asarray(as_floats(samples) * turns.astype(np.complex64))
        longest_delay = np.abs(wiring.delays_s).max() * replica.rate_hz if wiring else 0
        if factor == 1 and samples.dtype.kind == "c" and not longest_delay:
            shifted = shifted.astype(np.complex64, copy=False)
            return wiring.correct(shifted, replica.middle_hz) if wiring else shifted
        is_finite = np.isfinite(shifted)
        kept = fft.next_fast_len(int(len(samples) + min(longest_delay, len(samples))) // factor + 16)
        offsets = signed_bins(kept)
        spectra = fft.fft(np.where(is_finite, shifted, 0), kept * factor, axis=0)[offsets]
        if samples.dtype.kind != "c":  # only positive frequencies, without the mirror image
            spectra[np.abs(cycles_per_sample + offsets / (kept * factor) - 0.25) >= 0.25] = 0
        if factor > 1:  # a sharp edge to the band would make the direct pulse ring throughout the ping
            spectra *= (
                np.sin(np.pi / 2 * np.minimum((0.5 - np.abs(offsets) / kept) / ROLL_OFF, 1))[:, None] ** 2
            )
        if wiring:
            wiring.correct(spectra, replica.middle_hz + offsets / (kept * factor) * replica.rate_hz)
        thinned = fft.ifft(spectra, axis=0)[: -(-len(samples) // factor)].astype(np.complex64)
    thinned[~is_finite[::factor]] = np.nan
    return np.asarray(thinned)
