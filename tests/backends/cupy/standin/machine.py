"""Simulated GPUs: their memory, their streams, and a log of what was asked of them.

Work is done at once, but what a real stream would have ordered is tracked with vector clocks.
Using memory from a stream that has not waited for it is a fault, and a copy to the host arrives
only when the host has waited for it.
"""

import threading
import weakref
from collections import Counter, defaultdict
from itertools import count
from typing import NamedTuple

import numpy as np


class Entry(NamedTuple):
    """`kind` is "kernel", "operation" (one of CuPy's), "memset", "upload", "download" or "sync"."""

    kind: str
    name: str
    device: int
    stream: int
    size: int


class Current(threading.local):
    """A thread's device and streams, and apart from them the stacks of its `with` blocks."""

    def __init__(self):
        self.device, self.streams = 0, {}
        self.devices_before, self.streams_entered = [], defaultdict(list)


class Machine:
    def __init__(self, real):
        self.real, self.devices, self.capacity = real, 2, 2**34
        self.capability, self.runtime = "80", 13000
        self.claimed_free = None
        """What the driver reports as free, if not the truth."""
        self.failing = lambda size: False
        """Decides whether an allocation fails although there is room."""
        self.watch = lambda launch: launch.run()
        self.contexts, self.refusals = set(), {}
        """The GPUs that were touched; and for a GPU, the status with which touching it fails."""
        self.log, self.faults = [], []
        self.used, self.peak = Counter(), Counter()
        self.lock, self.current = threading.RLock(), Current()
        self.memory, self.pinned = weakref.WeakValueDictionary(), weakref.WeakValueDictionary()
        self.handles = count(100)
        self.default_queues = [Queue(self, device, 0) for device in range(self.devices)]
        self.queues = {}
        self.host_clock, self.arrivals = Counter(), []

    def queue(self, device=None):
        """The current stream, by default of the current device."""
        device = self.current.device if device is None else device
        return self.current.streams.get(device, self.default_queues[device])

    def touch(self, device):
        """Make a context on a GPU, as selecting it, or any stream or memory on it, does."""
        assert 0 <= device < self.devices, "cudaErrorInvalidDevice"
        if device in self.refusals:
            raise self.real.cuda.runtime.CUDARuntimeError(self.refusals[device])
        self.contexts.add(device)

    def entries(self, *kinds):
        return [entry for entry in self.log if entry.kind in kinds]

    def fault(self, message):
        self.faults.append(message)
        raise AssertionError(message)

    def memory_at(self, address):
        with self.lock:
            found = [m for m in self.memory.values() if 0 <= address - m.address < m.bytes.size]
        if not found:
            self.fault("a kernel was given memory that is freed, or not a GPU's")
        return found[0]

    def pinned_at(self, address):
        """The pinned buffer that holds the address, and the offset in it."""
        for start, buffer in list(self.pinned.items()):
            if 0 <= address - start < len(buffer):
                return buffer, address - start
        return None

    def synchronize(self, clock, queue):
        with self.lock:
            self.log.append(Entry("sync", "", queue.device, queue.ptr, 0))
            self.host_clock |= clock
            arrivals, self.arrivals = self.arrivals, []
            for on, tick, arrive in arrivals:
                if self.host_clock[on] >= tick:
                    arrive()
                else:
                    self.arrivals.append((on, tick, arrive))


class Queue:
    """A stream's state. Its clock holds, for each stream, the last work that it comes after."""

    def __init__(self, machine, device, ptr):
        self.machine, self.device, self.ptr, self.clock = machine, device, ptr, Counter()
        self.capturing = False

    def add(self, kind, name, reads=(), writes=(), size=0, on_arrival=None):
        machine = self.machine
        with machine.lock:
            if self.capturing:
                machine.fault(f"{name} was captured in a graph")
            self.clock |= machine.host_clock
            self.clock[self] += 1
            machine.log.append(Entry(kind, name, self.device, self.ptr, size))
            for memory in (*reads, *writes):
                if memory.device != self.device:
                    machine.fault(f"{name} on GPU {self.device} uses GPU {memory.device}'s memory")
                if not (memory.uses if memory in writes else memory.writes) <= self.clock:
                    machine.fault(f"{name} races with another stream")
                memory.uses[self] = self.clock[self]
            for memory in writes:
                memory.writes[self] = self.clock[self]
            if on_arrival:
                machine.arrivals.append((self, self.clock[self], on_arrival))


class Memory:
    """One allocation on the current device, or another library's bytes."""

    def __init__(self, machine, size, foreign=None):
        queue = machine.queue()
        self.machine, self.device = machine, queue.device
        machine.touch(self.device)
        self.uses, self.writes = Counter(), Counter()
        with machine.lock:
            if foreign is None:
                self._reserve(size)
                weakref.finalize(self, _free, queue, size, self.uses)
            self.bytes = np.empty(size, np.uint8) if foreign is None else foreign
            self.address = self.bytes.ctypes.data
            machine.memory[self.address] = self
        if foreign is None and size < 2**28:
            self.bytes[:] = 0xFE  # new memory holds anything

    def _reserve(self, size):
        machine, used = self.machine, self.machine.used[self.device]
        if size and (used + size > machine.capacity or machine.failing(size)):
            raise machine.real.cuda.memory.OutOfMemoryError(size, used)
        machine.used[self.device] += size
        machine.peak |= machine.used


def _free(queue, size, uses):
    """CuPy's pool gives freed memory at once to the stream that allocated it."""
    machine = queue.machine
    with machine.lock:
        machine.used[queue.device] -= size
        if not uses <= queue.clock | machine.host_clock:
            machine.faults.append("memory was freed while another stream may be using it")
