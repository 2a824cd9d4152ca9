"""From how many pixels on `backend="auto"` takes host data to a GPU.

One call must earn back the start of CUDA, so that the choice depends on that call alone. A chunk's
kernels and transfers overlap the host's copies for the next, so a pixel costs the slower of those
copies and the bus. The kernels are taken to be quicker than either.
"""

START_SECONDS = 0.7
"""Importing CuPy, measured at 0.4, and an assumed 0.3 for a context and the cached kernels."""
CPU_SECONDS, STAGING_SECONDS = 0.73e-9, 0.39e-9
"""Of one thread for a uint8 RGB pixel: to enhance it, and to copy it to pinned memory and back.

`benchmarks/gpu/counts.py` measures both.
"""
BUS_SECONDS = 3 / 12e9
"""Assumed: PCIe 3 with 16 lanes, both ways at once."""
THREADS = 2
"""Each is taken to do its full share, on both paths."""

_SAVED = CPU_SECONDS / THREADS - max(STAGING_SECONDS / THREADS, BUS_SECONDS)
MIN_PIXELS = round(START_SECONDS / _SAVED)
