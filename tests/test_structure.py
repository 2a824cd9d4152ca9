"""Imports point one way, as docs/contributing.md draws them."""

import re

from tests.processes import python


def test_the_contracts_in_pyproject_hold():
    said = python("""
        from importlinter.cli import lint_imports

        lint_imports(no_cache=True)
    """)
    assert re.search(r"Contracts: [1-9]\d* kept, 0 broken", said), said


def test_importing_loads_only_the_core():
    code = "import sys; from histretinex import enhance; print(*sys.modules)"
    assert not {"numba", "cupy", "torch", "PIL", "click", "av"} & set(python(code).split())
