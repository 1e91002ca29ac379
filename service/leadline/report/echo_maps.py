"""A ping's map of range and bearing, as a picture or as numbers."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from leadline.model.errors import LeadlineError
from leadline.model.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_DB = -5, 25


def draw_maps(result: Result, untreated: "Axes", treated: "Axes") -> None:
    """In metres, with the array at the origin along the horizontal axis."""
    assert result.map
    cells, beams = result.map.power_db.shape
    ranges_m = np.linspace(*result.map.range_m, cells + 1)[:, None]
    sines = np.linspace(-result.map.widest_sine, result.map.widest_sine, beams + 1).clip(-1, 1)
    # Each range is drawn over its own median, or the nearest would hide all the rest.
    floor_db = np.convolve(
        np.pad(np.median(result.map.power_db, axis=1), 8, "edge"), np.ones(17) / 17, "valid"
    )[:, None]
    for axes, levels_db, name in (
        (untreated, result.map.raw_power_db, "Untreated"),
        (treated, result.map.power_db, "Treated"),
    ):
        mesh = axes.pcolormesh(
            ranges_m * sines,
            ranges_m * np.sqrt(1 - sines**2),
            levels_db - floor_db,
            vmin=_SHOWN_DB[0],
            vmax=_SHOWN_DB[1],
            rasterized=True,
        )
        axes.set_title(f"{name}: {result.stream}, ping {result.seq}", loc="left")
        axes.set(xlabel="Along the array (m)", ylabel="Out from the array (m)")
    treated.figure.colorbar(mesh, ax=treated, label="Power over that range's median (dB)", pad=0.02)
    if result.echoes:
        angles_rad, at_m = (
            np.radians([echo.angle_deg for echo in result.echoes]),
            np.array([echo.range_m for echo in result.echoes]),
        )
        treated.plot(
            at_m * np.sin(angles_rad),
            at_m * np.cos(angles_rad),
            "o",
            color="#e8112d",
            fillstyle="none",
            markersize=8,
        )
        treated.legend(["reported echo"], loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False)


class MapFile:
    """The last ping's map, as NumPy's .npz."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        if path.suffix.lower() != ".npz":
            raise LeadlineError(f"a map is saved as .npz, not as {path.name}")
        if not overwrite and os.path.lexists(path):
            raise LeadlineError(f"{path} exists: add --overwrite, or choose another name")
        self._path, self._last = (
            path,
            Result(stream="", seq=0, time_ns=0, sensors=0, frequency_hz=0, status=""),
        )

    def add(self, name: str, result: Result) -> None:
        self._last = result if result.map else self._last

    def save(self) -> None:
        if not (found := self._last.map):
            raise LeadlineError("--save-map is for pings, and none gave a map")
        cells, beams = (2 * np.arange(count) + 1 for count in found.power_db.shape)
        range_m = found.range_m[0] + cells / (2 * len(cells)) * (found.range_m[1] - found.range_m[0])
        angle_deg = np.degrees(np.arcsin(((beams / len(beams) - 1) * found.widest_sine).clip(-1, 1)))
        try:
            with self._path.open("wb") as file:
                np.savez(
                    file,
                    range_m=range_m,
                    angle_deg=angle_deg,
                    power_db=found.power_db,
                    raw_power_db=found.raw_power_db,
                )
        except OSError as error:
            raise LeadlineError(f"cannot write {self._path}: {error.strerror}") from None
