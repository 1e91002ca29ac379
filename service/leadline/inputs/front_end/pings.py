"""Raw samples cut into pings, as complex baseband with the pulse's replica."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import soundfile
from scipy import fft, signal

from leadline.inputs.front_end.pulses import Sweep, parse_pulse
from leadline.inputs.front_end.setup import Setup, TooShortError
from leadline.inputs.front_end.snapshots import as_floats
from leadline.inputs.front_end.tuning import centre_frequency_hz, nyquist
from leadline.inputs.recording import Chunk, recut
from leadline.model.errors import LeadlineError
from leadline.model.ping import MAX_PING_VALUES, Ping, check_ping_shape

MAX_RAW_VALUES = 2**26  # of one ping, before it is brought to baseband
MAX_RAW_REPLICA = 2**22
DIRECT = 1e3  # times the median compressed power: a peak this clear may be the pulse itself, heard directly
FEWEST_SAMPLES_IN_PULSE = 32  # at baseband


def cut_pings(setup: Setup, chunks: Iterator[Chunk]) -> Iterator[Ping]:
    array, recording, rate_hz = setup.array, setup.recording, setup.rate_hz
    centre_hz = centre_frequency_hz(recording, array)
    replica, (low_hz, high_hz) = _replica(array.pulse or "", rate_hz, centre_hz, recording.is_complex)
    if array.ping_interval_s and len(replica) > array.ping_interval_s * rate_hz + 1:
        raise LeadlineError(
            f"the pulse lasts {len(replica) / rate_hz:g} s, "
            f"longer than the interval of {array.ping_interval_s:g} s"
        )
    interval = array.ping_interval_s * rate_hz if array.ping_interval_s else None
    # Twice the pulse's band is kept, so that a spike stays short.
    width_hz = max(2 * (high_hz - low_hz), FEWEST_SAMPLES_IN_PULSE * rate_hz / len(replica))
    factor, middle_hz = max(int(rate_hz / width_hz), 1), (low_hz + high_hz) / 2
    most = min(MAX_RAW_VALUES // setup.wiring.positions, MAX_PING_VALUES // setup.wiring.positions * factor)
    if (interval or recording.length or 0) > most:
        remedy = "a shorter --ping-interval" if interval else "--ping-interval if it holds several"
        raise LeadlineError(
            f"a ping of {interval or recording.length:.0f} samples is over the limit of {most} "
            f"for this array: give {remedy}"
        )

    def baseband(samples: Chunk) -> Chunk:
        return _baseband(samples, (middle_hz - centre_hz) / rate_hz, factor)

    if array.first_ping_s == "auto":
        first, chunks = _heard_first(chunks, replica, round(interval or most))
        setup.warn(f"the first ping is taken to be at {first / rate_hz:.6g} s, where the pulse is loudest")
    else:
        first = (array.first_ping_s or 0) * rate_hz - setup.stretch.skipped
        if setup.first_seq:
            setup.warn("after a gap, --first-ping counts from the first sample again; auto would hear it")
    if interval and first < 0:
        first = first % interval if setup.stretch.skipped else -(-first % interval)
    sent = (
        (first + n * interval for n in itertools.count())
        if interval
        else iter([first, max(first, 0) + most + 1])
    )
    edges, for_lengths = itertools.tee(sent)
    lengths = (math.ceil(b) - max(math.ceil(a), 0) for a, b in itertools.pairwise(for_lengths))
    pieces = recut(_after(chunks, max(math.ceil(first), 0)), itertools.chain(lengths, itertools.repeat(1)))
    too_short, sent_replica = "the recording ends before the first ping", None
    for (edge, piece), fields in setup.numbered(
        zip(edges, pieces, strict=False), (interval or 0) / rate_hz, too_short
    ):
        if len(piece) > most:
            raise LeadlineError(
                f"the ping is over the limit of {most} samples for this array: give --ping-interval"
            )
        if len(piece) < len(replica):
            if not interval:
                raise _shorter_than_pulse(piece, replica)
            setup.warn(f"ping {fields['seq']} has fewer samples than the pulse, and is left out")
            continue
        if (
            array.first_ping_s is None
            and not fields["seq"]
            and (direct := _direct(piece, replica, len(replica) + setup.crossing_s * rate_hz))
        ):
            setup.warn(
                f"the pulse is very loud at {direct / rate_hz:.4g} s: "
                "if that is when it was sent, add --first-ping auto"
            )
        check_ping_shape(len(piece) // factor, setup.wiring.positions)
        if sent_replica is None:  # not before a ping can hold it, since a false rate makes it huge
            sent_replica = baseband(replica[:, None])[:, 0]
        fields["time_ns"] += round((first - min(edge, 0)) / rate_hz * 1e9)
        own: dict[str, Any] = {"moving_only": array.moving_only, "all_angles": array.all_angles}
        yield Ping(
            samples=_calibrated(baseband(setup.wiring.select(piece)), setup, middle_hz, rate_hz / factor),
            sample_rate_hz=rate_hz / factor,
            frequency_hz=middle_hz,
            replica=sent_replica,
            delay_s=(max(math.ceil(edge), 0) - edge) / rate_hz,
            **own,
            **fields,
        )


def _calibrated(samples: Chunk, setup: Setup, middle_hz: float, rate_hz: float) -> Chunk:
    """Baseband samples with the array's gains undone, and its delays to the nearest sample and in phase."""
    for n in np.flatnonzero(setup.wiring.delays_s):
        samples[:, n] = np.roll(samples[:, n], -round(setup.wiring.delays_s[n] * rate_hz))
    return setup.wiring.correct(samples, middle_hz)


