"""The worker's counts as Prometheus metrics, built at each scrape. docs/operations.md lists them."""

import time
from collections.abc import Iterator, Mapping
from itertools import accumulate

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from leadline.daemon.tally import Histogram, StreamTally, Tally
from leadline.daemon.worker import Worker

STATES = ("starting", "idle", "serving", "stuck", "stopping")


def registry(worker: Worker) -> CollectorRegistry:
    metrics = CollectorRegistry()
    metrics.register(_WorkerCollector(worker))
    ProcessCollector(registry=metrics)
    return metrics


class _WorkerCollector(Collector):
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[Metric]:
        tally = self._worker.engine.tally
        yield from _of_blocks(tally)
        yield from _of_results(tally)
        yield from _of_streams(dict(tally.streams))
        yield from _of_worker(self._worker)


def _of_blocks(tally: Tally) -> Iterator[Metric]:
    yield Counter("leadline_blocks_received", "Messages that arrived, good or bad.", tally.received)
    yield Counter("leadline_blocks_processed", "Blocks answered with a result.", tally.processed)
    yield _by("reason", tally.rejected, Counter, "leadline_blocks_rejected", "Messages refused.")
    yield Counter("leadline_blocks_dropped", "Blocks given up under overload.", tally.dropped)
    yield Counter("leadline_sequence_gaps", "Jumps up in a stream's seq.", tally.gaps)
    yield Counter("leadline_blocks_missed", "Blocks in those gaps, which never arrived.", tally.missed)
    yield Counter("leadline_publisher_restarts", "Steps back in a stream's seq.", tally.restarts)
    last_s = 0 if tally.last_block_s is None else _unix_s(tally.last_block_s)
    yield Gauge("leadline_last_block_timestamp_seconds", "When the last block arrived, or 0.", last_s)


def _of_results(tally: Tally) -> Iterator[Metric]:
    yield _by("status", dict(tally.statuses), Counter, "leadline_results", "Results published.")
    yield Counter("leadline_bearings_detected", "Bearings in all results.", tally.bearings)
    yield Counter("leadline_echoes_detected", "Echoes in all pings' results.", tally.echoes)
    yield Counter("leadline_locations_found", "Locations in all results.", tally.locations)
    yield _by("start", tally.starts, Counter, "leadline_completion_starts", "Completions, warm or cold.")
    yield _by("by", dict(tally.repairs), Counter, "leadline_repairs", "Blocks repaired, by the method used.")
    yield Counter("leadline_repaired_unsent", "Repaired blocks with no room to wait.", tally.repaired_unsent)
    yield _histogram("leadline_completion_iterations", "Alternations in a completion.", tally.iterations)
    yield _histogram("leadline_latency_seconds", "From a block's receipt to its result.", tally.latency_s)


def _of_streams(streams: Mapping[str, StreamTally]) -> Iterator[Metric]:
    yield Gauge("leadline_streams", "Streams remembered.", len(streams))
    for field, kind, name, text in (
        ("processed", Counter, "leadline_stream_blocks_processed", "The stream's blocks answered."),
        ("dropped", Counter, "leadline_stream_blocks_dropped", "The stream's blocks given up."),
        ("channels", Gauge, "leadline_channels", "Channels in the stream's last result."),
        ("failed_channels", Gauge, "leadline_failed_channels", "Channels left out of that result."),
        ("bearings", Gauge, "leadline_bearings", "Bearings in that result."),
        ("echoes", Gauge, "leadline_echoes", "Echoes in that result."),
        ("locations", Gauge, "leadline_locations", "Locations in that result."),
        ("match", Gauge, "leadline_location_match_ratio", "The strongest one's match, or 0."),
        ("gain_error_db", Gauge, "leadline_gain_error_decibels", "RMS of the learnt gain corrections."),
        ("phase_error_deg", Gauge, "leadline_phase_error_degrees", "RMS of the learnt phase corrections."),
    ):
        yield _by(
            "stream", {key: getattr(stream, field) for key, stream in streams.items()}, kind, name, text
        )
    arrivals_s = {key: _unix_s(stream.last_block_s) for key, stream in streams.items()}
    name = "leadline_stream_last_block_timestamp_seconds"
    yield _by("stream", arrivals_s, Gauge, name, "When the stream's last block arrived.")


def _of_worker(worker: Worker) -> Iterator[Metric]:
    now = worker.state
    states = {state: state == now for state in STATES}
    yield _by("state", states, Gauge, "leadline_worker_state", "1 for the worker's present state.")
    yield Counter("leadline_worker_busy_seconds", "Time spent processing.", worker.engine.tally.busy_s)
    yield Gauge("leadline_queue_bytes", "Size of the blocks that wait.", worker.engine.backlog.size_bytes)
    yield Gauge(
        "leadline_state_bytes", "Size of what the streams remember.", worker.engine.processors.size_bytes
    )
    yield Counter(
        "leadline_stream_resets", "Streams started afresh for lack of room.", worker.engine.tally.resets
    )
    yield Gauge("leadline_workers", "Streams that can be served at once.", worker.workers)
    helpers = len(worker.engine.helpers.ready)
    yield Gauge("leadline_helpers", "Helper processes that are ready.", helpers)
    yield _by("source", worker.connections, Gauge, "leadline_source_connected", "1 while connected.")
    yield Counter("leadline_keys_refused", "Connections turned away for their key.", worker.refused_keys())


def _by(label: str, values: Mapping[str, float], kind: type[Counter | Gauge], name: str, text: str) -> Metric:
    family = kind(name, text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _histogram(name: str, text: str, histogram: Histogram) -> Metric:
    bounds = [*map(floatToGoString, histogram.bounds), "+Inf"]
    buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(name, text, buckets, histogram.total)


def _unix_s(monotonic_s: float) -> float:
    return round(time.time() - (time.monotonic() - monotonic_s), 3)
