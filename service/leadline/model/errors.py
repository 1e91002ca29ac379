"""The one exception for bad input, and the wording of validation failures."""

import difflib
from collections.abc import Iterable
from itertools import groupby

from pydantic import ValidationError

_LONGEST_QUOTE = 60


class LeadlineError(ValueError):
    """Input that cannot be used. The message is one line that names the cause."""


def quote(value: object) -> str:
    """Someone else's value as short text on one line, safe for a log or a terminal."""
    try:
        text = repr(value)
    except RecursionError:
        return "a deeply nested value"
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def channel_ranges(channels: Iterable[int]) -> str:
    """Channel numbers with runs of three or more shortened, as in '0,1,4-9'."""
    runs = groupby(enumerate(sorted(channels)), key=lambda pair: pair[1] - pair[0])
    numbers = ([str(channel) for _, channel in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(run) for run in numbers)


def suggestion(word: str, known: Iterable[str]) -> str:
    """' (did you mean ...?)' if `word` is close to a known one, else nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def explain(error: ValidationError, known_keys: Iterable[str] = ()) -> str:
    """The most telling of pydantic's complaints, as one line."""
    # A mistyped key also makes the right one missing: name the cause, not the effect.
    problem = min(error.errors(include_url=False), key=lambda found: found["type"] != "extra_forbidden")
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"unknown key {quote(key)}{suggestion(key, known_keys)}"
    if problem["type"] == "missing":
        return f"{key} is missing"
    if problem["type"] == "value_error":
        complaint = problem["msg"].removeprefix("Value error, ")
    else:
        complaint = f"{problem['msg'].removeprefix('Input ')}, not {quote(problem['input'])}"
    return f"{key}: {complaint}" if key else complaint
