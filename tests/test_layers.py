"""Imports point inwards, by the table of layers in docs/architecture.md."""

import ast
import re

from support import ROOT

PACKAGE = ROOT / "service" / "leadline"
PAGE = (ROOT / "docs" / "architecture.md").read_text().split("## Layers")[1].split("## ")[0]
LAYERS = [re.findall(r"`(\w+)/?`", row) for row in re.findall(r"^\| \w+ \| (`.*?) \|", PAGE, re.M)]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def modules():
    for path in PACKAGE.rglob("*.py"):
        if (name := path.relative_to(PACKAGE).parts[0].removesuffix(".py")) != "__init__":
            yield path, DEPTHS[name]


def test_no_layer_imports_an_outer_one():
    outward = [
        (path.name, parts)
        for path, depth in modules()
        for parts in imports(path)
        if parts[0] == "leadline" and DEPTHS[parts[1]] > depth
    ]
    assert outward == []


def test_the_numerics_know_no_socket_clock_or_metric():
    used = {parts[0] for path, depth in modules() if depth <= DEPTHS["numerics"] for parts in imports(path)}
    assert "numba" in used
    assert not used & {"zmq", "socket", "time", "datetime", "logging", "prometheus_client", "msgpack"}
