"""Arrays that a GPU decoder hands over: those of nvImageCodec, DALI, CV-CUDA or Numba.

They offer DLPack or `__cuda_array_interface__`, but not the Array API. CuPy views them in place.
"""

from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

import array_api_compat as compat

from histretinex.arrays import Array
from histretinex.engine import gpu_thread
from histretinex.errors import import_extra

_DLPACK_CUDA = (2, 13)  # device memory, and managed memory
_PER_THREAD_STREAM = 2


def is_cuda_buffer(image: Any) -> bool:
    """Tell whether this is such an array, and not one of a library that has the Array API."""
    if compat.is_array_api_obj(image):
        return False
    return _dlpack_gpu(image) is not None or hasattr(image, "__cuda_array_interface__")


def as_cupy(image: Any) -> Array:
    """View the buffer. The current stream of its GPU waits for its producer; the host does not."""
    cupy = _cupy()
    if (index := _dlpack_gpu(image)) is not None:
        return gpu_thread.call(index, partial(cupy.from_dlpack, image))
    interface = image.__cuda_array_interface__
    # Given the stream, CuPy would make the host wait for it.
    owner = SimpleNamespace(__cuda_array_interface__={**interface, "stream": None}, image=image)

    def view() -> Array:
        if producer := _producers_stream(image):
            cupy.cuda.get_current_stream().wait_event(producer.record())
        return cupy.asarray(owner)

    return gpu_thread.call(
        cupy.cuda.runtime.pointerGetAttributes(interface["data"][0]).device, view
    )


def release(image: Any, view: Array) -> None:
    """Make the producer's stream, if it names one, wait for our kernels before it goes on.

    A decoder may write its next picture into the same buffer.
    """

    def wait() -> None:
        if producer := _producers_stream(image):
            producer.wait_event(_cupy().cuda.get_current_stream().record())

    gpu_thread.call(view.device.id, wait)


def _dlpack_gpu(image: Any) -> int | None:
    if not hasattr(image, "__dlpack_device__"):
        return None
    kind, index = image.__dlpack_device__()
    return int(index) if kind in _DLPACK_CUDA else None


def _producers_stream(image: Any) -> Any:
    handle = getattr(image, "__cuda_array_interface__", {}).get("stream")
    if handle is None:
        return None
    # No other thread can reach a thread's own stream, but the legacy stream is in order with it.
    foreign = gpu_thread.ForeignStream(0 if handle == _PER_THREAD_STREAM else handle)
    return _cupy().cuda.Stream.from_external(foreign)


def _cupy() -> ModuleType:
    return import_extra("cupy", "cuda13", "an array on a GPU")
