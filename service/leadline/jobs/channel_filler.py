"""A recording's samples, piece by piece, with the failed channels filled in and the reversed ones turned."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from leadline.inputs.front_end.bands import band_spectra
from leadline.inputs.front_end.blocks import band_of
from leadline.inputs.front_end.setup import Setup
from leadline.inputs.front_end.snapshots import as_floats
from leadline.inputs.front_end.tuning import tune_band
from leadline.inputs.recording import Chunk, recut
from leadline.model.band import MAX_BAND_VALUES
from leadline.model.errors import LeadlineError
from leadline.numerics.band.prediction import Predictor
from leadline.numerics.channels.probation import Health
from leadline.numerics.processor import Processor

MOST_VALUES = 2**23  # samples times channels in a piece
FEWEST_LIVE = 2


class Change(NamedTuple):
    """`error` is a filled channel's expected error as a share of its size, or None for a turned one."""

    cause: str
    error: float | None


class ChannelFiller:
    def __init__(self, setup: Setup) -> None:
        if setup.array.from_snapshots or setup.array.frequency_hz or setup.array.hop:
            setup.array = setup.array.model_copy(update={"frequency_hz": [], "hop": None})
        self._setup, self._wiring = setup, setup.wiring
        transform, snapshots = tune_band(replace(setup, warn=lambda _: None))
        window = transform.window + transform.window % 2
        self._transform = replace(transform, window=window, hop=window // 2)
        if 6 * window * setup.recording.channels > 4 * MOST_VALUES:
            raise LeadlineError(
                f"a window of {window} samples is too long to repair with: give a shorter --window"
            )
        self.piece = self._transform.hop * max(
            min(snapshots, MOST_VALUES // (self._transform.hop * setup.recording.channels)), 4
        )
        offsets_hz = (fft.fftfreq if transform.is_complex else fft.rfftfreq)(window, 1 / setup.rate_hz)
        self._positions_m = setup.array.positions_m or tuple(
            np.arange(self._wiring.positions) * (setup.array.spacing_m or 0)
        )
        self._predictor = Predictor(
            self._positions_m, setup.sound_speed_m_s, transform.centre_hz + offsets_hz
        )
        self._processor, self._gains = Processor(), np.ones(self._wiring.positions, complex)

    def pieces(self, chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, dict[int, Change]]]:
        """Each piece as (samples, inputs), and what was changed in it, by position."""
        window, before = self._transform.window, None
        pieces = _without_short_end(recut(chunks, self.piece), self.piece)
        piece = next(pieces, None)
        while piece is not None:
            following = next(pieces, None)
            margins = (
                (piece[:0] if before is None else before[-window:]),
                (piece[:0] if following is None else following[:window]),
            )
            yield self._mended(piece, *margins)
            before, piece = piece[-window:].copy(), following

    def _mended(self, piece: Chunk, before: Chunk, after: Chunk) -> tuple[Chunk, dict[int, Change]]:
        wiring, causes = self._wiring, self._faults(piece)
        mended, changes = piece.copy() if causes else piece, {}
        turned = [n for n, cause in causes.items() if cause == "reversed"]
        for n in turned:
            mended[:, wiring.inputs[n]] = _as_stored(
                -piece[:, wiring.inputs[n]].astype(np.result_type(piece, float)), piece
            )
            changes[n] = Change("reversed", None)
        live = np.array([n for n in range(wiring.positions) if n not in causes or n in turned])
        failed = np.array([n for n in causes if n not in turned and n not in wiring.empty], int)
        if len(failed) and len(live) < FEWEST_LIVE:
            return mended, changes | {n: Change(causes[n], np.inf) for n in failed.tolist()}
        if len(failed):
            context = wiring.select(np.concatenate([before, piece, after]))[:, live]
            factors = wiring.correction[live] / self._gains[live] * np.where(np.isin(live, turned), -1, 1)
            filled, errors = self._predicted(as_floats(context), factors, live, failed)
            for n, samples, error in zip(
                failed.tolist(), filled[:, len(before) :], errors.tolist(), strict=True
            ):
                mended[:, wiring.inputs[n]] = _as_stored(samples[: len(piece)], piece)
                changes[n] = Change(causes[n], error)
        return mended, changes

    def _faults(self, piece: Chunk) -> dict[int, str]:
        """This piece's own: there is no probation, since a channel that has healed beats any prediction."""
        transform, wiring = self._transform, self._wiring
        if len(piece) < transform.window:
            raise LeadlineError(
                f"there are fewer samples than one window of {transform.window}: try a shorter --window"
            )
        snapshots = (len(piece) - transform.window) // transform.hop + 1
        spectra = next(
            band_spectra(
                [wiring.select(piece)], transform, min(snapshots, self._most_snapshots()), wiring.positions
            )
        )
        band = band_of(spectra, transform, wiring, self._setup.fields(0, 0))
        stream = self._processor._stream_of(band)
        stream.health = Health()
        result = self._processor.process(band)
        self._gains = stream.calibration.gains
        causes = {failure.channel: failure.cause for failure in result.failed}
        if piece.dtype.kind in "fc":
            causes |= dict.fromkeys(
                np.flatnonzero(~np.isfinite(piece[:, wiring.inputs]).all(axis=0)).tolist(), "non_finite"
            )
        return causes

    def _most_snapshots(self) -> int:
        return MAX_BAND_VALUES // (self._transform.bins * self._wiring.positions)

    def _predicted(self, samples: Chunk, factors: Chunk, live: Chunk, failed: Chunk) -> tuple[Chunk, Chunk]:
        """(failed, samples) from the (samples, live) of the others, and each one's expected error."""
        transform, hop = self._transform, self._transform.hop
        centred = np.nan_to_num(samples - np.nanmean(samples, axis=0) * (not transform.is_complex))
        spectra = transform.spectra(np.pad(centred.T, ((0, 0), (hop, hop + -len(samples) % hop))))
        values, errors = self._predictor.predict(
            spectra.transpose(2, 1, 0) * factors.astype(spectra.dtype), live, failed
        )
        values /= self._wiring.correction[failed].astype(values.dtype)
        frames = (fft.ifft if transform.is_complex else fft.irfft)(values.transpose(2, 1, 0))
        taper = transform.taper()
        frames *= taper / (
            taper**2 + np.roll(taper, hop) ** 2
        )  # so that the two halves' overlap adds up to one
        return (frames[:, :-1, hop:] + frames[:, 1:, :hop]).reshape(len(failed), -1), errors


def _without_short_end(pieces: Iterator[Chunk], length: int) -> Iterator[Chunk]:
    """A last piece that is too short to be judged joins the one before."""
    held = next(pieces, None)
    for piece in pieces:
        assert held is not None
        if len(piece) < length // 2:
            held = np.concatenate([held, piece])
        else:
            yield held
            held = piece
    if held is not None:
        yield held


def _as_stored(samples: Chunk, like: Chunk) -> Chunk:
    if like.dtype.kind not in "iu":
        return samples
    return np.asarray(np.rint(samples).clip(np.iinfo(like.dtype).min, np.iinfo(like.dtype).max))
