"""The script that qualifies a card, from end to end on the stand-in."""

import os
import re
import subprocess
import sys

from benchmarks.gpu import qualify
from tests.conformance.needs import need_module
from tests.conftest import ROOT


def run(folder, *arguments, broken=""):
    """Return the exit status, and each stage's verdict."""
    need_module("cupy")
    python = f"{sys.executable} -m tests.backends.cupy.standin {broken}"
    command = [sys.executable, "-m", "benchmarks.gpu.qualify", folder, "--tiny", "--python", python]
    # A sanitizer that notes its arguments, and objects to one of its two tools.
    (sanitizer := folder / "compute-sanitizer").write_text('#!/bin/sh\ntest "$2" = memcheck\n')
    sanitizer.chmod(0o700)
    environment = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    environment |= {"PYTEST_ADDOPTS": "-k 'not photo and not curve' -p no:cacheprovider"}
    status = subprocess.run([*command, *arguments], cwd=ROOT, env=environment).returncode
    summary = (folder / "summary.md").read_text()
    return status, dict(re.findall(r"^\| (\S+) \| (\w+).* \d+ \|$", summary, re.MULTILINE))


def test_a_sound_card_passes(tmp_path):
    stages = "tests", "memcheck", "times-tiny", "shares"
    assert run(tmp_path, "--only", *stages) == (0, dict.fromkeys(stages, "passed"))
    assert "3 passed" in (tmp_path / "tests.log").read_text()
    assert "| batch of 2, 20x16 | machine |" in (tmp_path / "times-tiny.log").read_text()
    assert re.search(r"machine .* survey \d+%.* apply \d+%", (tmp_path / "shares.log").read_text())


def test_a_wrong_kernel_is_reported_and_the_later_stages_still_run(tmp_path):
    status, verdicts = run(tmp_path, broken="--broken apply")
    assert status == 1
    assert verdicts == {
        "tests": "FAILED",
        "memcheck": "passed",
        "racecheck": "FAILED",
        "times-tiny": "FAILED",
        "shares": "passed",
    }
    assert "FAILED, so nothing was timed" in (tmp_path / "times-tiny.log").read_text()


def test_a_stage_that_hangs_is_ended(tmp_path):
    hanging = [sys.executable, "-c", "import time; time.sleep(300)"]
    verdict = qualify.run(qualify.Stage(0.2, []), hanging, tmp_path / "log")
    assert verdict == "FAILED: not done in 0.2 s"


def test_the_limits_add_up_to_less_than_ten_minutes():
    assert sum(stage.seconds for stage in qualify.stages(tiny=False).values()) < 600
