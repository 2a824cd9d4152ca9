"""The short way for one NumPy array: straight to the backend's plan for arrays like it.

Whether an array is valid, and which plan enhances it, follows from its shape, strides and dtype.
So that is found out once. The general way would add a sixth to a small picture's time.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from histretinex.arrays import Array
from histretinex.engine import registry
from histretinex.engine.backend import Backend, NumpyBackend, Plan
from histretinex.engine.pipeline import Enhancer
from histretinex.intake import layout
from histretinex.intake.inputs import InputPicture, allocate_like
from histretinex.options import Options, default_threads

_MOST_KNOWN = 1024
_INTEGER = int, type(None)


class _Known(NamedTuple):
    """What the first call of a kind has found."""

    pixels: int
    channel_axis: int | None
    backend: Backend
    plan: Plan | None


_known: dict[Hashable, _Known] = {}


def enhance_by_plan(
    image: Any,
    options: Options,
    channel_axis: int | None,
    out: Array | None,
    backend: str | None,
    fallback: bool,
    threads: int | None,
) -> Array | None:
    """Return the enhanced picture, or None if the call must go the general way."""
    if type(image) is not np.ndarray or options.denoise:
        return None
    # A setting of another type could equal a known one, and so escape its own check.
    if type(channel_axis) not in _INTEGER or type(threads) not in _INTEGER:
        return None
    if out is not None and (
        type(out) is not np.ndarray or (out is not image and np.may_share_memory(image, out))
    ):
        return None
    if threads is not None and threads < 1:
        return None
    threads = threads or default_threads()
    arrays = _describe(image), None if out is None else _describe(out)
    key = arrays, channel_axis, options.look, options.gamma == "auto", backend, threads
    known, where = _known.get(key), (backend, None, fallback)
    if known is None or registry.choose(*where, pixels=known.pixels) is not known.backend:
        picture = InputPicture(image, channel_axis=channel_axis, out=out)
        chosen, plan = registry.choose(*where, pixels=picture.pixels), None
        if isinstance(chosen, NumpyBackend):
            plan = chosen.find_plan(Enhancer(options), [picture.piece(chosen)], threads)
        if len(_known) >= _MOST_KNOWN:
            _known.clear()
        axis = layout.find_channels(image.shape, channel_axis, batched=False)
        known = _known[key] = _Known(picture.pixels, axis, chosen, plan)
    if known.plan is None:
        return None
    axis = known.channel_axis
    result = allocate_like(image, axis) if out is None else out
    pixels, target = layout.as_frames(image, axis, False), layout.as_frames(result, axis, False)
    return result if known.plan(pixels, options, target) else None


def _describe(array: Array) -> Hashable:
    return array.shape, array.strides, array.dtype, array.flags.num
