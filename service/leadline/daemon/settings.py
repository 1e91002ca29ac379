"""The [serve] table. docs/settings.md explains each setting."""

import hashlib
import os
import re
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from leadline.messages.addresses import (
    BEARINGS_ADDRESS,
    BLOCKS_ADDRESS,
    METRICS_ADDRESS,
    check_address,
    host_and_port,
)
from leadline.model.block import check_stream_name
from leadline.model.config import OneOrMore
from leadline.model.errors import LeadlineError, quote

_USUAL_WORKERS = 4  # at most, since each may need a process of its own


class Shard(NamedTuple):
    """One of `total` daemons that split the streams between them."""

    number: int
    total: int

    def owns(self, stream: bytes) -> bool:
        # Never change this hash: during an upgrade old and new daemons must agree.
        return int.from_bytes(hashlib.sha256(stream).digest()[:8]) % self.total == self.number

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


def _parse_shard(text: object) -> Shard:
    found = re.fullmatch(r"([0-9]{1,6})/([0-9]{1,6})", str(text))
    if not found or int(found[1]) >= int(found[2]):
        raise LeadlineError(f"should be I/N, with I from 0 to N - 1, not {quote(text)}")
    return Shard(int(found[1]), int(found[2]))


def _check_http(address: str) -> str:
    host_and_port(address)
    return address


def _cores() -> int:
    given = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(given or 1, _USUAL_WORKERS)


Address = Annotated[str, AfterValidator(check_address)]
LogLevel = Annotated[Literal["info", "warning", "error"], BeforeValidator(lambda level: str(level).lower())]


class ServeSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    source: OneOrMore[Address] = [BLOCKS_ADDRESS]
    sink: Address = BEARINGS_ADDRESS
    http: Annotated[str, AfterValidator(_check_http)] = METRICS_ADDRESS
    stream: OneOrMore[Annotated[str, AfterValidator(check_stream_name)]] = []
    shard: Annotated[Shard, PlainValidator(_parse_shard)] = Shard(0, 1)
    publish_repaired: bool = False
    workers: int = Field(default_factory=_cores, ge=1, le=256)
    queue_mb: int = Field(default=64, ge=1)
    state_mb: int = Field(default=256, ge=1)
    work_mb: int = Field(default=720, ge=1)  # with the two above and the program, within 1280 MiB
    max_wait_s: float = Field(default=1.0, gt=0)
    max_streams: int = Field(default=256, ge=1, le=2048)  # so many still fit in one status message
    forget_after_s: float = Field(default=900.0, gt=0)
    stuck_after_s: float = Field(default=60.0, ge=1)
    log_level: LogLevel = "info"
    log_json: bool = False
