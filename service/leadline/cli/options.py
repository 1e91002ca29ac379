"""Flags that several commands share. None means not given, so the settings file or the default holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from leadline.messages.keys import Keys


def option(flag: str, text: str, panel: str | None = None, prefix: str = "", **extra: Any) -> Any:
    """A flag such as --max-sources that is also read from LEADLINE_MAX_SOURCES."""
    variable = "LEADLINE_" + prefix + flag.split("/")[0].removeprefix("--").replace("-", "_").upper()
    return typer.Option(flag, help=text, envvar=variable, show_default=False, rich_help_panel=panel, **extra)


Config = Annotated[Path | None, option("--config", "A TOML settings file. Flags and variables override it.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON Lines.")]

Sources = Annotated[int | None, option("--sources", "The number of arrivals. Found if not set.", "Processor")]
MaxSources = Annotated[int | None, option("--max-sources", "The most arrivals listed (8).", "Processor")]
FalseAlarmRate = Annotated[
    float | None, option("--false-alarm-rate", "Share of empty blocks with a bearing (0.001).", "Processor")
]
Refit = Annotated[
    bool | None, option("--refit/--no-refit", "Use plane waves where they fit (on).", "Processor")
]
Repair = Annotated[
    str | None, option("--repair", "auto, or completion even where plane waves fit (auto).", "Processor")
]
WarmStart = Annotated[
    str | None, option("--warm-start", "random, previous or refitted (refitted).", "Processor")
]
MaxIterations = Annotated[
    int | None, option("--max-iterations", "The most alternations of the completion (10).", "Processor")
]

Key = Annotated[Path | None, option("--key", "Our own .key_secret file. Turns CURVE on.", "Keys")]
Allow = Annotated[
    list[Path] | None, option("--allow", "A client's .key file, or a folder of them. Repeatable.", "Keys")
]
ServerKey = Annotated[
    list[Path] | None,
    option("--server-key", "The .key file of what we connect to: one, or one for each address.", "Keys"),
]


def load_keys(
    config: Path | None,
    key: Path | None,
    allow: list[Path] | None = None,
    server_key: list[Path] | None = None,
) -> "Keys | None":
    """The keys named by these flags or the [keys] table, or None if there are none."""
    from leadline.messages.keys import configured_keys

    return configured_keys(config, key=key, allow=allow, server_key=server_key)
