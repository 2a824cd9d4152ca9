"""From how many pixels on `backend="auto"` takes host data to a GPU, for a call that denoises.

One call must earn back the start of CUDA, so that the choice depends on that call alone. The saving
is measured on an H100 beside 16 cores, as in docs/gpu.md; with fewer cores a GPU pays sooner.
"""

START_SECONDS = 3.0
"""An estimate for a process's first call: CuPy's import, a context, cached kernels, their check."""
SAVED_SECONDS = 1.2e-9
"""The least that a pixel of a batch saves from host to host, among the looks that denoise."""
MIN_PIXELS = round(START_SECONDS / SAVED_SECONDS)
