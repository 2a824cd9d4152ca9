"""The CuPy backend: CUDA kernels for NVIDIA GPUs. CuPy is imported only when a GPU is opened."""

import array_api_compat as compat

from histretinex.arrays import Array
from histretinex.engine.registry import DenoisingProvider
from histretinex_cupy.devices import open_backend
from histretinex_cupy.threshold import MIN_PIXELS

__all__ = ["provider"]

_DLPACK_CUDA = 2  # not ROCm, whose tensors say "cuda" too


def _locate(array: Array) -> str | None:
    if compat.is_cupy_array(array):
        return f"cuda:{array.device.id}"
    if compat.is_torch_array(array) and array.__dlpack_device__()[0] == _DLPACK_CUDA:
        return f"cuda:{array.device.index}"
    return None


provider = DenoisingProvider(open_backend, priority=20, min_pixels=MIN_PIXELS, locate=_locate)
