"""Bearings from a line array with failed hydrophones, in reverberation.

The names in `__all__` are the public API; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from leadline.inputs.in_memory import blocks_of
    from leadline.messages.client import Publisher, Subscriber
    from leadline.messages.keys import Keys
    from leadline.model.band import Band
    from leadline.model.block import Block
    from leadline.model.errors import LeadlineError
    from leadline.model.ocean import Ocean
    from leadline.model.ping import Ping
    from leadline.model.result import Bearing, Echo, FailedChannel, Location, Result
    from leadline.model.settings import Settings
    from leadline.numerics.completion.complete import Fit, complete
    from leadline.numerics.processor import Processor

__all__ = [
    "Band",
    "Bearing",
    "Block",
    "Echo",
    "FailedChannel",
    "Fit",
    "Keys",
    "LeadlineError",
    "Location",
    "Ocean",
    "Ping",
    "Processor",
    "Publisher",
    "Result",
    "Settings",
    "Subscriber",
    "blocks_of",
    "complete",
]

# Loaded on first use, so that a subscriber or `leadline --help` never waits for numba.
_HOMES = {
    "Band": "model.band",
    "Bearing": "model.result",
    "Block": "model.block",
    "Echo": "model.result",
    "FailedChannel": "model.result",
    "Fit": "numerics.completion.complete",
    "Keys": "messages.keys",
    "LeadlineError": "model.errors",
    "Location": "model.result",
    "Ocean": "model.ocean",
    "Ping": "model.ping",
    "Processor": "numerics.processor",
    "Publisher": "messages.client",
    "Result": "model.result",
    "Settings": "model.settings",
    "Subscriber": "messages.client",
    "blocks_of": "inputs.in_memory",
    "complete": "numerics.completion.complete",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'leadline' has no attribute {name!r}")
        return getattr(import_module(f"leadline.{_HOMES[name]}"), name)
