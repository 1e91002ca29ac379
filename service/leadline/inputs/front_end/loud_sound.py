"""Where a recording's loud sound lies, if that is outside a band."""

import numpy as np
from scipy import ndimage

from leadline.inputs.front_end.bands import Transform
from leadline.inputs.front_end.snapshots import as_floats
from leadline.inputs.recording import Chunk

PAIRS = 4  # of neighbouring channels are enough to listen to
FEWEST_WINDOWS = 12
COHERENT = 0.3  # squared coherence of neighbours, beyond chance: with less, it is their own noise
PROMINENT = 10.0  # times the spectrum around it. Under a band, the sea is loud and coherent with no source


def loud_outside(samples: Chunk, transform: Transform, lowest_hz: float) -> tuple[float, float] | None:
    """The frequencies of sound in (samples, channels) that is louder than all in the transform's band.
    None under `lowest_hz` counts.
    """
    if len(samples) < transform.window + FEWEST_WINDOWS * transform.hop:
        return None
    in_line = np.argsort(transform.places)
    closest = np.argsort(np.diff(np.sort(transform.places)), kind="stable")[
        :: max(len(in_line) // 2 // PAIRS, 1)
    ][:PAIRS]
    pairs = np.nan_to_num(
        as_floats(samples[:, np.r_[in_line[closest], in_line[closest + 1]]]), posinf=0, neginf=0
    )
    pairs = pairs / (np.abs(pairs).max(axis=0) + 1e-30)
    first, second = np.split(transform.spectra(pairs.T).astype(complex), 2)
    powers = np.sqrt((np.abs(first) ** 2).mean(axis=1) * (np.abs(second) ** 2).mean(axis=1)) + 1e-30
    coherences = np.abs((first * second.conj()).mean(axis=1) / powers) ** 2 - 2 / first.shape[1]
    coherence, power = np.median(coherences, axis=0), np.median(powers, axis=0)

    numbers = (
        np.fft.fftfreq(transform.window, 1 / transform.window)
        if transform.is_complex
        else np.arange(len(power))
    )
    order = np.argsort(numbers)
    numbers, power = numbers[order], power[order]
    frequencies_hz = transform.centre_hz + numbers * transform.step_hz
    sound = power * (coherence[order] > COHERENT) * (frequencies_hz > lowest_hz) * (np.abs(numbers) > 2)
    is_prominent = power > PROMINENT * ndimage.median_filter(power, 15, mode="nearest")
    is_inside = (numbers >= transform.first) & (numbers <= transform.last)
    outside = np.cumsum(sound * ((numbers > transform.last) | ((numbers < transform.first) & is_prominent)))
    if not outside[-1] > max(power[is_inside].sum() / 2, sound[is_inside].sum()):
        return None
    low_hz, high_hz = frequencies_hz[np.searchsorted(outside, outside[-1] * np.array([0.05, 0.95]))]
    return float(low_hz - transform.step_hz), float(high_hz + transform.step_hz)
