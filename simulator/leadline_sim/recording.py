"""A scenario as a file of raw samples."""

import math
from pathlib import Path

import numpy as np

from leadline.inputs.recording import Recording
from leadline.inputs.sample_type import SampleType
from leadline.report.sample_files import check_output, write_samples
from leadline_sim.scenario import Scenario
from leadline_sim.simulation import raw_blocks

HEADROOM = 0.02  # of full scale is the sources' amplitude


def write_recording(scenario: Scenario, path: Path, seconds: float) -> None:
    check_output(path, overwrite=False)
    length, scale = math.ceil(seconds * scenario.sample_rate_hz), HEADROOM / math.sqrt(scenario.source_power)
    blocks = raw_blocks(scenario.model_copy(update={"blocks": None}))
    chunks = (
        (scale * samples[: length - start]).astype(np.float32)
        for start, (samples, _) in zip(range(0, length, scenario.block_samples), blocks, strict=False)
    )
    singles = SampleType(np.dtype(np.float32))
    recording = Recording(
        chunks=chunks, channels=scenario.sensors, is_complex=False, sample_type=singles, length=length
    )
    write_samples(path, recording, scenario.sample_rate_hz)
