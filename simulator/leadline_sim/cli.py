"""The `leadline-sim` command: argument handling only."""

import signal
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from threadpoolctl import threadpool_limits

from leadline.cli import options
from leadline.cli.running import run
from leadline.messages.addresses import BLOCKS_ADDRESS
from leadline.messages.client import Publisher
from leadline.model.errors import LeadlineError, quote
from leadline.model.stopping import TERMINATE
from leadline_sim.publishing import publish
from leadline_sim.recording import write_recording
from leadline_sim.scenario import AmbientName, FaultKind, Scenario

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

ARRAY, SEA, FAULT = "Array", "Sea", "Fault"


def _flag(flag: str, text: str, panel: str | None = None, **extra: Any) -> Any:
    return typer.Option(flag, help=text, show_default=False, rich_help_panel=panel, **extra)


@app.command()
def simulate(
    file: Annotated[
        list[Path] | None, typer.Argument(help="TOML scenarios, one for each stream. Flags override them.")
    ] = None,
    sink: Annotated[str, _flag("--sink", f"The address to bind ({BLOCKS_ADDRESS}).")] = BLOCKS_ADDRESS,
    stream: Annotated[str | None, _flag("--stream", "The stream's name (sim).")] = None,
    seed: Annotated[int | None, _flag("--seed", "The same seed gives the same blocks (0).")] = None,
    blocks: Annotated[int | None, _flag("--blocks", "Stop after this many blocks.")] = None,
    rate: Annotated[float | None, _flag("--rate", "Blocks a second (10).")] = None,
    fast: Annotated[bool, _flag("--fast", "Send as fast as the subscribers read.")] = False,
    wav: Annotated[
        Path | None, _flag("--wav", "Write the scene's raw samples here, and publish nothing.")
    ] = None,
    seconds: Annotated[float, _flag("--seconds", "The length of that file (60).", min=0.001, max=1e6)] = 60,
    sensors: Annotated[int | None, _flag("--sensors", "Hydrophones (20).", ARRAY)] = None,
    snapshots: Annotated[int | None, _flag("--snapshots", "Snapshots in a block (100).", ARRAY)] = None,
    frequency: Annotated[float | None, _flag("--frequency", "In Hz (750).", ARRAY)] = None,
    band: Annotated[str | None, _flag("--band", "LOW:HIGH in Hz: broadband ships.", ARRAY)] = None,
    pulse: Annotated[str | None, _flag("--pulse", "Ping, as with lfm:600:900:0.02.", ARRAY)] = None,
    sample_rate: Annotated[float | None, _flag("--sample-rate", "Of a band or a file (4000).", ARRAY)] = None,
    spacing: Annotated[float | None, _flag("--spacing", "In metres (1).", ARRAY)] = None,
    sound_speed: Annotated[float | None, _flag("--sound-speed", "In m/s (1500).", ARRAY)] = None,
    positions: Annotated[
        str | None, _flag("--positions", "In metres, as 0,1,3, in place of a spacing.", ARRAY)
    ] = None,
    depths: Annotated[
        str | None, _flag("--depths", "Of a vertical array, as 90,87,84 or FIRST:LAST:COUNT.", ARRAY)
    ] = None,
    tilt: Annotated[
        float | None, _flag("--tilt", "Of its top towards the sources, in degrees (0).", ARRAY)
    ] = None,
    ocean: Annotated[str | None, _flag("--ocean", "A TOML file of the ocean as it is charted.", SEA)] = None,
    place: Annotated[
        list[str] | None,
        _flag(
            "--place", "A source in it: RANGE:DEPTH, or RANGE:DEPTH:TO_RANGE:METRES_A_BLOCK. Repeatable.", SEA
        ),
    ] = None,
    bow: Annotated[
        float | None, _flag("--bow", "How far the middle is off the line, in metres (0).", ARRAY)
    ] = None,
    gain_scatter: Annotated[
        float | None, _flag("--gain-scatter", "Of the hydrophones, in dB (0).", ARRAY)
    ] = None,
    phase_scatter: Annotated[float | None, _flag("--phase-scatter", "In degrees (0).", ARRAY)] = None,
    delay_scatter: Annotated[float | None, _flag("--delay-scatter", "In seconds (0).", ARRAY)] = None,
    angle: Annotated[
        list[str] | None,
        _flag("--angle", "A source: DEGREES, FROM:TO:DEGREES_A_BLOCK or none. Repeatable (-20, 15).", SEA),
    ] = None,
    coherent: Annotated[bool, _flag("--coherent", "All sources carry one waveform.", SEA)] = False,
    srr: Annotated[float | None, _flag("--srr", "Signal to reverberation, in dB (10).", SEA)] = None,
    law: Annotated[str | None, _flag("--law", "Of the reverberation: chi2, k, gaussian (chi2).", SEA)] = None,
    nu: Annotated[float | None, _flag("--nu", "The law's shape; smaller is spikier (0.1).", SEA)] = None,
    snr: Annotated[float | None, _flag("--snr", "Signal to ambient noise, in dB (inf).", SEA)] = None,
    ambient: Annotated[
        str | None, _flag("--ambient", f"Its directions: {', '.join(get_args(AmbientName))}.", SEA)
    ] = None,
    fail: Annotated[str | None, _flag("--fail", "Channels, as 3,7, or a share, as 30%.", FAULT)] = None,
    kind: Annotated[str | None, _flag("--kind", f"{', '.join(get_args(FaultKind))} (silent).", FAULT)] = None,
    contiguous: Annotated[bool, _flag("--contiguous", "The share fails in one run.", FAULT)] = False,
    flagged: Annotated[bool, _flag("--flagged", "Each block lists them as dead.", FAULT)] = False,
    start_block: Annotated[int | None, _flag("--start-block", "When they fail (0).", FAULT)] = None,
    stop_block: Annotated[int | None, _flag("--stop-block", "When they heal (never).", FAULT)] = None,
    every_blocks: Annotated[
        int | None, _flag("--every-blocks", "How often it recurs (never).", FAULT)
    ] = None,
    config: Annotated[
        Path | None, options.option("--config", "A settings file, for its keys.", "Keys")
    ] = None,
    key: options.Key = None,
    allow: options.Allow = None,
) -> None:
    """Publish a simulated line array's blocks and their truth, once something subscribes to the blocks."""
    if spacing and positions:
        raise LeadlineError("give one of --spacing and --positions, not both")
    sources = [_source(text) for text in angle or () if text != "none"] + [
        _placed(text) for text in place or ()
    ]
    load = partial(
        Scenario.load,
        stream=stream,
        seed=seed,
        blocks=blocks,
        blocks_per_s=rate,
        sensors=sensors,
        snapshots=snapshots,
        frequency_hz=frequency,
        band_hz=band,
        pulse=pulse,
        sample_rate_hz=sample_rate,
        spacing_m=spacing,
        positions_m=positions,
        depths_m=depths,
        ocean=ocean,
        tilt_deg=tilt,
        bow_m=bow,
        gain_scatter_db=gain_scatter,
        phase_scatter_deg=phase_scatter,
        delay_scatter_s=delay_scatter,
        sound_speed_m_s=sound_speed,
        sources=sources if angle or place else None,
        srr_db=srr,
        law=law,
        nu=nu,
        snr_db=snr,
        ambient=ambient,
        faults=_faults(
            fail,
            kind=kind,
            contiguous=contiguous or None,
            flagged=flagged or None,
            start_block=start_block,
            stop_block=stop_block,
            every_blocks=every_blocks,
        ),
    )
    scenarios = [load(path) for path in file] if file else [load()]
    if coherent:
        scenarios = [_with_one_waveform(scenario) for scenario in scenarios]
    streams = [scenario.stream for scenario in scenarios]
    if len(set(streams)) < len(streams):
        raise LeadlineError(f"each scenario needs a stream of its own, not {', '.join(streams)}")

    for number in TERMINATE:
        signal.signal(number, lambda *_: sys.exit())
    if wav:
        if len(scenarios) > 1:
            raise LeadlineError(f"--wav writes one scenario, not {len(scenarios)}")
        write_recording(scenarios[0], wav, seconds)
        typer.echo(f"Wrote {seconds:g} s of {scenarios[0].sensors} channels to {wav}", err=True)
        return
    with Publisher(sink, options.load_keys(config, key, allow), lossless=fast) as publisher:
        typer.echo(f"Waiting for a subscriber on {sink}", err=True)
        publisher.wait_for_subscriber()
        typer.echo(f"Publishing stream{'s' * (len(streams) > 1)} {', '.join(streams)}", err=True)
        with threadpool_limits(1):  # idle BLAS threads spin, and take cores from the daemon
            publish(scenarios, publisher, paced=not fast)


