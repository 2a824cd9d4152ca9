"""Tools that a developer may lack, and that CI must have."""

import importlib
import os
import shutil

import pytest


def lacking(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI must have {what}", pytrace=False)
    pytest.skip(f"needs {what}", allow_module_level=True)


def need_module(name):
    try:
        return importlib.import_module(name)
    except ImportError as error:
        lacking(f"{name} ({error})")


def need_program(name):
    return shutil.which(name) or lacking(f"the program {name}")


def need_gpu():
    """Skip without a GPU. With one, a backend that does not open is a failure."""
    cupy = pytest.importorskip("cupy")
    if not cupy.is_available():
        pytest.skip("needs an NVIDIA GPU")
