"""The CuPy backend: CUDA kernels for NVIDIA GPUs. CuPy is imported only when a GPU is opened."""

import array_api_compat as compat

from histretinex.arrays import Array
from histretinex.engine.registry import Provider
from histretinex_cupy.devices import open_backend

__all__ = ["provider"]

_DLPACK_CUDA = (2, 13)  # ordinary and managed memory


def _locate(array: Array) -> str | None:
    if compat.is_cupy_array(array) or compat.is_torch_array(array):
        kind, index = array.__dlpack_device__()
        if kind in _DLPACK_CUDA:
            return f"cuda:{index}"
    return None


# Host data is worth starting CUDA for from about sixteen 4K frames on.
provider = Provider(open_backend, priority=20, min_pixels=2**27, locate=_locate)
