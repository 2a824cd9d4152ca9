"""Running the command: in this process, which is quick, or in one of its own."""

import logging
import sys
from typing import NamedTuple

import pytest

from histretinex.cli import main

COMMAND = [sys.executable, "-m", "histretinex"]


class Result(NamedTuple):
    status: int
    out: str
    err: str


def call(capsys, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["histretinex", *map(str, arguments)])
        patch.setattr(logging.getLogger("histretinex"), "handlers", [])
        with pytest.raises(SystemExit) as ended:
            main()
    return Result(ended.value.code, *capsys.readouterr())
