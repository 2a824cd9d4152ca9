"""The GPU example and benchmark run, on the stand-in."""

import re
import runpy
import subprocess
import sys

import pytest
from PIL import Image

from tests.conformance.needs import need_module
from tests.conftest import ROOT

TIMES = "--only", "times", "--cases", "curve", "--shapes", "2x20x30", "--repeats", 1


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.setattr("histretinex.cli.selfcheck.check", lambda *_: [])  # it has tests of its own

    def run(script, *arguments):
        monkeypatch.setattr("sys.argv", [script, *map(str, arguments)])
        runpy.run_path(str(ROOT / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_example(machine, run, tmp_path):
    Image.open(ROOT / "examples" / "rocket.jpg").reduce(4).save(tmp_path / "small.png")
    assert "the same on the device: True" in run("examples/gpu_batch.py", tmp_path / "small.png")
    assert {entry.device for entry in machine.entries("kernel")} == {0, 1}


def test_the_benchmark_waits_for_the_gpu_around_each_timing(machine, run, monkeypatch):
    before_readings = []

    def clock():
        before_readings.append(machine.log[-1].kind)
        return len(before_readings)

    monkeypatch.setattr("time.perf_counter", clock)
    table = run("benchmarks/gpu.py", *TIMES, "--device", 1)
    assert re.search(r"\| 2x20x30, curve( \| [\d.]+){2} \| -( \| [\d.]+){3} \|", table)
    assert set(before_readings) == {"sync"}
    assert {entry.device for entry in machine.entries("kernel")} == {1}


def test_the_benchmark_times_nothing_that_is_wrong(machine, run, monkeypatch):
    monkeypatch.setattr("histretinex_cupy.kernels.apply", lambda frames, gains, out: None)
    with pytest.raises(SystemExit, match=r"nothing was timed:\s+2x20x30, curve"):
        run("benchmarks/gpu.py", *TIMES)


def test_the_benchmark_counts_on_the_real_cupy_without_a_gpu():
    need_module("cupy")
    command = [sys.executable, ROOT / "benchmarks/gpu.py", "--only", "counts", "--repeats", "0"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def figure(title):
        return float(re.search(rf"^\| {title} \| ([\d.]+)", printed, re.MULTILINE)[1])

    assert figure("1000×664 uint8") == figure("a list of 256 of different sizes") == 7
    [solver] = re.findall(r"^\| dark.jpg \| ([\d,]+) \| ([\d,]+) \| ([\d,]+)", printed, re.M)
    busiest, between_barriers, everyone = (int(x.replace(",", "")) for x in solver)
    assert everyone / 8 <= busiest <= between_barriers <= 1.05 * everyone / 8  # evenly shared
    assert between_barriers <= 33_000
    for layout in ("interleaved", "planar"):
        assert 10 < figure(f"apply, uint8, {layout}") <= 30
        assert 10 < figure(f"survey, uint8, {layout}") <= 50


def test_the_benchmark_says_why_it_cannot_run(machine, run, capsys):
    with pytest.raises(SystemExit):
        run("benchmarks/gpu.py", "--device", 7)
    assert "no GPU cuda:7" in capsys.readouterr().err
