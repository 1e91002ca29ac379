"""A result that comes from a recording, which knows more than the wire says."""

from dataclasses import dataclass

from leadline.model.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordedResult(Result):
    """`recording_ends_ns` is the end of the unbroken stretch that holds the block, if that is known."""

    recording_ends_ns: int | None = None
