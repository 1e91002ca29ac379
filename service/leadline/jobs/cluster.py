"""Files spread over a Dask cluster, with their results given back in the order of the files."""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator
from typing import Any, Self

from distributed import Client, KilledWorker, Security
from distributed.comm.core import connect

from leadline.inputs.recording import Progress, Warn
from leadline.inputs.sources import Source
from leadline.jobs.analysis import Analysis
from leadline.model.errors import LeadlineError
from leadline.model.result import Result

log = logging.getLogger(__name__)

_CONNECT_S = 10
_FILES_AHEAD_PER_THREAD = 3  # keeps workers busy, yet bounds the results that wait behind a slow file

Event = Result | str | LeadlineError  # a string is a warning


def _analyse(source: Source, analysis: Analysis) -> list[Event]:
    events: list[Event] = []
    try:
        for result in analysis.results(source, events.append, lambda share: None):
            events.append(result)
    except LeadlineError as error:
        events.append(LeadlineError(str(error)))
    return events


async def _knock(address: str) -> None:
    """A client that cannot connect takes 20 s more to close, and prints a traceback."""
    connection = await connect(address, timeout=_CONNECT_S, **Security().get_connection_args("client"))
    await connection.close()


class Cluster:
    """Stands in for `analysis`. `results` must be asked for each of `sources` in turn."""

    def __init__(self, address: str, analysis: Analysis, sources: list[Source]) -> None:
        if any(source.is_live for source in sources):
            raise LeadlineError("--scheduler takes files, which every worker can open, not live inputs")
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we report failures by file
        self._analysis = analysis
        self._waiting = deque(sources)
        self._running: deque[Any] = deque()
        try:
            asyncio.run(_knock(address))
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise LeadlineError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        if not self._client.nthreads():
            log.warning("the cluster has no workers yet; waiting for one")

    def results(self, source: Source, warn: Warn, progress: Progress) -> Iterator[Result]:
        try:
            self._submit()
            events: list[Event] = self._running.popleft().result()
        except KilledWorker:
            raise LeadlineError("every worker that tried it died") from None
        except Exception as error:  # a lost scheduler or a worker without Leadline, in many guises
            raise LeadlineError(f"the cluster failed: {type(error).__name__}: {error}") from None
        for event in events:
            if isinstance(event, LeadlineError):
                raise event
            if isinstance(event, str):
                warn(event)
            else:
                yield event

    def _submit(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the scheduler is gone")
        threads = sum(self._client.nthreads().values())
        while self._waiting and len(self._running) < _FILES_AHEAD_PER_THREAD * max(threads, 1):
            source = self._waiting.popleft().absolute()
            self._running.append(self._client.submit(_analyse, source, self._analysis, pure=False))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()
