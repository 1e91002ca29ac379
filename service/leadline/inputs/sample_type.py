"""What an input's numbers mean. Every conversion between inputs and outputs goes by this alone."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

_MOST_BITS = 32  # of any converter. Wider whole numbers have no full scale of their own


@dataclass(frozen=True)
class SampleType:
    """A number `x` stands for `(x - zero) / full_scale`. `bits` are those of whole-number samples."""

    dtype: np.dtype[Any]  # holds every sample
    bits: int | None = None
    zero: int = 0
    full_scale: float = 1
    is_stated: bool = True  # a bare matrix states no scale, and is given that of its dtype

    @classmethod
    def counts(cls, bits: int) -> Self:
        return cls(np.dtype(f"i{4 if bits > 16 else bits // 8}"), bits, full_scale=2 ** (bits - 1))

    @classmethod
    def of_matrix(cls, stored: DTypeLike) -> Self:
        dtype = np.dtype(stored).newbyteorder("=")
        bits = 8 * dtype.itemsize
        if dtype.kind not in "iu" or bits > _MOST_BITS:
            return cls(dtype, is_stated=False)
        half = 2 ** (bits - 1)
        return cls(dtype, bits, half if dtype.kind == "u" else 0, half, is_stated=False)

    def __str__(self) -> str:
        return f"{self.bits}-bit integers" if self.is_stated and self.bits else self.dtype.name

    def stored(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values in this type's units, as its nearest numbers. Whole numbers have zero for NaN."""
        if self.dtype.kind not in "iu":
            return values.astype(self.dtype, copy=False)
        low, high = np.iinfo(self.dtype).min, np.iinfo(self.dtype).max
        if self.bits:
            low, high = self.zero - 2 ** (self.bits - 1), self.zero + 2 ** (self.bits - 1) - 1
        if values.dtype.kind == "f":
            values = np.rint(np.nan_to_num(values.astype(float), nan=self.zero))
        elif values.dtype != self.dtype:
            values = values.astype(np.int64)
        return values.clip(low, high).astype(self.dtype, copy=False)

    def rescaled(self, values: NDArray[Any], to: "SampleType") -> NDArray[Any]:
        """The same sound in the units of another type. Scales are powers of two, so no bit is lost."""
        if (self.zero, self.full_scale) == (to.zero, to.full_scale):
            return values
        exact = values.astype(np.result_type(values, float))
        with np.errstate(invalid="ignore", over="ignore"):  # non-finite samples stay so
            return np.asarray((exact - self.zero) * (to.full_scale / self.full_scale) + to.zero)

    def joined(self, values: NDArray[Any], common: "SampleType") -> NDArray[Any]:
        """As part of a recording of the `common` type. Matrices keep their values."""
        if self.is_stated and self != common:
            return common.stored(self.rescaled(values, common))
        return values


def common_type(types: Collection[SampleType]) -> SampleType:
    """One that loses nothing of any of these, which are all stated or all not."""
    first = next(iter(types))
    if all(each == first for each in types):
        return first
    if not first.is_stated:
        return SampleType.of_matrix(np.result_type(*(each.dtype for each in types)))
    if all(each.bits for each in types):
        return SampleType.counts(max(each.bits or 0 for each in types))
    dtypes = (each.dtype for each in types if each.bits != 24)  # single precision holds 24 bits
    return SampleType(np.result_type(np.float32, *dtypes))


DOUBLES = SampleType(np.dtype(float))