def _shorter_than_pulse(samples: Chunk, replica: Chunk) -> TooShortError:
    return TooShortError(f"the recording has {len(samples)} samples, fewer than the pulse's {len(replica)}")


def _replica(
    text: str, rate_hz: float, centre_hz: float, is_complex: bool
) -> tuple[Chunk, tuple[float, float]]:
    """The pulse as a complex signal in the recording's own samples, and its band."""
    if (sweep := parse_pulse(text)) is not None:
        return _sampled(sweep, rate_hz, centre_hz), sweep.band_hz
    try:
        samples, stated_hz = (
            (np.load(text, mmap_mode="r"), rate_hz)
            if text.lower().endswith(".npy")
            else soundfile.read(text, MAX_RAW_REPLICA + 1)
        )
        samples = np.squeeze(samples)
    except (OSError, ValueError, EOFError, soundfile.SoundFileError) as error:
        raise LeadlineError(
            f"cannot read the replica {text}: {getattr(error, 'strerror', None) or error}"
        ) from None
    if (
        samples.ndim != 1
        or samples.dtype.kind not in "iufc"
        or not 4 <= len(samples) <= MAX_RAW_REPLICA
        or not (np.isfinite(samples).all() and samples.any())
    ):
        raise LeadlineError(
            f"a replica is one channel of 4 to {MAX_RAW_REPLICA} finite samples, not all zero, unlike {text}"
        )
    if abs(stated_hz - rate_hz) > 1 or is_complex != (samples.dtype.kind == "c"):
        raise LeadlineError(
            f"the replica must be {'complex' if is_complex else 'real'} "
            f"and at {rate_hz:g} samples a second, as the recording is"
        )
    replica = np.array(samples if is_complex else signal.hilbert(samples), complex)
    energies = np.cumsum(fft.fftshift(np.abs(fft.fft(replica)) ** 2))
    edges_hz = np.interp(
        np.array([0.005, 0.995]) * energies[-1],
        energies,
        fft.fftshift(fft.fftfreq(len(replica), 1 / rate_hz)),
    )
    return replica, (centre_hz + float(edges_hz[0]), centre_hz + float(edges_hz[1]))


