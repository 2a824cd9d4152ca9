"""The machine look in operators that ONNX has, for tensors of any batch, height and width.

The curve is the look's own code. The two passes over the pixels are written again here, because
those in `method` branch on sizes, and a trace would fix these at its example's.
"""

from typing import Any

import torch

from histretinex.arrays import Array
from histretinex.looks.machine import gentle_curve
from histretinex.method.curve import Gains, gains
from histretinex.method.ops import BINS, TINY, TOP, normalise
from histretinex.method.priors import FINE
from histretinex_torch.backend import TorchBackend


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def exporting() -> bool:
    """Tell whether this is an export to ONNX. Dynamo would answer no, if it saw the question."""
    return bool(torch.onnx.is_in_onnx_export())


def enhance(image: Array, mask: Array | None, settings: dict[str, Any]) -> Array:
    """Trace `Enhance` on a tensor. A graph cannot refuse a sample, so it clamps them all."""
    if (look := settings.get("look", "curve")) != "machine":
        raise NotImplementedError(
            f"the {look!r} look cannot be exported to ONNX. Export the model without Enhance, and "
            "call histretinex.enhance on its input with the same settings; or use torch.export; "
            "or train behind Enhance(look='machine'), which can be exported"
        )
    axis = -1 if (named := settings["channel_axis"]) is None else named
    planes = image[None] if image.ndim == 2 else image.movedim(axis, -3)
    if not 1 <= (channels := int(planes.shape[-3])) <= 4:
        raise ValueError(
            f"channel_axis={axis} does not fit shape {tuple(image.shape)}; "
            "name the axis that holds 1 to 4 channels"
        )
    white = float(settings.get("max_value") or _white(image.dtype))
    pixels = planes.reshape(-1, *planes.shape[-3:]).float().clamp(0.0, white)
    colours = pixels[:, : 1 if channels < 3 else 3]
    alpha = pixels[:, -1:] if channels % 2 == 0 else None
    value = colours.amax(1, keepdim=True)

    measured = None if alpha is None else alpha > 0
    if mask is not None:
        mask = mask.to(image.device).reshape(-1, 1, *mask.shape[-2:]) != 0
        measured = mask if measured is None else measured & mask
    table = _gains(_histogram(value, measured, white), settings.get("strength", 1.0), white)

    result = (colours * _gain_at(table, value, white)).clamp(max=white)
    if alpha is not None:
        result = torch.cat([result, alpha], 1)
    result = (result if image.is_floating_point() else (result + 0.5).floor()).to(image.dtype)
    result = result.reshape(planes.shape)
    return result[0] if image.ndim == 2 else result.movedim(-3, axis)


def _white(dtype: torch.dtype) -> int:
    if dtype.is_floating_point:
        return 1
    if dtype not in (torch.uint8, torch.uint16):
        raise TypeError(f"pictures of dtype {dtype} are not supported; convert to uint8 or a float")
    return int(torch.iinfo(dtype).max)


def _histogram(value: Array, measured: Array | None, white: float) -> Array:
    """The (N, 256) counts of `method.priors.survey`, from (N, 1, H, W) brightnesses."""
    steps = (value * (TOP * FINE / white)).round().clamp(max=float(TOP * FINE))
    if measured is not None:
        steps = steps * measured
    counted = torch.nn.functional.max_pool2d(steps, 3, 1, 1) > 0  # not inside pure black
    if measured is not None:
        counted = counted & measured
    levels = ((steps + FINE // 2) / FINE).long().flatten(1)
    counts = levels.new_zeros(levels.shape[0], BINS)
    return counts.scatter_add(1, levels, counted.long().flatten(1))


def _gains(counts: Array, strength: float, white: float) -> Gains:
    ops = TorchBackend(counts.device)
    ops.real = torch.float32  # many runtimes have no float64
    measured = normalise(ops.xp, counts.float())
    curve = gentle_curve(ops, measured, torch.ones_like(measured[:, :1]), float(strength))
    return gains(ops, curve, white)


def _gain_at(table: Gains, value: Array, white: float) -> Array:
    """As `method.curve.gain_at`."""
    segment = (value * (TOP / white)).clamp(max=float(TOP)).long().flatten(1)
    slope, offset = (part.gather(1, segment).view_as(value) for part in table[1:])
    return slope + offset / value.clamp(min=TINY)
