"""One input through the front end and the processor. The same code runs here and on a Dask worker."""

import gc
import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from leadline.inputs.recording import Progress, Warn
from leadline.inputs.sources import Source
from leadline.model.block import Block
from leadline.model.errors import LeadlineError
from leadline.model.result import Result
from leadline.model.settings import Settings
from leadline.numerics.processor import Processor, kernels_are_cached, prepare_kernels

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Analysis:
    settings: Settings
    keep_repaired: bool = False

    def results(self, source: Source, warn: Warn, progress: Progress) -> Iterator[Result]:
        """Each input starts afresh, with a processor for each of its streams."""
        gc.freeze()  # numba's many objects live to the end; searching them slows each collection
        processors: defaultdict[str, Processor] = defaultdict(lambda: Processor(self.settings))
        if source.is_live:  # a file's faults are reported without waiting for the compiler
            prepare_once()
        try:
            for block in source.blocks(warn, progress):
                if isinstance(block, Block) and not kernels_are_cached():  # cached ones load when needed
                    prepare_once()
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
                yield replace(result, completed=repaired)
        except (LeadlineError, BrokenPipeError):
            raise
        except Exception as error:  # whatever one file provokes, the rest of an archive goes on
            raise LeadlineError(f"unexpected {type(error).__name__}: {error}") from error


@cache
def prepare_once() -> None:
    if not kernels_are_cached():
        log.warning("compiling the kernels; this happens once and can take a minute")
    prepare_kernels()
