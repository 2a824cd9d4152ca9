"""Clamping floats as the kernels read them, which saves `Enhance` several passes over a tensor."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from histretinex.frames import Frames

_overshoot = ContextVar("overshoot", default=0.0)


@contextmanager
def clamping(overshoot: float) -> Iterator[None]:
    """Within the block, clamp floats that lie up to `overshoot` times white outside [0, white]."""
    token = _overshoot.set(overshoot)
    try:
        yield
    finally:
        _overshoot.reset(token)


def margin(frames: Frames) -> float:
    """How far outside [0, white] a sample of these frames may lie, to be clamped."""
    return 0.0 if frames.bits else _overshoot.get() * frames.max_value


def ceiling(frames: Frames) -> float:
    """`Variant.ceiling` for these frames."""
    return float(frames.max_value) if margin(frames) else 0.0
