"""Cut frames into strips of rows that a backend can take at once."""

from collections.abc import Iterator, Sequence

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.frames import Frames, moved
from histretinex.method import priors, unet
from histretinex.method.local import Window

_MOST_PIXELS = 2**22
"""A strip is several times as high as its halo, unless it would then hold more than this."""


def strips(backend: Backend, frames: Frames, halo: int) -> Iterator[tuple[Frames, Window]]:
    """Yield loaded strips with `halo` more rows at each side, and the rows that are theirs."""
    frame_count, height, width, _ = frames.pixels.shape
    fitting = backend.strip_pixels // (frame_count * width)
    if fitting >= height:
        yield moved(frames, backend.load), Window(range(height), 0, height)
        return
    least = max(min(8 * halo, _MOST_PIXELS // (frame_count * width)), 32)
    period = unet.PERIOD if halo >= unet.PERIOD else priors.LARGEST_CELL
    step = max(fitting, least) // period * period
    for start in range(0, height, step):
        stop, top = min(start + step, height), max(start - halo, 0)
        strip = frames.part(slice(None), slice(top, min(stop + halo, height)))
        yield moved(strip, backend.load), Window(range(start - top, stop - top), start, height)


def rows_of(array: Array, window: Window) -> Array:
    """The window's rows of an (N, H, ...) array of whole frames."""
    rows = len(window.rows)
    return array if rows == window.height else array[:, window.top : window.top + rows, ...]


def join(backend: Backend, parts: Sequence[tuple[Array, ...]], axis: int) -> list[Array]:
    """Concatenate the arrays at each place of the tuples."""
    if len(parts) == 1:
        return list(parts[0])
    alike = zip(*parts, strict=True)
    return [None if x[0] is None else backend.xp.concat(list(x), axis=axis) for x in alike]
