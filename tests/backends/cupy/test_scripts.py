"""The GPU example and benchmark run, on the stand-in."""

import re
import runpy

import pytest
from PIL import Image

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


def test_the_benchmark_waits_for_the_gpu_around_each_timing(machine, run, monkeypatch):
    before_readings = []

    def clock():
        before_readings.append(machine.log[-1].kind)
        return len(before_readings)

    monkeypatch.setattr("time.perf_counter", clock)
    table = run("benchmarks/gpu.py", "--shapes", "2x20x30", "--repeats", 1, "--device", 1)
    assert re.search(r"\| 2x20x30( \| [\d.]+){3} \|", table)
    assert set(before_readings) == {"sync"}
    assert {entry.device for entry in machine.entries("kernel")} == {1}


def test_the_benchmark_says_why_it_cannot_run(machine, run, capsys):
    with pytest.raises(SystemExit):
        run("benchmarks/gpu.py", "--device", 7)
    assert "no GPU cuda:7" in capsys.readouterr().err
