"""Tell what a picture is, without importing the library that it may come from."""

import sys
from typing import Any

import array_api_compat as compat

from histretinex.arrays import Array


def is_pillow(image: object) -> bool:
    pillow = sys.modules.get("PIL.Image")
    return pillow is not None and isinstance(image, pillow.Image)


def is_tensor(image: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(image, torch.Tensor)


def is_array(image: object) -> bool:
    """Tell whether this is an array of NumPy's, PyTorch's, CuPy's or a like library's."""
    return bool(compat.is_array_api_obj(image))


def holds_floats(image: Any) -> bool:
    """Tell whether this is an array of floats."""
    if not is_array(image):
        return False
    return bool(compat.array_namespace(image).isdtype(image.dtype, "real floating"))


def as_planes(image: Array, channel_axis: int | None) -> Array:
    """View an array as (..., C, H, W). One of two axes is one grey picture."""
    if image.ndim == 2:
        return image[None]
    axis = -1 if channel_axis is None else channel_axis
    within = image.ndim > 2 and -image.ndim <= axis < image.ndim
    if not (within and 1 <= int(image.shape[axis]) <= 4):
        raise ValueError(
            f"channel_axis={axis} does not fit shape {tuple(image.shape)}; "
            "name the axis that holds 1 to 4 channels"
        )
    if is_tensor(image):
        return image.movedim(axis, -3)
    return compat.array_namespace(image).moveaxis(image, axis, -3)
