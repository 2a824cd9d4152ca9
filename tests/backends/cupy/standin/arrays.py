"""CuPy's arrays and array functions, computed by NumPy in simulated device memory."""

import inspect
import math
import operator
import weakref
from types import SimpleNamespace

import numpy as np
from numpy.lib.array_utils import byte_bounds

from tests.backends.cupy.standin.cuda import Device, now
from tests.backends.cupy.standin.machine import Memory

FUNCTIONS = (
    "abs add any broadcast_to concatenate floor full max maximum mean min minimum moveaxis ones "
    "expand_dims flip ones_like repeat reshape sqrt stack sum take take_along_axis transpose where"
)
"""Those that, by CuPy's source, do as NumPy's do and do not synchronise."""


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, values, memory):
        self._values, self._memory = values, memory

    shape = property(lambda self: self._values.shape)
    strides = property(lambda self: self._values.strides)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    itemsize = property(lambda self: self._values.itemsize)
    device = property(lambda self: Device(self._memory.device))
    nbytes = property(lambda self: self._values.nbytes)
    flags = property(lambda self: self._values.flags)

    @property
    def data(self):
        return SimpleNamespace(ptr=self._values.ctypes.data, memset_async=self._fill)

    def _fill(self, value, size):
        self._values.reshape(-1).view(np.uint8)[:size] = value
        now.machine.queue().add("memset", "zeros", writes=[self._memory])

    def __array__(self, dtype=None, copy=None):
        raise TypeError("no implicit conversion to a NumPy array; call get()")

    def __bool__(self):
        return bool(self.get())

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        assert all(x is None or x is ... or isinstance(x, int | slice) for x in parts)
        return ndarray(self._values[parts if ... in parts else (*parts, ...)], self._memory)

    def __setitem__(self, key, value):
        reads = []
        self[key]._values[...] = _unwrap(value, reads)
        now.machine.queue().add("operation", "copy", reads, [self._memory])

    def transpose(self, *axes):
        return ndarray(self._values.transpose(*axes), self._memory)

    def view(self, dtype):
        return ndarray(self._values.view(dtype), self._memory)

    def reshape(self, *shape):
        return _run("reshape", np.ndarray.reshape, self, *shape)

    def ravel(self):
        return _run("ravel", np.ravel, self)

    def astype(self, dtype, *, copy=True):
        return _run("astype", np.ndarray.astype, self, dtype, copy=copy)

    def get(self, stream=None, *, out=None, blocking=True):
        queue = stream._queue if stream else now.machine.queue()
        if not self._values.flags.c_contiguous:
            queue.add("operation", "pack", [self._memory])
        values = self._values.copy()
        arrive = None if blocking else self._copy_on_arrival(out, values.tobytes(), writes=True)
        queue.add("download", "get", [self._memory], size=values.nbytes, on_arrival=arrive)
        if not blocking:
            return out
        assert out is None
        now.machine.synchronize(queue.clock, queue)
        return values

    def set(self, arr, stream=None):
        queue = stream._queue if stream else now.machine.queue()
        arrive = self._copy_on_arrival(arr, arr.tobytes(), writes=False)
        queue.add("upload", "set", writes=[self._memory], size=arr.nbytes, on_arrival=arrive)
        self._values[...] = arr

    def _copy_on_arrival(self, host, content, writes):
        """Until a copy is done, its pinned buffer must be kept, and left alone."""
        machine, address = now.machine, host.ctypes.data
        assert (host.shape, host.dtype) == (self.shape, self.dtype)
        assert host.flags.c_contiguous
        assert self._values.flags.c_contiguous
        assert machine.pinned_at(address), "only a copy with pinned memory overlaps other work"
        buffer, start = machine.pinned_at(address)
        pinned, own = weakref.ref(buffer), slice(start, start + host.nbytes)

        def arrive():
            if pinned() is None or not (writes or pinned()[own] == content):
                machine.fault("a pinned buffer was freed or changed during a copy")
            memoryview(pinned())[own] = content

        return arrive

    def __dlpack_device__(self):
        return 2, self._memory.device

    def __dlpack__(self, *, stream=None, max_version=None):
        queue = now.machine.queue()
        consumer = now.machine.queues.get(stream, now.machine.default_queues[queue.device])
        consumer.clock |= queue.clock
        return self._values.__dlpack__(max_version=max_version)


