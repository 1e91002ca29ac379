"""Repaired snapshots as .npy files of (snapshots, sensors), whole after every block."""

import os
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from numpy.lib import format as npy

from leadline.model.errors import LeadlineError
from leadline.model.result import Result


@dataclass
class _Series:
    label: str
    path: Path
    snapshots: int = 0


class RepairedFiles:
    """One series goes to `path`. Several, by input or by stream, each add a label to its name."""

    def __init__(self, path: Path, inputs: list[str], *, by_input: bool, overwrite: bool) -> None:
        if path.suffix.lower() != ".npy":
            raise LeadlineError(f"repaired snapshots are saved as .npy, not as {path.name}")
        self._path = path
        self._inputs = {os.path.realpath(name) for name in inputs}
        self._by_input = by_input
        self._overwrite = overwrite
        self._series: dict[tuple[object, ...], _Series] = {}
        self._check_free(path)

    @property
    def paths(self) -> list[Path]:
        return [series.path for series in self._series.values()]

    def add(self, name: str, result: Result) -> None:
        block = result.completed
        assert block is not None  # the analysis fills a block that has no repair with NaN
        key = (name, result.stream, block.shape[1], block.dtype)
        try:
            if key not in self._series:
                stem = f"{Path(name).stem}." if self._by_input else ""
                self._series[key] = self._start(stem + result.stream)
            series = self._series[key]
            header = npy.header_data_from_array_1_0(block) | {"fortran_order": False}
            with series.path.open("r+b" if series.snapshots else "wb") as file:
                if not series.snapshots:
                    npy.write_array_header_1_0(file, header | {"shape": (0, block.shape[1])})
                file.seek(0, os.SEEK_END)
                file.write(block.tobytes())
                series.snapshots += len(block)
                file.seek(0)  # NumPy pads the header so that the first axis can grow in place
                npy.write_array_header_1_0(file, header | {"shape": (series.snapshots, block.shape[1])})
        except OSError as error:
            raise LeadlineError(f"cannot write {error.filename or self._path}: {error.strerror}") from None

    def _start(self, label: str) -> _Series:
        if not (self._series or self._by_input):
            return _Series(label, self._path)
        for first in self._series.values():
            if first.path == self._path:
                first.path = first.path.replace(self._labelled(first.label))
        return _Series(label, self._labelled(label))

    def _labelled(self, label: str) -> Path:
        labels = (label if number == 1 else f"{label}.{number}" for number in count(1))
        paths = (self._path.with_suffix(f".{each}.npy") for each in labels)
        taken = set(self.paths)
        return self._check_free(next(path for path in paths if path not in taken))

    def _check_free(self, path: Path) -> Path:
        if os.path.realpath(path) in self._inputs:
            raise LeadlineError(f"{path} is an input: save the repaired snapshots under another name")
        if not self._overwrite and os.path.lexists(path):
            raise LeadlineError(f"{path} exists: add --overwrite, or choose another name")
        if not os.path.isdir(path.parent):
            raise LeadlineError(f"cannot write {path}: there is no such folder")
        return path
