"""``histretinex backends --benchmark``: check every look on a GPU, time it, and print Markdown."""

import importlib
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from histretinex import api
from histretinex.cli import selfcheck
from histretinex.engine import registry
from histretinex.engine.probe import TOLERANCE, Case, levels_apart
from histretinex.errors import BackendError
from histretinex.options import default_threads
from histretinex.version import __version__


@dataclass(frozen=True)
class Workload:
    """Frames to time: in one call, or with `stream` one at a time as a sequence."""

    length: int
    height: int
    width: int
    stream: bool = False
    dtype: str = "uint8"

    def __str__(self) -> str:
        many = f"{'stream' if self.stream else 'batch'} of {self.length}"
        return f"{many if self.length > 1 else 'one picture'}, {self.width}x{self.height}"

    def frames(self) -> NDArray[Any]:
        shape = self.height, self.width, 3
        scenes = Case((min(self.length, 3), *shape), self.dtype, sequence=self.stream).frames()
        return np.resize(scenes.pixels, (self.length, *shape))

    def enhance(self, frames: Any, out: Any = None, **settings: Any) -> Any:
        """Return the results as an array or a list. A stream takes no `out`."""
        if self.stream:
            return list(api.enhance_stream(frames, **settings))
        return api.enhance_batch(frames, out=out, **settings)


WORKLOADS = (
    Workload(1, 224, 224),
    Workload(1, 1080, 1920),
    Workload(256, 224, 224),
    Workload(16, 1080, 1920, stream=True),
)
Looks: TypeAlias = dict[str, dict[str, Any]]
"""The options that are timed, by their title."""
LOOKS: Looks = {
    "curve": {"look": "curve"},
    "curve, denoised": {"look": "curve", "denoise": True},
    "photo": {"look": "photo"},
    "photo, fast": {"look": "photo", "denoise": "fast"},
    "machine": {"look": "machine"},
}
COLUMNS = ("On the GPU", "Host to host", "Pinned", "CPU", "GPU copy", "kornia's CLAHE")
CPU_BACKEND = "numba"
MOST_REPEATS, ENOUGH_SECONDS = 15, 0.5
_CHECKED_FRAMES = 2


def report(
    device: str | None, workloads: Sequence[Workload] = (), looks: Looks | None = None
) -> bool:
    """Print the system, the checks and the times. Return whether every result was right.

    Raises
    ------
    BackendError
        If there is no usable GPU. The versions have been printed by then.
    """
    _table(("System", ""), _software())
    try:
        gpu = registry.choose("cupy", device).device
    except BackendError as error:  # its last line offers the CPU instead
        raise BackendError(str(error).rpartition("\n")[0]) from error
    cupy = sys.modules["cupy"]
    gpu.use()
    print("\n".join(map(_row, _hardware(cupy, gpu.id))), end="\n\n", flush=True)

    workloads, looks = workloads or WORKLOADS, looks or LOOKS
    checks = list(_checks(cupy, gpu.id, workloads, looks))
    if wrong := [(case, f"{levels:.3g}") for case, levels in checks if levels > TOLERANCE]:
        _table(("FAILED, so nothing was timed", "Levels from NumPy"), wrong)
        return False
    worst = max(levels for _, levels in checks)
    print(f"All {len(checks)} checks pass: at most {worst:.2f} levels from NumPy.\n")
    rows = (row for workload in workloads for row in _timings(cupy, gpu, workload, looks))
    _table(("RGB, ms a frame", "Look", *COLUMNS), rows)
    print("\nA stream takes no pinned output. kornia's column needs kornia and PyTorch with CUDA.")
    return True


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(_row(heading), "|---" * len(heading) + "|", sep="\n")
    for cells in rows:
        print(_row(cells), flush=True)


def _software() -> Iterator[tuple[str, str]]:
    yield "histretinex", __version__
    yield "Python", f"{platform.python_version()} on {platform.platform()}"
    yield "CPU", f"{platform.machine()}, {default_threads()} threads"
    for package in ("numpy", "numba", "cupy", "cupy-cuda12x", "cupy-cuda13x", "torch", "kornia"):
        with suppress(metadata.PackageNotFoundError):
            yield package, metadata.version(package)
    query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    try:
        driver = subprocess.run(query, capture_output=True, text=True, timeout=30, check=True)
        yield "NVIDIA driver", driver.stdout.partition("\n")[0]
    except (OSError, subprocess.SubprocessError):
        yield "NVIDIA driver", "unknown: nvidia-smi does not run"


