"""The pulse in the recording's own samples: computed, read from a file, or cut from what is heard."""

from typing import NamedTuple

import numpy as np
import soundfile
from scipy import fft, signal

from leadline.inputs.front_end.pulses import Sweep, parse_pulse
from leadline.inputs.front_end.tuning import nyquist
from leadline.inputs.recording import Chunk
from leadline.model.errors import LeadlineError
from leadline.model.ping import fastest_m_s
from leadline.numerics.single import at_unit_peak, power

MAX_RAW_REPLICA = 2**22
FEWEST_SAMPLES_IN_PULSE = 32  # at baseband
SILENT, AUDIBLE = 1e-6, 1e-3  # of the peak's power. Between them, a replica's own noise decides
NOISE_PEAK = 20.0  # times its median power, which noise seldom reaches


class Replica(NamedTuple):
    """Complex `samples` about `centre_hz`. They came after `silence` samples that have been trimmed."""

    samples: Chunk
    rate_hz: float
    centre_hz: float
    band_hz: tuple[float, float]
    silence: int = 0
    is_rough: bool = False  # so that it only stands in for the pulse that is heard

    @property
    def middle_hz(self) -> float:
        return sum(self.band_hz) / 2

    @property
    def resolution(self) -> float:
        """Samples that the pulse lasts once it is compressed."""
        return self.rate_hz / max(self.band_hz[1] - self.band_hz[0], self.rate_hz / len(self.samples))

    def thinning(self, sound_speed_m_s: float) -> int:
        """Twice the pulse's band is kept, so that a spike stays short, and room for Doppler shifts."""
        band_hz = self.band_hz[1] - self.band_hz[0]
        shift_hz = 2 * abs(self.middle_hz) * fastest_m_s(sound_speed_m_s) / sound_speed_m_s
        least_hz = FEWEST_SAMPLES_IN_PULSE * self.rate_hz / len(self.samples)
        return max(int(self.rate_hz / max(2 * band_hz, band_hz + 3 * shift_hz, least_hz)), 1)


def replica_of(text: str, rate_hz: float, centre_hz: float, is_complex: bool) -> Replica:
    if (sweep := parse_pulse(text)) is not None:
        samples = _sampled(sweep, rate_hz, centre_hz)
        return Replica(samples, rate_hz, centre_hz, sweep.band_hz, is_rough=sweep.is_rough)
    samples, silence = trimmed(_read(text, rate_hz, is_complex))
    energies = np.cumsum(fft.fftshift(power(fft.fft(samples))))
    frequencies_hz = centre_hz + fft.fftshift(fft.fftfreq(len(samples), 1 / rate_hz))
    low_hz, high_hz = np.interp(np.array([0.005, 0.995]) * energies[-1], energies, frequencies_hz).tolist()
    return Replica(samples, rate_hz, centre_hz, (low_hz, high_hz), silence)


def trimmed(samples: Chunk) -> tuple[Chunk, int]:
    """As a complex signal without the silence at either end, and the samples of silence that led it."""
    scaled = at_unit_peak(samples[:, None])[:, 0].astype(complex)
    powers = power(scaled)
    quiet = np.clip(NOISE_PEAK * np.median(powers), SILENT * powers.max(), AUDIBLE * powers.max())
    if np.median(powers) > AUDIBLE * powers.max():  # the median is then the pulse's, and not the noise's
        quiet = SILENT * powers.max()
    first, last = np.flatnonzero(powers >= quiet)[[0, -1]].tolist()
    pulse = scaled[first : last + 1]
    return (pulse if samples.dtype.kind == "c" else signal.hilbert(pulse.real)), first


def _read(path: str, rate_hz: float, is_complex: bool) -> Chunk:
    try:
        if path.lower().endswith(".npy"):
            samples, stated_hz = np.load(path, mmap_mode="r"), rate_hz
        else:
            samples, stated_hz = soundfile.read(path, MAX_RAW_REPLICA + 1)
        samples = np.squeeze(samples)
    except (OSError, ValueError, EOFError, soundfile.SoundFileError) as error:
        raise LeadlineError(
            f"cannot read the replica {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
    is_channel = samples.ndim == 1 and samples.dtype.kind in "iufc" and 4 <= len(samples) <= MAX_RAW_REPLICA
    if not (is_channel and np.isfinite(samples).all() and samples.any()):
        raise LeadlineError(
            f"a replica is one channel of 4 to {MAX_RAW_REPLICA} finite samples, not all zero, unlike {path}"
        )
    if abs(stated_hz - rate_hz) > 1 or is_complex != (samples.dtype.kind == "c"):
        raise LeadlineError(
            f"the replica must be {'complex' if is_complex else 'real'} "
            f"and at {rate_hz:g} samples a second, as the recording is"
        )
    return np.asarray(samples)


def _sampled(sweep: Sweep, rate_hz: float, centre_hz: float) -> Chunk:
    if max(abs(edge_hz - centre_hz) for edge_hz in sweep.band_hz) > rate_hz / 2:
        raise LeadlineError(f"the pulse lies outside the sampled band: {nyquist(centre_hz, rate_hz)}")
    if not 4 <= sweep.seconds * rate_hz <= MAX_RAW_REPLICA:
        raise LeadlineError(
            f"a pulse lasts 4 to {MAX_RAW_REPLICA} samples, not {sweep.seconds * rate_hz:.4g}: "
            "is its length in seconds?"
        )
    return sweep.at(np.arange(round(sweep.seconds * rate_hz)) / rate_hz, centre_hz)