def _sampled(sweep: Sweep, rate_hz: float, centre_hz: float) -> Chunk:
    if max(abs(edge_hz - centre_hz) for edge_hz in sweep.band_hz) > rate_hz / 2:
        raise LeadlineError(f"the pulse lies outside the sampled band: {nyquist(centre_hz, rate_hz)}")
    if not 4 <= sweep.seconds * rate_hz <= MAX_RAW_REPLICA:
        raise LeadlineError(
            f"a pulse lasts 4 to {MAX_RAW_REPLICA} samples, not {sweep.seconds * rate_hz:.4g}: "
            "is its length in seconds?"
        )
    return sweep.at(np.arange(round(sweep.seconds * rate_hz)) / rate_hz, centre_hz)


def _baseband(samples: Chunk, cycles_per_sample: float, factor: int) -> Chunk:
    """(samples, channels) shifted down by this frequency and thinned by `factor`. NaNs are kept."""
    with np.errstate(invalid="ignore", over="ignore"):
        turns = np.exp(-2j * np.pi * (cycles_per_sample * np.arange(len(samples)) % 1))[:, None]
        shifted = as_floats(samples) * turns.astype(np.complex64)
    if factor == 1 and samples.dtype.kind == "c":
        return np.asarray(shifted, np.complex64)
    is_finite, kept = np.isfinite(shifted), fft.next_fast_len(len(samples) // factor + 16)
    spectra = fft.fft(np.where(is_finite, shifted, 0), kept * factor, axis=0)
    offsets = np.rint(fft.fftfreq(kept, 1 / kept)).astype(int)
    spectra = spectra[offsets]
    if samples.dtype.kind != "c":  # only positive frequencies, without the mirror image
        spectra[np.abs(cycles_per_sample + offsets / (kept * factor) - 0.25) >= 0.25] = 0
    with np.errstate(over="ignore"):  # non-finite samples are the processor's
        thinned = fft.ifft(spectra, axis=0)[: -(-len(samples) // factor)].astype(np.complex64)
    thinned[~is_finite[::factor]] = np.nan
    return np.asarray(thinned)


def _after(chunks: Iterator[Chunk], skipped: int) -> Iterator[Chunk]:
    for chunk in chunks:
        yield chunk[skipped:]
        skipped = max(skipped - len(chunk), 0)


def _compressed_power(samples: Chunk, replica: Chunk) -> Chunk:
    some = np.nan_to_num(as_floats(samples[:, :: max(samples.shape[1] // 4, 1)]), posinf=0, neginf=0).astype(
        complex
    )
    some /= max(np.abs(some.real).max(), np.abs(some.imag).max(), 1)  # so that no square overflows
    return np.asarray(
        np.sum(
            np.abs(signal.fftconvolve(some, replica[::-1, None].conj(), axes=0)[len(replica) - 1 :]) ** 2,
            axis=1,
        )
    )


def _direct(samples: Chunk, replica: Chunk, soonest: float) -> int:
    """Where the pulse seems to be heard directly, if that is not at the start."""
    powers = _compressed_power(samples, replica)
    peak = int(powers.argmax())
    before = powers[: max(peak - len(replica), 1)]
    is_first = (
        peak > soonest and powers[peak] > DIRECT * np.median(powers) and before.max() < 20 * np.median(before)
    )
    return peak if is_first else 0


def _heard_first(chunks: Iterator[Chunk], replica: Chunk, within: int) -> tuple[float, Iterator[Chunk]]:
    """The sample at which the pulse is loudest within the first interval, and the chunks again."""
    pieces = recut(chunks, itertools.chain([within + len(replica)], itertools.repeat(within)))
    if (start := next(pieces, None)) is None:
        raise LeadlineError("it holds no samples")
    if len(start) < len(replica):
        raise _shorter_than_pulse(start, replica)
    powers = _compressed_power(start, replica)[:within]
    if not powers.max() > DIRECT / 10 * np.median(powers):
        raise LeadlineError("the direct pulse is not heard clearly, so give --first-ping in seconds")
    return float(powers.argmax()), itertools.chain([start], pieces)
