"""Dask arrays: adding the enhancement to the task graph, so that no chunk is computed."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.intake import layout
from histretinex.intake.inputs import check_mask, check_out, is_array


def is_dask(image: object) -> bool:
    """Test for a Dask array without importing Dask."""
    return isinstance(image, getattr(sys.modules.get("dask.array"), "Array", ()))


def map_pictures(
    function: Callable[..., Array],
    array: Array,
    *,
    batched: bool = False,
    mask: Any = None,
    out: Array | None,
    **settings: Any,
) -> Array:
    """Return the Dask array whose chunks are ``function(chunk, mask=..., **settings)``.

    Each picture is measured whole, so chunks that divide a picture are joined. With `smoothing`
    each frame depends on those before it, so all become one chunk.
    """
    dask = sys.modules["dask.array"]
    if np.isnan(array.shape).any():
        raise ValueError(
            f"the Dask array's shape {array.shape} is unknown; call its compute_chunk_sizes() first"
        )
    layout.depth(array, settings["max_value"])
    channels = layout.find_channels(array.shape, settings["channel_axis"], batched)
    if out is not None:
        check_out(out, array)

    axes = tuple(range(array.ndim))
    chunks: dict[int, Any] = dict.fromkeys(axes, -1)
    if batched and not settings["smoothing"]:
        chunks[0] = "auto" if max(array.numblocks[1:]) > 1 else array.chunks[0]
    array = array.rechunk(chunks)
    if array.npartitions > 1:  # Dask's own threads share the cores
        settings["threads"] = settings["threads"] or 1

    mask_axes = None
    if mask is not None:
        mask = mask if is_array(mask) else np.asarray(mask)
        grid = tuple(axis for axis in axes if axis != channels)
        check_mask(mask, tuple(array.shape[axis] for axis in grid))
        mask_axes = grid[-mask.ndim :]
        mask = dask.asarray(mask).rechunk(tuple(array.chunks[axis] for axis in mask_axes))
    work = partial(_enhance_chunk, function, settings)
    result = dask.blockwise(
        work, axes, array, axes, mask, mask_axes, token="histretinex", meta=array._meta
    )
    if out is None:
        return result
    out[...] = result
    return out


def _enhance_chunk(
    function: Callable[..., Array], settings: dict[str, Any], chunk: Array, mask: Array | None
) -> Array:
    return function(chunk, **settings) if mask is None else function(chunk, mask=mask, **settings)
