"""Each sound's measured wavefront and its paths' prediction. Sources with one waveform are one sound."""

from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.band.background import ROUGHNESS
from leadline.numerics.band.model import Model
from leadline.numerics.single import Array, power

COHERENT = (
    0.4  # of an arrival's power, beyond chance, has the waveform of a stronger one that it is a path of
)
FAN = 0.04  # in sine. A ship's nearest paths spread this far, and keep only part of their coherence
FAINTEST_PATH = 0.06  # of the strongest path's power. A fainter one may be the channels' errors
SLIGHT = 0.02  # of a wavefront's power: so small a misfit needs no explaining
MAINS_HZ = 50, 60
HUMMING = 0.6  # of a waveform's power at the mains' harmonics, and of its wavefront's in phase or opposite


class Sound(NamedTuple):
    """The wavefronts are (bins, sensors), with the channels that are not live, at about unit mean power."""

    paths: list[int]  # the model's sources, strongest first
    received: Array
    predicted: Array  # a live channel has no part in its own prediction
    precisions: Reals  # by bin, of one received value
    biases: Reals  # by bin: the error in those from the background's misfit, which does not average out
    misfit: float  # the share of its power that the prediction leaves on a typical channel, beyond the noise
    mains_hz: int  # if it is hum

    def weights(self, scatter: float) -> Reals:
        """By bin, for a fit of wavefronts that have this scatter."""
        return np.asarray(self.precisions / (1 + scatter * self.precisions))


def groups_of(model: Model) -> list[list[int]]:
    """The sources that share a waveform, each group and its members in order of strength."""
    groups: list[list[int]] = []
    for k in sorted(range(len(model.sources)), key=lambda k: -model.prominent_powers(k).sum()):
        for group in groups:
            is_near = abs(model.sources[k].sine - model.sources[group[0]].sine) < FAN
            if _coherence(model, k, group[0]) > (COHERENT / 3 if is_near else COHERENT):
                group.append(k)
                break
        else:
            groups.append([k])
    return groups


def sounds_of(model: Model) -> list[Sound]:
    powers = [model.prominent_powers(k).sum() for k in range(len(model.sources))]
    return [
        _sound(model, group, [k for k in group if powers[k] >= FAINTEST_PATH * powers[group[0]]])
        for group in groups_of(model)
    ]


def _coherence(model: Model, k: int, other: int) -> float:
    """The share of source k's power that has the other's waveform, beyond chance and allowing for noise."""
    first, second = model.firsts[k], model.firsts[other]
    own, others = model.waveform_powers[:, first] + 1e-20, model.waveform_powers[:, second] + 1e-20
    weights = model.is_usable * model.prominent_powers(k) * own + 1e-60
    shared = np.average(
        np.minimum(
            power(model.products[:, first, second] + model.core[:, first, second]) / (own * others), 1
        ),
        weights=weights,
    )
    clean = np.average((1 - model.unknown[:, first]) * (1 - model.unknown[:, second]), weights=weights)
    chance = 1 / model.observed.snapshots
    return float((shared - chance) / max(1 - chance, 0.5) / max(clean, 0.5))


def _sound(model: Model, members: list[int], paths: list[int]) -> Sound:
    """Every channel regressed on the waveform that the paths share."""
    k, firsts, live = paths[0], model.firsts[paths], model.live
    mixture = np.linalg.eigh(model.products[:, firsts][..., firsts])[1][..., -1:].conj().mT
    waveform, products = (
        mixture @ model.waveforms[..., firsts].conj().mT,
        (mixture @ model.products[:, firsts])[:, 0],
    )
    received = (waveform @ model.rows)[:, 0] / model.root_noise[:, 0]
    received[:, live] -= ((mixture @ model.core[:, firsts]).astype(np.complex64) @ model.terms)[
        :, 0
    ]  # their own noise
    predicted = np.zeros_like(received)
    for n, span in enumerate(model.spans):
        shaded = (products[:, None, span] @ model.whole_shadings[n].astype(np.complex64))[:, 0]
        if n in paths:
            predicted += shaded * model.whole_steering[n]
        elif n not in members:
            others = model.whole_steering[n].copy()
            others[:, live] = model.steering[n]
            received -= shaded * others
    sizes = np.sqrt(power(predicted.astype(complex)).mean(axis=1)) + 1e-20
    received, predicted = received / sizes[:, None], predicted / sizes[:, None]
    leverage = (len(paths) - 1) / len(live)
    predicted[:, live] = (predicted[:, live] - leverage * received[:, live]) / (1 - leverage)

    biases = (
        ROUGHNESS
        * (1 - 1 / model.background.precisions).clip(0)
        / ((1 / model.unknown[:, firsts] - 1).sum(axis=1) + 1e-9)
    )
    precisions = (model.is_usable + 1e-9) / (
        power(waveform[:, 0]).sum(axis=1) / (model.observed.snapshots * sizes**2) + biases**2 + 1e-9
    )
    weights = model.prominent_powers(k) * (precisions / (1 + precisions)) ** 2 + 1e-60
    errors = power(received - predicted)[:, live] - 1.5 / precisions[:, None]
    misfit = np.median(weights @ errors) / (weights @ power(predicted).mean(axis=1) + 1e-60)
    # No calibration explains a level that changes from bin to bin, nor what several paths leave in a null.
    levels = np.abs(received[:, live]) - np.abs(predicted[:, live])
    levels -= weights @ levels / weights.sum()
    unsteadiness = np.median(weights @ (2 * levels**2 - 1.5 / precisions[:, None])) / weights.sum()
    lasting = misfit / 4 * power(predicted).mean(axis=1) if len(paths) > 1 else unsteadiness - SLIGHT
    biases = np.sqrt(biases**2 + np.maximum(lasting, 0))
    mains_hz = _mains_hz(model, k, received[:, live])
    return Sound(
        paths, received, predicted, precisions, biases, float(np.clip(misfit - SLIGHT, 0, 1)), mains_hz
    )


def _mains_hz(model: Model, k: int, received: Array) -> int:
    """Hum reaches all channels at once. A line's exact frequency shows in its turn between snapshots."""
    weights = model.prominent_powers(k) * (1 - model.unknown[:, model.firsts[k]]) + 1e-60
    in_phase = np.abs((received**2).sum(axis=1)) / (power(received).sum(axis=1) + 1e-20)
    if np.average(in_phase, weights=weights) < HUMMING:
        return 0
    waveform, frequencies_hz = model.waveforms[..., model.firsts[k]], model.aperture.frequencies_hz
    turns = (waveform[:, 1:] * waveform[:, :-1].conj()).sum(axis=1) / (power(waveform).sum(axis=1) + 1e-20)
    for mains_hz in MAINS_HZ:
        harmonics_hz = mains_hz * np.rint(frequencies_hz / mains_hz)
        agreement = (turns * np.exp(-2j * np.pi * harmonics_hz * model.observed.hop_s)).real
        is_near = np.abs(harmonics_hz - frequencies_hz) < 3 * model.aperture.step_hz
        if np.average(agreement * is_near, weights=weights) > HUMMING:
            return mains_hz
    return 0
