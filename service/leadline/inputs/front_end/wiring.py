"""From the recorder's inputs to the array's positions: selection, order, gaps and calibration."""

import numpy as np

from leadline.inputs.recording import Chunk
from leadline.inputs.settings import ArraySettings
from leadline.model.block import MAX_SENSORS
from leadline.model.errors import LeadlineError


class Wiring:
    def __init__(self, array: ArraySettings, input_channels: int) -> None:
        inputs = array.channels or list(range(input_channels))
        self.positions = len(inputs)
        if self.positions > MAX_SENSORS:
            raise LeadlineError(
                f"there are {input_channels} channels: pick up to {MAX_SENSORS} with --channels"
            )
        if self.positions < 2:
            raise LeadlineError(
                "there is only one channel, and a bearing needs an array: "
                "if each hydrophone has its own file, give them all with --file-per-channel"
            )
        self.inputs = [channel or 0 for channel in inputs]
        if max(self.inputs) >= input_channels:
            raise LeadlineError(
                f"channels names input {max(self.inputs)}, but the inputs are 0 to {input_channels - 1}"
            )
        for key in ("dead", "gain_db", "phase_deg", "delay_s"):
            if (last := max(getattr(array, key), default=0)) >= self.positions:
                raise LeadlineError(
                    f"{key} names channel {last}, but the array's are 0 to {self.positions - 1}"
                )

        self.empty = [position for position, channel in enumerate(inputs) if channel is None]
        self.dead = tuple(sorted({*self.empty, *array.dead}))
        gain_db, phase_deg, self.delays_s = (
            np.array([table.get(position, 0) for position in range(self.positions)])
            for table in (array.gain_db, array.phase_deg, array.delay_s)
        )
        self.correction = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))

    def select(self, samples: Chunk) -> Chunk:
        """(samples, inputs) as a new (samples, positions)."""
        placed = samples.take(self.inputs, axis=1)
        placed[:, self.empty] = 0
        return placed

    def correct(self, values: Chunk, frequencies_hz: float | Chunk) -> Chunk:
        """Calibrate in place complex values, (..., positions) or (..., frequencies, positions)."""
        advances = np.exp(2j * np.pi * np.multiply.outer(frequencies_hz, self.delays_s))
        with np.errstate(invalid="ignore", over="ignore"):
            values *= (self.correction * advances).astype(values.dtype)
        return values
