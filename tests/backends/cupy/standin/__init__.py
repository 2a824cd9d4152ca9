"""A stand-in for CuPy that runs the backend's real launch code and real kernels on the CPU.

It has only the names that the backend needs, and `test_real_cupy.py` holds each to the real
CuPy's. The real array-api-compat wraps it, as it wraps the real one.
"""

import gc
import sys
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from unittest import mock

import array_api_compat
import numpy as np

from histretinex.engine import registry
from tests.backends.cupy.standin import arrays, cuda
from tests.backends.cupy.standin.machine import Machine
from tests.conformance.needs import need_module

_IMPORTED_ON_IT = {}
_FREE_OF_CUPY = (
    *("codegen", "kernels", "runtime"),
    *("cache", "copying", "cuda", "devices", "expressions", "pair_table"),
    *("definitions", "precision", "sources", "threshold", "unet_layout"),
)


def _module(name, source, names, **more):
    module = ModuleType(name)
    vars(module).update({name: getattr(source, name) for name in names.split()}, **more)
    return module


def _unsimulated(name):
    def refuse(*arguments, **keywords):
        raise NotImplementedError(f"read CuPy's {name} for waits, then add it to the stand-in")

    return refuse


def simulated_names(real):
    """The stand-in's own part of the module."""
    runtime = _module(
        "cupy.cuda.runtime",
        cuda,
        "getDevice getDeviceCount driverGetVersion runtimeGetVersion memGetInfo "
        "getDeviceProperties pointerGetAttributes",
        CUDARuntimeError=real.cuda.runtime.CUDARuntimeError,
    )
    device_layer = "Device Event MemoryPool Stream alloc_pinned_memory get_current_stream"
    device_layer += " get_elapsed_time"
    own = "ndarray arange asarray empty empty_like from_dlpack may_share_memory zeros zeros_like"
    return {name: getattr(arrays, name) for name in own.split()} | {
        "cuda": _module("cupy.cuda", cuda, device_layer, runtime=runtime),
        "is_available": lambda: True,
        "RawKernel": cuda.RawKernel,
        "get_default_memory_pool": lambda: cuda.MemoryPool(),
    }


@cache
def _cupy(real):
    module = _module("cupy", real, "__version__ __path__ __spec__ linalg fft")
    for name in dir(real):
        value = getattr(real, name)
        if not name.startswith("_") and callable(value):
            numpys_own = value is getattr(np, name, None)
            setattr(module, name, value if numpys_own else _unsimulated(name))
    vars(module).update({name: arrays.function(name, real) for name in arrays.FUNCTIONS.split()})
    vars(module).update(simulated_names(real))
    return module


def _swap(modules):
    """Replace CuPy and all that has imported it by `modules`. Return what was there."""
    package, _, _ = zip(*(name.partition(".") for name in sys.modules), strict=True)
    names = [
        name
        for name, top in zip(sys.modules, package, strict=True)
        if name == "cupy"
        or name.startswith("array_api_compat.cupy")
        or (top == "histretinex_cupy" and name.split(".")[-1] not in (top, *_FREE_OF_CUPY))
    ]
    removed = {name: sys.modules.pop(name) for name in names}
    sys.modules.update(modules)
    for name in removed.keys() | modules.keys():
        parent, _, child = name.rpartition(".")
        if parent == "array_api_compat" or parent.startswith("histretinex_cupy"):
            vars(sys.modules[parent]).pop(child, None)
            vars(sys.modules[parent]).update({child: modules[name]} if name in modules else {})
    _clear_caches(array_api_compat.common._helpers)
    return removed


def _clear_caches(module):
    for value in vars(module).values():
        if hasattr(value, "cache_clear"):
            value.cache_clear()


@contextmanager
def simulation(verifying=False):
    """Make `import cupy` give the stand-in, on a new machine. Fail at the end on any fault.

    Unless `verifying`, the backend's check at first use is left out, to save its time.
    """
    import histretinex_cupy.devices

    real = need_module("cupy")
    machine = cuda.now.machine = Machine(real)
    before = _swap(_IMPORTED_ON_IT | {"cupy": _cupy(real)})
    new_gpus = cache(histretinex_cupy.devices._gpu.__wrapped__)
    try:
        from histretinex_cupy.checks import FirstUseChecks

        require = FirstUseChecks.require if verifying else lambda *arguments: None
        with (
            mock.patch.object(FirstUseChecks, "require", require),
            mock.patch.object(registry, "_opened", {}),
            mock.patch.object(registry, "_warned", set()),
            mock.patch.object(histretinex_cupy.devices, "_gpu", new_gpus),
        ):
            yield machine
    finally:
        _IMPORTED_ON_IT.update(_swap(before))
        for name, module in _IMPORTED_ON_IT.items():
            if name.startswith("histretinex_cupy"):
                _clear_caches(module)
    gc.collect(1)
    assert not machine.faults
    assert not machine.arrivals, "a copy was never waited for"
