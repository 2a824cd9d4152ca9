"""Call `enhance` on tensors with any leading axes, clamping floats that a resize overshot."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

import histretinex
from histretinex.engine import registry

OVERSHOOT = 0.5
"""How far floats may lie outside their range, as a share of white. Bicubic can reach 0.45."""


def enhance_any(image: Any, settings: dict[str, Any]) -> Any:
    """Enhance each picture of a tensor, an array or a Pillow image."""
    if (data := sys.modules.get("torch.utils.data")) and data.get_worker_info() is not None:
        settings = {"threads": 1} | settings
    if (view := _numpy_view(image)) is not None:  # for which a call has far fewer steps
        return sys.modules["torch"].from_numpy(_enhance_on_host(view, settings))
    if getattr(image, "is_cpu", True):
        return _enhance_on_host(image, settings)
    where = settings.get("backend"), settings.get("device"), settings.get("fallback", False)
    if clamping := getattr(registry.choose(*where, resident=image), "clamping", None):
        with clamping(OVERSHOOT):  # its kernels clamp as they read
            return _enhance_stack(image, settings)
    return _enhance_stack(_clamped(image, settings.get("max_value") or 1.0), settings)


def _numpy_view(image: Any) -> NDArray[Any] | None:
    """A CPU tensor as NumPy's array; None for anything else, and for a dtype that NumPy lacks."""
    try:
        return image.numpy() if getattr(image, "is_cpu", False) else None
    except (RuntimeError, TypeError):
        return None


def _enhance_on_host(image: Any, settings: dict[str, Any]) -> Any:
    """Clamp only a picture that was refused, since measuring it checks its range anyway."""
    try:
        return _enhance_stack(image, settings)
    except ValueError:
        if (clamped := _clamped(image, settings.get("max_value") or 1.0)) is image:
            raise
    return _enhance_stack(clamped, settings)


def _enhance_stack(image: Any, settings: dict[str, Any]) -> Any:
    """Enhance pictures with any number of leading axes."""
    settings, rank = dict(settings), getattr(image, "ndim", 3)
    if rank == 2:
        del settings["channel_axis"]
    if rank <= 3:
        return histretinex.enhance(image, **settings)
    if rank == 4:
        return histretinex.enhance_batch(image, **settings)
    axis, mask = settings["channel_axis"], settings.get("mask")
    if isinstance(axis, int):
        if not -3 <= (axis - rank if axis >= 0 else axis) < 0:
            raise ValueError(
                f"channel_axis={axis} does not fit shape {tuple(image.shape)}; "
                "move the channels to one of the last three axes, and name that"
            )
        settings["channel_axis"] = axis - rank if axis >= 0 else axis
    if mask is not None and getattr(mask, "ndim", 2) > 3:
        settings["mask"] = mask.reshape(-1, *mask.shape[-2:])
    frames = image.reshape(-1, *image.shape[-3:])
    return histretinex.enhance_batch(frames, **settings).reshape(image.shape)


def _clamped(image: Any, white: Any) -> Any:
    """Clip floats that overshoot a little. Those that lie further out are left to be refused."""
    if getattr(image, "mode", None) == "F":
        if (inside := _clamped(pixels := np.asarray(image), white)) is pixels:
            return image
        clamped = sys.modules["PIL.Image"].fromarray(inside)
        clamped.info = image.info
        return clamped
    floats = "float" in str(getattr(image, "dtype", "")) and hasattr(image, "clip")
    if not floats or 0 in image.shape or not isinstance(white, int | float | np.number):
        return image
    if not getattr(image, "is_cpu", True):  # reading the range would wait for the device
        near = (image - white / 2).abs() <= (0.5 + OVERSHOOT) * white
        return image.clip(0, white).where(near, image)
    low, high = float(image.min()) / white, float(image.max()) / white
    inside, near = low >= 0 and high <= 1, low >= -OVERSHOOT and high <= 1 + OVERSHOOT
    return image.clip(0, white) if near and not inside else image
