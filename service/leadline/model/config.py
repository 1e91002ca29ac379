"""Settings files: TOML however it was saved, and one table of it under a command's flags."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ValidationError

from leadline.model.errors import LeadlineError, explain, quote, suggestion

TABLES = ("processor", "serve", "array", "ocean", "keys")
# Keys that exclude each other, so that a flag for one overrides the file's choice of another.
_ALTERNATIVES = (
    {"frequency_hz", "band_hz"},
    {"spacing_m", "positions_m", "depths_m"},
    {"start_time", "time_from_name"},
)
MAX_FILE_BYTES = 2**20

Model = TypeVar("Model", bound=BaseModel)
Item = TypeVar("Item")

# A setting that takes a list also takes one value with no brackets.
OneOrMore = Annotated[
    list[Item], BeforeValidator(lambda given: given if isinstance(given, list) else [given])
]


def read_text(path: Path) -> str:
    """A small file in UTF-8, or in UTF-16 with the byte-order mark that Windows editors write."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise LeadlineError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise LeadlineError(f"{path} is over {MAX_FILE_BYTES} bytes, too large for settings or a key")
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise LeadlineError(f"{path}, line {line}: the text is not UTF-8; save the file as UTF-8") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # The line is quoted because the usual culprit cannot be seen: a no-break space or a curly quote.
        place = re.search(r"at line (\d+)", str(error))
        line = ": " + quote(text.split("\n")[int(place[1]) - 1]) if place else ""
        raise LeadlineError(f"{path} is not valid TOML: {error}{line}") from None


def load(model: type[Model], table: str, path: Path | None, **flags: object) -> Model:
    """`table` of the settings file as a `model`. Flags other than None or [] override the file."""
    tables = _tables(path) if path else {}
    stored = tables.get(table, {})
    if path and table == "array":  # its ocean is in a file beside this one, or in this one
        if isinstance(stored.get("ocean"), str):
            stored["ocean"] = path.parent / stored["ocean"]
        elif "ocean" in tables:
            stored.setdefault("ocean", path)
    given = {key: value for key, value in flags.items() if value is not None and value != []}
    for choice in _ALTERNATIVES:
        if choice & given.keys():
            stored = {key: value for key, value in stored.items() if key not in choice}
    try:
        loaded = model.model_validate(stored | given)
    except ValidationError as error:
        keys_at_fault = {problem["loc"][0] for problem in error.errors() if problem["loc"]}
        where = f"{path}, [{table}] " if keys_at_fault & (stored.keys() - given.keys()) else ""
        raise LeadlineError(where + explain(error, model.model_fields)) from None
    for key in stored.keys() - given.keys():
        if isinstance(stored[key], bool) and type(getattr(loaded, key, None)) in (int, float):
            raise LeadlineError(f"{path}, [{table}] {key}: should be a number, not true or false")
    return loaded


def _tables(path: Path) -> dict[str, dict[str, Any]]:
    tables = read_toml(path)
    for name, table in tables.items():
        if not isinstance(table, dict):
            places = ", ".join(f"[{known}]" for known in TABLES)
            raise LeadlineError(f"{path}: {quote(name)} must stand under one of {places}")
        if name not in TABLES:
            raise LeadlineError(f"{path}: unknown table {quote(name)}{suggestion(name, TABLES)}")
    return tables
