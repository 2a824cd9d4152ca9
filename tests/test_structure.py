"""Imports point one way, as docs/contributing.md draws them, and one name means one thing."""

import ast
from collections import Counter

from tests.conftest import ROOT
from tests.processes import python


def test_the_contracts_in_pyproject_hold():
    said = python("""
        from importlinter.cli import lint_imports

        lint_imports(no_cache=True)
    """)
    assert "Contracts: 5 kept, 0 broken." in said, said


def test_no_two_classes_share_a_name():
    sources = [*(ROOT / "histretinex").rglob("*.py"), *(ROOT / "backends").rglob("*.py")]
    names = Counter(
        node.name
        for path in sources
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert "Frames" in names
    assert [name for name, count in names.items() if count > 1] == []


def test_importing_loads_only_the_core():
    code = "import sys; from histretinex import enhance; print(*sys.modules)"
    assert not {"numba", "cupy", "torch", "PIL", "typer", "av"} & set(python(code).split())
