"""Each kernel's share of a call's time on the GPU, by CUDA's events.

    python -m benchmarks.gpu.shares [--looks photo] [--shapes 32x1080x1920 ...]

Each call is queued behind other work, so that the GPU does not wait for the host between launches.
Generated kernels are named after the method's functions. "others" is CuPy's own operations, the
gaps between kernels, and any time in which the GPU caught up with the host after all.
"""

import time
from collections import Counter
from functools import partial
from unittest import mock

from benchmarks.gpu.workloads import parse
from benchmarks.timing import heading, row
from histretinex.engine import registry

BYTES_A_SECOND = 3e12
"""More than any GPU copies. It sizes the work that a call is queued behind."""
BALLAST_BYTES = 2**28


def measure(cupy, call, keep_busy):
    """Return the host's ms for the call, the GPU's, and those of each kernel."""
    from histretinex_cupy.kernels import launch

    stream, marks, queue = cupy.cuda.get_current_stream(), [], launch.queue

    def timed(kernel, *arguments):
        start = stream.record()
        queue(kernel, *arguments)
        marks.append((kernel.name, start, stream.record()))

    for _ in range(3):  # the first compiles and checks, and the second fills the pools
        stream.synchronize()
        began = time.perf_counter()
        call()
        on_host = time.perf_counter() - began
    keep_busy(4 * on_host)
    with mock.patch.object(launch, "queue", timed):
        first, _, last = stream.record(), call(), stream.record()
    last.synchronize()
    kernels = Counter()
    for name, start, end in marks:
        kernels[name] += cupy.cuda.get_elapsed_time(start, end)
    whole = cupy.cuda.get_elapsed_time(first, last)
    kernels["others"] = whole - kernels.total()
    return on_host * 1e3, whole, kernels


def report(device, workloads, looks):
    registry.choose("cupy", device).device.use()
    import cupy

    ballast = cupy.empty((2, BALLAST_BYTES), "uint8")

    def keep_busy(seconds):
        for _ in range(min(int(seconds * BYTES_A_SECOND / BALLAST_BYTES), 400) + 1):
            ballast[0] = ballast[1]

    heading("ms a call, for arrays on the GPU", "Frames", "Look", "Host", "GPU", "Shares of 2% up")
    for workload in workloads:
        frames = cupy.asarray(workload.frames())
        out = cupy.empty_like(frames)
        for look, options in looks.items():
            call = partial(workload.enhance, frames, out, **options)
            on_host, whole, kernels = measure(cupy, call, keep_busy)
            shares = [f"{x} {ms / whole:.0%}" for x, ms in kernels.most_common() if ms > whole / 50]
            row(workload, look, f"{on_host:.3f}", f"{whole:.3f}", ", ".join(shares))


if __name__ == "__main__":
    report(*parse(__doc__))
