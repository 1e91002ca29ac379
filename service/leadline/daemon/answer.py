"""One block's result as it is sent and counted, wherever it was worked out."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from leadline.messages import wire
from leadline.model.kinds import AnyBlock
from leadline.model.result import Location

if TYPE_CHECKING:
    from leadline.numerics.processor import Processor


class Answer(NamedTuple):
    frames: list[bytes]
    repaired_frames: list[bytes] | None  # if there is a repaired block, and it is wanted
    status: str
    latency_s: float
    bearings: int
    echoes: int
    locations: tuple[Location, ...]
    failed_channels: int
    repaired_by: str
    warm: bool
    iterations: int
    calibration: tuple[float, float] | None  # the RMS of the gains' corrections, in dB and degrees


def answer(
    processor: "Processor",
    block: AnyBlock,
    received_s: float,
    wants_repaired: bool,
    clock: Callable[[], float] = time.monotonic,
) -> Answer:
    result = processor.process(block)
    result = replace(result, latency_s=clock() - received_s)
    repaired_frames = None
    if wants_repaired and result.completed is not None:
        repaired_frames = wire.encode_block(replace(block, samples=result.completed, dead=()), wire.REPAIRED)
    return Answer(
        frames=wire.encode_result(result),
        repaired_frames=repaired_frames,
        status=result.status,
        latency_s=result.latency_s,
        bearings=len(result.bearings),
        echoes=len(result.echoes or ()),
        locations=result.locations or (),
        failed_channels=len(result.failed),
        repaired_by=result.repaired_by,
        warm=result.warm,
        iterations=result.iterations,
        calibration=(_rms(result.gain_db), _rms(result.phase_deg)) if len(result.gain_db) else None,
    )


def _rms(values: Any) -> float:
    return math.sqrt(values @ values / len(values))
