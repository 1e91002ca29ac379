"""Naming a mistyped LEADLINE_* variable, which would otherwise be ignored in silence."""

import difflib
import os
import re
import sys

import typer
from typer.core import TyperGroup

from leadline.model.errors import LeadlineError, quote

_PREFIX = "LEADLINE_"
# The tests' own, and those that Kubernetes sets for each service named leadline-something.
_NOT_OURS = re.compile(r"TEST_\w+|(\w+_)?(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_\w+)?)")
_SIMILARITY = 0.75  # one wrong letter in four


def check_variables(context: typer.Context) -> None:
    """Refuse a variable that is nearly one of this command's, and warn of any other that no command reads."""
    assert isinstance(context.command, TyperGroup)
    read_by = {
        name: {
            option.envvar.removeprefix(_PREFIX) for option in command.params if isinstance(option.envvar, str)
        }
        for name, command in context.command.commands.items()
    }
    known = set().union(*read_by.values())
    for variable in sorted(os.environ):
        name = variable.removeprefix(_PREFIX)
        if name == variable or name in known or _NOT_OURS.fullmatch(name):
            continue
        ours = read_by.get(context.invoked_subcommand or "", set())
        if close := difflib.get_close_matches(name.upper(), ours, n=1, cutoff=_SIMILARITY):
            raise LeadlineError(f"unknown variable {quote(variable)} (did you mean {_PREFIX}{close[0]}?)")
        print(f"leadline: ignoring the unknown variable {quote(variable)}", file=sys.stderr)
