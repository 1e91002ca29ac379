"""`leadline serve`."""

from typing import Annotated

import typer

from leadline.cli import options
from leadline.cli.options import option


def serve(
    source: Annotated[
        list[str] | None, option("--source", "A publisher of blocks (tcp://127.0.0.1:5550). Repeatable.")
    ] = None,
    sink: Annotated[str | None, option("--sink", "Where to publish results (tcp://127.0.0.1:5551).")] = None,
    http: Annotated[
        str | None, option("--http", "Where to serve metrics and probes (127.0.0.1:9550).")
    ] = None,
    stream: Annotated[list[str] | None, option("--stream", "Serve only this stream. Repeatable.")] = None,
    shard: Annotated[str | None, option("--shard", "I/N: serve share I of N of the streams (0/1).")] = None,
    publish_repaired: Annotated[
        bool | None,
        option("--publish-repaired/--no-publish-repaired", "Also publish each repaired block (off)."),
    ] = None,
    workers: Annotated[
        int | None, option("--workers", "Streams served at once (the cores, up to 4).")
    ] = None,
    log_level: Annotated[str | None, option("--log-level", "info, warning or error (info).")] = None,
    log_json: Annotated[bool | None, option("--log-json/--no-log-json", "Log JSON Lines (off).")] = None,
    config: options.Config = None,
    queue_mb: Annotated[int | None, option("--queue-mb", "Room for waiting blocks (64).", "Limits")] = None,
    state_mb: Annotated[
        int | None, option("--state-mb", "Room for what all the streams remember (256).", "Limits")
    ] = None,
    work_mb: Annotated[
        int | None, option("--work-mb", "Room for working on the blocks in hand (720).", "Limits")
    ] = None,
    max_wait_s: Annotated[
        float | None, option("--max-wait-s", "Drop a block this old if a newer one waits (1).", "Limits")
    ] = None,
    max_streams: Annotated[
        int | None, option("--max-streams", "The most streams at once (256).", "Limits")
    ] = None,
    forget_after_s: Annotated[
        float | None, option("--forget-after-s", "Forget a stream silent this long (900).", "Limits")
    ] = None,
    stuck_after_s: Annotated[
        float | None, option("--stuck-after-s", "Fail /healthz if one block takes this long (60).", "Limits")
    ] = None,
    sources: options.Sources = None,
    max_sources: options.MaxSources = None,
    false_alarm_rate: options.FalseAlarmRate = None,
    refit: options.Refit = None,
    repair: options.Repair = None,
    warm_start: options.WarmStart = None,
    max_iterations: options.MaxIterations = None,
    key: options.Key = None,
    allow: options.Allow = None,
    server_key: options.ServerKey = None,
) -> None:
    """Run the daemon: blocks in, bearings and metrics out."""
    from leadline.daemon import service
    from leadline.daemon.settings import ServeSettings
    from leadline.messages.logs import log_to_stderr
    from leadline.model.config import load
    from leadline.model.settings import Settings

    flags = locals()  # each flag is named after its setting
    settings = load(
        ServeSettings, "serve", config, **{name: flags[name] for name in ServeSettings.model_fields}
    )
    processing = load(
        Settings, "processor", config, **{name: flags.get(name) for name in Settings.model_fields}
    )
    log_to_stderr(settings.log_level, settings.log_json)
    raise typer.Exit(service.serve(settings, processing, options.load_keys(config, key, allow, server_key)))
