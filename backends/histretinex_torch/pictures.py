"""Call `enhance` on tensors with any leading axes, clamping floats that a resize overshot."""

import math
import sys
from typing import Any

import array_api_compat as compat
import numpy as np

import histretinex
from histretinex_torch.kinds import holds_floats, is_array, is_pillow, is_tensor
from histretinex_torch.padding import enhance_inside

OVERSHOOT = 0.5
"""How far floats may lie outside their range, as a share of white. Bicubic can reach 0.45."""


def enhance_any(image: Any, settings: dict[str, Any]) -> Any:
    """Enhance each picture of a tensor, an array or a Pillow image."""
    if (data := sys.modules.get("torch.utils.data")) and data.get_worker_info() is not None:
        settings = {"threads": 1} | settings
    if not is_tensor(image):
        return _enhance_clamped(image, settings)
    if not image.is_cpu:
        return _enhance_clamped(_clamped_on_device(image, _white(settings)), settings)
    try:
        view = image.numpy()  # for which a call has far fewer steps
    except (RuntimeError, TypeError):  # as for a dtype that NumPy lacks
        return _enhance_clamped(image, settings)
    return sys.modules["torch"].from_numpy(_enhance_clamped(view, settings))


def _enhance_clamped(image: Any, settings: dict[str, Any]) -> Any:
    """Clamp only a picture that was refused, since measuring it checks its range anyway."""
    try:
        return _enhance_stack(image, settings)
    except ValueError:
        if (clamped := _clamped(image, _white(settings))) is image:
            raise
    return _enhance_stack(clamped, settings)


def _enhance_stack(image: Any, settings: dict[str, Any]) -> Any:
    """Enhance pictures with any number of leading axes."""
    settings, rank = dict(settings), image.ndim if is_array(image) else 3
    if (pad_value := settings.pop("pad_value", None)) is not None:
        return enhance_inside(image, pad_value, settings)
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
    if mask is not None and is_array(mask) and mask.ndim > 3:
        settings["mask"] = mask.reshape(-1, *mask.shape[-2:])
    frames = image.reshape(-1, *image.shape[-3:])
    return histretinex.enhance_batch(frames, **settings).reshape(image.shape)


def _white(settings: dict[str, Any]) -> float | None:
    """The value of white in floats; None for a `max_value` that `enhance` is going to refuse."""
    white = settings.get("max_value") or 1.0
    return float(white) if isinstance(white, int | float | np.number) and white > 0 else None


def _clamped(image: Any, white: float | None) -> Any:
    """Clip floats that overshoot a little, or else return `image` itself.

    Raises `ValueError` for values so far below 0 that they must have been normalised.
    """
    if is_pillow(image):
        if (inside := _clamped(pixels := np.asarray(image), white)) is pixels:
            return image
        clamped = sys.modules["PIL.Image"].fromarray(inside)
        clamped.info = image.info
        return clamped
    if white is None or not holds_floats(image) or 0 in image.shape:
        return image
    xp = compat.array_namespace(image)
    low, high = float(xp.min(image)), float(xp.max(image))
    if -math.inf < low < -OVERSHOOT * white:
        raise ValueError(
            f"the picture's values run from {low:g} to {high:g}, outside [0, {white:g}], as if it "
            "had been normalised; put Enhance before Normalize, on pixels from black to white"
        ) from None
    near = low >= -OVERSHOOT * white and high <= (1 + OVERSHOOT) * white
    return xp.clip(image, 0, white) if near and (low < 0 or high > white) else image


def _clamped_on_device(image: Any, white: float | None) -> Any:
    """Clip a tensor that overshoots a little, in two passes and without waiting for its device.

    The bounds are chosen there. They are infinite if a value lies further out, to be refused.
    """
    if white is None or not image.is_floating_point() or not image.numel():
        return image
    low, high = image.aminmax()
    near = (low >= -OVERSHOOT * white) & (high <= (1 + OVERSHOOT) * white)
    slack = sys.modules["torch"].where(near, 0.0, math.inf)
    return image.clamp(-slack, white + slack)
