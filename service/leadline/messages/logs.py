"""Log lines as text or JSON, and a limit on how often one trouble is reported."""

import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

_BURST = 20  # lines of one kind in a period: enough to show several causes at once
_PERIOD_S = 600.0


def log_to_stderr(level: str, as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("leadline").setLevel(level.upper())
    logging.captureWarnings(True)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return json.dumps(fields) if self._as_json else " ".join(fields.values())


@dataclass
class _Allowance:
    lines: float
    updated_s: float
    withheld: int = 0


class Throttle:
    """Logs a burst of each kind of trouble, then a line every half minute with a count of those withheld.

    The kinds must be few: each is remembered for ever.
    """

    def __init__(self, log: logging.Logger, clock: Callable[[], float] = time.monotonic) -> None:
        self._log = log
        self._clock = clock
        self._allowances: dict[str, _Allowance] = {}

    def warning(self, kind: str, message: str) -> None:
        self.log(logging.WARNING, kind, message)

    def log(self, level: int, kind: str, message: str, error: Exception | None = None) -> None:
        now_s = self._clock()
        if (allowance := self._allowances.get(kind)) is None:
            allowance = self._allowances[kind] = _Allowance(_BURST, now_s)
        allowance.lines = min(_BURST, allowance.lines + (now_s - allowance.updated_s) * _BURST / _PERIOD_S)
        allowance.updated_s = now_s
        if allowance.lines < 1:
            allowance.withheld += 1
            return
        allowance.lines -= 1
        withheld = f" ({allowance.withheld} more of this kind were not logged)" if allowance.withheld else ""
        allowance.withheld = 0
        self._log.log(level, "%s%s", message, withheld, exc_info=error)
