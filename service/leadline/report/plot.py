"""A picture of a run: for each stream, the bearing-time record beside the health of the channels."""

import os
import textwrap
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from leadline.model.errors import LeadlineError, channel_ranges
from leadline.model.recorded import RecordedResult
from leadline.model.result import Bearing, Result
from leadline.report.echo_maps import draw_maps
from leadline.report.lines import clock, hertz, is_dated
from leadline.report.surfaces import draw_surfaces

_SUFFIXES = (".png", ".pdf", ".svg")
_MOST_STREAMS = 12
_MOST_COLUMNS = 600  # about one a pixel; past it neighbours merge, so memory is bounded
_GRID_DEG = np.linspace(-90, 90, 721)
_RANGE_DB = 30
_HEALTHY = "#f2f2f2"
_CAUSES = {
    "flagged": "#7f7f7f",
    "silent": "#000000",
    "non_finite": "#882255",
    "stuck": "#8c564b",
    "loud": "#e69f00",
    "weak": "#56b4e9",
    "incoherent": "#009e73",
    "reversed": "#d55e00",
    "clipping": "#cc79a7",
    "dropouts": "#0072b2",
    "crosstalk": "#6a3d9a",
    "hum": "#f0e442",
}
_OTHER_CAUSE = "#bcbd22"


@dataclass
class _Column:
    spectrum_db: NDArray[np.float64]
    bearings: tuple[Bearing, ...]
    causes: dict[int, str]

    def merge(self, later: "_Column") -> "_Column":
        """Keeps the louder beam and every failure, so that nothing brief vanishes."""
        spectrum_db = np.fmax(self.spectrum_db, later.spectrum_db)
        return _Column(spectrum_db, max(self.bearings, later.bearings, key=len), later.causes | self.causes)


class _History:
    def __init__(self) -> None:
        self.columns: list[_Column] = []
        self.blocks = self.sensors = self.first_ns = self.last_ns = 0
        self.ends_ns: int | None = None
        self.hertz = ""
        self.stride = 1
        self.is_evenly_timed = True
        self.is_ambiguous = False
        self.last_ping: Result | None = None
        self.last_surface: Result | None = None

    def add(self, result: Result) -> None:
        if not self.blocks:
            self.first_ns = result.time_ns
        else:
            step_s = (result.time_ns - self.last_ns) / 1e9
            usual_s = self.step_s if self.blocks > 1 else step_s
            self.is_evenly_timed &= abs(step_s - usual_s) < usual_s / 2
        self.last_ns, self.hertz = result.time_ns, hertz(result.frequency_hz, result.band_hz)
        self.ends_ns = result.recording_ends_ns if isinstance(result, RecordedResult) else None
        self.sensors = max(self.sensors, result.sensors)
        self.is_ambiguous |= result.ambiguous
        self.last_ping = result if result.map else self.last_ping
        self.last_surface = result if result.surface else self.last_surface

        spectrum_db = result.spectrum_db if len(result.spectrum_db) else np.full(2, np.nan)
        on_grid = np.interp(_GRID_DEG, np.linspace(-90, 90, len(spectrum_db)), spectrum_db)
        column = _Column(on_grid, result.bearings, {each.channel: each.cause for each in result.failed})
        if self.blocks == _MOST_COLUMNS * self.stride:
            self.columns = list(map(_Column.merge, self.columns[::2], self.columns[1::2]))
            self.stride *= 2
        self.columns.append(self.columns.pop().merge(column) if self.blocks % self.stride else column)
        self.blocks += 1

    @property
    def step_s(self) -> float:
        return (self.last_ns - self.first_ns) / 1e9 / (self.blocks - 1)

    @property
    def columns_spanned(self) -> float:
        """A last block that is short takes only its share of a column."""
        blocks = float(self.blocks)
        if self.ends_ns is not None and self.blocks > 1 and self.is_evenly_timed:
            blocks = min(blocks, (self.ends_ns - self.first_ns) / 1e9 / self.step_s)
        return blocks / self.stride

    def axis(self) -> tuple[float, str]:
        """The width of a column and the label: time if the blocks are evenly spaced in it."""
        if self.blocks == 1 or not self.is_evenly_timed:
            return self.stride, "Blocks"
        span_s = self.step_s * self.blocks
        unit, unit_s = (
            ("Hours", 3600) if span_s > 18_000 else ("Minutes", 60) if span_s > 600 else ("Seconds", 1)
        )
        origin = clock(self.first_ns) if is_dated(self.first_ns) else "the start"
        return self.step_s * self.stride / unit_s, f"{unit} from {origin}"


