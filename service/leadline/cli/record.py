"""`leadline record`."""

from pathlib import Path
from typing import Annotated

import typer

from leadline.cli import options


def record(
    file: Annotated[
        Path, typer.Argument(help="The file of blocks, such as run.leadline.", show_default=False)
    ],
    source: Annotated[
        list[str] | None,
        options.option(
            "--source",
            "A publisher of blocks (tcp://127.0.0.1:5550), or a daemon's sink for repaired ones. Repeatable.",
            metavar="ADDRESS",
        ),
    ] = None,
    stream: Annotated[
        list[str] | None, options.option("--stream", "Record only this stream. Repeatable.", metavar="NAME")
    ] = None,
    append: Annotated[bool, typer.Option("--append", help="Add to the file if it exists.")] = False,
    blocks: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after so many blocks.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0, metavar="S", help="Stop after so long.")] = None,
    config: options.Config = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Save published blocks to a file that `process` and `publish` can replay."""
    from leadline.jobs.record import record_blocks
    from leadline.messages.addresses import BLOCKS_ADDRESS

    keys = options.load_keys(config, key, server_key=server_key)
    sources = source or [BLOCKS_ADDRESS]
    record_blocks(file, sources, stream or [], keys, append=append, most_blocks=blocks, seconds=seconds)
