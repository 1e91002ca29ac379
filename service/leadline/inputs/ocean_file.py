"""An ocean from its TOML file, whose profile may be in a CTD's file beside it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from leadline.inputs.ctd import read_cast
from leadline.model.config import read_toml
from leadline.model.errors import LeadlineError
from leadline.model.ocean import MAX_PROFILE_POINTS, Ocean, check_profile, ocean_from

CLOSE_ENOUGH_M_S = 0.02  # a CTD's own accuracy


def as_ocean(given: object) -> Ocean:
    """From a file's name, or from what its [ocean] table would hold."""
    if isinstance(given, Ocean):
        return given
    if isinstance(given, dict):
        return _of_table(given, Path())
    if not isinstance(given, str | os.PathLike):
        raise LeadlineError("give the name of a TOML file with an [ocean] table")
    path = Path(given)
    tables = read_toml(path)
    if not isinstance(tables.get("ocean"), dict):
        raise LeadlineError(f"{path} has no [ocean] table")
    if "seabed" in tables:
        raise LeadlineError(f"{path}: write [[ocean.seabed]], and not [[seabed]]")
    try:
        return _of_table(tables["ocean"], path.parent)
    except LeadlineError as error:
        raise LeadlineError(f"{path}, [ocean] {error}") from None


def _of_table(table: dict[str, Any], folder: Path) -> Ocean:
    profile = table.get("sound_speed_profile")
    if isinstance(profile, str | os.PathLike):
        profile = read_cast(folder / profile)
    elif isinstance(profile, np.ndarray):
        profile = profile.tolist()
    if isinstance(profile, list) and len(profile) > MAX_PROFILE_POINTS:
        profile = _thinned(profile)
    if isinstance(table.get("seabed"), dict):  # [ocean.seabed], for a half-space alone
        table = table | {"seabed": [table["seabed"]]}
    return ocean_from(table if profile is None else table | {"sound_speed_profile": profile})


def _thinned(profile: list[Any]) -> list[Any]:
    """The points that a line through the others would miss by most, by Douglas and Peucker's method."""
    try:
        depths_m, speeds_m_s = np.array(profile, float).T
    except (TypeError, ValueError):
        raise LeadlineError("sound_speed_profile: should be pairs of numbers, [depth, speed]") from None
    try:
        check_profile(np.c_[depths_m, speeds_m_s].tolist())
    except ValueError as error:
        raise LeadlineError(f"sound_speed_profile: {error}") from None
    kept = np.array([0, len(profile) - 1])
    while len(kept) < MAX_PROFILE_POINTS:
        misses_m_s = np.abs(speeds_m_s - np.interp(depths_m, depths_m[kept], speeds_m_s[kept]))
        if misses_m_s.max() < CLOSE_ENOUGH_M_S:
            break
        kept = np.union1d(kept, misses_m_s.argmax())
    return list(zip(depths_m[kept].tolist(), speeds_m_s[kept].tolist(), strict=True))
