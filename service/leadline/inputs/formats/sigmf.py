"""SigMF: interleaved samples beside a JSON description, as two files or in one tar archive."""

import json
import tarfile
from contextlib import ExitStack
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from leadline.inputs.interleaved import SampleFormat, bytes_left, read_interleaved
from leadline.inputs.recording import Recording, Warn
from leadline.inputs.settings import unix_ns
from leadline.model.errors import LeadlineError, explain

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
SUFFIXES = (META, DATA, ARCHIVE)

_MAX_META_BYTES = 2**24


class _Global(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    datatype: str = Field(alias="core:datatype")
    channels: int = Field(default=1, alias="core:num_channels")
    sample_rate_hz: float | None = Field(default=None, gt=0, alias="core:sample_rate")
    dataset: str | None = Field(default=None, alias="core:dataset")
    trailing_bytes: int = Field(default=0, ge=0, alias="core:trailing_bytes")


class _Capture(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    frequency_hz: float | None = Field(default=None, alias="core:frequency")
    datetime: str | None = Field(default=None, alias="core:datetime")
    header_bytes: int = Field(default=0, ge=0, le=2**62, alias="core:header_bytes")


class _Meta(BaseModel):
    whole: _Global = Field(alias="global")
    captures: list[_Capture] = []


def read_sigmf(path: Path, closing: ExitStack, warn: Warn) -> Recording:
    size = None
    if path.suffix.lower() == ARCHIVE:
        file = closing.enter_context(path.open("rb"))
        meta, size = _seek_in_archive(file)
    else:
        with _beside(path, META).open("rb") as text:
            meta = _read_meta(text)
        named = meta.whole.dataset
        data = path.parent / Path(named).name if named else _beside(path, DATA)
        if not data.is_file():
            raise LeadlineError(f"its samples, {data.name}, are not beside it")
        file = closing.enter_context(data.open("rb"))

    first, *later = meta.captures or [_Capture()]
    if any(
        capture.header_bytes or capture.frequency_hz not in (None, first.frequency_hz) for capture in later
    ):
        raise LeadlineError("a later capture changes core:frequency or has core:header_bytes: split the file")
    if later:
        warn(f"its {len(meta.captures)} captures are read as one unbroken recording")
    if size is not None or meta.whole.trailing_bytes:
        size = max((size or bytes_left(file) or 0) - first.header_bytes - meta.whole.trailing_bytes, 0)
    file.seek(first.header_bytes, 1)
    form = SampleFormat.named(meta.whole.datatype)
    return replace(
        read_interleaved(file, form, meta.whole.channels, warn, promised_bytes=size),
        sample_rate_hz=meta.whole.sample_rate_hz,
        centre_frequency_hz=first.frequency_hz,
        start_ns=_start_ns(first, warn),
    )


def _start_ns(capture: _Capture, warn: Warn) -> int | None:
    try:
        return unix_ns(capture.datetime) if capture.datetime else None
    except LeadlineError as error:
        warn(f"core:datetime is ignored: {error}")
        return None


def _beside(path: Path, suffix: str) -> Path:
    """The other file of the pair, whatever the letter case of its extension."""
    usual = path.with_suffix(suffix)
    if usual.exists():
        return usual
    for other in path.parent.iterdir():
        if other.stem == path.stem and other.suffix.lower() == suffix:
            return other
    raise LeadlineError(f"{usual.name} is not beside it")


def _read_meta(text: IO[bytes]) -> _Meta:
    raw = text.read(_MAX_META_BYTES + 1)
    if len(raw) > _MAX_META_BYTES:
        raise LeadlineError(f"the SigMF description is over {_MAX_META_BYTES} bytes")
    try:
        return _Meta.model_validate(json.loads(raw))
    except ValidationError as error:
        raise LeadlineError(f"in the SigMF description, {explain(error)}") from None
    except (ValueError, RecursionError) as error:
        raise LeadlineError(f"the SigMF description is not valid JSON in UTF-8: {error}") from None


def _seek_in_archive(file: BufferedIOBase) -> tuple[_Meta, int]:
    """The description and the size of the samples, leaving `file` at their start."""
    metas, datas = [], []
    try:
        with tarfile.open(fileobj=file, mode="r:") as archive:
            for member in archive:
                if member.name.lower().endswith(DATA):
                    datas.append(member)
                elif member.name.lower().endswith(META) and (text := archive.extractfile(member)):
                    metas.append(_read_meta(text))
    except tarfile.TarError:
        if not (metas and datas):
            raise LeadlineError(
                "the archive is compressed, damaged or cut off before its description"
            ) from None
    if len(metas) != 1 or len(datas) != 1:
        raise LeadlineError(f"the archive holds {min(len(metas), len(datas))} recordings, not one: unpack it")
    file.seek(datas[0].offset_data)
    return metas[0], datas[0].size
