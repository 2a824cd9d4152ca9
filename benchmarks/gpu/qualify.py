"""Qualify an NVIDIA card in under ten minutes, with no network.

    python -m benchmarks.gpu.qualify FOLDER [--only tests shares ...]

Each stage is a process with a time limit, whose output goes to FOLDER/STAGE.log as it comes. A
failure does not stop the next stage. FOLDER/summary.md gets a line as each ends, and the exit
status is 1 if any failed or ran out of time. CUDA_VISIBLE_DEVICES chooses the card.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).parents[2]
SIZES = {
    "224": ["1x224x224", "256x224x224", "16x224x224:stream"],
    "1080p": ["1x1080x1920", "32x1080x1920", "16x1080x1920:stream"],
    "4k": ["1x2160x3840", "8x2160x3840", "8x2160x3840:stream"],
}
TINY = ["2x16x20"]


class Stage(NamedTuple):
    """`python -m` with these arguments, perhaps under one of compute-sanitizer's tools."""

    seconds: float
    arguments: list[str]
    sanitizer: str | None = None


def stages(tiny: bool) -> dict[str, Stage]:
    """The stages in their order. Their limits add up to less than ten minutes."""
    tests = ["pytest", "-m", "gpu", "--tb=short", "-v", "tests/backends/cupy/test_hardware.py"]
    if not tiny:
        tests += ["tests/conformance", *(["-n", "auto"] if find_spec("xdist") else [])]
    sizes = {"tiny": TINY} if tiny else SIZES
    looks = ["--looks", "machine"] if tiny else []
    every_shape = [shape for shapes in sizes.values() for shape in shapes]
    return {
        "tests": Stage(170, tests),
        "memcheck": Stage(50, ["benchmarks.gpu.every_kernel"], "memcheck"),
        "racecheck": Stage(50, ["benchmarks.gpu.every_kernel"], "racecheck"),
        **{
            f"times-{name}": Stage(90, ["benchmarks.gpu.workloads", *looks, "--shapes", *shapes])
            for name, shapes in sizes.items()
        },
        "shares": Stage(50, ["benchmarks.gpu.shares", *looks, "--shapes", *every_shape]),
    }


def run(stage: Stage, python: list[str], log: Path) -> str:
    """Run a stage, and return its verdict."""
    command = [*python, "-m", *stage.arguments]
    if stage.sanitizer:
        if not (program := shutil.which("compute-sanitizer")):
            return "skipped: compute-sanitizer is not installed"
        command = [program, "--tool", stage.sanitizer, "--error-exitcode", "1", *command]
    process = start(command, log)
    try:
        status = process.wait(stage.seconds)
    except subprocess.TimeoutExpired:
        return f"FAILED: not done in {stage.seconds:g} s"
    finally:
        stop(process)
    return f"FAILED: exit status {status}" if status else "passed"


def start(command: list[str], log: Path) -> subprocess.Popen[bytes]:
    with log.open("w") as file:
        print(shlex.join(command), file=file, flush=True)
        environment = os.environ | {"PYTHONUNBUFFERED": "1"}
        return subprocess.Popen(command, stdout=file, stderr=file, cwd=ROOT, env=environment)


def stop(process: subprocess.Popen[bytes]) -> None:
    """End a process that is still running, and those that it started."""
    if process.poll() is None:
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        process.kill()
        process.wait()


def qualify(folder: Path, chosen: dict[str, Stage], python: list[str]) -> bool:
    """Run the stages, and return whether none failed."""
    passed = True
    with (folder / "summary.md").open("w", buffering=1) as summary:
        print("| Stage | Verdict | Seconds |\n|---|---|---:|", file=summary)
        for name, stage in chosen.items():
            began = time.monotonic()
            verdict = run(stage, python, folder / f"{name}.log")
            passed &= not verdict.startswith("FAILED")
            for file in summary, sys.stdout:
                print(f"| {name} | {verdict} | {time.monotonic() - began:.0f} |", file=file)
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", metavar="STAGE", help=", ".join(stages(False)))
    parser.add_argument("--tiny", action="store_true", help="tiny pictures, to try this script")
    parser.add_argument("--python", type=shlex.split, default=[sys.executable], help="its command")
    asked = parser.parse_args()
    known = stages(asked.tiny)
    if unknown := set(asked.only or ()) - set(known):
        parser.error(f"no stage is called {min(unknown)}; choose from {', '.join(known)}")
    asked.folder.mkdir(parents=True, exist_ok=True)

    # The CPU path is timed too, so its kernels are compiled while the tests run.
    compiling = [*asked.python, "-m", "histretinex", "compile"]
    compiler = None if asked.tiny else start(compiling, asked.folder / "compile.log")
    try:
        chosen = {name: known[name] for name in asked.only or known}
        sys.exit(not qualify(asked.folder, chosen, asked.python))
    finally:
        if compiler:
            stop(compiler)


if __name__ == "__main__":
    main()
