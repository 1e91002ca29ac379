"""NumPy's .npy. It is read in slices: a memory map would count the whole file as our memory."""

from io import BufferedIOBase
from tokenize import TokenError

from numpy.lib import format as npy

from leadline.inputs.files.matrix import Plane, StoredMatrix, read_matrix, storage_axes
from leadline.inputs.recording import Recording, Warn
from leadline.model.errors import LeadlineError

SIGNATURE = b"\x93NUMPY"


def read_npy(file: BufferedIOBase, layout: str | None, warn: Warn) -> Recording:
    try:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, column_major, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise LeadlineError("the .npy header is damaged or cut off") from None
    if dtype.kind not in "iufc":
        raise LeadlineError(f"the array holds {dtype.name}, not numbers")
    axes = storage_axes(shape[::-1] if column_major else shape)
    if axes is None:
        raise LeadlineError(f"the array has shape {shape}; it needs two axes, time and channel")
    matrix = StoredMatrix(axes, Plane(file, file.tell(), dtype))
    return read_matrix(matrix, layout, warn, column_major=column_major)
