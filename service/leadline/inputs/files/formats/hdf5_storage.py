"""HDF5 datasets whose values lie in other files, or behind a filter that is not installed.

Left to itself, HDF5 looks for those files in the current folder too, and reads one that it misses as zeros.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from leadline.inputs.recording import Chunk
from leadline.model.errors import LeadlineError, quote

DAMAGE = (OSError, RuntimeError, KeyError, ValueError, OverflowError, TypeError)  # h5py raises all of these

_PREFIX_VARIABLE = "HDF5_EXTFILE_PREFIX"  # outranks the folder that HDF5 is given
_FILTER_NAMES = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "Zstandard"}

Box = tuple[range, ...]  # a span of each axis


class StorageError(LeadlineError):
    """The values cannot be reached, though the file is whole."""


def open_values(file: Any, name: str, path: Path) -> Any:
    """What can be sliced for the values of a dataset. `path` is the file's own, with no link in it."""
    dataset = file[name]
    if dataset.is_virtual:
        return _Virtual(dataset, path)
    if not dataset.external:
        return dataset
    _check_external(dataset, path.parent)
    dataset.id.close()  # HDF5 keeps the folder that a dataset was first opened with
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_efile_prefix(os.fsencode(path.parent))
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))


def read_values(dataset: Any, index: tuple[slice, ...]) -> Chunk:
    try:
        return np.asarray(dataset[index])
    except StorageError:
        raise
    except DAMAGE:
        if isinstance(dataset, h5py.Dataset):
            _check_filters(dataset)
        raise LeadlineError("the variable is damaged") from None


def grows_with_its_sources(dataset: Any) -> bool:
    """Such a virtual dataset must not be asked for its shape, since HDF5 would go looking for them."""
    if not dataset.is_virtual:
        return False
    for source in dataset.virtual_sources():
        space = source.vspace
        if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
            _, _, counts, blocks = space.get_regular_hyperslab()
            if h5py.h5s.UNLIMITED in (*counts, *blocks):
                return True
    return False


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _check_filters(dataset: Any) -> None:
    filters = dataset.id.get_create_plist()
    for n in range(filters.get_nfilters()):
        code, _, _, stated_name = filters.get_filter(n)
        if not h5py.h5z.filter_avail(code):
            name = _FILTER_NAMES.get(code) or quote(stated_name.decode(errors="replace") or "unnamed")
            raise StorageError(
                f"it is compressed by HDF5 filter {code} ({name}), which is not installed: "
                "name the plugin's folder in HDF5_PLUGIN_PATH, or save the file again with gzip"
            )


def _file_within(folder: Path, name: str, role: str) -> Path:
    path = Path(os.path.realpath(folder / name))
    if not path.is_relative_to(folder):
        raise StorageError(f"{role}, {quote(name)}, lies outside the file's own folder, and is not followed")
    if not os.path.isfile(path):
        raise StorageError(f"{role}, {quote(name)}, is not beside the file")
    return path


def _check_external(dataset: Any, folder: Path) -> None:
    if os.environ.get(_PREFIX_VARIABLE):
        raise StorageError(f"external storage is read only from the file's folder: unset {_PREFIX_VARIABLE}")
    left_bytes = dataset.size * dataset.id.get_type().get_size()
    for name, offset, room_bytes in dataset.external:
        used_bytes = min(room_bytes, left_bytes)
        if not used_bytes:
            return
        if _file_within(folder, name, "its external storage").stat().st_size < offset + used_bytes:
            raise StorageError(f"its external storage, {quote(name)}, is cut off")
        left_bytes -= used_bytes


@dataclass(frozen=True)
class _Piece:
    """The `taken` part of a dataset in the file at `path`, which fills `place` in a virtual one."""

    path: Path
    name: str
    taken: Box
    place: Box

    def read(self, wanted: Box) -> Chunk:
        """The values for a box within `place`. Axes of length 1 may come and go."""
        spans = (
            slice(part.start - whole.start, part.stop - whole.start)
            for part, whole in zip(wanted, self.place, strict=True)
            if len(whole) > 1
        )
        box = [span[next(spans)] if len(span) > 1 else span for span in self.taken]
        with _source(self.path, self.name) as dataset:
            values = read_values(dataset, tuple(slice(span.start, span.stop) for span in box))
        return values.reshape([len(span) for span in wanted])


class _Virtual:
    """A dataset that is pieced together from others. One of their files is open at a time."""

    chunks = None

    def __init__(self, dataset: Any, path: Path) -> None:
        self.shape, self.dtype, self._fill = dataset.shape, dataset.dtype, dataset.fillvalue
        sources = [source for source in dataset.virtual_sources() if source.vspace.get_select_npoints()]
        self._pieces = [_piece(source, path) for source in sources]

    def __getitem__(self, index: tuple[slice, ...]) -> Chunk:
        wanted = [range(length)[span] for length, span in zip(self.shape, index, strict=True)]
        values = np.full([len(span) for span in wanted], self._fill, self.dtype)
        for piece in self._pieces:
            shared = tuple(map(overlap, wanted, piece.place))
            if all(shared):
                place = tuple(
                    slice(part.start - whole.start, part.stop - whole.start)
                    for part, whole in zip(shared, wanted, strict=True)
                )
                values[place] = piece.read(shared)
        return values


def _piece(source: Any, own_path: Path) -> _Piece:
    name = own_path.name if source.file_name == "." else source.file_name.replace("%%", "%")
    if os.path.isabs(name) and not os.path.exists(name):  # the files were moved together
        name = os.path.basename(name)
    path = _file_within(own_path.parent, name, "a source of its virtual dataset")
    with _source(path, source.dset_name) as dataset:
        shape = dataset.shape
    place = _box(source.vspace)
    is_all_taken = source.src_space.get_select_type() == h5py.h5s.SEL_ALL
    taken = tuple(map(range, shape)) if is_all_taken else _box(source.src_space)
    is_inside = len(taken) == len(shape) and all(s.stop <= n for s, n in zip(taken, shape, strict=True))
    if not is_inside or _long_sides(taken) != _long_sides(place):
        raise StorageError(f"{quote(name)} does not have the shape of its place in the virtual dataset")
    return _Piece(path, source.dset_name, taken, place)


def _box(space: Any) -> Box:
    box = tuple(range(first, last + 1) for first, last in zip(*space.get_select_bounds(), strict=True))
    if math.prod(map(len, box)) != space.get_select_npoints():
        raise StorageError(
            "its virtual dataset interleaves its sources, which is not read: save a copy of it"
        )
    return box


def _long_sides(box: Box) -> list[int]:
    return [len(span) for span in box if len(span) > 1]


@contextmanager
def _source(path: Path, name: str) -> Iterator[Any]:
    """Any failure while it is in use bears its name."""
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            _check_is_plain(file, name)
            yield open_values(file, name, path)
    except DAMAGE as error:
        cause = error if isinstance(error, LeadlineError) else "it is damaged or cut off"
        raise StorageError(f"in {quote(path.name)}, a source of its virtual dataset: {cause}") from None


def _check_is_plain(file: Any, name: str) -> None:
    item = file
    for key in filter(None, name.split("/")):
        link = item.get(key, getlink=True) if isinstance(item, h5py.Group) else None
        if not isinstance(link, h5py.HardLink):
            raise StorageError(f"{quote(name)} is missing, or is only a link")
        item = item[key]
    if not isinstance(item, h5py.Dataset):
        raise StorageError(f"{quote(name)} is not a dataset")
    if item.is_virtual:
        raise StorageError(f"{quote(name)} is virtual too, which is not read")
