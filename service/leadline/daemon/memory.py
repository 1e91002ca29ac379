"""The memory that a block takes while it waits, and the most that answering it may take.

The second is needed before the work begins, so it is an upper estimate from the block's shape and geometry,
for a scene that is full of loud sources. Each factor is the measured bytes for one value of a kind of array.
"""

import ctypes
import sys

from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.kinds import AnyBlock
from leadline.model.ping import FOCUSED_SAMPLES, MAX_BANK_VALUES, Ping, fastest_m_s
from leadline.model.settings import Settings

_OBJECTS_BYTES = 1024  # around the samples, so that tiny blocks are bounded too
_NUMBER_BYTES = 40  # in a tuple or a dictionary
_SLABS_BYTES = 2**24  # arrays that are worked on a piece at a time
_M_ARENA_MAX = -8  # of glibc's malloc.h


def share_one_heap() -> None:
    """Before any thread starts. glibc would give each its own, and keep in each what a large block freed."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_ARENA_MAX, 1)


def waiting_bytes(block: AnyBlock) -> int:
    size_bytes = _OBJECTS_BYTES + block.samples.nbytes
    numbers = len(block.dead) + len(block.positions_m or ())
    if block.ocean:
        numbers += block.sensors + 3 * len(block.ocean.sound_speed_profile) + 20 * len(block.ocean.seabed)
    if isinstance(block, Ping):
        size_bytes += block.replica.nbytes
    elif isinstance(block, Band):
        size_bytes += sum(map(sys.getsizeof, block.remarks))
        numbers += 3 * len(block.faults)
    else:
        numbers += len(block.bin_frequencies_hz)
    return size_bytes + _NUMBER_BYTES * numbers


def working_bytes(block: AnyBlock, settings: Settings) -> float:
    if isinstance(block, Ping):
        return _SLABS_BYTES + _for_ping(block)
    if isinstance(block, Band):
        return _SLABS_BYTES + _for_band(block, settings.sources or settings.max_sources)
    return _SLABS_BYTES + _for_one_frequency(block)


def _for_one_frequency(block: Block) -> float:
    snapshots, sensors = len(block.samples), block.sensors
    # An evenly spaced array has no more beams than sensors, since the rest are aliases.
    wavelengths = block.crossing_s * block.frequency_hz if block.positions_m else 0
    return 110 * snapshots * sensors + 1100 * sensors**2 + 950 * wavelengths**2


def _for_band(band: Band, sources: int) -> float:
    snapshots, bins, sensors = len(band.samples), int(band.samples.shape[1]), band.sensors
    beams = 8 * band.crossing_s * band.band_hz[1] + 64
    rows = snapshots if snapshots <= 1.5 * sensors else sensors
    cells = bins * min(snapshots / 24, 1)  # bins are pooled when they have few snapshots
    # A source takes more terms as the array's length becomes a larger share of the window.
    terms = min(sources + 4, sensors) * min(3 + 4 * band.crossing_s * band.step_hz, 5)
    samples_bytes = 28 * band.samples.size + 28 * bins * rows * sensors
    maps_bytes = 45 * bins * max(beams, 12 * sensors, 360) + 200 * cells * beams + 100 * sensors * beams
    model_bytes = bins * terms * (64 * sensors + 24 * rows + 56 * terms)
    return samples_bytes + max(maps_bytes, maps_bytes / 2 + model_bytes)


def _for_ping(ping: Ping) -> float:
    samples, sensors = len(ping.samples), ping.sensors
    length = samples + 2 * len(ping.replica)
    crossing = ping.crossing_s * ping.sample_rate_hz  # in samples
    beams = max(ping.beams, 9)
    steering = min(max(2 * crossing, FOCUSED_SAMPLES) * sensors * beams, 2**23)
    map_cells = (samples + 2 * crossing + FOCUSED_SAMPLES) * beams
    echo_values = max(sensors * (2 * len(ping.replica) + 2 * min(crossing, length)), 2**18)
    held_bytes = 48 * sensors * length + 32 * sensors * samples + 20 * map_cells + 8 * steering
    if ping.moving_only:  # the earlier pings are copied, and then calibrated
        held_bytes += 170 * sensors * samples
    # A bank of filters has a map for each. Whether the pulse needs one is not known yet.
    shift_hz = (
        2
        * fastest_m_s(ping.sound_speed_m_s)
        / ping.sound_speed_m_s
        * (ping.frequency_hz + ping.sample_rate_hz / 2)
    )
    filters = 4 * shift_hz * len(ping.replica) / ping.sample_rate_hz + 3
    bank_bytes = 24 * min(filters * length * beams, MAX_BANK_VALUES)
    step_bytes = max(40 * map_cells + 24 * steering, 100 * echo_values)
    filter_bytes = 1000 * length  # the compressed pulse is oversampled
    return max(filter_bytes, held_bytes + max(bank_bytes, step_bytes))
