"""The closing summary of a run: for each stream, its tracks and the health of its channels."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from rich.console import Console
from rich.table import Table

from leadline.model.errors import channel_ranges
from leadline.model.result import Result
from leadline.report.lines import clock, hertz, place, printable

_TRACKS_SHOWN = 12
_TRACKS_KEPT = 1000  # a live run meets new tracks without end, so the briefest are forgotten


@dataclass
class _Track:
    first_ns: int
    first_deg: float
    last_ns: int = 0
    last_deg: float = 0
    blocks: int = 0
    total_db: float = 0


@dataclass
class _Stream:
    hertz: str = ""
    sensors: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    failures: Counter[tuple[int, str]] = field(default_factory=Counter)
    tracks: dict[tuple[str, int], _Track] = field(default_factory=dict)
    forgotten_tracks: int = 0
    is_ambiguous: bool = False
    echoes: int | None = None
    last_located: Result | None = None

    def add(self, name: str, result: Result) -> None:
        self.hertz, self.sensors = (
            hertz(result.frequency_hz, result.band_hz),
            max(self.sensors, result.sensors),
        )
        self.statuses[result.status] += 1
        self.is_ambiguous |= result.ambiguous and bool(result.bearings)
        self.failures.update((failure.channel, failure.cause) for failure in result.failed)
        if result.locations:
            self.last_located = result
        if result.echoes is not None:
            self.echoes = (self.echoes or 0) + len(result.echoes)
        for bearing in result.bearings:
            track = self.tracks.setdefault((name, bearing.track), _Track(result.time_ns, bearing.angle_deg))
            track.last_ns, track.last_deg = result.time_ns, bearing.angle_deg
            track.blocks += 1
            track.total_db += bearing.power_db
        if len(self.tracks) > 2 * _TRACKS_KEPT:
            kept = self.longest(_TRACKS_KEPT) | {(name, bearing.track) for bearing in result.bearings}
            self.forgotten_tracks += len(self.tracks) - len(kept)
            self.tracks = {key: track for key, track in self.tracks.items() if key in kept}

    def longest(self, count: int) -> set[tuple[str, int]]:
        return set(sorted(self.tracks, key=lambda key: -self.tracks[key].blocks)[:count])


class Summary:
    def __init__(self) -> None:
        self._streams: defaultdict[str, _Stream] = defaultdict(_Stream)

    def add(self, name: str, result: Result) -> None:
        self._streams[result.stream].add(name, result)

    def show(self, console: Console) -> None:
        for name, stream in self._streams.items():
            statuses = ", ".join(f"{count} {status}" for status, count in stream.statuses.most_common())
            blocks = counted(stream.statuses.total(), "block" if stream.echoes is None else "ping")
            console.print(f"\n{name} at {stream.hertz}: {blocks} ({statuses})")
            if stream.echoes is None:
                _show_tracks(stream, console)
            else:
                console.print(f"{stream.echoes} echo{'es' * (stream.echoes != 1)} in all")
            if stream.last_located:
                _show_places(stream.last_located, console)
            _show_health(stream, console)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def _table(*columns: str) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 2))
    for column in columns:
        table.add_column(column, justify="left" if column in ("file", "cause") else "right", overflow="fold")
    return table


def _show_tracks(stream: _Stream, console: Console) -> None:
    shown, total = stream.longest(_TRACKS_SHOWN), len(stream.tracks) + stream.forgotten_tracks
    aliases = " (may be aliases)" * stream.is_ambiguous
    choice = f", of which the longest {len(shown)}:" * (total > len(shown))
    console.print(counted(total, "track") + aliases + choice)
    by_file = len({name for name, _ in stream.tracks}) > 1
    table = _table(*["file"] * by_file, "track", "blocks", "from", "to", "first", "last", "level")
    for (name, number), track in stream.tracks.items():
        if (name, number) in shown:
            table.add_row(
                *[printable(name)] * by_file,
                str(number),
                str(track.blocks),
                *(clock(time_ns).split("T")[-1].strip() for time_ns in (track.first_ns, track.last_ns)),
                f"{track.first_deg:+.2f}°",
                f"{track.last_deg:+.2f}°",
                f"{track.total_db / track.blocks:+.1f} dB",
            )
    if shown:
        console.print(table)


def _show_places(result: Result, console: Console) -> None:
    for location in result.locations or ():
        console.print(f"Last located {place(location)}, with a match of {location.match:.2f}")
    if ocean := result.ocean:
        speeds = ", ".join(f"{layer.speed_m_s[0]:.0f}" for layer in ocean.seabed)
        console.print(
            f"Adjusted ocean: water {ocean.depth_m:.1f} m, seabed {speeds} m/s, "
            f"tilt {ocean.tilt_deg:+.1f}°, array {ocean.array_shift_m:+.1f} m"
        )


def _show_health(stream: _Stream, console: Console) -> None:
    healthy = stream.sensors - len({channel for channel, _ in stream.failures})
    console.print(f"{healthy} of {stream.sensors} channels healthy throughout")
    alike: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
    for (channel, cause), blocks in sorted(stream.failures.items()):
        alike[cause, blocks].append(channel)
    table = _table("channel", "cause", "blocks")
    for (cause, blocks), channels in alike.items():
        table.add_row(channel_ranges(channels), cause, f"{blocks} of {stream.statuses.total()}")
    if alike:
        console.print(table)
