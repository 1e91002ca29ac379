"""How a processor works on its blocks."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_SOURCES = 16

WarmStart = Literal["random", "previous", "refitted"]


class Settings(BaseModel):
    """The processor's settings. The defaults need no knowledge of the scene."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    sources: int | None = Field(default=None, ge=1, le=MAX_SOURCES)
    """The number of arrivals, or None to find it in each block."""

    max_sources: int = Field(default=8, ge=1, le=MAX_SOURCES)
    """The most arrivals that are listed when `sources` is None."""

    false_alarm_rate: float = Field(default=0.001, gt=0, le=0.1)
    """The share of blocks of noise alone that may report a bearing."""

    refit: bool = True
    """Use plane waves where they fit. Off, bearings and repair are the completion's alone."""

    repair: Literal["auto", "completion"] = "auto"
    """Repair by plane waves where they fit and else by the completion, or always by the completion."""

    warm_start: WarmStart = "refitted"
    """The completion's first U: random, the previous block's, or that refitted to the new block."""

    max_iterations: int = Field(default=10, ge=1, le=1000)
    """The most alternations of the completion in one block."""
