"""`leadline listen`."""

from itertools import islice
from typing import Annotated

import typer

from leadline.cli import options
from leadline.cli.options import option


def listen(
    sink: Annotated[
        list[str] | None,
        typer.Option(
            "--sink",
            "--source",
            help="A daemon's sink (tcp://127.0.0.1:5551). Repeatable.",
            envvar="LEADLINE_SINK",
            show_default=False,
        ),
    ] = None,
    stream: Annotated[list[str] | None, option("--stream", "Print only this stream. Repeatable.")] = None,
    count: Annotated[int | None, typer.Option(help="Stop after this many results.", min=1)] = None,
    json: options.Json = False,
    config: options.Config = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Print the results of one or more daemons."""
    from leadline.daemon.settings import ServeSettings
    from leadline.jobs.listen import results_from
    from leadline.messages import wire
    from leadline.model.config import load
    from leadline.report.lines import readable

    sinks = sink or [load(ServeSettings, "serve", config).sink]
    addresses = [address.replace("//*:", "//127.0.0.1:") for address in sinks]  # as the daemon was told
    keys = options.load_keys(config, key, server_key=server_key)
    for result in islice(results_from(addresses, stream or [], keys), count):
        print(wire.result_json(result) if json else readable(result), flush=True)
