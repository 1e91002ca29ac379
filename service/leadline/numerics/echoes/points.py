"""Point echoes, as columns."""

from typing import NamedTuple

import numpy as np

from leadline.numerics.array.steering import Reals
from leadline.numerics.single import Array, power


class Points(NamedTuple):
    peaks: Reals  # in fractional cells
    sines: Reals
    rates_m_s: Reals  # positive for a target that recedes, and zero if the pulse cannot tell
    amplitudes: Array
    backgrounds: Reals

    @classmethod
    def at(cls, peaks: Array, sines: Array, rates_m_s: Array | float = 0.0) -> "Points":
        ones = np.ones(len(peaks))
        return cls(peaks * ones, sines * ones, rates_m_s * ones, ones.astype(complex), ones)

    @classmethod
    def joined(cls, parts: list["Points"]) -> "Points":
        none = cls.at(np.empty(0), np.empty(0))
        return cls(*(np.concatenate(columns) for columns in zip(none, *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.peaks)

    @property
    def powers(self) -> Reals:
        return power(self.amplitudes)

    @property
    def snrs(self) -> Reals:
        return np.asarray(self.powers / self.backgrounds)

    def chosen(self, which: Array | slice) -> "Points":
        return Points(*(values[which] for values in self))
