"""One stream's repair: plane waves where they fit, or else the l1 completion, warm from the last block."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leadline.model.settings import Settings
from leadline.numerics.array.geometry import Indices, Reals
from leadline.numerics.channels.calibration import with_curve
from leadline.numerics.completion import kernels
from leadline.numerics.completion.hankel import lift_shape
from leadline.numerics.completion.solver import PASSES, Factors, Solver
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.polish import EXACT_DISPERSION, Polished
from leadline.numerics.narrowband.robust.steering import synthesise
from leadline.numerics.simd.lanes import LaneArray
from leadline.numerics.simd.rows import MODULUS, Basis
from leadline.numerics.simd.tiles import Samples, scale_channels, untile

TOLERANCE = 1e-3
GUIDED_TOLERANCE = 0.02  # from the plane waves the completion starts near its end
START_ALTERNATIONS = 5  # the most that a warm and a cold start cost, with one alternation each
FEW_WAVES = 4  # can be trusted across a gap. More may only mimic a curved wavefront where it is heard


class Repair(NamedTuple):
    completed: Samples
    repaired_by: str
    rank: int
    warm: bool
    iterations: int
    row_space: Basis | None  # the completion's V, if the bearings are to be its own

    def fields(self) -> dict[str, Any]:
        """As a result has them."""
        return dict(zip(self._fields[:-1], self, strict=False))


class Repairer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._previous: Factors | None = None

    def repair(self, model: Model, waves: Polished, last_sines: Reals, dtype: np.dtype[Any]) -> Repair:
        heard, settings, rank = model.heard, self._settings, len(waves.sines)
        slots, factors = heard.geometry.slots, None
        geometry = heard.geometry
        warm = settings.warm_start != "random" and any(
            abs(math.remainder(now - last, geometry.period)) < geometry.beamwidth
            for now in waves.sines.tolist()
            for last in last_sines.tolist()
        )
        if slots is not None and not (settings.refit and _is_plane(model, waves)):
            factors, warm = self._complete(model, waves, slots, warm)
        if slots is None or not (factors and factors.is_finite):
            factors, self._previous = None, None
            samples = synthesise(waves.waveforms, waves.steering)
        else:
            samples = kernels.unlift(factors.U, factors.V).take(slots, 1)
        gains = with_curve(heard.calibration.gains, heard.live, geometry.phases)
        samples = scale_channels(samples, gains, geometry.channels, False)
        if factors or rank > FEW_WAVES or not waves.is_exact:
            kernels.restrain(samples, heard.channels)
        completed = untile(samples, waves.snapshots, heard.tiles.scale, dtype)
        if not factors:
            return Repair(completed, "plane_waves", rank, warm, 0, None)
        return Repair(
            completed, "completion", rank, warm, factors.iterations, None if settings.refit else factors.V
        )

    def _complete(
        self, model: Model, waves: Polished, slots: Indices, is_same_scene: bool
    ) -> tuple[Factors | None, bool]:
        """No factors if the block's limit on work leaves no room for them."""
        heard, settings, rank, mode = model.heard, self._settings, len(waves.sines), self._settings.warm_start
        alternation = _alternation_cost(heard.tiles.snapshots, int(slots.max()) + 1, rank)
        if not heard.block.effort.buys(START_ALTERNATIONS * alternation):
            return None, is_same_scene
        may_alternate = partial(heard.block.effort.buys, alternation)
        tiles = heard.tiles._replace(x=_on_grid(heard.tiles.x, slots), mask=_on_grid(heard.tiles.mask, slots))
        live, previous = np.sort(slots[heard.live]).astype(np.uintp), self._previous
        if not (is_same_scene and previous and previous.carries_over(tiles, rank, mode)):
            previous = None
        is_guided = settings.refit and mode == "refitted"
        tolerance = GUIDED_TOLERANCE if is_guided else TOLERANCE
        solver = Solver(tiles, live, MODULUS, settings.max_iterations, PASSES, tolerance, may_alternate)
        if is_guided:
            phases = heard.geometry.phases.min() + heard.geometry.pitch * np.arange(slots.max() + 1)
            turns = np.exp(1j * np.outer(waves.sines, phases))
            # The waveforms belong to the unwrapped sines, whose steering differs by a constant phase.
            steering = (turns * (waves.steering[:, :1] / turns[:, slots[:1]])).astype(np.complex64)
            factors, warm = solver.solve(
                previous, lambda last: solver.wave_start(waves.waveforms, steering, last)
            )
        else:
            factors, warm = solver.solve(previous, lambda last: solver.plain_start(rank, mode, last))
        # U is as large as the lift, and only one mode needs it again.
        self._previous = factors if mode == "previous" else factors._replace(U=factors.U[:0].copy())
        return factors, warm


def _alternation_cost(snapshots: int, slots: int, rank: int) -> int:
    """Multiplications: each pass for U or V adds every entry of the lift to a triangle of sums."""
    return PASSES * snapshots * math.prod(lift_shape(slots)) * (rank + 1) * (rank + 2)


def _is_plane(model: Model, waves: Polished) -> bool:
    """Whether the waves are the sea's own, and not terms of a wavefront that is curved or unsteady."""
    if model.rank == len(waves.sines) or waves.is_exact:
        return True
    gaps = model.heard.geometry.beams_apart(waves.sines, waves.sines) + np.eye(len(waves.sines))
    return len(gaps) <= FEW_WAVES and gaps.min() >= 1 and model.dispersion < EXACT_DISPERSION


def _on_grid(columns: LaneArray, slots: Indices) -> LaneArray:
    """With zeros in the slots that hold no hydrophone."""
    placed = np.zeros((len(columns), slots.max() + 1), columns.dtype)
    placed[:, slots] = columns
    return placed
