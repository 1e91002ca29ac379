"""Which channels the processor finds at fault in a piece, and whether it can be believed."""

from typing import NamedTuple

import numpy as np

from leadline.inputs.front_end.bands import Transform, band_spectra
from leadline.inputs.front_end.blocks import band_of
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.recording import Chunk
from leadline.jobs.filling.field import Corrections
from leadline.model.band import MAX_BAND_VALUES
from leadline.model.errors import LeadlineError, channel_ranges
from leadline.numerics.array.steering import Indices
from leadline.numerics.processor import Processor
from leadline.numerics.single import Array, power

PATCHY = frozenset({"non_finite", "clipping", "dropouts"})  # such a channel's other samples may be sound
RELATIVE = frozenset({"silent", "weak", "loud", "incoherent"})  # true only if the other channels are sound
MANY = 0.25  # of the channels: so many may be the sound ones
COHERENT = 0.05  # squared coherence, beyond twice what chance gives


class UndecidedError(LeadlineError):
    """Either of two groups of channels may be the sound one."""


class Suspects(NamedTuple):
    causes: dict[int, str]
    basis: Indices  # the channels to predict from
    corrections: Corrections  # the given calibration, with the one that was learnt


def find_suspects(samples: Chunk, is_blank: Array, transform: Transform, setup: Setup) -> Suspects:
    """`samples` are (positions, samples), and `is_blank` says which positions have hardly any left.

    Each piece has a new processor, and so no probation: a channel that has healed beats any prediction.
    """
    wiring = setup.wiring
    snapshots = (samples.shape[1] - transform.window) // transform.hop + 1
    snapshots = min(snapshots, MAX_BAND_VALUES // (transform.bins * wiring.positions))
    spectra = next(band_spectra([samples.T], transform, snapshots, wiring.positions))
    band = band_of(spectra, transform, wiring, setup.fields(0, 0))
    result = Processor().process(band)
    causes = {failure.channel: failure.cause for failure in result.failed}
    sound = [n for n in range(wiring.positions) if n not in causes]
    _check_is_decided(band.samples, sound, {n: cause for n, cause in causes.items() if not is_blank[n]})

    basis = sound
    if 2 * len(sound) < wiring.positions:
        basis = sound + [n for n, cause in causes.items() if cause in PATCHY]
    corrections = Corrections(wiring.correction, wiring.delays_s)
    if len(result.gain_db):
        learnt = 10 ** (result.gain_db / 20) * np.exp(1j * np.radians(result.phase_deg))
        corrections = Corrections(wiring.correction * learnt, wiring.delays_s + result.delay_s)
    return Suspects(causes, np.array([n for n in sorted(basis) if not is_blank[n]], np.intp), corrections)


def _check_is_decided(spectra: Array, sound: list[int], causes: dict[int, str]) -> None:
    """Many channels are taken to have failed only if they share no sound, and the others do."""
    turned = [n for n, cause in causes.items() if cause == "reversed"]
    odd = [n for n, cause in causes.items() if cause in RELATIVE]
    if sound and len(turned) >= len(sound):
        raise UndecidedError(
            f"channels {channel_ranges(turned)} and {channel_ranges(sound)} have opposite polarities: "
            "give the reversed ones a phase_deg of 180, or name them with --dead"
        )
    if not sound or len(odd) < max(MANY * (len(odd) + len(sound)), 2):
        return
    if _share_a_sound(spectra[..., odd]) or not _share_a_sound(spectra[..., sound]):
        raise UndecidedError(
            f"it cannot tell whether channels {channel_ranges(odd)} or {channel_ranges(sound)} are sound: "
            "name the failed ones with --dead. If none has failed, check --channels and the array's gain_db"
        )


def _share_a_sound(spectra: Array) -> bool:
    """Whether, in (snapshots, bins, channels), most channels are coherent with the next."""
    if spectra.shape[2] < 2:
        return False
    powers = power(spectra).sum(axis=0, dtype=float)
    products = np.sqrt(powers[:, 1:] * powers[:, :-1]) + 1e-100
    shared = power((spectra[..., 1:] * spectra[..., :-1].conj()).sum(axis=0, dtype=complex)) / products
    return bool(np.median(shared.sum(axis=0) / products.sum(axis=0)) > COHERENT + 2 / len(spectra))
