"""Validate a caller's picture or stack, and convert the result back to its type."""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import array_api_compat as compat
import numpy as np

from histretinex.arrays import Array
from histretinex.engine import host
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, Piece
from histretinex.intake import cuda_arrays, layout
from histretinex.options import default_threads

_PIL_MODES = ("L", "LA", "RGB", "RGBA", "RGBX", "I;16", "I;16L", "I;16B", "F")


def is_pil(image: object) -> bool:
    """Test for a Pillow image without importing Pillow, as another thread may be doing."""
    return isinstance(image, getattr(sys.modules.get("PIL.Image"), "Image", ()))


def is_video_frame(image: object) -> bool:
    """Test for an `av.VideoFrame` without importing PyAV."""
    return isinstance(image, getattr(sys.modules.get("av"), "VideoFrame", ()))


def is_array(image: object) -> bool:
    return isinstance(image, np.ndarray) or bool(compat.is_array_api_obj(image))


class InputPicture:
    """A validated picture or stack of the caller's.

    `piece` views it as frames for a backend, with an output buffer. Once that is filled, `result`
    converts it to the type that came in. `threads` is for converting a video frame; None is all.
    """

    def __init__(
        self,
        image: Any,
        *,
        batched: bool = False,
        channel_axis: int | None = None,
        max_value: float | None = None,
        mask: Any = None,
        out: Array | None = None,
        threads: int | None = 1,
    ) -> None:
        self._to_video_frame: Callable[[Array], Any] | None = None
        if type(image) is not np.ndarray and is_video_frame(image):
            from histretinex.intake.video_frames import to_array

            unused = {"channel_axis": channel_axis, "max_value": max_value, "out": out}
            if name := next((name for name, x in unused.items() if x is not None), None):
                raise ValueError(f"{name} cannot be used with a video frame; leave {name} out")
            image, self._to_video_frame = to_array(image, threads or default_threads())
        self._image, self._batched, self._mask, self._out = image, batched, mask, out
        self._array = self._working = self._on_host = image
        self._is_pil = self._is_cuda_buffer = False
        if type(image) is not np.ndarray:
            self._is_pil, self._is_cuda_buffer = is_pil(image), cuda_arrays.is_cuda_buffer(image)
            self._array = cuda_arrays.as_cupy(image) if self._is_cuda_buffer else _as_array(image)
            self._working = _as_supported_float(self._array)
            self._on_host = host.as_numpy(self._working)
        self._max_value, self._bits = layout.depth(self._array, max_value)
        shape = tuple(self._array.shape)
        self._axis = layout.find_channels(shape, None if self._is_pil else channel_axis, batched)
        self._grid = shape if self._axis is None else shape[: self._axis] + shape[self._axis + 1 :]
        self.pixels, self.count = math.prod(self._grid), int(shape[0]) if batched else 1
        self.resident = self._working if self._on_host is None else None
        """The array, if it is outside host memory."""
        self._result: Array = None
        self._in_out = False
        if out is not None:
            check_out(out, self._array)

    def frames(self, backend: Backend) -> Frames:
        """View the picture as frames for a backend to measure."""
        return self._view(self._adopt(backend))

    def piece(self, backend: Backend, start: int = 0, reads_neighbours: bool = False) -> Piece:
        """View the picture as frames for a backend to enhance, with room for the result."""
        array, self._in_out = self._adopt(backend), False
        if self._out is not None and self._working is self._array:
            xp = host.namespace(array)
            target = host.as_numpy(self._out) if xp is np else backend.adopt(self._out)
            same_pixels = self._out is self._image and not reads_neighbours
            self._in_out = target is not None and (same_pixels or _share_no_memory(array, target))
            self._result = target
        if not self._in_out:
            self._result = allocate_like(array, self._axis)
        out = layout.as_frames(self._result, self._axis, self._batched)
        return Piece(self._view(array), out, start)

    def result(self) -> Any:
        """The enhanced picture, as the kind that came in."""
        if self._is_cuda_buffer:
            cuda_arrays.release(self._image, self._array)
        if self._in_out:
            return self._out
        result = host.like(self._result, self._array)
        if self._out is not None:
            out: Array = self._out
            host.call_on_device(out, lambda: operator.setitem(out, ..., result))
            return out
        if self._to_video_frame:
            return self._to_video_frame(result)
        return _to_pil(result, self._image) if self._is_pil else result

    def _adopt(self, backend: Backend) -> Array:
        return backend.adopt(self._working) if self._on_host is None else self._on_host

    def _view(self, array: Array) -> Frames:
        pixels = layout.as_frames(array, self._axis, self._batched)
        mask = None if self._mask is None else self._broadcast_mask(pixels)
        return Frames(pixels, self._max_value, self._bits, mask)

    def _broadcast_mask(self, pixels: Array) -> Array:
        """The mask as (N, H, W) booleans on the pixels' device."""
        xp = host.namespace(pixels)
        mask = self._mask if is_array(self._mask) else np.asarray(self._mask)
        check_mask(mask, self._grid)
        if host.namespace(mask) is not xp or compat.device(mask) != compat.device(pixels):
            marks, device = host.to_numpy(mask) != 0, compat.device(pixels)
            mask = host.call_on_device(pixels, lambda: xp.asarray(marks, device=device))
        booleans = host.call_on_device(mask, lambda: xp.astype(mask, xp.bool, copy=False))
        return xp.broadcast_to(booleans, tuple(pixels.shape[:3]))


