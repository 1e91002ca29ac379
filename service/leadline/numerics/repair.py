"""One stream's repair: the l1 completion, warm from block to block, and the plane waves if they fit."""

from typing import NamedTuple

import numpy as np

from leadline.model.settings import Settings
from leadline.numerics.bearings.explanation import Explanation
from leadline.numerics.bearings.waves.fit import Waves
from leadline.numerics.bearings.waves.steering import synthesise
from leadline.numerics.bearings.waves.waveforms import shrink
from leadline.numerics.completion import kernels
from leadline.numerics.completion.solver import PASSES, Factors, Solver
from leadline.numerics.simd.lanes import LaneArray
from leadline.numerics.simd.rows import MODULUS
from leadline.numerics.simd.tiles import Tiles

TOLERANCE = 1e-3
GUIDED_TOLERANCE = 0.02  # from the plane waves the completion starts near its end
FEW_WAVES = 4  # can be trusted across a gap. More may only mimic a curved wavefront where it is heard


class Repair(NamedTuple):
    samples: LaneArray
    factors: Factors
    warm: bool


class Repairer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._previous: Factors | None = None

    def repair(self, tiles: Tiles, found: Explanation, waves: Waves, is_same_scene: bool) -> Repair:
        settings, rank, mode = self._settings, len(waves.slopes), self._settings.warm_start
        live, previous = np.array(found.live, np.uintp), self._previous
        if not (is_same_scene and previous and previous.carries_over(tiles, rank, mode)):
            previous = None
        model = waves.waveforms, waves.steering
        waveforms = shrink(tiles.x, tiles.mask, live, *model, waves.width, waves.covariance, waves.noises)

        if settings.refit and mode == "refitted":
            # Where plane waves leave only noise, their factors are the answer already: one turn updates V.
            effort = (1, 1) if found.is_plane else (settings.max_iterations, PASSES)
            solver = Solver(tiles, live, MODULUS, *effort, GUIDED_TOLERANCE)
            factors, warm = solver.solve(
                previous, lambda last: solver.wave_start(waveforms, waves.steering, last)
            )
        else:
            solver = Solver(tiles, live, MODULUS, settings.max_iterations, PASSES, TOLERANCE)
            factors, warm = solver.solve(previous, lambda last: solver.plain_start(rank, mode, last))
        # U is as large as the lift, and only one mode needs it again.
        self._previous = factors if mode == "previous" else factors._replace(U=factors.U[:0].copy())

        is_refitted = (settings.refit and found.is_plane) or not factors.is_finite
        samples = (
            synthesise(waveforms, waves.steering) if is_refitted else kernels.unlift(factors.U, factors.V)
        )
        if not is_refitted or rank > FEW_WAVES:
            kernels.restrain(samples, live)
        return Repair(samples, factors, warm)
