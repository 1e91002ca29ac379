"""The examples and the lists of flags in docs/simulator.md and docs/view.md."""

import re
import shlex

import pytest
import typer

from leadline import cli
from leadline.messages import wire
from leadline.messages.transport import Receiver
from leadline_sim import Fault, Patch, Scenario, Source, Target
from leadline_sim import cli as simulator_cli
from support import DEADLINE_S, ROOT, Process, examples, free_address

SIMULATOR, VIEW = ((ROOT / "docs" / name).read_text() for name in ("simulator.md", "view.md"))
COMMANDS = typer.main.get_command(cli.app).commands


@pytest.mark.parametrize("line", "".join(examples("simulator.md", "sh")).splitlines())
def test_each_simulator_command_publishes(line, tmp_path):
    (tmp_path / "sea.toml").write_text(*examples("simulator.md", "toml"))
    address = free_address()
    with (
        Process(*shlex.split(line, comments=True), "--sink", address, cwd=tmp_path) as simulator,
        Receiver(address, [wire.topic(wire.BLOCKS)]) as receiver,
    ):
        simulator.wait_for("Publishing")
        assert wire.decode_block(receiver.receive(DEADLINE_S)).seq == 0


def test_the_python_example_repairs_its_blocks(capsys):
    exec(*examples("simulator.md", "python"), {})
    errors = [float(error) for error in re.findall(r"block error (\S+)", capsys.readouterr().out)]
    assert len(errors) == 5
    assert max(errors) < 0.15


@pytest.mark.parametrize("line", "".join(examples("view.md", "sh")).splitlines())
def test_each_view_command_parses(line):
    _, name, *flags = shlex.split(line)
    assert COMMANDS[name].make_context(name, flags).args == []


def test_every_flag_and_key_is_documented():
    simulator = typer.main.get_command(simulator_cli.app)
    for page, command in ((SIMULATOR, simulator), (VIEW, COMMANDS["view"]), (VIEW, COMMANDS["demo"])):
        flags = [flag for param in command.params for flag in param.opts if flag.startswith("--")]
        assert [flag for flag in flags if f"`{flag}`" not in page] == []
    keys = [key for model in (Scenario, Source, Patch, Fault, Target) for key in model.model_fields]
    assert [key for key in keys if f"`{key}`" not in SIMULATOR and f"[[{key}]]" not in SIMULATOR] == []
