"""SigMF: interleaved samples beside a JSON description, as two files or in one tar archive."""

import json
import os
import re
import tarfile
from contextlib import ExitStack, suppress
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import IO, cast

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from leadline.inputs.files.formats import wav
from leadline.inputs.files.interleaved import SampleFormat, bytes_left, read_interleaved
from leadline.inputs.files.stretches import time_at
from leadline.inputs.files.times import unix_ns
from leadline.inputs.recording import Mark, Recording, Warn
from leadline.model.errors import LeadlineError, explain, quote

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
SUFFIXES = (META, DATA, ARCHIVE)

_MAX_META_BYTES = 2**24
_TAR_DAMAGE = (tarfile.TarError, ValueError, IndexError, RecursionError)  # tarfile raises all of these


class _Global(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    datatype: str = Field(alias="core:datatype")
    channels: int = Field(default=1, alias="core:num_channels")
    sample_rate_hz: float | None = Field(default=None, gt=0, alias="core:sample_rate")
    dataset: str | None = Field(default=None, alias="core:dataset")
    offset: int = Field(default=0, ge=0, le=2**63, alias="core:offset")
    trailing_bytes: int = Field(default=0, ge=0, alias="core:trailing_bytes")


class _Capture(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    sample_start: int | None = Field(default=None, ge=0, le=2**63, alias="core:sample_start")
    global_index: int | None = Field(default=None, ge=0, le=2**63, alias="core:global_index")
    frequency_hz: float | None = Field(default=None, alias="core:frequency")
    datetime: str | None = Field(default=None, alias="core:datetime")
    header_bytes: int = Field(default=0, ge=0, le=2**62, alias="core:header_bytes")


class _Meta(BaseModel):
    whole: _Global = Field(alias="global")
    captures: list[_Capture] = []


def dataset_of(path: Path) -> Path | None:
    """The file that holds the samples of a pair, if it can be found."""
    if path.suffix.lower() in (META, DATA) and os.path.isfile(path):
        with suppress(LeadlineError, OSError):
            return _pair(path)[1]
    return None


def read_sigmf(path: Path, given_rate_hz: float | None, closing: ExitStack, warn: Warn) -> Recording:
    size = None
    if path.suffix.lower() == ARCHIVE:
        file = closing.enter_context(path.open("rb"))
        meta, size = _seek_in_archive(file)
    else:
        meta, data = _pair(path)
        file = closing.enter_context(data.open("rb"))

    first, *later = meta.captures or [_Capture()]
    if any(
        capture.header_bytes or capture.frequency_hz not in (None, first.frequency_hz) for capture in later
    ):
        raise LeadlineError("a later capture changes core:frequency or has core:header_bytes: split the file")
    form = SampleFormat.named(meta.whole.datatype)
    recording = _as_wav(file, form, meta.whole.channels, warn) if size is None else None
    if recording is None:
        if size is not None or meta.whole.trailing_bytes:
            size = max((size or bytes_left(file) or 0) - first.header_bytes - meta.whole.trailing_bytes, 0)
        file.seek(min(first.header_bytes, bytes_left(file) or 0), 1)
        recording = read_interleaved(file, form, meta.whole.channels, warn, promised_bytes=size)
    rate_hz = meta.whole.sample_rate_hz or recording.sample_rate_hz
    recording = replace(recording, sample_rate_hz=rate_hz, centre_frequency_hz=first.frequency_hz)
    marks, is_dated = _marks(meta, given_rate_hz or rate_hz, warn)
    if recording.marks and not is_dated and len(marks) < 2:
        return recording
    return replace(recording, marks=marks, is_dated=is_dated, has_local_time=False, is_one_wav=False)


def _pair(path: Path) -> tuple[_Meta, Path]:
    with _beside(path, META).open("rb") as text:
        meta = _parse_meta(text.read(_MAX_META_BYTES + 1))
    named = meta.whole.dataset
    data = path.parent / Path(named).name if named else _beside(path, DATA)
    if not os.path.isfile(data):  # unlike Path's, it takes a name that no file could have
        raise LeadlineError(f"its samples, {quote(data.name)}, are not beside it")
    return meta, data


def _as_wav(file: BufferedIOBase, form: SampleFormat, channels: int, warn: Warn) -> Recording | None:
    """A WAV of the samples that are described, which knows best where they lie and may know their time."""
    if wav.is_wav(file.read(wav.HEAD_BYTES)):
        with suppress(LeadlineError):
            recording = wav.read_wav(file, warn)
            if (recording.channels, recording.sample_type) == (channels, form.sample_type):
                return recording
    file.seek(0)
    return None


def _marks(meta: _Meta, rate_hz: float | None, warn: Warn) -> tuple[tuple[Mark, ...], bool]:
    """Each capture's time, and whether they are dates. One with none counts on from the last that had."""
    offset, fractions = meta.whole.offset, [re.search(r"\.(\d+)", c.datetime or "") for c in meta.captures]
    precision_s = 10.0 ** -max((len(found[1][:9]) for found in fractions if found), default=0)
    places = []  # of each capture: its first sample in the file and in the original stream, and its time
    for capture in meta.captures:
        start = offset if capture.sample_start is None else capture.sample_start
        index = start if capture.global_index is None else capture.global_index
        places.append((start - offset, index, _time_ns(capture, warn)))
    places.sort(key=lambda place: place[0])
    dated = [Mark(index, time_ns, precision_s) for _, index, time_ns in places if time_ns is not None]
    marks, known = [], dated[0] if dated else Mark(0, 0, 0)
    for sample, index, time_ns in places:
        if time_ns is not None:
            known = Mark(index, time_ns, precision_s)
        marks.append(Mark(sample, time_at(known, index, rate_hz), 0 if time_ns is None else precision_s))
    return tuple(marks), bool(dated)


def _time_ns(capture: _Capture, warn: Warn) -> int | None:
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


def _parse_meta(raw: bytes) -> _Meta:
    if len(raw) > _MAX_META_BYTES:
        raise LeadlineError(f"the SigMF description is over {_MAX_META_BYTES} bytes")
    try:
        return _Meta.model_validate(json.loads(raw))
    except ValidationError as error:
        raise LeadlineError(f"in the SigMF description, {explain(error)}") from None
    except (ValueError, RecursionError) as error:
        raise LeadlineError(f"the SigMF description is not valid JSON in UTF-8: {error}") from None


class _ShortReads:
    """tarfile sets aside as much memory as a header asks for, unless its file gives less."""

    def __init__(self, file: BufferedIOBase) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell

    def read(self, size: int) -> bytes:
        return self._file.read(min(size, _MAX_META_BYTES + 1))


def _members(file: BufferedIOBase) -> tuple[list[tarfile.TarInfo], bool]:
    """An archive's plain files as far as any damage, and whether there is none."""
    members, end = [], bytes_left(file) or 0
    with (
        suppress(*_TAR_DAMAGE),
        tarfile.open(fileobj=cast(IO[bytes], _ShortReads(file)), mode="r:") as archive,
    ):
        for member in archive:
            if member.size < 0 or archive.offset < member.offset_data:  # tarfile would go round for ever
                break
            # macOS adds a hidden file beside each one.
            if member.isreg() and not member.issparse() and not Path(member.name).name.startswith("._"):
                members.append(member)
            if archive.offset > end:
                break
        else:
            return members, True
    return members, False


def _seek_in_archive(file: BufferedIOBase) -> tuple[_Meta, int]:
    """The description and the size of the samples, leaving `file` at their start."""
    members, is_whole = _members(file)
    metas = [member for member in members if member.name.lower().endswith(META)]
    datas = [member for member in members if not member.name.lower().endswith(META)]
    if not (is_whole or (metas and datas)):
        raise LeadlineError("the archive is compressed, damaged or cut off before its description")
    if len(metas) != 1:
        raise LeadlineError(f"the archive holds {len(metas)} recordings, not one: unpack it")
    file.seek(metas[0].offset_data)
    meta = _parse_meta(_ShortReads(file).read(metas[0].size))
    named = Path(meta.whole.dataset or "").name
    datas = [m for m in datas if (Path(m.name).name == named if named else m.name.lower().endswith(DATA))]
    if len(datas) != 1:
        raise LeadlineError(
            f"the archive holds {len(datas)} files of samples ({quote(named or DATA)}), not one"
        )
    file.seek(datas[0].offset_data)
    return meta, datas[0].size
