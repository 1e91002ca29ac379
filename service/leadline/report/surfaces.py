"""A block's range-depth surfaces as a picture: the profile, plain Bartlett's match, and ours."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from leadline.model.result import Result
from leadline.report.lines import place

_MARK = "#e8112d"


def draw_surfaces(result: Result, figure: SubFigure) -> None:
    assert result.surface
    surface = result.surface
    profile, plain, ours = figure.subplots(1, 3, sharey=True, width_ratios=(1, 3, 3))
    _draw_profile(result, profile)
    near_km, far_km = np.divide(surface.range_m, 1000)
    for axes, match in ((plain, surface.plain_match), (ours, surface.match)):
        image = axes.imshow(
            match.T, extent=(near_km, far_km, surface.depth_m, 0), aspect="auto", vmin=0, vmax=1
        )
        axes.set(xlabel="Range (km)")
    figure.colorbar(image, ax=ours, label="Match", pad=0.02)

    cell = np.unravel_index(surface.plain_match.argmax(), surface.plain_match.shape)
    across, down = (np.add(cell, 0.5) / surface.plain_match.shape).tolist()
    best_km, best_m = near_km + across * (far_km - near_km), down * surface.depth_m
    plain.plot(best_km, best_m, "s", color="white", fillstyle="none", markersize=12)
    best = f"{1000 * best_km:.0f} m away, {best_m:.0f} m deep, match {surface.plain_match.max():.2f}"
    plain.set_title(f"Plain Bartlett, on the chart\n{best}", loc="left", fontsize=11)

    for location in result.locations or ():
        at = location.range_m / 1000, location.depth_m
        ours.plot(*at, "o", color=_MARK, fillstyle="none", markersize=14, markeredgewidth=1.5)
    found = "No place matches"
    if result.locations:
        found = f"{place(result.locations[0])}, match {result.locations[0].match:.2f}"
    ours.set_title(f"{result.stream} #{result.seq}, in the adjusted ocean\n{found}", loc="left", fontsize=11)
    profile.set(ylim=(1.02 * max(surface.depth_m, result.ocean.depth_m if result.ocean else 0), 0))


def _draw_profile(result: Result, axes: Axes) -> None:
    assert result.surface
    oceans = [("chart", result.surface.charted_profile, result.surface.depth_m, "#7f7f7f")]
    if result.ocean:
        oceans.append(("adjusted", result.ocean.sound_speed_profile, result.ocean.depth_m, _MARK))
    for label, profile, water_m, colour in oceans:
        depths_m = np.linspace(0, water_m, 400)
        axes.plot(np.interp(depths_m, *np.transpose(profile)), depths_m, color=colour, label=label)
        axes.axhline(water_m, color=colour, linestyle="--", linewidth=1)
    axes.legend(frameon=False, fontsize=9, handlelength=1, loc="best")
    axes.ticklabel_format(useOffset=False)
    axes.set_title("Profile and seabed", loc="left", fontsize=11)
    axes.set(xlabel="Sound speed (m/s)", ylabel="Depth (m)")