def _add_operator(name, swapped=False):
    compute = getattr(operator, f"__{name}__")

    def method(*operands):
        return _run(name, compute, *(operands[::-1] if swapped else operands))

    setattr(ndarray, f"__{'r' * swapped}{name}__", method)


for _name in ["add", "sub", "mul", "truediv", "floordiv", "pow", "mod", "and", "or"]:
    _add_operator(_name)
    _add_operator(_name, swapped=True)
for _name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "invert"]:
    _add_operator(_name)


def _allocate(shape, dtype):
    shape, dtype = tuple(np.atleast_1d(shape).astype(int).tolist()), np.dtype(dtype)
    assert dtype.isnative
    assert dtype.itemsize <= 8
    memory = Memory(now.machine, math.prod(shape) * dtype.itemsize)
    return ndarray(memory.bytes.view(dtype).reshape(shape), memory)


def _unwrap(argument, memories):
    if isinstance(argument, list):
        return [_unwrap(item, memories) for item in argument]
    if isinstance(argument, np.ndarray):
        raise TypeError("CuPy's functions do not take NumPy arrays")
    if isinstance(argument, ndarray):
        memories.append(argument._memory)
        return argument._values
    return argument


def _run(name, compute, *arguments, **keywords):
    reads = []
    with np.errstate(all="ignore"):
        values = np.asarray(compute(*_unwrap(list(arguments), reads), **keywords))
    if reads and np.may_share_memory(values, reads[0].bytes):
        return ndarray(values, reads[0])
    result = _allocate(values.shape, values.dtype)
    result._values[...] = values
    # CuPy joins up to eight arrays with a copy each.
    for _ in range(len(reads) if name in ("concatenate", "stack") and len(reads) <= 8 else 1):
        now.machine.queue().add("operation", name, reads, [result._memory])
    return result


def function(name, real):
    """NumPy's function of that name, taking only what the real CuPy's takes."""
    ufunc = isinstance(getattr(real, name), real.ufunc)
    signature = inspect.signature(operator.call if ufunc else getattr(real, name))

    def call(*arguments, **keywords):
        signature.bind(*arguments, **keywords)
        assert not (ufunc and keywords)
        return _run(name, getattr(np, name), *arguments, **keywords)

    return call


def arange(start, stop=None, step=1, dtype=None):
    return _run("arange", np.arange, start, stop, step, dtype=dtype)


def empty(shape, dtype=float):
    return _allocate(shape, dtype)


def empty_like(prototype, dtype=None):
    return _allocate(prototype.shape, dtype or prototype.dtype)


def zeros(shape, dtype=float):
    result = _allocate(shape, dtype)
    result._fill(0, result.nbytes)
    return result


def zeros_like(a, dtype=None):
    return zeros(a.shape, dtype or a.dtype)


def asarray(a, dtype=None, order=None):
    """CuPy takes its own pinned copy of host data, so the caller's may change at once."""
    if isinstance(a, ndarray):
        return a if dtype is None else a.astype(dtype, copy=False)
    if interface := getattr(a, "__cuda_array_interface__", None):
        assert interface.get("stream") is None, "CuPy would make the host wait for the stream"
        values = np.asarray(SimpleNamespace(__array_interface__=interface, owner=a))
        return ndarray(values, now.machine.memory_at(interface["data"][0]))
    values = np.asarray(a, dtype)
    result = _allocate(values.shape, values.dtype)
    result._values[...] = values
    now.machine.queue().add("upload", "asarray", writes=[result._memory], size=values.nbytes)
    return result


def may_share_memory(a, b):
    return a._memory is b._memory and np.may_share_memory(a._values, b._values)


def from_dlpack(array):
    """Takes an exporter that claims a GPU, and whose capsule is really of host memory."""
    with Device(array.__dlpack_device__()[1]):
        capsule = array.__dlpack__(stream=now.machine.queue().ptr or 1, max_version=(1, 0))
        values = np.from_dlpack(SimpleNamespace(__dlpack__=lambda **_: capsule))
        start, stop = byte_bounds(values)
        first = values[(slice(1),) * values.ndim].reshape(1).view(np.uint8)
        whole = np.lib.stride_tricks.as_strided(first, (stop - start,), (1,))
        return ndarray(values, Memory(now.machine, whole.size, foreign=whole))
