"""The real CuPy over a CUDA that does nothing, which leaves the host's own work to be timed.

CuPy's compiled modules call CUDA through two tables of function pointers. `install` replaces their
entries before CuPy reads them. Memory is the host's, no kernel runs, and a download gives zeros.
Since none runs, none is compiled: an empty one is launched in its place, with the same arguments.
"""

import ctypes
import importlib
import re
from collections import Counter
from types import SimpleNamespace

import numpy as np

calls = Counter()
"""How often each CUDA function was called."""
kernels = []
"""The source, options and name of each kernel that was asked for."""
_kept, _pinned = [], []
_ADDRESS = ctypes.c_ssize_t
_TO_HOST = 2


def _allocate(size, *_):
    _kept.append(np.empty(size + 512, np.uint8))
    return -(-_kept[-1].ctypes.data // 512) * 512


def _allocate_pinned(size, *_):
    start = _allocate(size)
    _pinned.append(range(start, start + size))
    return start


def _copy(target, source, size, kind, *_):
    if kind & 0xFF == _TO_HOST and size < 2**16:  # flags are read, and pixels are not
        ctypes.memset(target, 0, size)


def _memory_type(address, *_):
    return int(any(address in buffer for buffer in _pinned))


def _attribute(name, *_):
    return {75: 8, 76: 0}.get(name & 0xFFFF, 0)  # the compute capability


_ANSWERS = {
    "malloc": _allocate,
    "hostAlloc": _allocate_pinned,
    "memcpy": _copy,
    "memcpyAsync": _copy,
    "deviceGetAttribute": _attribute,
    "pointerGetMemoryType": _memory_type,
    "getDeviceCount": lambda *_: 1,
    "memGetInfo": lambda *_: (2**34, 2**34),
    "eventQuery": lambda *_: 0,
    "driverGetVersion": lambda *_: 13000,
    "runtimeGetVersion": lambda *_: 13000,
}
_HANDLES = re.compile("streamCreate|eventCreate|moduleLoad|moduleGetFunction|ctxGetCurrent")
_SILENT = re.compile(
    "launchKernel|memset|free|setDevice|_ensure_context|moduleUnload|deviceSynchronize"
    "|(stream|event)(Destroy|Synchronize|Record|WaitEvent|IsCapturing)"
)


def _replace(module, name, capsule):
    if name == "getDevice":  # by far the most called: a Python function's own time would show
        module.getDevice = int
        return _point(capsule, ctypes.pythonapi.PyErr_Occurred)  # a C function that returns 0
    answer = _ANSWERS.get(name)
    if not (answer or _HANDLES.match(name) or _SILENT.match(name)):
        return
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    returns_object = signature.startswith(b"PyObject *")
    nothing = None if returns_object else 0

    def function(*arguments):
        calls[name] += 1
        if answer:
            return answer(*arguments)
        return 1000 + calls[name] if _HANDLES.match(name) else nothing

    result = ctypes.py_object if returns_object else _ADDRESS
    _kept.append(ctypes.PYFUNCTYPE(result, *[_ADDRESS] * 4 * bool(answer))(function))
    _point(capsule, _kept[-1])
    setattr(module, name, function)


def _point(capsule, function):
    set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
    set_pointer(("PyCapsule_SetPointer", ctypes.pythonapi))(capsule, function)


def install():
    """Return CuPy, which must not have been imported yet."""
    for part in ("driver", "runtime"):
        module = importlib.import_module(f"cupy_backends.cuda.api.{part}")
        for name, capsule in module.__pyx_capi__.items():
            _replace(module, name, capsule)
    module.pointerGetAttributes = lambda address: SimpleNamespace(type=_memory_type(address))
    cupy = importlib.import_module("cupy")
    empty = cupy.RawKernel('extern "C" __global__ void empty() {}', "empty")

    def raw_kernel(code, name, options):
        kernels.append((code, options, name))
        return empty

    cupy.RawKernel = raw_kernel
    checks = importlib.import_module("histretinex_cupy.checks")
    checks.FirstUseChecks.require = lambda *_: None  # nothing is computed that it could check
    return cupy
