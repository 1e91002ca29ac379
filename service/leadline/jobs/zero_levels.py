"""Turned and filled channels, put back at the level where their recorder rests."""

import math

import numpy as np

from leadline.inputs.front_end.wiring import Wiring
from leadline.inputs.recording import Chunk
from leadline.inputs.sample_type import SampleType
from leadline.jobs.channel_filler import Change

OFFSET = 0.1  # of a channel's deviation: a mean nearer to the type's zero is the sound's own
_SAMPLES_APART = 7  # a rough deviation will do


class ZeroLevels:
    """A converter may rest anywhere: a 12-bit one in 16 unsigned bits does so at 2048."""

    def __init__(self, sample_type: SampleType, wiring: Wiring) -> None:
        self._type, self._wiring = sample_type, wiring
        self._levels: dict[int, float] = {}  # by position, when it was last sound

    def signed(self, chunk: Chunk) -> Chunk:
        """The same values, in a type that can hold them turned."""
        dtype = np.result_type(self._type.dtype, np.int8)
        return chunk.astype(np.result_type(dtype, chunk), copy=False)

    def restore(self, piece: Chunk, changes: dict[int, Change]) -> None:
        """In place, in a piece whose channels were turned and filled in about 0."""
        if piece.dtype.kind == "c":  # a constant at baseband is sound, and was turned or predicted with it
            return
        wiring = self._wiring
        turned = [n for n, change in changes.items() if change.error is None]
        filled = [n for n, change in changes.items() if change.error not in (None, math.inf)]
        sound = [n for n in range(wiring.positions) if n not in changes and n not in wiring.empty]
        with np.errstate(invalid="ignore", over="ignore"):
            means = piece.mean(axis=0, dtype=float)[wiring.inputs]
            deviations = piece[::_SAMPLES_APART].std(axis=0, dtype=float)[wiring.inputs]
            means[turned] *= -1
            levels = np.where(np.abs(means - self._type.zero) > OFFSET * deviations, means, self._type.zero)
        self._levels |= {n: float(levels[n]) for n in sound + turned}
        for n in turned:
            self._shift(piece, n, 2 * self._levels[n])
        for n in filled:
            self._shift(piece, n, self._levels.get(n, float(np.median(levels[sound + turned]))))

    def _shift(self, piece: Chunk, position: int, level: float) -> None:
        if level:
            column = self._wiring.inputs[position]
            piece[:, column] = self._type.stored(piece[:, column].astype(float) + level)
