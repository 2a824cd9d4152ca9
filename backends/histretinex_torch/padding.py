"""`Enhance(pad_value=)`: find the scene inside a letterboxed picture, and enhance it alone.

Padding is the whole rows and columns, from each edge inwards, whose colour channels all hold
`pad_value`. So a pixel of the scene that happens to have that value is enhanced like any other.
"""

from typing import Any

import array_api_compat as compat
import numpy as np

import histretinex
from histretinex.arrays import Array
from histretinex.engine import host
from histretinex_torch.kinds import as_planes, holds_floats, is_array, is_pillow

TOLERANCE = 2**-8
"""How far float padding may be from `pad_value`, as a share of it: the rounding of bfloat16."""


def enhance_inside(image: Any, pad_value: float, settings: dict[str, Any]) -> Any:
    """Give each scene the pixels that it gets without padding, and copy the padding."""
    settings = dict(settings)
    axis, mask = settings.pop("channel_axis"), settings.pop("mask", None)
    pixels = np.asarray(image) if is_pillow(image) else image
    if not is_array(pixels):
        raise TypeError(
            f"pad_value needs a tensor, an array or a Pillow image; got {type(image).__name__}"
        )
    planes = as_planes(pixels, -1 if is_pillow(image) else axis)
    scenes = _scenes(planes, pad_value, settings.get("max_value"))
    masks = None if mask is None else _crop_mask(mask, planes.shape, scenes)
    if is_pillow(image):
        result = image.copy()
        for _, rows, columns in scenes:
            box = columns.start, rows.start, columns.stop, rows.stop
            own = masks and masks[0]
            result.paste(histretinex.enhance(image.crop(box), mask=own, **settings), box)
        return result
    result = compat.array_namespace(image).empty_like(image)
    result[...] = image
    inputs, outputs = (
        [whole[*picture, :, rows, columns] for picture, rows, columns in scenes]
        for whole in (planes, as_planes(result, axis))
    )
    histretinex.enhance_batch(inputs, out=outputs, mask=masks, channel_axis=0, **settings)
    return result


def scene_lines(
    planes: Array, floats: bool, pad_value: float, white: float | None
) -> tuple[Array, Array]:
    """Mark the (..., H) rows and (..., W) columns of (..., C, H, W) that are not all padding."""
    colours = planes[..., : 1 if planes.shape[-3] < 3 else 3, :, :]
    if floats:
        _check_range(pad_value, white or 1, planes)
        low, high = pad_value * (1 - TOLERANCE), pad_value * (1 + TOLERANCE)
        padding = (colours >= low) & (colours <= high)
    else:
        _check_range(pad_value, white or 256**planes.dtype.itemsize - 1, planes)
        if pad_value % 1:
            raise ValueError(
                f"pad_value={pad_value:g} cannot occur in a picture of {planes.dtype}; "
                "give it in the picture's own units, such as 114 for uint8"
            )
        padding = colours == int(pad_value)
    padding = padding.all(-3)
    return ~padding.all(-1), ~padding.all(-2)


def _check_range(pad_value: float, white: float, planes: Array) -> None:
    if pad_value > white:
        raise ValueError(
            f"pad_value={pad_value:g} is above white, which is {white:g} in this picture of "
            f"{planes.dtype}; give it in the picture's own units, such as 114 / 255 for floats"
        )


Scene = tuple[tuple[int, ...], slice, slice]
"""A picture's index along the leading axes, and the rows and columns of its scene."""


def _scenes(planes: Array, pad_value: float, white: float | None) -> list[Scene]:
    """Find each picture's scene, if it has one. This waits for a GPU, to fetch the marks."""
    marks = scene_lines(planes, holds_floats(planes), pad_value, white)
    rows, columns = (host.to_numpy(lines) for lines in marks)
    return [
        (picture, _first_to_last(rows[picture]), _first_to_last(columns[picture]))
        for picture in np.ndindex(*rows.shape[:-1])
        if rows[picture].any()
    ]


def _first_to_last(marks: Array) -> slice:
    places = np.flatnonzero(marks)
    return slice(int(places[0]), int(places[-1]) + 1)


def _crop_mask(mask: Any, shape: tuple[int, ...], scenes: list[Scene]) -> list[Array]:
    """Cut each scene's part from one mask for all pictures, or from one for each."""
    mask, grid = mask if is_array(mask) else np.asarray(mask), (*shape[:-3], *shape[-2:])
    if tuple(mask.shape) not in (grid, grid[-2:]):
        raise ValueError(f"mask has shape {tuple(mask.shape)}; pass one value a pixel, {grid[-2:]}")
    return [mask[*picture[: mask.ndim - 2], rows, columns] for picture, rows, columns in scenes]
