"""The GPU example and benchmark run, on the stand-in."""

import re
import runpy
import subprocess
import sys

import pytest
from PIL import Image

from tests.conformance.needs import need_module
from tests.conftest import ROOT


@pytest.fixture
def run(monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.setattr("sys.argv", [script, *map(str, arguments)])
        runpy.run_path(str(ROOT / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_example(machine, run, tmp_path):
    Image.open(ROOT / "examples" / "rocket.jpg").reduce(4).save(tmp_path / "small.png")
    assert "the same on the device: True" in run("examples/gpu_batch.py", tmp_path / "small.png")
    assert {entry.device for entry in machine.entries("kernel")} == {0, 1}


def test_the_benchmark_counts_on_the_real_cupy_without_a_gpu():
    need_module("cupy")
    command = [sys.executable, "-m", "benchmarks.gpu.counts", "--repeats", "1", "--only"]
    command += ["launches", "sizes", "staging", "solver", "pixels"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout

    def figure(title):
        return float(re.search(rf"^\| {title} \| ([\d.]+)", printed, re.MULTILINE)[1])

    assert figure("curve, uint8") == figure("curve, a list of 256 sizes") == 7
    assert figure("photo, a frame of a stream") == 535
    [solver] = re.findall(r"^\| dark.jpg \| ([\d,]+) \| ([\d,]+) \| ([\d,]+)", printed, re.M)
    busiest, between_barriers, everyone = (int(x.replace(",", "")) for x in solver)
    assert everyone / 8 <= busiest <= between_barriers <= 1.05 * everyone / 8  # evenly shared
    assert between_barriers <= 35_000
    for layout in ("interleaved", "planar"):
        assert 10 < figure(f"apply, uint8, {layout}") <= 30
        assert 10 < figure(f"survey, uint8, {layout}") <= 50
