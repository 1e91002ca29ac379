"""The most memory that locating a block's sources may take, on top of its bearings."""

from leadline.model.band import Band
from leadline.model.kinds import AnyBlock
from leadline.model.ocean import MAX_MATRIX_VALUES, MAX_MODES

_SURFACES_BYTES = 2**24


def locating_bytes(block: AnyBlock) -> float:
    """Most of it is the modes' changes with each of the ocean's unknowns."""
    if not block.ocean:
        return 0
    top_hz = block.band_hz[1] if isinstance(block, Band) else block.frequency_hz
    modes, layers = min(top_hz * block.ocean.modes_per_hz(), MAX_MODES) + 8, len(block.ocean.seabed)
    unknowns = 5 + 3 * layers
    size = min(2.5 * modes + 20 * layers, (MAX_MATRIX_VALUES / unknowns) ** 0.5)
    frequencies = min(24, max(8, 5e6 / modes**3)) if isinstance(block, Band) else 1
    changes = frequencies * modes * (size + block.sensors)
    return float(_SURFACES_BYTES + 4000 * modes**2 + 64 * unknowns * (size**2 + changes))