def _hardware(cupy: Any, index: int) -> Iterator[tuple[str, str]]:
    runtime = cupy.cuda.runtime
    card = runtime.getDeviceProperties(index)
    capability, memory = f"{card['major']}.{card['minor']}", card["totalGlobalMem"] / 2**30
    name = card["name"].decode(errors="replace")
    yield f"cuda:{index}", f"{name}, compute capability {capability}, {memory:.0f} GiB"
    versions = {"driver": runtime.driverGetVersion(), "runtime": runtime.runtimeGetVersion()}
    yield "CUDA", ", ".join(f"{part} {x // 1000}.{x % 1000 // 10}" for part, x in versions.items())


def _checks(
    cupy: Any, index: int, workloads: Sequence[Workload], looks: Looks
) -> Iterator[tuple[str, float]]:
    """Yield each case and its difference from NumPy: those of `--check`, then the timed calls."""
    if looks is LOOKS:  # for a choice of looks, only the timed calls
        for result in selfcheck.check("cupy", index):
            yield result.case, result.levels
    for workload in workloads:
        frames = workload.frames()
        resident = cupy.asarray(frames)
        own = slice(_CHECKED_FRAMES) if workload.stream else slice(-_CHECKED_FRAMES, None)
        for look, options in looks.items():
            enhance: Callable[..., Any] = partial(workload.enhance, **options)
            wanted = np.stack(enhance(frames[own], backend=CPU_BACKEND, fallback=True))
            found = [[x.get() for x in enhance(resident, backend="cupy")[own]]]
            found.append(enhance(frames, backend="cupy")[own])
            yield f"{workload}, {look}", max(levels_apart(np.stack(x), wanted) for x in found)


def _timings(cupy: Any, gpu: Any, workload: Workload, looks: Looks) -> Iterator[list[str]]:
    """Yield a row for each look, with a cell for each of the `COLUMNS`."""

    def cell(call: Callable[[], Any] | None) -> str:
        if call is None:
            return "-"
        return f"{_median_seconds(call, gpu.synchronize) / workload.length * 1e3:.3f}"

    frames = workload.frames()
    resident, out = cupy.asarray(frames), np.empty_like(frames)
    result, memory = cupy.empty_like(resident), cupy.cuda.alloc_pinned_memory(2 * frames.nbytes)
    pinned = np.frombuffer(memory, frames.dtype, 2 * frames.size).reshape(2, *frames.shape)
    pinned[0] = frames
    peers = [cell(partial(result.__setitem__, ..., resident))]
    try:
        peers.append(cell(kornias_clahe(workload, f"cuda:{gpu.id}")))
    except Exception as error:  # such as a PyTorch without CUDA, which must not end the report
        peers.append(f"fails: {type(error).__name__}")
    enhance: Callable[..., Any] = workload.enhance
    for look, options in looks.items():
        on_gpu = {"backend": "cupy", **options}
        on_cpu = {"backend": CPU_BACKEND, "fallback": True, **options}
        calls = [
            partial(enhance, resident, result, **on_gpu),
            partial(enhance, frames, out, **on_gpu),
            None if workload.stream else partial(enhance, *pinned, **on_gpu),
            partial(enhance, frames, out, **on_cpu),
        ]
        yield [str(workload), look, *map(cell, calls), *peers]


def _median_seconds(call: Callable[[], Any], wait: Callable[[], None]) -> float:
    """Time calls from an idle GPU to an idle GPU, after two that compile and fill the pools."""
    times: list[float] = []
    while len(times) < 2 + MOST_REPEATS and sum(times[2:]) < ENOUGH_SECONDS:
        wait()
        start = time.perf_counter()
        call()
        wait()
        times.append(time.perf_counter() - start)
    return statistics.median(times[2:])


def kornias_clahe(workload: Workload, device: str) -> Callable[[], Any] | None:
    """Return its call on floats that are on the device already, or None without kornia."""
    try:
        equalize = importlib.import_module("kornia.enhance").equalize_clahe
    except ImportError:
        return None
    frames = workload.frames()
    white = np.iinfo(frames.dtype).max if frames.dtype.kind == "u" else 1
    planes = frames.transpose(0, 3, 1, 2).astype(np.float32, order="C") / white
    # A few frames at a time: its temporary arrays are many times its input.
    at_once = 1 if workload.stream else max(2**23 // (workload.height * workload.width), 1)
    parts = sys.modules["torch"].from_numpy(planes).to(device).split(at_once)
    return lambda: [equalize(part, clip_limit=2.0) for part in parts]
