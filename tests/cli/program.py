"""Running the command: in this process, which is quick, or in one of its own."""

import logging
import sys
from typing import NamedTuple

import pytest

from histretinex.cli import main
from histretinex.dataset.execute import executors

COMMAND = [sys.executable, "-m", "histretinex"]


class Result(NamedTuple):
    status: int
    out: str
    err: str


def call(capsys, *arguments):
    """Threads do the work, as processes would take most of the time to start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["histretinex", *map(str, arguments)])
        patch.setattr(logging.getLogger("histretinex"), "handlers", [])
        patch.setattr(executors, "can_start_processes", lambda: False)
        with pytest.raises(SystemExit) as ended:
            main()
    return Result(ended.value.code, *capsys.readouterr())