class Plot:
    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _SUFFIXES:
            raise LeadlineError(f"a plot's name ends in {', '.join(_SUFFIXES)}, unlike {path.name}")
        if not os.path.isdir(path.parent):
            raise LeadlineError(f"cannot write {path}: there is no such folder")
        self._path = path
        self._streams: defaultdict[str, _History] = defaultdict(_History)
        self._left_out: set[str] = set()

    def add(self, name: str, result: Result) -> None:
        if result.stream in self._streams or len(self._streams) < _MOST_STREAMS:
            self._streams[result.stream].add(result)
        else:
            self._left_out.add(result.stream)

    def figure(self) -> Figure:
        heights = [6.5 if history.last_ping else 4.2 for history in self._streams.values()]
        located = [history.last_surface for history in self._streams.values() if history.last_surface]
        parts = [sum(heights)] + [4.2] * len(located)
        figure = Figure(figsize=(13, sum(parts)), layout="constrained")
        top, *lower = figure.subfigures(len(parts), squeeze=False, height_ratios=parts)[:, 0]
        for result, part in zip(located, lower, strict=True):
            draw_surfaces(result, part)
        widths = (1, 1) if any(history.last_ping for history in self._streams.values()) else (3, 2)
        rows = top.subplots(
            len(heights), 2, squeeze=False, sharex="row", width_ratios=widths, height_ratios=heights
        )
        for (stream, history), (record, health) in zip(self._streams.items(), rows, strict=True):
            if history.last_ping:
                draw_maps(history.last_ping, record, health)
                continue
            width, label = history.axis()
            _draw_record(record, history, width)
            _draw_health(health, history, width)
            aliases = ", may be aliases" * history.is_ambiguous
            record.set_title(f"{stream} at {history.hertz}{aliases}", loc="left")
            record.set(xlabel=label)
            health.set(xlabel=label, xlim=(0, width * history.columns_spanned))
            if label == "Blocks":
                record.xaxis.set_major_locator(MaxNLocator(integer=True))
        if self._left_out:
            figure.supxlabel(f"{len(self._left_out)} more streams are not drawn")
        return figure

    def save(self) -> None:
        try:
            if self._streams:
                self.figure().savefig(self._path, dpi=130)
        except OSError as error:
            raise LeadlineError(f"cannot write {self._path}: {error.strerror}") from None


def _draw_record(axes: Axes, history: _History, width: float) -> None:
    spectra_db = np.ma.masked_invalid([column.spectrum_db for column in history.columns]).T
    top_db = spectra_db.max() if spectra_db.count() else 0
    image = axes.imshow(
        spectra_db,
        extent=(0, width * len(history.columns), -90, 90),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="viridis",
        vmin=top_db - _RANGE_DB,
        vmax=top_db,
    )
    axes.figure.colorbar(image, ax=axes, label="Beam power (dB)", pad=0.02)
    points = [
        ((index + min(index + 1, history.columns_spanned)) / 2 * width, bearing.angle_deg)
        for index, column in enumerate(history.columns)
        for bearing in column.bearings
    ]
    if points:
        size = 5 if len(history.columns) < 80 else 1.5
        axes.plot(*zip(*points, strict=True), "o", color="#e8112d", markersize=size, markeredgewidth=0)
        axes.legend(
            ["reported bearing"],
            loc="lower right",
            bbox_to_anchor=(1, 0.98),
            markerscale=5 / size,
            frameon=False,
        )
    elif not spectra_db.count():
        axes.text(0.5, 0.5, "No block gave an estimate", ha="center", transform=axes.transAxes)
    axes.set(ylabel="Bearing from broadside (degrees)", yticks=range(-90, 91, 30))


def _draw_health(axes: Axes, history: _History, width: float) -> None:
    """A bar for each spell of a failure. Its outline keeps it in sight where it is under a pixel."""
    spells: defaultdict[str, list[tuple[int, float, float]]] = defaultdict(list)
    for channel in range(history.sensors):
        start = 0
        for cause, run in groupby(column.causes.get(channel) for column in history.columns):
            stop = start + len(list(run))
            if cause:
                spells[cause].append((channel, start * width, stop * width))
            start = stop
    for cause, bars in spells.items():
        channels = {bar[0] for bar in bars}
        listed = textwrap.shorten(channel_ranges(channels).replace(",", ", "), 24, placeholder=" ...")
        corners = [[(x0, y - 0.5), (x1, y - 0.5), (x1, y + 0.5), (x0, y + 0.5)] for y, x0, x1 in bars]
        colour = _CAUSES.get(cause, _OTHER_CAUSE)
        label = f"{cause}: channel{'s' * (len(channels) > 1)} {listed}"
        axes.add_collection(PolyCollection(corners, color=colour, linewidth=1.2, snap=False, label=label))
    if spells:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False)
    title = "Failed channels" if spells else "No channel failed"
    axes.set_title(title, loc="left")
    axes.set(ylabel="Channel", ylim=(-1, history.sensors), facecolor=_HEALTHY)
    ticks = MaxNLocator(integer=True).tick_values(-1, history.sensors)
    axes.set_yticks([tick for tick in ticks if 0 <= tick < history.sensors])
