"""One stream's repair: plane waves where they fit, or else the l1 completion, warm from the last block."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leadline.model.settings import Settings
from leadline.numerics.array.steering import Indices, steering_vectors
from leadline.numerics.channels.calibration import with_curve
from leadline.numerics.completion import kernels
from leadline.numerics.completion.hankel import lift_shape
from leadline.numerics.completion.solver import PASSES, Factors, Solver
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.polish import Polished
from leadline.numerics.narrowband.robust.steering import synthesise
from leadline.numerics.narrowband.waves import Waves, term_sines
from leadline.numerics.simd.lanes import LaneArray
from leadline.numerics.simd.rows import MODULUS, Basis
from leadline.numerics.simd.tiles import Samples, scale_channels, untile

TOLERANCE = 1e-3
GUIDED_TOLERANCE = 0.02  # from the plane waves the completion starts near its end
START_ALTERNATIONS = 5  # the most that a warm and a cold start cost, with one alternation each
EXACT_DISPERSION, EXACT_ERROR = 1.5, 1e-3  # the most that chance gives, on a model and an array without error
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

    def repair(self, model: Model, polished: Polished, last: Waves, dtype: np.dtype[Any]) -> Repair:
        """`last` are the last block's waves."""
        observed, settings, geometry = model.observed, self._settings, model.observed.geometry
        slots, rank, factors = geometry.slots, len(polished.steering), None
        is_same_scene = any(geometry.beams_apart(a.sine, b.sine) < 1 for a in model.waves for b in last)
        warm = is_same_scene and settings.warm_start != "random"
        may_use_waves = settings.refit and settings.repair == "auto"
        if slots is not None and not (may_use_waves and _is_plane(model)):
            factors, warm = self._complete(model, polished, slots, warm)
        if slots is None or not (factors and factors.is_finite):
            factors, self._previous = None, None
            samples = synthesise(polished.waveforms, polished.steering)
        else:
            samples = kernels.unlift(factors.U, factors.V).take(slots, 1)
        gains = with_curve(observed.calibration.gains, observed.live, geometry.phases)
        samples = scale_channels(samples, gains, geometry.channels, False)
        if factors or rank > FEW_WAVES or not _is_exact(model):
            kernels.restrain(samples, observed.subarray.unsigned_live)
        completed = untile(samples, observed.tiles.snapshots, observed.tiles.scale, dtype)
        if not factors:
            return Repair(completed, "plane_waves", rank, warm, 0, None)
        row_space = None if settings.refit else factors.V
        return Repair(completed, "completion", rank, warm, factors.iterations, row_space)

    def _complete(
        self, model: Model, polished: Polished, slots: Indices, is_same_scene: bool
    ) -> tuple[Factors | None, bool]:
        """No factors if the block's limit on work leaves no room for them."""
        observed, settings, rank, mode = (
            model.observed,
            self._settings,
            len(polished.steering),
            self._settings.warm_start,
        )
        alternation = _alternation_cost(observed.tiles.snapshots, int(slots.max()) + 1, rank)
        if not observed.effort.buys(START_ALTERNATIONS * alternation):
            return None, is_same_scene
        may_alternate = partial(observed.effort.buys, alternation)
        tiles = observed.tiles._replace(
            x=_on_grid(observed.tiles.x, slots), mask=_on_grid(observed.tiles.mask, slots)
        )
        live, previous = np.sort(slots[observed.live]).astype(np.uintp), self._previous
        if not (is_same_scene and previous and previous.carries_over(tiles, rank, mode)):
            previous = None
        is_guided = settings.refit and mode == "refitted"
        tolerance = GUIDED_TOLERANCE if is_guided else TOLERANCE
        solver = Solver(tiles, live, MODULUS, settings.max_iterations, PASSES, tolerance, may_alternate)
        if is_guided:
            phases = observed.geometry.phases.min() + observed.geometry.pitch * np.arange(slots.max() + 1)
            terms = term_sines(polished.waves), model.terms.degrees
            steering = np.ascontiguousarray(steering_vectors(phases, *terms).T, np.complex64)
            factors, warm = solver.solve(
                previous, lambda last: solver.wave_start(polished.waveforms, steering, last)
            )
        else:
            factors, warm = solver.solve(previous, lambda last: solver.plain_start(rank, mode, last))
        # U is as large as the lift, and only one mode needs it again.
        self._previous = factors if mode == "previous" else factors._replace(U=factors.U[:0].copy())
        return factors, warm


def _alternation_cost(snapshots: int, slots: int, rank: int) -> int:
    """Multiplications: each pass for U or V adds every entry of the lift to a triangle of sums."""
    return PASSES * snapshots * math.prod(lift_shape(slots)) * (rank + 1) * (rank + 2)


def _is_exact(model: Model) -> bool:
    """Whether the waves leave only noise."""
    return model.fit.wavefront_error < EXACT_ERROR and model.dispersion < EXACT_DISPERSION


def _is_plane(model: Model) -> bool:
    """Whether the waves can be trusted across a gap. Wide ones, or many paths, may fit only where they are
    heard.
    """
    widest = max(wave.terms for wave in model.waves)
    if widest > 2:
        return widest == 3 and model.rank == len(model.waves)  # a gentle curve in each wavefront
    if model.rank == len(model.terms.owners) or _is_exact(model):
        return True
    return len(model.terms.owners) <= FEW_WAVES and model.dispersion < EXACT_DISPERSION


def _on_grid(columns: LaneArray, slots: Indices) -> LaneArray:
    """With zeros in the slots that hold no hydrophone."""
    placed = np.zeros((len(columns), slots.max() + 1), columns.dtype)
    placed[:, slots] = columns
    return placed
