"""Results in the forms that the page draws: levels as one byte each, and a result as a line of the record."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadline.model.result import EchoMap, Result, Surface
from leadline.model.settings import MAX_SOURCES

BINS = 721  # a quarter of a degree each, under a pixel or two of the record
STEP_DB = 0.25  # one byte then reaches 64 dB under the peak, past the automatic colour range
MAP_STEP_DB = 0.5  # as on the wire
TRACKED_ECHOES = 64  # the strongest of a ping leave a trail on the map

Json = dict[str, Any]


def record_line(result: Result) -> Json:
    """Both beam patterns, and each contact's track and bearing. An echo has its range too."""
    echoes = sorted(result.echoes or (), key=lambda echo: -echo.snr_db)[:TRACKED_ECHOES]
    return {
        "spectrum": _binned(result.spectrum_db),
        "raw_spectrum": _binned(result.raw_spectrum_db),
        "tracks": [
            *((bearing.track, round(bearing.angle_deg, 2)) for bearing in result.bearings[:MAX_SOURCES]),
            *((echo.track, round(echo.angle_deg, 2), round(echo.range_m, 5)) for echo in echoes),
        ],
    }


def packed_map(found: EchoMap) -> Json:
    return {
        "shape": found.power_db.shape,
        "range_m": found.range_m,
        "widest_sine": found.widest_sine,
        "power": _packed(found.power_db, MAP_STEP_DB),
        "raw_power": _packed(found.raw_power_db, MAP_STEP_DB),
    }


def packed_surface(surface: Surface) -> Json:
    """Each match as a byte, from 0 to 255."""
    images = {"match": surface.match, "plain_match": surface.plain_match}
    return {
        "shape": surface.match.shape,
        "range_m": surface.range_m,
        "depth_m": surface.depth_m,
        **{
            name: base64.b64encode((255 * image).round().astype(np.uint8).tobytes()).decode()
            for name, image in images.items()
        },
    }


def _binned(spectrum_db: NDArray[np.float64]) -> Json | None:
    """A spectrum on any grid, in BINS bins."""
    if len(spectrum_db) < 2:
        return None
    positions = np.linspace(0, BINS - 1, len(spectrum_db))
    binned_db = np.interp(np.arange(BINS), positions, spectrum_db)
    np.maximum.at(binned_db, positions.round().astype(int), spectrum_db)  # keeps peaks thinner than a bin
    return _packed(binned_db, STEP_DB)


def _packed(levels_db: NDArray[np.float64], step_db: float) -> Json:
    """Each level as a byte: the steps by which it lies under the peak."""
    peak_db = float(levels_db.max())
    steps = ((peak_db - levels_db) / step_db).round().clip(0, 255).astype(np.uint8)
    return {"peak_db": peak_db, "step_db": step_db, "steps": base64.b64encode(steps.tobytes()).decode()}
