"""Opening GPUs, or saying exactly why not."""

import os
import re
import sys
from functools import cache, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from histretinex.engine import gpu_thread, probe
from histretinex.engine.backend import Backend
from histretinex.errors import BackendError
from histretinex_cupy.runtime import cache as kernel_cache

if TYPE_CHECKING:
    from histretinex_cupy.backend import CupyBackend

_INSTALL = (
    "pip install 'histretinex[cuda13]', or 'histretinex[cuda12]' if nvidia-smi shows CUDA 12 or "
    "the card is a V100 or older (compute capability under 7.5)"
)
_OLDEST_FOR_13 = 75
_NOT_INITIALISED, _OLD_DRIVER, _NO_DEVICE = 3, 35, 100
_TEMPORARY = {
    2: "the GPU has too little free memory to start; free some, or pick another with device=",
    46: "the GPU is in use by another process, in exclusive mode; see nvidia-smi, and try again "
    "when it is free or pick another with device=",
}
"""The statuses, of CUDA's runtime and of its driver alike, that may be gone at the next call."""


def open_backend(device: str | None) -> Backend:
    """Open the GPUs in a list such as "cuda:0,cuda:1", or CuPy's current one."""
    wanted = [_index(name) for name in (device or "cuda").split(",")]
    cupy = _import_cupy()
    try:
        count, current = cupy.cuda.runtime.getDeviceCount(), cupy.cuda.runtime.getDevice()
        indices = dict.fromkeys(current if index is None else index for index in wanted)
        if max(indices) >= count:
            present = ", ".join(f"cuda:{index}" for index in range(count))
            raise BackendError(
                f"there is no GPU cuda:{max(indices)}; pass one of {present}, "
                "or widen CUDA_VISIBLE_DEVICES"
            )
        first, *others = (_gpu(index, os.getpid()) for index in indices)
    except cupy.cuda.runtime.CUDARuntimeError as error:
        _raise_if_temporary(error)
        raise BackendError(_explain(error, cupy.cuda.runtime.driverGetVersion())) from error
    return first.sharing_with(others, follows_current=wanted == [None])


def _index(name: str) -> int | None:
    match = re.fullmatch(r"cuda|(?:cuda:)?([0-9]+)", name.strip())
    if match is None:
        raise BackendError(f"cupy runs on NVIDIA GPUs, not on {name!r}; name one such as 'cuda:0'")
    return None if match[1] is None else int(match[1])


def _import_cupy() -> Any:
    try:
        if "cupy" in sys.modules or find_spec("cupy"):
            kernel_cache.prepare()
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            raise BackendError(f"CuPy is not installed; {_INSTALL}") from None
        raise BackendError(f"CuPy does not load; uninstall it, then {_INSTALL}\n{error}") from error
    if int(cupy.__version__.split(".")[0]) < 14:
        raise BackendError(f"CuPy {cupy.__version__} is older than 14; {_INSTALL}")
    return cupy


@cache
def _gpu(index: int, process: int) -> "CupyBackend":
    """A checked GPU. A forked child must neither use its parent's nor free it."""
    torch = sys.modules.get("torch")
    capturing = torch and torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()
    return gpu_thread.call(index, partial(_open_current, index, bool(capturing)))


def _open_current(index: int, pytorch_is_capturing: bool) -> "CupyBackend":
    from histretinex_cupy.backend import CupyBackend

    advice = _advice_for_card(index)
    backend = CupyBackend(index)
    try:
        # During a graph's capture the call is about to be refused, and a later one is checked.
        stream = sys.modules["cupy"].cuda.get_current_stream()
        if backend.checks and not (pytorch_is_capturing or stream.is_capturing()):
            backend.checks.require(probe.Case((1, 97, 104, 3)))
    except (BackendError, MemoryError):
        raise
    except Exception as error:
        _raise_if_temporary(error)
        if getattr(error, "status", None) == _NOT_INITIALISED:
            raise BackendError(_explain(error, None)) from error
        raise BackendError(
            f"the kernels do not compile or run on cuda:{index} ({error!r}); for the CUDA "
            f"compiler and libraries that match the driver, {advice}"
        ) from error
    return backend


def _advice_for_card(index: int) -> str:
    """What to install for this card. Refuse one that the installed CuPy's CUDA has dropped."""
    cuda = sys.modules["cupy"].cuda
    capability = int(cuda.Device(index).compute_capability)
    if capability >= _OLDEST_FOR_13:
        return _INSTALL
    advice = "pip install 'histretinex[cuda12]'"
    if (major := cuda.runtime.runtimeGetVersion() // 1000) >= 13:
        raise BackendError(
            f"cuda:{index} has compute capability {capability / 10}, which CUDA {major} has "
            f"dropped; pip uninstall cupy-cuda{major}x, then {advice}"
        )
    return advice


def _raise_if_temporary(error: Exception) -> None:
    """Report a GPU that is full or taken as `MemoryError`, which the registry does not remember."""
    if reason := _TEMPORARY.get(getattr(error, "status", 0)):
        raise MemoryError(reason) from error


def _explain(error: Any, driver: int | None) -> str:
    if error.status == _NOT_INITIALISED:
        return (
            "CUDA cannot start in this process, as happens after a fork from one that used it; "
            "start workers with multiprocessing's 'spawn'"
        )
    if error.status == _NO_DEVICE:
        return "the NVIDIA driver sees no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES"
    if driver == 0:
        return (
            "no NVIDIA driver was found; install one so that nvidia-smi works, "
            "and start a container with --gpus all"
        )
    if driver and error.status == _OLD_DRIVER:
        return (
            f"the NVIDIA driver supports CUDA {driver // 1000}.{driver % 1000 // 10}, which is too "
            f"old for this CuPy; update the driver, or uninstall CuPy and {_INSTALL}"
        )
    return f"CUDA does not start ({error}); check that nvidia-smi works and the GPU is free"
