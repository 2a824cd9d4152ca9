"""The part of `cupy.cuda` that the backend uses, on the simulated machine."""

import ctypes
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from tests.backends.cupy.standin import build
from tests.backends.cupy.standin.machine import Queue

now = SimpleNamespace(machine=None)
"""Holds the machine of the running test."""


class Device:
    def __init__(self, device=None):
        self.id = getDevice() if device is None else int(getattr(device, "id", device))

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __enter__(self):
        now.machine.current.devices_before.append(getDevice())
        return self.use()

    def __exit__(self, *args):
        Device(now.machine.current.devices_before.pop()).use()

    def use(self):
        now.machine.touch(self.id)
        now.machine.current.device = self.id
        return self

    @property
    def compute_capability(self):
        with self:
            return now.machine.capability

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def synchronize(self):
        with self:
            for queue in (*now.machine.default_queues, *now.machine.queues.values()):
                if queue.device == self.id:
                    now.machine.synchronize(queue.clock, queue)


class Event:
    @property
    def done(self):
        """A GPU may be any amount behind, until the host has waited for it."""
        return self._clock <= now.machine.host_clock

    def synchronize(self):
        now.machine.synchronize(self._clock, self._queue)


class Stream:
    def __init__(self, null=False, non_blocking=False):
        assert non_blocking, "a blocking stream takes turns with the default one"
        now.machine.touch(getDevice())
        self.ptr = next(now.machine.handles)
        self._queue = now.machine.queues[self.ptr] = Queue(now.machine, getDevice(), self.ptr)

    @classmethod
    def from_external(cls, obj):
        _, handle = obj.__cuda_stream__()
        assert handle, "0 may mean the thread's own default stream"
        default = now.machine.default_queues[getDevice()]
        return _stream_of(default if handle == 1 else now.machine.queues[handle])

    def is_capturing(self):
        return self._queue.capturing

    def __enter__(self):
        now.machine.current.streams_entered[getDevice()].append(self._queue)
        return self.use()

    def __exit__(self, *args):
        """Goes back to the enclosing `with` block's stream, whatever `use` had chosen."""
        current, device = now.machine.current, self._queue.device
        entered = current.streams_entered[device]
        entered.pop()
        current.streams[device] = entered[-1] if entered else now.machine.default_queues[device]

    def use(self):
        assert self._queue.device == getDevice(), "the stream is another device's"
        now.machine.current.streams[self._queue.device] = self._queue
        return self

    def record(self):
        assert self._queue.device == getDevice(), "the new event would be another device's"
        event = Event()
        event._clock, event._queue = self._queue.clock.copy(), self._queue
        return event

    def wait_event(self, event):
        self._queue.clock |= event._clock

    def synchronize(self):
        now.machine.synchronize(self._queue.clock, self._queue)


def get_elapsed_time(start_event, end_event):
    """Whatever is queued takes a millisecond."""
    return float(end_event._clock[end_event._queue] - start_event._clock[end_event._queue])


def get_current_stream(device_id=-1):
    return _stream_of(now.machine.queue(None if device_id == -1 else device_id))


def _stream_of(queue):
    stream = object.__new__(Stream)
    stream._queue, stream.ptr = queue, queue.ptr
    return stream


class _Pinned(bytearray):
    """Can be referred to weakly."""


def alloc_pinned_memory(size):
    if now.machine.failing(size):
        raise now.machine.real.cuda.runtime.CUDARuntimeError(2)
    memory = _Pinned(size)
    now.machine.pinned[np.frombuffer(memory, np.uint8).ctypes.data] = memory
    return memory


class MemoryPool:
    def free_bytes(self):
        return 0


def getDevice():
    return now.machine.current.device


def getDeviceCount():
    return now.machine.devices


def getDeviceProperties(device):
    major, minor = divmod(int(now.machine.capability), 10)
    memory = now.machine.capacity
    return {"name": b"Simulated GPU", "major": major, "minor": minor, "totalGlobalMem": memory}


def driverGetVersion():
    return 13000


def runtimeGetVersion():
    return now.machine.runtime


def pointerGetAttributes(ptr):
    own = [x for x in list(now.machine.memory.values()) if 0 <= ptr - x.address < x.bytes.size]
    if own:
        return SimpleNamespace(type=2, device=own[0].device)
    return SimpleNamespace(type=int(now.machine.pinned_at(ptr) is not None))


def memGetInfo():
    machine = now.machine
    return machine.claimed_free or machine.capacity - machine.used[getDevice()], machine.capacity


class Launch(NamedTuple):
    """A kernel, its grid, and its arguments as the NumPy values that CuPy would copy."""

    kernel: "RawKernel"
    blocks: int
    threads: int
    arguments: list

    def pointers(self):
        """Yield (argument's number, byte offset in it, address) for each view's data and list."""
        for number, views in self._views():
            for k, view in enumerate(views):
                for offset, address in enumerate(view[:2].tolist()):
                    if address:
                        yield number, k * views.strides[0] + 8 * offset, address

    def addresses(self):
        """Yield the pointers' addresses, and those of the frames in each list."""
        yield from (address for _, _, address in self.pointers())
        for _, views in self._views():
            for data, table, *_, sizes, _ in views.tolist():
                if table:
                    rows = (ctypes.c_int64 * (sizes % 2**32 * 6)).from_address(table)
                    yield from (data + offset for offset in rows[::6])

    def _views(self):
        """A struct is made of views of 64 bytes, unless it is the generated kernel's settings."""
        for number, argument in enumerate(self.arguments):
            if argument.dtype.kind == "V" and not (
                self.kernel.name.startswith("traced_") and number == 1
            ):
                yield number, np.frombuffer(argument, np.uint64).reshape(-1, 8)

    def run(self):
        """Return the barriers that all the blocks passed."""
        entry = build.entry(self.kernel.code, self.kernel.options, self.kernel.name)
        addresses = [argument.ctypes.data for argument in self.arguments]
        values = (ctypes.c_void_p * len(addresses))(*addresses)
        barriers = build.grid_runner()(entry, values, self.blocks, self.threads)
        assert barriers >= 0, f"only some threads of {self.kernel.name} reach a barrier or shuffle"
        return barriers


class RawKernel:
    def __init__(self, code, name, options=()):
        assert isinstance(options, tuple)
        self.code, self.name, self.options = code, name, options

    def __call__(self, grid, block, args):
        [blocks], [threads], machine = grid, block, now.machine
        assert isinstance(args, tuple)
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        assert all(isinstance(x, np.generic | np.ndarray) and x.size == 1 for x in args)
        launch = Launch(self, blocks, threads, [np.array(x) for x in args])
        memory = [machine.memory_at(address) for address in set(launch.addresses())]
        machine.queue().add("kernel", self.name, writes=memory, size=blocks)
        machine.watch(launch)
