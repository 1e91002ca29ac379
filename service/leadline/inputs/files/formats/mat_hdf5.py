"""The datasets and attributes of an HDF5 file. MATLAB v7.3 is one, with its axes the other way round."""

import math
import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from leadline.inputs.files.formats.hdf5_storage import (
    DAMAGE,
    StorageError,
    grows_with_its_sources,
    open_values,
    overlap,
    read_values,
)
from leadline.inputs.files.formats.mat_classic import DEEPEST_STRUCT, Variable
from leadline.inputs.files.matrix import Plane, StoredMatrix, as_complex
from leadline.inputs.recording import Chunk, Warn
from leadline.model.errors import LeadlineError, quote

_CACHE_BYTES = 2**26  # holds the compressed tiles that one slice crosses, so that none is unpacked twice
_MOST_NAMES = 8  # of one group. Links can form loops, which give it endless names
_MOST_VALUES = 2**62  # more cannot be indexed


class _Endless:
    """HDF5 opens no file that is shorter than its header says. This one fails only where it is cut off."""

    def __init__(self, file: BufferedIOBase) -> None:
        self._file, self._position = file, 0
        self.read = file.read  # h5py knows a file by it, and then calls `readinto`

    def seek(self, offset: int, whence: int = 0) -> None:
        self._position = 2**62 if whence == 2 else offset

    def tell(self) -> int:
        return self._position

    def readinto(self, room: memoryview) -> None:
        self._file.seek(self._position)
        if self._file.readinto(room) < len(room):
            raise OSError("the file ends here")


class _Dataset:
    """HDF5 stores a matrix in tiles, row after row of them, so a cut-off file holds the first so many."""

    def __init__(self, dataset: Any, shape: tuple[int, int]) -> None:
        if math.prod(shape) > _MOST_VALUES:
            raise LeadlineError(f"the variable is damaged: it claims {shape[0]} x {shape[1]} values")
        self._dataset, self.shape = dataset, shape
        self.dtype: np.dtype[Any] = dataset.dtype
        if self.dtype.names:
            self.dtype = np.result_type(self.dtype["real"], self.dtype["imag"], np.complex64)
        sides = [
            side for side, length in zip(dataset.chunks or (), dataset.shape, strict=False) if length > 1
        ]
        height, width = [*sides, 1, 1][:2]
        down, across = -(-shape[0] // height), -(-shape[1] // width)

        def corner(tile: int) -> tuple[int, int]:
            return min(tile // across * height, shape[0]), tile % across * width

        row, column = corner(bisect_left(range(down * across), True, key=lambda n: self._is_lost(*corner(n))))
        self.values_present = row * shape[1] + column
        self._intact = [(range(row), range(shape[1])), (range(row, row + height), range(column))]

    def read(self, rows: range, columns: range) -> Chunk:
        if rows.stop * self.shape[1] <= self.values_present:
            return self._read(rows, columns)
        values = np.full((len(rows), len(columns)), np.nan, np.result_type(self.dtype, float))
        for intact_rows, intact_columns in self._intact:
            down, across = overlap(rows, intact_rows), overlap(columns, intact_columns)
            if down and across:
                values[down.start - rows.start : down.stop - rows.start, : len(across)] = self._read(
                    down, across
                )
        return values

    def _is_lost(self, row: int, column: int) -> bool:
        try:
            self._read(range(row, row + 1), range(column, column + 1))
        except StorageError:
            raise
        except LeadlineError:
            return True
        return False

    def _read(self, rows: range, columns: range) -> Chunk:
        spans = iter([slice(rows.start, rows.stop), slice(columns.start, columns.stop)])
        index = tuple(slice(0, 1) if length == 1 else next(spans) for length in self._dataset.shape)
        values = read_values(self._dataset, index).reshape(len(rows), len(columns))
        return as_complex(values["real"], values["imag"]) if values.dtype.names else values


def hdf5_variables(
    file: BufferedIOBase, path: Path, closing: ExitStack, warn: Warn, *, is_matlab: bool
) -> list[Variable]:
    try:
        root = closing.enter_context(h5py.File(_Endless(file), "r", rdcc_nbytes=_CACHE_BYTES))
        return list(_Walk(root, Path(os.path.realpath(path)), warn, is_matlab).variables_in(root, ""))
    except DAMAGE:
        raise LeadlineError("the file is damaged, or cut off before its list of variables") from None


@dataclass
class _Walk:
    """A walk through the groups of one file, along its own hard links."""

    root: Any
    path: Path
    warn: Warn
    is_matlab: bool
    visits: Counter[Any] = field(default_factory=Counter)

    def variables_in(self, group: Any, prefix: str) -> Iterator[Variable]:
        self.visits[group.id] += 1
        if self.visits[group.id] > _MOST_NAMES:
            return
        yield from _attributes(group, prefix)
        for key in group:
            name = prefix + key
            if name.startswith("#"):  # MATLAB keeps the contents of cells under '#refs#'
                continue
            try:
                link = group.get(key, getlink=True)
                if isinstance(link, h5py.HardLink):
                    yield from self._variables_of(group[key], name, group)
                elif isinstance(link, h5py.ExternalLink):
                    self.warn(
                        f"{quote(name)} is an external link to {quote(link.filename)}, and is not followed"
                    )
            except DAMAGE:
                self.warn(f"variable {quote(name)} is cut off or damaged, and is passed over")

    def _variables_of(self, item: Any, name: str, group: Any) -> Iterator[Variable]:
        if isinstance(item, h5py.Group) and name.count(".") < DEEPEST_STRUCT:
            yield from self.variables_in(item, name + ".")
        if not isinstance(item, h5py.Dataset):
            return
        if grows_with_its_sources(item):
            self.warn(
                f"{quote(name)} is a virtual dataset of unlimited size, and is not read: give its sources"
            )
        elif item.shape is not None and _holds_numbers(item):
            is_turned = self.is_matlab or "MATLAB_class" in item.attrs or "OCTAVE_NEW_FORMAT" in group.attrs
            shape = item.shape[::-1] if is_turned else item.shape
            yield Variable(name, shape, partial(self._open, item.name), is_turned)
            yield from _attributes(item, name + ".")

    def _open(self, name: str, shape: tuple[int, int]) -> _Dataset:
        try:
            return _Dataset(open_values(self.root, name, self.path), shape)
        except LeadlineError:
            raise
        except DAMAGE:
            raise LeadlineError("the variable is damaged") from None


def _attributes(item: Any, prefix: str) -> Iterator[Variable]:
    """Each as a scalar, which is NaN unless it is one number."""
    for key in item.attrs:
        value = math.nan
        with suppress(*DAMAGE):
            if item.attrs.get_id(key).dtype.kind in "iuf":
                value = float(np.asarray(item.attrs[key]).item())
        plane = Plane(BytesIO(np.float64(value).tobytes()), 0, np.dtype(float))
        yield Variable(prefix + str(key), (), partial(StoredMatrix, values=plane), is_attribute=True)


def _holds_numbers(dataset: Any) -> bool:
    dtype = dataset.dtype
    parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
    is_number = all(part.kind in "iufc" for part in parts)
    return is_number and dataset.attrs.get("MATLAB_class") not in (b"char", b"logical", "char", "logical")