def _with_one_waveform(scenario: Scenario) -> Scenario:
    sources = tuple(source.model_copy(update={"coherent": True}) for source in scenario.sources)
    return scenario.model_copy(update={"sources": sources})


def _source(text: str) -> dict[str, float]:
    try:
        numbers = [float(part) for part in text.split(":")]
        keys = ["angle_deg", "to_deg", "deg_per_block"] if len(numbers) > 1 else ["angle_deg"]
        return dict(zip(keys, numbers, strict=True))
    except ValueError:
        raise LeadlineError(
            f"--angle is DEGREES, FROM:TO:DEGREES_A_BLOCK or none, not {quote(text)}"
        ) from None


def _placed(text: str) -> dict[str, float]:
    try:
        numbers = [float(part) for part in text.split(":")]
        keys = (
            ["range_m", "depth_m", "to_range_m", "m_per_block"]
            if len(numbers) > 2
            else ["range_m", "depth_m"]
        )
        return dict(zip(keys, numbers, strict=True))
    except ValueError:
        raise LeadlineError(
            f"--place is RANGE:DEPTH or RANGE:DEPTH:TO_RANGE:METRES_A_BLOCK, not {quote(text)}"
        ) from None


def _faults(channels: str | None, **flags: object) -> list[dict[str, object]] | None:
    fault = {key: value for key, value in flags.items() if value is not None}
    if channels is None:
        if fault:
            raise LeadlineError(f"--{next(iter(fault)).replace('_', '-')} needs --fail to say which channels")
        return None
    try:
        if channels.endswith("%"):
            return [fault | {"share": float(channels[:-1]) / 100}]
        return [fault | {"channels": [int(channel) for channel in channels.split(",")]}]
    except ValueError:
        raise LeadlineError(
            f"--fail is channels, as 3,7, or a share, as 30%, not {quote(channels)}"
        ) from None


def main() -> None:
    run(app, "leadline-sim")
