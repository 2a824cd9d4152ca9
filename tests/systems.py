"""Marks for the tests that need more of the system than Python offers everywhere."""

import os
import shutil
import subprocess
import sys
from functools import cache

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, links or file names")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def unshared(*flags):
    """The start of a command that runs in namespaces of its own. Skips if that is not allowed."""
    if not _can_unshare(flags):
        pytest.skip("needs unshare, and the right to use it")
    return ["unshare", *flags]


@cache
def _can_unshare(flags):
    command = ["unshare", *flags, "true"]
    return shutil.which("unshare") and not subprocess.run(command, capture_output=True).returncode


def preloading(folder, source):
    """The environment in which some C stands in for functions of the C library."""
    if sys.platform != "linux" or not shutil.which("gcc"):
        pytest.skip("needs Linux and gcc")
    (folder / "stub.c").write_text(source)
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "stub.c", "-o", "stub.so", "-ldl"], cwd=folder, check=True
    )
    return {"LD_PRELOAD": str(folder / "stub.so")}
