"""The fit itself: waveforms, width and sines in alternation, until the sines settle."""

import math
from typing import Any, NamedTuple

import numpy as np

from leadline.numerics.array.steering import Indices, Reals
from leadline.numerics.narrowband.robust.newton import MOST_NOISE, derivatives, newton
from leadline.numerics.narrowband.robust.steering import gram_inverse, part, select, steer
from leadline.numerics.narrowband.robust.tails import choose_width, leave_out
from leadline.numerics.narrowband.robust.waveforms import covariance_of
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import COMPLEX, LaneArray
from leadline.numerics.simd.rows import CAUCHY, Basis, combine, fit_rows
from leadline.numerics.simd.tiles import Channels

WIDE = 2.0  # a width that leaves ordinary samples their weight while the waveforms are still 0
NARROWING = 3.0  # per pass. Faster, snapshots lock on to their outliers
MAX_ROUNDS = 16
FAR = 0.2  # radians across the aperture: after moving further, the waveforms are fitted anew
CLOSEST = 0.3  # radians across the aperture. Closer waves cancel each other, and float32 cannot part them
SETTLED = 0.5  # standard deviations: a smaller step ends the fit


class RobustFit(NamedTuple):
    sines: Reals
    stds: Reals
    covariance: Matrix  # [a, b] is the mean of waveform a times the conjugate of waveform b
    signal: Matrix  # the same, less the noise that the waveforms hold
    steering: Basis  # (terms, sensors)
    waveforms: LaneArray  # COMPLEX (tiles, terms)
    unseen: LaneArray  # COMPLEX (tiles, sensors): each sample's residual from a fit that did not see it
    width: float
    noises: LaneArray  # REAL (tiles): the power of each snapshot's residuals


@kernel
def fit(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    snapshots: int,
    phases: Reals,
    period: float,
    sines: Reals,
    degrees: Indices,
    width: float,
) -> tuple[Any, ...]:
    """The fields of `RobustFit`, from these terms and this width of the loss. Beams repeat each `period`.
    Only plane waves move, since the terms of a wider one follow any small turn by themselves.
    """
    (tiles, sensors), rank = x.shape, len(sines)
    powers, is_plane = np.empty(rank), np.empty(rank, np.bool_)
    for k in range(rank):
        is_plane[k] = degrees[k] == 0 and degrees[(k + 1) % rank] == 0
    waveforms, unseen = np.zeros((tiles, rank), COMPLEX), np.zeros((tiles, sensors), COMPLEX)
    no_ridge = np.zeros((rank, rank), np.complex128)
    loss, one_pass = int(np.int64(CAUCHY)), int(np.int64(1))  # numba compiles anew for each literal
    lowest, highest = math.inf, -math.inf
    for n in live:
        lowest, highest = min(lowest, phases[n]), max(highest, phases[n])
    aperture = (highest - lowest) * (1 + 1 / len(live))
    longest_step, opening = 1.5 / aperture, WIDE  # a quarter of a beam
    reaches, moves, travel = np.full(rank, longest_step), np.zeros(rank), 0.0
    for _ in range(MAX_ROUNDS):
        sines = part(sines, is_plane, CLOSEST / aperture, period)
        steering = steer(phases, sines, degrees)
        basis = select(steering, live)
        while opening > width:
            fit_rows(x, mask, live, basis, waveforms, loss, opening, no_ridge, one_pass)
            opening /= NARROWING
        fit_rows(x, mask, live, basis, waveforms, loss, width, no_ridge, 2 * one_pass)
        noises = leave_out(x, mask, live, basis, waveforms, width, unseen)
        best_width, noise = choose_width(unseen, mask, live)
        noise *= 1 - rank / len(live)  # unseen residuals hold the prediction's error too
        covariance, spread = covariance_of(waveforms, noises, snapshots), gram_inverse(basis)
        for k in range(rank):
            fitted = covariance[k, k].real
            powers[k] = max(fitted - noise * spread[k, k].real, (1 - MOST_NOISE) * fitted)
        found = derivatives(x, mask, live, phases, basis, waveforms, width, noises)
        change, stds = newton(*found, is_plane, noise, spread, math.tau / aperture)

        settled, opening = 0.4 < best_width / width < 2.5, 0.0
        for k in range(rank):
            if change[k] * moves[k] < 0:  # it overshot
                reaches[k] = abs(moves[k]) / 2
            moves[k] = min(max(change[k], -reaches[k]), reaches[k])
            sines[k], reaches[k] = sines[k] + moves[k], min(1.5 * reaches[k], longest_step)
            settled &= abs(change[k]) < SETTLED * stds[k]
            travel += abs(moves[k])
            opening += powers[k] * (moves[k] * aperture / 2) ** 2  # what the move does to the residuals
        opening, width = min(max(opening, width / NARROWING), WIDE), best_width
        if settled and (travel * aperture < FAR or width > WIDE):
            break
        if settled:  # snapshots may still hold on to the outliers that suited the old sines
            opening, travel = WIDE, 0.0

    _predict(x, mask, live, steering, waveforms, unseen)
    signal = np.empty((rank, rank), np.complex128)
    for a in range(rank):
        for b in range(rank):
            signal[a, b] = powers[a] if a == b else covariance[a, b] - noise * spread[a, b]
    return sines, stds, covariance, signal, steering, waveforms, unseen, width, noises


@step
def _predict(
    x: LaneArray, mask: LaneArray, live: Channels, steering: Basis, waveforms: LaneArray, unseen: LaneArray
) -> None:
    """Fill in `unseen` for the channels that are not live."""
    is_live = np.zeros(x.shape[1], np.bool_)
    for channel in live:
        is_live[channel] = True
    for n in range(x.shape[1]):
        for t in range(0 if is_live[n] else len(x)):
            unseen[t, n] = mask[t, n] * (x[t, n] - combine(waveforms[t], steering, n))
