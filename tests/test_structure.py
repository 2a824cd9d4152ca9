"""Imports point one way, as docs/contributing.md draws them."""

import ast

import pytest

from tests.conftest import ROOT
from tests.processes import python

BASE = {"arrays", "errors", "frames", "options"}
MAY_IMPORT = {
    "method": BASE,
    "recording": {*BASE, "method"},
    "metrics": {*BASE, "host", "layout", "picture"},
    "io": {"__version__", "analysis"},  # the second for a type only
}


def imported(folder):
    for path in (ROOT / "histretinex" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_layer_knows_only_those_below_it(folder):
    ours = {name[1] for name in imported(folder) if name[0] == "histretinex"}
    assert ours - {folder} <= MAY_IMPORT[folder]


def test_the_library_imports_no_accelerator():
    roots = {name[0] for name in imported("")}
    assert "numpy" in roots
    assert not {root for root in roots if root.endswith(("numba", "cupy", "torch"))}


def test_importing_loads_only_the_core():
    code = "import sys; from histretinex import enhance; print(*sys.modules)"
    assert not {"numba", "cupy", "torch", "PIL", "typer", "av"} & set(python(code).split())
