"""One Gauss-Newton step in the sines, and their deviations."""

import math

import numpy as np
from numpy.typing import NDArray

from leadline.numerics.array.steering import Reals
from leadline.numerics.narrowband.robust.waveforms import discount
from leadline.numerics.simd.compiling import step
from leadline.numerics.simd.hermitian import TINY, Matrix, factor, forward, inverse
from leadline.numerics.simd.lanes import COMPLEX, REAL, LaneArray, conj, real, total
from leadline.numerics.simd.rows import (
    CAUCHY,
    Basis,
    combine,
    correlate,
    normal_matrix,
    pair_products,
    weight,
)
from leadline.numerics.simd.tiles import Channels

MOST_NOISE = 0.75  # of a fitted waveform's power is ever put down to noise
LEAST_STD = 1e-6  # beamwidths: float32 gives no better


@step
def derivatives(
    x: LaneArray,
    mask: LaneArray,
    live: Channels,
    phases: Reals,
    basis: Basis,
    waveforms: LaneArray,
    width: float,
    noise: LaneArray,
) -> tuple[Reals, Matrix, Matrix, Matrix]:
    """In the sines, with the waveforms profiled out: the gradient, its scatter from snapshot to snapshot,
    the curvature, and the curvature that waveforms of 1 would give.
    """
    rank, count = basis.shape
    pairs, middle = pair_products(basis), 0.0
    for n in live:
        middle += phases[n] / count
    moments, pulls = np.empty((3, count), REAL), np.empty((2, count), COMPLEX)
    normals, pull = np.empty((3, rank, rank), COMPLEX), np.empty(rank, COMPLEX)
    slack = np.empty(rank, COMPLEX)  # the pull on the waveforms, which have not quite settled
    columns, gradient = np.empty((rank, rank), COMPLEX), np.zeros(rank)
    curvature, scatter = np.zeros((rank, rank), np.complex128), np.zeros((rank, rank), np.complex128)
    unit = np.zeros((rank, rank), np.complex128)
    for t in range(len(x)):
        row, trust = waveforms[t], 1.0 / discount(noise[t])
        for i, n in enumerate(live):
            residual, arm = x[t, n] - combine(row, basis, i), phases[n] - middle
            w = mask[t, n] * weight(residual, CAUCHY, width)
            pulls[0, i], pulls[1, i] = w * residual, w * arm * residual
            moments[0, i], moments[1, i], moments[2, i] = w * w, w * w * arm, w * w * arm * arm
        for order in range(3):
            normal_matrix(moments[order], pairs, normals[order])
        correlate(pulls[0], basis, slack)
        correlate(pulls[1], basis, pull)
        factor(normals[0])
        forward(normals[0], slack)
        for k in range(rank):
            for a in range(rank):
                columns[k, a] = normals[1, a, k] + 0.0 if k <= a else conj(normals[1, k, a])
            forward(normals[0], columns[k])
            for a in range(rank):
                pull[k] -= conj(columns[k, a]) * slack[a] * real(normals[0, a, a])
            pull[k] = trust * real(conj(row[k] * 1j) * pull[k]) + 0j
            gradient[k] += total(real(pull[k]))
            for b in range(k + 1):
                entry = normals[2, k, b]
                for a in range(rank):
                    entry = entry - conj(columns[k, a]) * columns[b, a] * real(normals[0, a, a])
                curvature[k, b] += total(trust * real(conj(row[k]) * row[b] * entry))
                unit[k, b] += total(trust * entry)
                scatter[k, b] += total(real(pull[k]) * real(pull[b]))
                scatter[b, k] = scatter[k, b]
    return gradient, scatter, curvature, unit


@step
def newton(
    gradient: Reals,
    scatter: Matrix,
    curvature: Matrix,
    unit: Matrix,
    is_plane: NDArray[np.bool_],
    noise: float,
    spread: Matrix,
    beamwidth: float,
) -> tuple[Reals, Reals]:
    """The step in the sines, and their sandwich deviations.

    The noise in the fitted waveforms would follow any sine, so its part of the curvature is taken out.
    """
    rank = len(gradient)
    for k in range(rank):
        if is_plane[k]:
            noise = min(noise, MOST_NOISE * curvature[k, k].real / ((spread[k, k] * unit[k, k]).real + TINY))
    for a in range(rank):
        for b in range(a + 1):
            curvature[a, b] -= noise * (spread[b, a] * unit[a, b]).real
            if not (is_plane[a] and is_plane[b]):
                curvature[a, b] = a == b
    softness, change, stds = inverse(curvature), np.zeros(rank), np.zeros(rank)
    for k in range(rank):
        for a in range(rank if is_plane[k] else 0):
            change[k] += softness[k, a].real * gradient[a]
            for b in range(rank):
                stds[k] += softness[k, a].real * scatter[a, b].real * softness[k, b].real
        is_known = softness[k, k].real > 0 and stds[k] < beamwidth**2
        stds[k] = math.sqrt(max(stds[k], (LEAST_STD * beamwidth) ** 2)) if is_known else beamwidth
    return change, stds
