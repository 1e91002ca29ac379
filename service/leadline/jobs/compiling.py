"""Telling the user why a first run is slow."""

import logging
import time
from functools import cache
from typing import Any

from numba.core import event

log = logging.getLogger(__name__)

_REMIND_EVERY_S = 10.0
_event: Any = event


class _Announcer(_event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._compiled, self._said_s = 0, 0.0

    def on_start(self, _: object) -> None:
        if not self._said_s:
            log.warning("compiling the kernels that this job needs: up to a minute. Later runs reuse them")
        elif time.monotonic() > self._said_s + _REMIND_EVERY_S:
            log.warning("still compiling: %d functions so far", self._compiled)
        else:
            return
        self._said_s = time.monotonic()

    def on_end(self, _: object) -> None:
        self._compiled += 1


@cache
def announce_compiling() -> None:
    _event.register("numba:compile", _Announcer())