def _as_array(image: Any) -> Array:
    if is_pil(image):
        if image.mode not in _PIL_MODES:
            raise ValueError(
                f"Pillow mode {image.mode!r} is not supported; pass {_conversion_advice(image)}"
            )
        return np.asarray(image)
    if isinstance(image, np.ma.MaskedArray):
        raise TypeError("got a masked array; pass its .data, and mask= for the pixels to measure")
    if isinstance(image, np.ndarray):
        return np.asarray(image)
    if not is_array(image):
        raise TypeError(
            f"expected an array, a Pillow image or an av.VideoFrame; got {type(image).__name__}. "
            "Open a file with PIL.Image.open or use enhance_files; "
            "convert lists with numpy.asarray(image, 'uint8'), or without the dtype for floats"
        )
    if not compat.is_torch_array(image):
        return image
    if image.layout != sys.modules["torch"].strided:
        raise TypeError(f"got a tensor of layout {image.layout}; pass tensor.to_dense()")
    return image.detach()


def _conversion_advice(image: Any) -> str:
    """The expression that makes a Pillow image usable. `convert` clips, and never scales."""
    if image.mode == "I;16N":
        return "numpy.asarray(image)"
    if image.mode == "I":
        bits = int(np.asarray(image).max(initial=0)).bit_length()
        if bits > 16:
            return f"numpy.asarray(image) / 2**{bits}"
        mode = "I;16" if bits > 8 else "L"
    else:
        mode = "LA" if image.mode == "La" else "RGBA" if image.has_transparency_data else "RGB"
    return f"image.convert({mode!r})"


def _as_supported_float(array: Array) -> Array:
    """The array, or a float32 copy if it is of one of the narrow floats that only PyTorch has."""
    if isinstance(array, np.ndarray) or not compat.is_torch_array(array):
        return array
    narrow = array.is_floating_point() and array.itemsize < 4
    return array.float() if narrow and array.dtype != sys.modules["torch"].float16 else array


def _to_pil(pixels: Array, original: Any) -> Any:
    image = sys.modules["PIL.Image"].frombytes(original.mode, original.size, pixels)
    image.info = dict(original.info)
    return image


def check_mask(mask: Array, grid: tuple[int, ...]) -> None:
    """Raise unless the mask fits pixels of shape `grid`, which is (H, W) or (N, H, W)."""
    if not host.namespace(mask).isdtype(mask.dtype, ("bool", "integral")):
        raise TypeError(f"mask has dtype {mask.dtype}; pass booleans, such as mask > 0.5")
    if tuple(mask.shape) not in (grid, grid[-2:]):
        raise ValueError(f"mask has shape {tuple(mask.shape)}; pass one value a pixel, {grid[-2:]}")


def check_out(out: Array, array: Array) -> None:
    """Raise unless `out` can receive a result like `array`."""
    if not is_array(out) or host.namespace(out) is not host.namespace(array):
        raise TypeError(f"out is a {type(out).__name__}; pass a {type(array).__name__}")
    found, wanted = ((tuple(x.shape), x.dtype, compat.device(x)) for x in (out, array))
    if found != wanted:
        text = "shape {}, dtype {} and device {}".format
        raise ValueError(f"out has {text(*found)}; pass one with {text(*wanted)}")
    if not compat.is_writeable_array(out):
        raise ValueError("out is read-only; pass a writable array, or leave out= away")
    if getattr(out, "requires_grad", False):
        raise ValueError("out requires a gradient, which is not computed; pass out.detach()")


def _share_no_memory(array: Array, target: Array) -> bool:
    """Whether the two certainly share no memory. The standard offers no way to ask."""
    xp = host.namespace(array)
    if compat.is_torch_array(array):
        return bool(array.untyped_storage().data_ptr() != target.untyped_storage().data_ptr())
    return hasattr(xp, "may_share_memory") and not xp.may_share_memory(array, target)


def allocate_like(array: Array, axis: int | None) -> Array:
    """Make an array like this one. NumPy's is C-ordered, but for channels that lie last."""
    if not isinstance(array, np.ndarray):
        return host.empty_like(array)
    if axis is not None and array.strides[axis] == array.itemsize < array.strides[-1]:
        return np.moveaxis(np.empty(np.moveaxis(array, axis, -1).shape, array.dtype), -1, axis)
    return np.empty(array.shape, array.dtype)
