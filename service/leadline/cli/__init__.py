"""The `leadline` command: argument handling only. Commands import their work when they run."""

from typing import Annotated

import typer

from leadline.cli.calibrate import calibrate
from leadline.cli.demo import demo
from leadline.cli.keygen import keygen
from leadline.cli.listen import listen
from leadline.cli.process import process
from leadline.cli.publish import publish
from leadline.cli.record import record
from leadline.cli.repair import repair
from leadline.cli.running import run
from leadline.cli.serve import serve
from leadline.cli.variables import check_variables
from leadline.cli.view import view


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"leadline {version('leadline')}")
        raise typer.Exit


def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    check_variables(context)


app = typer.Typer(
    help="Bearings from a line array with failed hydrophones, in reverberation.",
    callback=_before_any_command,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo)
app.command()(serve)
app.command()(listen)
app.command()(process)
app.command()(publish)
app.command()(repair)
app.command()(calibrate)
app.command()(record)
app.command()(view)
app.command()(keygen)


def main() -> None:
    run(app, "leadline")
