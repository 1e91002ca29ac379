"""`leadline keygen`."""

from pathlib import Path
from typing import Annotated

import typer


def keygen(
    names: Annotated[
        list[Path], typer.Argument(metavar="NAME...", help="A pair's path, such as keys/daemon.")
    ],
) -> None:
    """Write CURVE key pairs, as NAME.key and NAME.key_secret."""
    from leadline.messages.keys import generate

    for name in names:
        public_file, secret_file = generate(name)
        print(f"wrote {public_file} (public: hand it out) and {secret_file} (secret: keep it)")
