"""The variables of a MATLAB file up to v7. SciPy would load each whole, and nothing of a cut-off one."""

import math
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase, BytesIO

import numpy as np

from leadline.inputs.files.matrix import Matrix, Plane, StoredMatrix
from leadline.inputs.recording import READ_BYTES
from leadline.model.errors import LeadlineError, quote

DEEPEST_STRUCT = 8  # fields nested deeper are not looked into

_V4_TYPES = {0: "f8", 1: "f4", 2: "i4", 3: "i2", 4: "u2", 5: "u1"}
_V5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_V5_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_DESCRIPTION_BYTES = 1024  # holds any variable's flags, shape and name


@dataclass(frozen=True)
class Variable:
    """A numeric variable, `shape` as its owner sees it. `open` takes the two axes in storage order."""

    name: str
    shape: tuple[int, ...]
    open: Callable[[tuple[int, int]], Matrix]
    is_column_major: bool = True
    is_attribute: bool = False  # a note on another variable, or on the file


def v4_variables(file: BufferedIOBase) -> Iterator[Variable]:
    start, end = 0, file.seek(0, 2)
    while start + 20 <= end:
        file.seek(start)
        header = file.read(20)
        order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
        kind, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", header)
        number_type = _V4_TYPES.get(kind % 1000 // 10)
        if kind // 1000 != "<>".index(order) or number_type is None or is_complex > 1 or name_bytes > 256:
            if start:
                return
            raise LeadlineError("this is not a MATLAB file")
        name = file.read(name_bytes).rstrip(b"\0").decode("latin-1")
        values = Plane(file, start + 20 + name_bytes, np.dtype(order + number_type))
        plane_bytes = rows * columns * values.dtype.itemsize
        imaginary = Plane(file, values.offset + plane_bytes, values.dtype) if is_complex else None
        if kind % 10 == 0:  # neither text nor sparse
            yield Variable(name, (rows, columns), partial(StoredMatrix, values=values, imaginary=imaginary))
        start = values.offset + plane_bytes * (1 + is_complex)


def v5_variables(file: BufferedIOBase, order: str, closing: ExitStack) -> Iterator[Variable]:
    def unpacked(start: int, is_compressed: bool) -> BufferedIOBase:
        file.seek(start)
        if not is_compressed:
            return file
        # Slices are taken from all over a matrix, which a compressed stream does not allow.
        copy = closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(_inflate(file, order))
        copy.seek(0)
        return copy

    start, end = _V5_HEADER_BYTES, file.seek(0, 2)
    while start + 8 <= end:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        file.seek(start)
        if kind not in (_MATRIX, _COMPRESSED):
            return
        head = next(_inflate(file, order), b"") if kind == _COMPRESSED else file.read(_DESCRIPTION_BYTES)
        yield from _v5_contents(BytesIO(head), partial(unpacked, start, kind == _COMPRESSED), order)
        start += 8 + size


def _v5_contents(
    head: BufferedIOBase,
    whole: Callable[[], BufferedIOBase],
    order: str,
    path: str = "",
    end: float = math.inf,
) -> Iterator[Variable]:
    """The matrix that starts at `head`, or a struct's fields. `whole` gives all of it, perhaps at a cost."""
    with suppress(struct.error):  # an object, which has no shape, or the point where the file is cut off
        flags, shape, name = _v5_description(head, order)
        if not (name := path or name) or flags & _LOGICAL_FLAG:
            return
        if flags & 0xFF in _NUMERIC_CLASSES:
            yield Variable(name, shape, lambda axes: _v5_matrix(whole(), order, name, axes))
        elif flags & 0xFF == _STRUCT_CLASS and math.prod(shape) == 1 and name.count(".") < DEEPEST_STRUCT:
            file = whole()
            for field, start, stop in _v5_fields(file, order, end):
                at_field = partial(_at, file, start)
                yield from _v5_contents(at_field(), at_field, order, f"{name}.{field}", stop)


def _v5_fields(file: BufferedIOBase, order: str, end: float) -> Iterator[tuple[str, int, float]]:
    """The name, start and end of each field that has a value, of the struct that starts here.

    Fields stay within their struct, and that before `end`. Structs that overlapped would take for ever.
    """
    start = file.tell()
    _, offset, size = _v5_element(file, order)
    end = min(end, offset + size)
    _v5_description(_at(file, start), order)
    (name_bytes,) = struct.unpack(f"{order}I", _v5_bytes(file, order))
    names, start = _v5_bytes(file, order), file.tell()
    for first in range(0, len(names), name_bytes or 1):
        if start >= end:
            return
        _, _, size = _v5_element(_at(file, start), order)
        following = file.tell()
        if size:
            yield (
                names[first : first + name_bytes].partition(b"\0")[0].decode("latin-1"),
                start,
                min(following, end),
            )
        start = following


def _at(file: BufferedIOBase, offset: int) -> BufferedIOBase:
    file.seek(offset)
    return file


def _inflate(file: BufferedIOBase, order: str) -> Iterator[bytes]:
    """The contents of the compressed element that starts here, as far as the file goes."""
    _, left = struct.unpack(f"{order}II", file.read(8))
    inflater = zlib.decompressobj()
    try:
        while not inflater.eof:
            packed = inflater.unconsumed_tail
            if not packed:
                packed = file.read(min(left, READ_BYTES))
                left -= len(packed)
            unpacked = inflater.decompress(packed, READ_BYTES)
            if not (packed or unpacked):
                return
            yield unpacked
    except zlib.error:
        raise LeadlineError("a compressed variable is damaged") from None


def _v5_element(file: BufferedIOBase, order: str) -> tuple[int, int, int]:
    """The type, offset and size of the element that starts here, leaving `file` at the next."""
    start = file.tell()
    kind, size = struct.unpack(f"{order}II", file.read(8))
    if kind >> 16:  # up to four bytes are packed into the tag
        return kind & 0xFFFF, start + 4, kind >> 16
    file.seek(size + -size % 8, 1)
    return kind, start + 8, size


def _v5_bytes(file: BufferedIOBase, order: str) -> bytes:
    """The contents of the short element that starts here, leaving `file` at the next."""
    _, offset, size = _v5_element(file, order)
    following = file.tell()
    contents = _at(file, offset).read(min(size, READ_BYTES))
    file.seek(following)
    return contents


def _v5_description(file: BufferedIOBase, order: str) -> tuple[int, tuple[int, ...], str]:
    """The flags, shape and name of the matrix that starts here, leaving `file` at its values."""
    file.seek(8, 1)
    flags, shape, name = (_v5_bytes(file, order)[:_DESCRIPTION_BYTES] for _ in range(3))
    return (
        struct.unpack_from(f"{order}I", flags)[0],
        struct.unpack(f"{order}{len(shape) // 4}I", shape),
        name.decode("latin-1"),
    )


def _v5_matrix(file: BufferedIOBase, order: str, name: str, axes: tuple[int, int]) -> Matrix:
    flags, _, _ = _v5_description(file, order)

    def plane() -> Plane:
        try:
            kind, offset, size = _v5_element(file, order)
        except struct.error:
            raise LeadlineError(f"the file is cut off before any whole value of {quote(name)}") from None
        if kind not in _V5_TYPES or size != math.prod(axes) * np.dtype(_V5_TYPES[kind]).itemsize:
            raise LeadlineError(f"variable {quote(name)} is damaged")
        return Plane(file, offset, np.dtype(order + _V5_TYPES[kind]))

    declared = np.dtype(_NUMERIC_CLASSES[flags & 0xFF])
    return StoredMatrix(axes, plane(), plane() if flags & _COMPLEX_FLAG else None, declared)
