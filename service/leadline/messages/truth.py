"""The simulator's truth as a wire message, for displays. The daemon never reads it. See docs/simulator.md."""

from collections.abc import Sequence
from typing import Annotated, Literal

import msgpack
from pydantic import BaseModel, ConfigDict, Field

from leadline.messages import wire
from leadline.model.block import MAX_SENSORS
from leadline.model.result import Result

TOPIC = "truth"
MAX_BYTES = 32_768  # room for every channel of the largest array to have failed
MAX_AWAITED = 1024  # truths kept for results still to come: far more than a daemon that keeps up lags by

BlockId = tuple[str, int, int]


class TrueFault(BaseModel):
    channel: int
    kind: str


class TruthMessage(BaseModel):
    """What the block with this stream, `seq` and `time_ns` really held."""

    model_config = ConfigDict(allow_inf_nan=False)

    v: Literal[1]
    stream: str
    seq: int
    time_ns: int
    angles_deg: Annotated[tuple[float, ...], Field(max_length=MAX_SENSORS)]
    places_m: Annotated[tuple[tuple[float, float], ...], Field(max_length=MAX_SENSORS)] = ()
    failed: tuple[TrueFault, ...]


def encode_truth(truth: TruthMessage) -> list[bytes]:
    return [wire.topic(TOPIC, truth.stream), msgpack.packb(truth.model_dump())]


def decode_truth(frames: Sequence[wire.Frame]) -> TruthMessage:
    """The truth in two frames. Raises LeadlineError if they are malformed."""
    wire.check_frames(frames, 2, "truth")
    return wire.decode_map(TruthMessage, frames[1], "truth", MAX_BYTES)


def block_of(message: Result | TruthMessage) -> BlockId:
    """What a result and its truth have in common. They travel apart, so either may come first."""
    return message.stream, message.seq, message.time_ns


class RecentTruths:
    """The latest truths, to be paired with the results that follow them."""

    def __init__(self) -> None:
        self._by_block: dict[BlockId, TruthMessage] = {}

    def add(self, truth: TruthMessage) -> None:
        self._by_block[block_of(truth)] = truth
        if len(self._by_block) > MAX_AWAITED:
            del self._by_block[next(iter(self._by_block))]

    def of(self, result: Result) -> TruthMessage | None:
        return self._by_block.get(block_of(result))
