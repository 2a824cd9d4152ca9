"""`histretinex backends --benchmark`, on the stand-in."""

import re
import runpy
import sys

import pytest

from histretinex.cli import gpu_report, selfcheck
from histretinex.cli.gpu_report import Workload
from histretinex.options import LookName
from tests.cli.program import call
from tests.conftest import ROOT

WORKLOADS = Workload(1, 16, 20), Workload(3, 16, 20), Workload(2, 16, 20, stream=True)


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(selfcheck, "CASES", {"uint8 grey": selfcheck.CASES["uint8 grey"]})
    for name, value in ("WORKLOADS", WORKLOADS), ("MOST_REPEATS", 1), ("CPU_BACKEND", "numpy"):
        monkeypatch.setattr(gpu_report, name, value)


@pytest.fixture
def one_look(monkeypatch):
    monkeypatch.setitem(sys.modules, "kornia.enhance", None)
    monkeypatch.setattr(gpu_report, "LOOKS", {"machine": {"look": "machine"}})


def test_every_look_is_checked_and_timed_beside_the_peers(machine, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "kornia.enhance", None)
    monkeypatch.setattr(gpu_report, "WORKLOADS", WORKLOADS[:1])
    status, out, _ = call(capsys, "backends", "--benchmark", "--device", "cuda:1")
    assert (status, machine.contexts) == (0, {1})
    assert "| cuda:1 | Simulated GPU, compute capability 8.0, 16 GiB |\n| CUDA | driver 13.0" in out
    assert re.search(r"\| numpy \| \d.*\| NVIDIA driver \|", out, re.DOTALL)
    assert f"All {1 + len(gpu_report.LOOKS)} checks pass" in out
    for look in LookName.__args__:
        assert re.search(rf"\| one picture, 20x16 \| {look}( \| [\d.]+){{5}} \| - \|", out)


def test_each_timing_waits_for_the_gpu(machine, capsys, monkeypatch, one_look):
    before_readings = []

    def clock():
        before_readings.append(machine.log[-1].kind)
        return len(before_readings) * 0.006

    monkeypatch.setattr(selfcheck, "CASES", {})
    monkeypatch.setattr("time.perf_counter", clock)
    out = call(capsys, "backends", "--benchmark")[1]
    assert set(before_readings) == {"sync"}
    assert "| batch of 3, 20x16 | machine" + " | 2.000" * 5 + " | - |" in out
    assert "| stream of 2, 20x16 | machine | 3.000 | 3.000 | - | 3.000 | 3.000 | - |" in out


def test_nothing_that_is_wrong_is_timed(machine, capsys, monkeypatch, one_look):
    monkeypatch.setattr(
        "histretinex_cupy.kernels.primitives.apply", lambda frames, gains, out: None
    )
    status, out, _ = call(capsys, "backends", "--benchmark")
    assert (status, "ms a frame" in out) == (1, False)
    assert re.search(r"Simulated GPU.*FAILED.*uint8 grey.*stream of 2", out, re.DOTALL)


def test_without_the_gpu_it_prints_the_versions_and_the_reason(machine, capsys):
    status, out, err = call(capsys, "backends", "--benchmark", "--device", "7")
    assert (status, "| histretinex |" in out, "no GPU cuda:7" in err) == (1, True, True)


def test_it_is_for_cupy_alone(capsys):
    status, _, err = call(capsys, "backends", "--benchmark", "--backend", "numpy")
    assert (status, "--check" in err) == (2, True)


def test_kornia_takes_the_frames():
    pytest.importorskip("kornia")
    parts = gpu_report.kornias_clahe(Workload(2, 32, 48, stream=True), "cpu")()
    assert [tuple(part.shape) for part in parts] == [(1, 3, 32, 48)] * 2


def test_the_script_takes_other_shapes(machine, capsys, monkeypatch, one_look):
    monkeypatch.setattr("sys.argv", ["gpu.py", "--shapes", "2x9x11", "--dtype", "uint16"])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(ROOT / "benchmarks/gpu/workloads.py"), run_name="__main__")
    assert not stop.value.code
    assert "| batch of 2, 11x9 | machine |" in capsys.readouterr().out
