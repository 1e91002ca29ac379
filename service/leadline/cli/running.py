"""Running a command so that a user's mistake is one line on standard error, never a traceback."""

import io
import sys

import typer

from leadline.model.errors import LeadlineError


def run(app: typer.Typer, name: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every locale has a degree sign
    try:
        sys.exit(app(prog_name=name, standalone_mode=False, help_option_names=["--help", "-h"]))
    except LeadlineError as error:
        sys.exit(f"{name}: {error}")
    except OSError as error:
        sys.exit(f"{name}: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
    except typer.TyperException as error:
        if complaint := error.format_message():  # there is none if the help was printed instead
            print(f"{name}: {complaint}", file=sys.stderr)
        sys.exit(error.exit_code)
