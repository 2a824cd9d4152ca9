"""Working on PyTorch's CUDA tensors in PyTorch's own stream, with no copy and no wait."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import cupy

_LEGACY = 1
"""CUDA's handle for the default stream of the whole process, which is PyTorch's default."""


class _Foreign(NamedTuple):
    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        # CuPy would take 0 for the thread's own default stream, where it is set to use those.
        return 0, self.handle or _LEGACY


@contextmanager
def in_pytorchs_stream(index: int, with_cupys: bool) -> Iterator[None]:
    """Make PyTorch's current stream on GPU `index`, which is CuPy's current device, CuPy's too.

    The kernels then run between PyTorch's own, and its allocator knows when a tensor is free. In a
    call that has CuPy's arrays too, the two streams wait for each other before and after.
    """
    torch, own = sys.modules["torch"], cupy.cuda.get_current_stream()
    with torch.cuda.device(index):  # PyTorch exports from its current device only
        theirs = cupy.cuda.Stream.from_external(
            _Foreign(torch.cuda.current_stream(index).cuda_stream)
        )
        if with_cupys:
            theirs.wait_event(own.record())
        try:
            with theirs:
                yield
        finally:
            if with_cupys:
                own.wait_event(theirs.record())
