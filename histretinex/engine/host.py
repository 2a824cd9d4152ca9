"""Moving a caller's arrays, of whatever library, to and from NumPy."""

import sys
from collections.abc import Callable
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace
from histretinex.engine import gpu_thread
from histretinex.engine.gpu_thread import Result

_DLPACK_HOST = (1, 3)  # ordinary and pinned memory
_namespaces: dict[type, Namespace] = {}


def namespace(array: Array) -> Namespace:
    """The array's Array API namespace. NumPy needs no wrapper, and is quicker without."""
    if isinstance(array, np.ndarray):
        return np
    if (kind := type(array)) not in _namespaces:
        found = compat.array_namespace(array)
        if not (compat.is_cupy_array(array) or compat.is_torch_array(array)):
            return found  # it may depend on the array, and not on its type alone
        _namespaces[kind] = found
    return _namespaces[kind]


def call_on_device(array: Array, function: Callable[[], Result]) -> Result:
    """Return `function()`, with the array's GPU current. CuPy ignores `device=` in places."""
    return gpu_thread.call(array.device.id, function) if compat.is_cupy_array(array) else function()


def empty_like(array: Array) -> Array:
    """Allocate on the array's device. For a list of CuPy's, the wrappers would take most time."""
    if compat.is_cupy_array(array) and array.flags.c_contiguous:
        empty = sys.modules["cupy"].empty
        return gpu_thread.call(array.device.id, lambda: empty(array.shape, array.dtype))
    return call_on_device(array, lambda: namespace(array).empty_like(array))


def as_numpy(array: Array) -> NDArray[Any] | None:
    """The array as NumPy's if it is in host memory, or can only be enhanced there; else None."""
    if isinstance(array, np.ndarray):
        return array
    if compat.is_cupy_array(array) or getattr(array, "is_cuda", False):
        return None
    if compat.is_lazy_array(array) or not compat.is_writeable_array(array):
        return np.asarray(array)
    try:
        if array.__dlpack_device__()[0] in _DLPACK_HOST:
            return np.asarray(array)
    except (AttributeError, BufferError, RuntimeError, TypeError, ValueError):
        pass  # the library refuses: a device of its own, or a dtype that NumPy lacks
    return None


def to_numpy(array: Array) -> NDArray[Any]:
    """The array as NumPy's, copied from its device if need be."""
    if (view := as_numpy(array)) is not None:
        return view
    if compat.is_torch_array(array):
        return np.asarray(array.cpu())
    if compat.is_cupy_array(array):
        return np.asarray(call_on_device(array, array.get))
    xp = namespace(array)
    return np.from_dlpack(array.to_device(xp.__array_namespace_info__().default_device()))


def like(result: Array, original: Array) -> Array:
    """Give a result the library, device and dtype of the array that it was made from."""
    xp = namespace(original)
    if namespace(result) is xp and result.dtype == original.dtype:
        return result
    device = compat.device(original)
    return call_on_device(original, lambda: xp.asarray(result, dtype=original.dtype, device=device))
