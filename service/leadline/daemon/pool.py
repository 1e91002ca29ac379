"""The helper processes: how many there should be, and replacing those that fail."""

import logging

from leadline.daemon.helper import Helper

log = logging.getLogger(__name__)

_START_S = 300.0  # a helper may have to compile the kernels
# The wait for a replacement doubles with each failure, since its cause may last, as a lack of memory does.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 1.0, 300.0


class HelperPool:
    """Keeps `wanted` helpers. One that has had a block for `patience_s` is taken to have stopped."""

    def __init__(self, patience_s: float) -> None:
        self.wanted = 0
        self._patience_s = patience_s
        self._helpers: list[Helper] = []
        self._wait_s, self._start_after_s = _FIRST_WAIT_S, 0.0
        self._is_closed = False

    @property
    def ready(self) -> list[Helper]:
        return [helper for helper in self._helpers if helper.is_ready]

    def review(self, now_s: float) -> None:
        failures = [(helper, failure) for helper in self._helpers if (failure := self._failure_of(helper))]
        for helper, failure in failures:
            log.warning("a helper process %s, and will be replaced; no block was lost", failure)
            helper.stop()  # whoever waits for its answer then works it out itself
            self._helpers.remove(helper)
        if failures:
            self._postpone(now_s)
        try:
            while len(self._helpers) < self.wanted and now_s >= self._start_after_s and not self._is_closed:
                self._helpers.append(Helper())
        except (OSError, RuntimeError) as error:  # no room for a process, or for a thread
            log.warning("cannot start a helper process: %s", error)
            self._postpone(now_s)

    def close(self) -> None:
        self._is_closed = True
        while self._helpers:
            self._helpers.pop().stop()

    def _failure_of(self, helper: Helper) -> str | None:
        if helper.exit_status is not None:
            return f"ended with status {helper.exit_status}"
        limit_s = self._patience_s if helper.is_ready else _START_S
        return f"gave no answer in {limit_s:g} s" if helper.awaited_s > limit_s else None

    def _postpone(self, now_s: float) -> None:
        if now_s > self._start_after_s + _LONGEST_WAIT_S:
            self._wait_s = _FIRST_WAIT_S
        self._start_after_s = now_s + self._wait_s
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)
