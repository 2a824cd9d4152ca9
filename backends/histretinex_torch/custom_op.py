"""`histretinex::enhance`, the operator that stands for `Enhance` in a compiled graph."""

import json
import sys
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np
import torch

from histretinex_torch.pictures import enhance_any


class Arguments(NamedTuple):
    """The settings as an operator takes them. Floats are data, so new ones compile nothing anew."""

    mask: Any
    numbers: Any
    """None if there are none, since `torch.export.save` fails on an empty constant."""
    others: str
    """JSON: the names of the `numbers`, and the other settings."""

    @classmethod
    def of(cls, settings: dict[str, Any]) -> "Arguments":
        numbers = {name: x for name, x in settings.items() if isinstance(x, float | np.floating)}
        others = {name: x for name, x in settings.items() if name not in (*numbers, "mask")}
        mask = settings.get("mask")
        if mask is not None and not isinstance(mask, torch.Tensor):
            mask = torch.from_dlpack(mask if compat.is_cupy_array(mask) else np.array(mask))
        values = torch.from_numpy(np.array([*numbers.values()], np.float64)) if numbers else None
        return cls(mask, values, json.dumps([list(numbers), others], default=_plain))


def _plain(value: Any) -> Any:
    """Convert a NumPy number, or a device object of CuPy's or PyTorch's, for JSON."""
    if isinstance(value, np.generic):
        return value.item()
    cupy = sys.modules.get("cupy")
    return value.id if cupy and isinstance(value, cupy.cuda.Device) else str(value)


def _enhance(image: Any, mask: Any, numbers: Any, others: str) -> Any:
    names, settings = json.loads(others)
    settings.update(zip(names, numbers.tolist() if names else (), strict=True), mask=mask)
    result, promised = enhance_any(image, settings), torch.empty_like(image, device="meta")
    return result if result.stride() == promised.stride() else torch.empty_like(image).copy_(result)


enhance = torch.library.custom_op(
    "histretinex::enhance",
    _enhance,
    mutates_args=(),
    schema="(Tensor image, Tensor? mask, Tensor? numbers, str others) -> Tensor",
    # The compiler then keeps it out of its CUDA graphs. Older releases lack the tag.
    **({"tags": (torch.Tag.cudagraph_unsafe,)} if hasattr(torch.Tag, "cudagraph_unsafe") else {}),
)
enhance.register_fake(lambda image, mask, numbers, others: torch.empty_like(image))
