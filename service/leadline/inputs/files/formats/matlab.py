"""MATLAB and HDF5 files: which variable holds the samples, and whether one gives their rate."""

import math
import re
from contextlib import ExitStack
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path

from leadline.inputs.files.formats.mat_classic import Variable, v4_variables, v5_variables
from leadline.inputs.files.matrix import read_matrix, storage_axes, two_axes
from leadline.inputs.recording import Recording, Warn
from leadline.inputs.settings import ArraySettings
from leadline.model.errors import LeadlineError, quote

_HDF5 = b"\x89HDF"
_HDF5_AFTER_MATLAB_HEADER = 512
_RATE_NAMES = ("fs", "sample_rate", "samplerate", "sampling_rate", "sample_freq", "sample_rate_hz")
_TIME_NAME = re.compile(r"(?i)date|utc|epoch|time_?stamp|start_?time|(^|[._])(t0|time)$")
# A matrix is a table beside the data (positions, a profile) if it is this small, and a tenth of the data.
_TABLE_VALUES = 4096
_MOST_LISTED = 8


def is_matlab(head: bytes, suffix: str) -> bool:
    return suffix == ".mat" or head.startswith((b"MATLAB ", _HDF5))  # v4 has no signature


def read_matlab(
    file: BufferedIOBase, path: Path, array: ArraySettings, closing: ExitStack, warn: Warn
) -> Recording:
    variables = _variables(file, path, closing, warn)
    chosen = _choose(variables, array.variable, array.file_per_channel)
    axes = storage_axes(chosen.shape[:: -1 if chosen.is_column_major else 1])
    if axes is None:
        raise LeadlineError(f"{_listed([chosen])} needs two axes, time and channel")
    rate_hz = None if array.from_snapshots else _sample_rate_hz(variables, chosen)
    recording = read_matrix(chosen.open(axes), array.layout, warn, column_major=chosen.is_column_major)
    times = [each.name for each in variables if each is not chosen and _TIME_NAME.search(each.name)]
    return replace(recording, sample_rate_hz=rate_hz, unused_time=f"its {quote(times[0])}" if times else "")


def _variables(file: BufferedIOBase, path: Path, closing: ExitStack, warn: Warn) -> list[Variable]:
    head = file.read(_HDF5_AFTER_MATLAB_HEADER + len(_HDF5))
    if head.startswith((_HDF5, b"MATLAB 7.3")) or head.endswith(_HDF5):
        from leadline.inputs.files.formats.mat_hdf5 import hdf5_variables  # h5py is slow to import

        return hdf5_variables(file, path, closing, warn, is_matlab=head.startswith(b"MATLAB"))
    if 0 not in head[:4] and head[126:128] in (b"IM", b"MI"):
        return list(v5_variables(file, "<" if head[126:128] == b"IM" else ">", closing))
    if head.startswith(b"#"):
        raise LeadlineError("this is Octave's text format: save it again with save -v7")
    return list(v4_variables(file))


def _choose(variables: list[Variable], name: str | None, is_one_channel: bool) -> Variable:
    variables = [variable for variable in variables if not variable.is_attribute]
    by_size = sorted(variables, key=lambda variable: -math.prod(variable.shape))
    if name is not None:
        for variable in variables:
            if variable.name == name.strip("/").replace("/", "."):
                return variable
        raise LeadlineError(f"there is no numeric variable {quote(name)}; found {_listed(by_size)}")
    matrices = [variable for variable in by_size if two_axes(variable.shape)]
    if not matrices and is_one_channel:
        matrices = [variable for variable in by_size if storage_axes(variable.shape)]
    if not matrices:
        raise LeadlineError(
            f"no variable outside cells and struct arrays is a matrix; found {_listed(by_size)}. "
            "If each hydrophone has its own file, give them all with --file-per-channel"
        )
    table_values = min(_TABLE_VALUES, math.prod(matrices[0].shape) / 10)
    rivals = [variable for variable in matrices if math.prod(variable.shape) > table_values]
    if len(rivals) > 1:
        raise LeadlineError(f"the samples could be any of {_listed(rivals)}: add --variable NAME")
    return rivals[0]


def _sample_rate_hz(variables: list[Variable], samples: Variable) -> float | None:
    """From a scalar on the samples or in their struct, or failing that outside any struct."""
    for variable in sorted(variables, key=lambda each: not _struct(each)):
        is_near = _struct(variable) in ("", _struct(samples), samples.name)
        if (
            is_near
            and variable.name.rpartition(".")[2].lower() in _RATE_NAMES
            and math.prod(variable.shape) == 1
        ):
            rate_hz = float(variable.open((1, 1)).read(range(1), range(1))[0, 0].real)
            if 0 < rate_hz < math.inf:
                return rate_hz
    return None


def _struct(variable: Variable) -> str:
    return variable.name.rpartition(".")[0]


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) if len(shape) <= _MOST_LISTED else f"{len(shape)} axes"


def _listed(variables: list[Variable]) -> str:
    shown = [f"{quote(each.name)} ({_size(each.shape)})" for each in variables[:_MOST_LISTED]]
    return ", ".join(shown) or "none"
