"""One block's result as it is sent and counted, wherever it was worked out."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from leadline.messages import wire
from leadline.model.kinds import AnyBlock

if TYPE_CHECKING:
    from leadline.numerics.processor import Processor


class Answer(NamedTuple):
    frames: list[bytes]
    status: str
    latency_s: float
    bearings: int
    echoes: int
    failed_channels: int
    repair: tuple[str, bool, int] | None  # its method, whether it started warm, and its iterations
    calibration: tuple[float, float] | None  # the RMS of the gains' corrections, in dB and degrees


def answer(
    processor: "Processor", block: AnyBlock, received_s: float, clock: Callable[[], float] = time.monotonic
) -> Answer:
    result = processor.process(block)
    result = replace(result, latency_s=clock() - received_s)
    return Answer(
        wire.encode_result(result),
        result.status,
        result.latency_s,
        len(result.bearings),
        len(result.echoes or ()),
        len(result.failed),
        (result.repaired_by, result.warm, result.iterations) if result.rank else None,
        (_rms(result.gain_db), _rms(result.phase_deg)) if len(result.gain_db) else None,
    )


def _rms(values: Any) -> float:
    return math.sqrt(values @ values / len(values))
