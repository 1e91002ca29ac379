from dataclasses import replace

import numpy as np
import pytest

from leadline import LeadlineError
from support import plane_wave_block


def test_geometry():
    block = replace(plane_wave_block(sensors=7), frequency_hz=170.0, spacing_m=2.0, sound_speed_m_s=1700.0)
    assert (block.sensors, block.spacing_wavelengths) == (7, pytest.approx(0.2))


@pytest.mark.parametrize("shape", [(1, 1), (4096, 512), (16_384, 128)])
def test_the_limits_themselves_are_allowed(shape):
    assert replace(plane_wave_block(), samples=np.zeros(shape, np.complex64)).sensors == shape[1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"samples": [[1j]]}, "NumPy array"),
        ({"samples": np.zeros(20, complex)}, "snapshots, sensors"),
        ({"samples": np.zeros((100, 20))}, "complex baseband"),
        ({"samples": np.zeros((0, 20), complex)}, "snapshots"),
        ({"samples": np.zeros((20, 513), complex)}, "512 sensors"),
        ({"samples": np.zeros((16_385, 2), complex)}, "16384 snapshots"),
        ({"samples": np.zeros((4097, 512), np.complex64)}, "at most 2097152 samples"),
        ({"frequency_hz": float("nan")}, "frequency_hz"),
        ({"spacing_m": 0}, "spacing_m"),
        ({"sound_speed_m_s": float("inf")}, "sound_speed_m_s"),
        ({"frequency_hz": 1e200, "spacing_m": 1e200}, "spacing_wavelengths"),
        ({"dead": (20,)}, "channel 20"),
        ({"dead": (-1,)}, "channel -1"),
        ({"dead": (True, False)}, "channel numbers"),
        ({"stream": "a/b"}, "stream name"),
        ({"stream": "a\n"}, "stream name"),
        ({"stream": "a" * 65}, "stream name"),
    ],
)
def test_a_bad_block_names_its_cause(change, cause):
    with pytest.raises(LeadlineError, match=cause):
        replace(plane_wave_block(), **change)
