"""`leadline view`."""

from typing import Annotated, Any

import typer

from leadline.cli import options
from leadline.messages.addresses import BEARINGS_ADDRESS
from leadline.view import PAGE_ADDRESS


def _option(name: str, text: str) -> Any:
    """Read from LEADLINE_VIEW_*, because LEADLINE_SOURCE and LEADLINE_HTTP are the daemon's."""
    return typer.Option(f"--{name}", help=text, envvar=f"LEADLINE_VIEW_{name.upper()}", show_default=False)


def view(
    source: Annotated[
        list[str] | None, _option("source", f"A daemon's sink ({BEARINGS_ADDRESS}). Repeatable.")
    ] = None,
    http: Annotated[str, _option("http", f"Where to serve the page ({PAGE_ADDRESS}).")] = PAGE_ADDRESS,
    stream: Annotated[list[str] | None, _option("stream", "Show only this stream. Repeatable.")] = None,
    truth: Annotated[
        list[str] | None, _option("truth", "A simulator, whose truth to overlay. Repeatable.")
    ] = None,
    config: options.Config = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Serve the operator's page: beams untreated and treated, contacts, and the hydrophones' health."""
    import asyncio

    from leadline.daemon.settings import ServeSettings
    from leadline.messages.logs import log_to_stderr
    from leadline.model.config import load
    from leadline.view.service import show

    sources = source or [load(ServeSettings, "serve", config).sink.replace("//*:", "//127.0.0.1:")]
    keys = options.load_keys(config, key, server_key=server_key)
    log_to_stderr("info", as_json=False)
    asyncio.run(show(sources, truth or [], stream or [], http, keys))
