"""One input through the front end and the processor. The same code runs here and on a Dask worker."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from leadline.inputs.front_end.blocks import Run
from leadline.inputs.recording import Progress, Warn
from leadline.inputs.sources import Source
from leadline.jobs.compiling import announce_compiling
from leadline.model.block import Block
from leadline.model.errors import LeadlineError
from leadline.model.kinds import AnyBlock
from leadline.model.recorded import RecordedResult
from leadline.model.result import Result
from leadline.model.settings import Settings
from leadline.numerics.processor import Processor, prepare_kernels


@dataclass(frozen=True)
class Analysis:
    settings: Settings
    keep_repaired: bool = False

    def results(self, source: Source, warn: Warn, progress: Progress) -> Iterator[Result]:
        """Each input starts afresh, with a processor for each of its streams."""
        gc.freeze()  # numba's many objects live to the end; searching them slows each collection
        processors: defaultdict[str, Processor] = defaultdict(lambda: Processor(self.settings))
        announce_compiling()
        if source.is_live:  # its samples would pile up meanwhile. A file compiles only what it needs
            prepare_kernels()
        try:
            for block, ends_ns in _with_ends(source.runs(warn, progress)):
                result = processors[block.stream].process(block)
                repaired = None
                if self.keep_repaired and not isinstance(block, Block):
                    raise LeadlineError(
                        "--save-repaired is for one --frequency: for raw samples, use `leadline repair`"
                    )
                if self.keep_repaired:
                    repaired = np.full_like(
                        block.samples, np.nan if result.completed is None else result.completed
                    )
                yield replace(RecordedResult(**vars(result)), completed=repaired, recording_ends_ns=ends_ns)
        except (LeadlineError, BrokenPipeError):
            raise
        except Exception as error:  # whatever one file provokes, the rest of an archive goes on
            raise LeadlineError(f"unexpected {type(error).__name__}: {error}") from error


def _with_ends(runs: Iterator[Run]) -> Iterator[tuple[AnyBlock, int | None]]:
    for run in runs:
        ends_ns = None
        for block in run.blocks:
            if ends_ns is None and run.seconds:
                ends_ns = block.time_ns + round(run.seconds * 1e9)
            yield block, ends_ns
