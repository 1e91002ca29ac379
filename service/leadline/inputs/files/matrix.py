"""A two-dimensional array in a file, read a slice at a time along whichever axis is time."""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from typing import Any, Protocol

import numpy as np

from leadline.inputs.recording import Chunk, Recording, Warn, check_channels, cut_off
from leadline.inputs.sample_type import SampleType
from leadline.model.block import MAX_SENSORS
from leadline.model.errors import LeadlineError

_SLICE_SAMPLES = 10**6  # long enough that a seek for each channel costs little


class Matrix(Protocol):
    """`shape` is in storage order, the last axis varying fastest. MATLAB shows it the other way round."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def values_present(self) -> int:
        """How many values come before the point where the file is cut off, if it is."""

    def read(self, rows: range, columns: range) -> Chunk: ...


@dataclass(frozen=True)
class Plane:
    """A run of numbers in a file."""

    file: BufferedIOBase
    offset: int
    dtype: np.dtype[Any]

    def values_present(self) -> int:
        return max(self.file.seek(0, 2) - self.offset, 0) // self.dtype.itemsize

    def read(self, first: int, count: int) -> Chunk:
        """`count` numbers, with NaN for those past the end of the file."""
        # A damaged shape can point further than the system will seek.
        self.file.seek(min(self.offset + first * self.dtype.itemsize, self.file.seek(0, 2)))
        data = self.file.read(count * self.dtype.itemsize)
        numbers = np.frombuffer(data, self.dtype, len(data) // self.dtype.itemsize)
        if len(numbers) == count:
            return numbers
        return np.concatenate([numbers, np.full(count - len(numbers), np.nan, np.float32)])


@dataclass(frozen=True)
class StoredMatrix:
    """A matrix as plain numbers, its imaginary parts perhaps in a plane of their own."""

    shape: tuple[int, int]
    values: Plane
    imaginary: Plane | None = None
    declared: np.dtype[Any] | None = None  # MATLAB packs whole numbers into a smaller type than their own

    @property
    def dtype(self) -> np.dtype[Any]:
        real = self.values.dtype if self.declared is None else self.declared
        return real if self.imaginary is None else np.result_type(real, np.complex64)

    @property
    def values_present(self) -> int:
        return (self.imaginary or self.values).values_present()

    def read(self, rows: range, columns: range) -> Chunk:
        values = self._read(self.values, rows, columns)
        return (
            values
            if self.imaginary is None
            else as_complex(values, self._read(self.imaginary, rows, columns))
        )

    def _read(self, plane: Plane, rows: range, columns: range) -> Chunk:
        width = self.shape[1]
        if len(columns) == width:
            return plane.read(rows.start * width, len(rows) * width).reshape(len(rows), width)
        return np.stack([plane.read(row * width + columns.start, len(columns)) for row in rows])


def as_complex(real: Chunk, imaginary: Chunk) -> Chunk:
    with np.errstate(invalid="ignore"):  # non-finite samples are the processor's
        return real + 1j * imaginary


def two_axes(shape: tuple[int, ...]) -> tuple[int, int] | None:
    """`shape` without its axes of length 1, if that leaves a matrix."""
    axes = [length for length in shape if length != 1]
    return (axes[0], axes[1]) if len(axes) == 2 and min(axes) > 0 else None


def storage_axes(shape: tuple[int, ...]) -> tuple[int, int] | None:
    """As `two_axes`, with a vector as one channel."""
    axes = [length for length in shape if length != 1]
    return (axes[0], 1) if len(axes) == 1 and axes[0] > 0 else two_axes(shape)


def read_matrix(matrix: Matrix, layout: str | None, warn: Warn, *, column_major: bool) -> Recording:
    """`layout` describes the matrix as its owner sees it: transposed, if it is stored `column_major`."""
    if matrix.shape[1] == 1:
        layout, column_major = "samples-by-channels", False
    layout = layout or _guess_layout(matrix.shape[::-1] if column_major else matrix.shape, warn)
    rows_are_times = (layout == "samples-by-channels") != column_major
    promised, channels = matrix.shape if rows_are_times else matrix.shape[::-1]
    check_channels(channels, ": if those are its samples, change --layout")

    present = matrix.values_present
    length = min(promised, present // channels if rows_are_times else present)
    if length < promised:
        warn(cut_off(length, promised))
    if present < promised * channels and not rows_are_times:
        warn(f"the file is cut off in channel {present // promised}; it and later channels lack samples")

    def chunks() -> Iterator[Chunk]:
        step, every_channel = _SLICE_SAMPLES // channels, range(channels)
        for first in range(0, length, step):
            times = range(first, min(first + step, length))
            yield matrix.read(times, every_channel) if rows_are_times else matrix.read(every_channel, times).T

    return Recording(
        chunks=chunks(),
        channels=channels,
        is_complex=matrix.dtype.kind == "c",
        sample_type=SampleType.of_matrix(matrix.dtype),
        length=length,
        is_channels_first=layout == "channels-by-samples",
    )


def _guess_layout(shape: tuple[int, int], warn: Warn) -> str:
    rows, columns = shape
    if rows == columns:
        raise LeadlineError(
            f"either axis of the {rows} x {columns} matrix could be time: "
            "add --layout samples-by-channels or --layout channels-by-samples"
        )
    layout = "samples-by-channels" if rows > columns else "channels-by-samples"
    if max(rows, columns) <= MAX_SENSORS:
        warn(f"taking the {rows} x {columns} matrix as {min(rows, columns)} channels; --layout settles it")
    return layout
