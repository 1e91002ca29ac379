"""Raw samples in memory as blocks, for callers in Python."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from leadline.inputs.front_end.blocks import make_blocks
from leadline.inputs.recording import Recording, check_channels
from leadline.inputs.sample_type import SampleType
from leadline.inputs.settings import ArraySettings
from leadline.model.errors import LeadlineError, explain
from leadline.model.kinds import AnyBlock


def blocks_of(samples: ArrayLike, **array: Any) -> Iterator[AnyBlock]:
    """The blocks that `leadline process` would make of (samples, channels), given these keys of [array]."""
    samples = np.asarray(samples)
    if samples.ndim != 2 or samples.dtype.kind not in "iufc":
        raise LeadlineError(
            f"samples must be numbers, (samples, channels), not {samples.dtype} {samples.shape}"
        )
    check_channels(samples.shape[1], ": is the matrix transposed?")
    plain = {
        key: np.asarray(value).tolist() if isinstance(value, np.ndarray | np.number) else value
        for key, value in array.items()
    }
    try:
        settings = ArraySettings.model_validate(
            {key: list(value) if isinstance(value, tuple) else value for key, value in plain.items()}
        )
    except ValidationError as error:
        raise LeadlineError(explain(error, ArraySettings.model_fields)) from None
    recording = Recording(
        chunks=[samples],
        channels=samples.shape[1],
        is_complex=samples.dtype.kind == "c",
        sample_type=SampleType.of_matrix(samples.dtype),
        length=len(samples),
    )
    return make_blocks(recording, settings, warnings.warn, lambda _: None)
