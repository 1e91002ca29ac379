"""The fit itself: waveforms, width and slopes by turns, until the slopes settle."""

from typing import Any, NamedTuple

import numpy as np

from leadline.numerics.bearings.waves.slopes import MOST_NOISE, derivatives, newton, part
from leadline.numerics.bearings.waves.steering import Reals, gram_inverse, select, steer
from leadline.numerics.bearings.waves.tails import choose_width, leave_out
from leadline.numerics.bearings.waves.waveforms import covariance_of
from leadline.numerics.simd.compiling import kernel, step
from leadline.numerics.simd.hermitian import Matrix
from leadline.numerics.simd.lanes import COMPLEX, LaneArray, conj
from leadline.numerics.simd.rows import CAUCHY, Basis, combine, fit_rows
from leadline.numerics.simd.tiles import Channels

WIDE = 2.0  # a width that leaves ordinary samples their weight while the waveforms are still 0
NARROWING = 3.0  # per pass. Faster, snapshots lock on to their outliers
MAX_ROUNDS = 16
FAR = 0.2  # radians across the aperture: after moving further, the waveforms are fitted anew
CLOSEST = 0.3  # radians across the aperture. Closer waves cancel each other, and float32 cannot part them
SETTLED = 0.5  # standard deviations: a smaller step ends the fit


class Waves(NamedTuple):
    slopes: Reals
    slope_stds: Reals
    covariance: Matrix  # [a, b] is the mean of waveform a times the conjugate of waveform b
    signal: Matrix  # the same, less the noise that the waveforms hold
    steering: Basis  # (arrivals, sensors)
    waveforms: LaneArray  # COMPLEX (tiles, arrivals)
    unseen: LaneArray  # COMPLEX (tiles, sensors): each sample's residual from a fit that did not see it
    doubt: Reals  # for each channel, the power of the error in that prediction over the noise's
    noise: float  # the power of Gaussian noise that would disturb the fit as much
    width: float
    noises: LaneArray  # REAL (tiles): the power of each snapshot's residuals


@kernel
def fit(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    snapshots: int,
    slopes: Reals,
    width: float,
    narrowest: float,
    steepest: float,
) -> tuple[Any, ...]:
    """The fields of `Waves`, from these slopes and this width. No slope gets steeper than `steepest`."""
    (tiles, sensors), rank = x.shape, len(slopes)
    slopes, powers = slopes.copy(), np.empty(rank)
    waveforms, unseen = np.zeros((tiles, rank), COMPLEX), np.zeros((tiles, sensors), COMPLEX)
    no_ridge = np.zeros((rank, rank), np.complex128)
    loss, one_pass = int(np.int64(CAUCHY)), int(np.int64(1))  # numba compiles anew for each literal
    aperture = live[-1] - live[0] + 1.0
    longest_step, opening = 1.5 / aperture, WIDE  # a quarter of a beam
    reaches, moves, travel = np.full(rank, longest_step), np.zeros(rank), 0.0
    width = max(width, narrowest)
    for _ in range(MAX_ROUNDS):
        part(slopes, CLOSEST / aperture)
        steering = steer(slopes, sensors)
        basis = select(steering, live)
        while opening > width:
            fit_rows(x, mask, live, basis, waveforms, loss, opening, no_ridge, one_pass)
            opening /= NARROWING
        fit_rows(x, mask, live, basis, waveforms, loss, width, no_ridge, 2 * one_pass)
        noises = leave_out(x, mask, live, basis, waveforms, width, unseen)
        best_width, noise = choose_width(unseen, mask, live)
        best_width = max(best_width, narrowest)
        noise *= 1 - rank / len(live)  # unseen residuals hold the prediction's error too
        covariance, spread = covariance_of(waveforms, noises, snapshots), gram_inverse(basis)
        for k in range(rank):
            fitted = covariance[k, k].real
            powers[k] = max(fitted - noise * spread[k, k].real, (1 - MOST_NOISE) * fitted)
        change, stds = newton(*derivatives(x, mask, live, basis, waveforms, width, noises), noise, spread)

        settled, opening = 0.4 < best_width / width < 2.5, 0.0
        for k in range(rank):
            if change[k] * moves[k] < 0:  # it overshot
                reaches[k] = abs(moves[k]) / 2
            moved = min(max(slopes[k] + min(max(change[k], -reaches[k]), reaches[k]), -steepest), steepest)
            moves[k], slopes[k], reaches[k] = moved - slopes[k], moved, min(1.5 * reaches[k], longest_step)
            settled &= abs(change[k] if abs(moved) < steepest else 0.0) < SETTLED * stds[k]
            travel += abs(moves[k])
            opening += powers[k] * (moves[k] * sensors / 2) ** 2  # what the move does to the residuals
        opening, width = min(max(opening, width / NARROWING), WIDE), best_width
        if settled and (travel * aperture < FAR or width > WIDE):
            break
        if settled:  # snapshots may still hold on to the outliers that suited the old slopes
            opening, travel = WIDE, 0.0

    doubt = _predict(x, mask, live, steering, waveforms, spread, unseen)
    signal = np.empty((rank, rank), np.complex128)
    for a in range(rank):
        for b in range(rank):
            signal[a, b] = powers[a] if a == b else covariance[a, b] - noise * spread[a, b]
    return slopes, stds, covariance, signal, steering, waveforms, unseen, doubt, noise, width, noises


@step
def _predict(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    steering: Basis,
    waveforms: LaneArray,
    spread: Matrix,
    unseen: LaneArray,
) -> Reals:
    """Fill in `unseen` for the channels that are not live, and return the doubt of every channel."""
    (tiles, sensors), rank = x.shape, len(steering)
    doubt, is_live = np.zeros(sensors), np.zeros(sensors, np.bool_)
    for n in live:
        is_live[n] = True
    for n in range(sensors):
        for a in range(rank):
            for b in range(rank):
                doubt[n] += (steering[a, n] * spread[a, b] * conj(steering[b, n])).real
        if is_live[n]:
            doubt[n] /= max(1 - doubt[n], 1e-3)
        else:
            for t in range(tiles):
                unseen[t, n] = mask[t, n] * (x[t, n] - combine(waveforms[t], steering, n))
    return doubt
