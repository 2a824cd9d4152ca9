import inspect
import subprocess
import sys

import pytest

import histretinex as hr
from histretinex.cli.app import app
from histretinex.options import Options
from tests.cli.program import call


def test_version(capsys):
    assert call(capsys, "--version") == (0, f"histretinex {hr.__version__}\n", "")


@pytest.mark.parametrize("arguments", [["--help"], ["enhance", "--help"]])
def test_help_loads_no_backend_nor_numpy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "histretinex", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "PIL", "numba", "cupy", "torch", "histretinex_numba"}
    assert "enhance" in result.stdout


def test_the_defaults_in_the_help_are_the_librarys():
    helps = {one.name: getattr(one, "help", None) for one in app.commands["enhance"].params}
    parameters = inspect.signature(hr.enhance_files).parameters
    defaults = vars(Options()) | {n: parameters[n].default for n in ("smoothing", "max_pixels")}
    del defaults["denoise"], defaults["shadows"]  # a switch, and one that the look decides
    for name, default in defaults.items():
        assert type(default)(helps[name].partition("[default: ")[2][:-1]) == default, name
