"""Scenarios on the wire."""

import heapq
import time
from collections.abc import Sequence

from leadline.messages.client import Publisher
from leadline.messages.truth import TrueFault, TruthMessage, encode_truth
from leadline.model.kinds import AnyBlock
from leadline_sim.scenario import Scenario
from leadline_sim.simulation import Truth, simulate


def publish(scenarios: Sequence[Scenario], publisher: Publisher, *, paced: bool) -> None:
    """Send each block, with its truth ahead of it so that a display has that before the result."""
    started_s, start_ns = time.monotonic(), time.time_ns()
    streams = (simulate(scenario, start_ns) for scenario in scenarios)
    for block, truth in heapq.merge(*streams, key=lambda pair: pair[0].time_ns):
        if paced:
            time.sleep(max(0, started_s + (block.time_ns - start_ns) / 1e9 - time.monotonic()))
        publisher.send_frames(encode_truth(_message(block, truth)))
        publisher.send(block)


def _message(block: AnyBlock, truth: Truth) -> TruthMessage:
    return TruthMessage(
        v=1,
        stream=block.stream,
        seq=block.seq,
        time_ns=block.time_ns,
        angles_deg=truth.angles_deg,
        places_m=truth.places_m,
        failed=tuple(TrueFault(channel=channel, kind=kind) for channel, kind in truth.failed.items()),
    )
