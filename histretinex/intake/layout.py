"""Checking a caller's dtype and shape, and viewing any layout as (N, H, W, C)."""

from numbers import Integral

import numpy as np

from histretinex.arrays import Array
from histretinex.engine import host
from histretinex.options import number


def depth(array: Array, max_value: float | None) -> tuple[float, int]:
    """Return the value of white, and the bits of an integer dtype (0 for floats)."""
    if isinstance(dtype := array.dtype, np.dtype):
        bits = 8 * dtype.itemsize if dtype.kind == "u" else 0 if dtype.kind == "f" else None
    elif (xp := host.namespace(array)).isdtype(dtype, "real floating"):
        bits = 0
    else:
        bits = 8 if dtype == xp.uint8 else 16 if dtype == xp.uint16 else None
    if bits not in (0, 8, 16):
        raise TypeError(
            f"pictures of dtype {dtype} are not supported; convert to uint8 (0-255), "
            "uint16 (0-65535, or pass max_value=) or a float in [0, 1]"
        )
    if bits == 0:
        white = 1.0 if max_value is None else max_value
        return number("max_value", white, 1e-6, 1e9, "the value of white, such as 255"), 0
    largest = 2**bits - 1
    if max_value is None:
        return float(largest), bits
    wanted = f"a whole number from 1 to {largest} for {dtype}"
    white = number("max_value", max_value, 1, largest, wanted)
    if not white.is_integer():
        raise ValueError(f"max_value must be {wanted}; got {max_value!r}")
    return white, bits


def find_channels(shape: tuple[int, ...], channel_axis: int | None, batched: bool) -> int | None:
    """Return the axis of the channels, or None for grey without one."""
    rank = len(shape) - batched
    if rank not in (2, 3) and batched:
        raise ValueError(
            f"expected frames of shape (N, H, W) or (N, H, W, C); got {shape}. "
            "Use enhance for one picture, and a list for frames of different sizes"
        )
    if rank not in (2, 3):
        remedy = "Use enhance_batch for many frames" if len(shape) == 4 else "Reshape it"
        raise ValueError(f"expected a picture of shape (H, W) or (H, W, C); got {shape}. {remedy}")
    if 0 in shape[batched:]:
        raise ValueError(f"got an empty picture, of shape {shape}; pass at least one pixel")
    if channel_axis is not None:
        return _named_channels(shape, channel_axis, batched)
    if rank == 3 and shape[-1] > 4:
        remedy = "pass channel_axis= for 1 to 4 channels on another axis"
        if shape[-3] <= 4:
            remedy = f"pass channel_axis={int(batched)} if they come first"
        other = "" if batched else ", or use enhance_batch for a stack of grey frames"
        raise ValueError(
            f"shape {shape} is ambiguous: the last axis is too long for channels; {remedy}{other}"
        )
    if rank == 2 and batched and shape[-1] in (3, 4) and shape[0]:
        raise ValueError(
            f"shape {shape} is ambiguous: it looks like one colour picture; use enhance for that, "
            "or pass frames[..., None] for a stack of narrow grey frames"
        )
    return len(shape) - 1 if rank == 3 else None


def as_frames(array: Array, axis: int | None, batched: bool) -> Array:
    """View the array as (N, H, W, C), given the axis of its channels."""
    if axis is None:
        array = array[..., None]
    elif axis != array.ndim - 1 and type(array) is np.ndarray:  # a tenth of moveaxis's time
        array = array.transpose(*range(axis), *range(axis + 1, array.ndim), axis)
    elif axis != array.ndim - 1:
        array = host.namespace(array).moveaxis(array, axis, -1)
    return array if batched else array[None, ...]


def _named_channels(shape: tuple[int, ...], channel_axis: int, batched: bool) -> int:
    if isinstance(channel_axis, bool) or not isinstance(channel_axis, Integral):
        raise TypeError(f"channel_axis must be an integer or None; got {channel_axis!r}")
    if len(shape) - batched == 2:
        raise ValueError(f"shape {shape} has no axis of channels; leave channel_axis out")
    axis = int(channel_axis) + (len(shape) if channel_axis < 0 else 0)
    if not (batched <= axis < len(shape) and shape[axis] <= 4):
        counted = " (axis 0 holds the frames)" if batched else ""
        raise ValueError(
            f"channel_axis={channel_axis} does not fit shape {shape}; "
            f"name the axis that holds 1 to 4 channels{counted}"
        )
    return axis
