"""The machine look in operators that ONNX has, for tensors of any batch, height and width.

The curve is the look's own code. The two passes over the pixels are written again here, because
those in `method` branch on sizes, and a trace would fix these at its example's.
"""

import warnings
from typing import Any

import torch

from histretinex.arrays import Array
from histretinex.looks.machine import gentle_curve
from histretinex.method.curve import Gains, gains
from histretinex.method.ops import BINS, TINY, TOP, normalise
from histretinex.method.priors import FINE
from histretinex_torch.backend import TorchBackend
from histretinex_torch.kinds import as_planes
from histretinex_torch.padding import scene_lines
from histretinex_torch.pictures import enhance_any

LOWEST_OPSET = 16
"""Before it, ScatterElements cannot add, and PyTorch exports a histogram of zeros and ones."""


def enhance(image: Array, mask: Array | None, settings: dict[str, Any]) -> Array:
    """Trace `Enhance` on a tensor. A graph cannot refuse a sample, so it clamps them all."""
    if (look := settings.get("look", "curve")) != "machine":
        raise NotImplementedError(
            f"the {look!r} look cannot be exported to ONNX. Export the model without Enhance, and "
            "call histretinex.enhance on its input with the same settings; or use torch.export; "
            "or train behind Enhance(look='machine'), which can be exported"
        )
    planes = as_planes(image, axis := settings["channel_axis"])
    channels = int(planes.shape[-3])
    white = float(settings.get("max_value") or _white(image.dtype))
    _check_range(image, settings)
    given = planes.reshape(-1, *planes.shape[-3:])
    pixels = given.float().clamp(0.0, white)
    colours = pixels[:, : 1 if channels < 3 else 3]
    alpha = pixels[:, -1:] if channels % 2 == 0 else None
    value = colours.amax(1, keepdim=True)

    measured = None if alpha is None else alpha > 0
    if mask is not None:
        mask = mask.to(image.device).reshape(-1, 1, *mask.shape[-2:]) != 0
        measured = mask if measured is None else measured & mask
    if (pad_value := settings.get("pad_value")) is not None:
        rows, columns = scene_lines(given, image.is_floating_point(), pad_value, white)
        scene = _first_to_last(rows)[:, None, :, None] & _first_to_last(columns)[:, None, None, :]
        measured = scene if measured is None else measured & scene
    table = _gains(_histogram(value, measured, white), settings.get("strength", 1.0), white)

    result = (colours * _gain_at(table, value, white)).clamp(max=white)
    if alpha is not None:
        result = torch.cat([result, alpha], 1)
    if pad_value is not None:
        result = torch.where(scene, result, pixels)
    result = (result if image.is_floating_point() else (result + 0.5).floor()).to(image.dtype)
    result = result.reshape(planes.shape)
    return result[0] if image.ndim == 2 else result.movedim(-3, -1 if axis is None else axis)


def _check_range(image: Array, settings: dict[str, Any]) -> None:
    """Refuse an example that `Enhance` would refuse, or warn that its values cannot be seen."""
    if torch.jit.is_tracing():  # TorchScript's exporter, which runs on the example itself
        enhance_any(image.cpu(), settings | {"backend": "numpy", "device": None})
    elif image.is_floating_point() and settings.get("max_value") is None:
        warnings.warn(
            "The ONNX graph of Enhance clamps floats outside [0, 1], so it gives wrong pixels for "
            "input that is normalised or runs to 255, and this exporter hides the example's "
            "values. Put Normalize after Enhance, and state white with max_value=1 or 255",
            stacklevel=2,
        )


def _first_to_last(marks: Array) -> Array:
    """Extend each row of (N, L) booleans to all places from its first True to its last."""
    so_far = marks.int().cumsum(1)
    return (so_far > 0) & ((so_far < so_far[:, -1:]) | marks)


class _NeedsAddingScatter(torch.autograd.Function):  # type: ignore[misc]
    """The identity, whose export by TorchScript fails below `LOWEST_OPSET`."""

    @staticmethod
    def forward(_: Any, counts: Array) -> Array:
        return counts.clone()

    @staticmethod
    def symbolic(graph: Any, counts: Any) -> Any:
        if graph.opset < LOWEST_OPSET:
            raise NotImplementedError(
                f"ONNX opset {graph.opset} cannot count the histogram that Enhance needs; "
                f"pass opset_version={LOWEST_OPSET} or more"
            )
        return graph.op("Identity", counts)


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
    counts = counts.scatter_add(1, levels, counted.long().flatten(1))
    return _NeedsAddingScatter.apply(counts) if torch.jit.is_tracing() else counts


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
