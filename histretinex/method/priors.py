"""Step 1: measure the histogram `s` of V = max(R, G, B), and the priors `l0` and `r0`.

`l0` is the histogram of L0, a wide blur of V, and `r0` that of B / L0, where B is a 3×3 blur.
`survey` reads every pixel once and downsamples V to a grid of cells; `count_priors` blurs that.
Sums of pixels are integers, and floats are float32 added in a stated order, so that every
backend can reach the very same counts.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace, clamp
from histretinex.frames import Frames
from histretinex.method.ops import BINS, TINY, TOP, Ops, count_rows, normalise
from histretinex.method.solver import Histograms

SIGMA = 8.0
"""The standard deviation, in pixels, of the Gaussian that blurs V to the illumination L0."""
REACH = 20
"""The radius, in pixels, at which that Gaussian is cut off."""
SIDE, MIDDLE = 35, 58
"""The outer and the middle tap of the 3×3 blur B, in 128ths: a Gaussian of σ = 1."""
FINE = 256
"""Steps per histogram level in which V is held, unless the frames are plain uint8."""
LARGEST_CELL = 8
"""The side of the largest cell, in pixels."""
SAMPLED_AREA = 2**22
"""The histogram of a frame with more pixels may be counted on a sample of them."""


class Survey(NamedTuple):
    """The histogram of V, and V downsampled. Grids are (N, h, w) float32, in levels."""

    counts: Array
    """(N, 256) int64: the histogram of V."""
    mean: Array
    """Each cell's mean of V, with the pixels that are left out taken as 0."""
    centre: Array
    """B at each cell's centre; 0 if that pixel is left out."""
    coverage: Array | None
    """Each cell's share of measured pixels; None unless the frames are `weighted`."""
    invalid: Array | None
    """(N,) bool: a sample is NaN, negative or over the limit; None if there is no limit."""


def cell_size(area: int, coarse: bool = False) -> int:
    """Choose the side of a cell in pixels, so that the priors rest on some thousands of cells.

    With `coarse`, the largest cells begin at 384² pixels and not at 768². That saves a fifth of
    the time at 640×480.
    """
    if area >= (384 if coarse else 768) ** 2:
        return LARGEST_CELL
    return 1 if area < 96**2 else 2 if area < 192**2 else 4


def can_sample(frames: Frames) -> bool:
    """Tell whether a sample of the pixels gives the frames' histograms. A mask may leave few."""
    return frames.area > SAMPLED_AREA and frames.mask is None


def blur_taps(cell: int) -> NDArray[np.float32]:
    """Compute the taps that blur cells of this side to L0.

    Averaging over a cell is a blur too, so its variance is subtracted. The taps are multiples of
    2^-16, which makes their float32 sum exactly 1 in any order.
    """
    radius = math.ceil(REACH / cell)
    variance = SIGMA**2 - (cell**2 - 1) / 12
    taps = np.exp(-((np.arange(-radius, radius + 1) * cell) ** 2) / (2 * variance))
    taps = np.rint(taps / taps.sum() * 2**16)
    taps[radius] += 2**16 - taps.sum()
    return np.asarray(taps / 2**16, dtype=np.float32)


def brightness(xp: Namespace, frames: Frames) -> Array:
    """Compute V: uint8 for `plain` frames, else float32 clipped to [0, max_value]."""
    channels = [frames.pixels[..., c] for c in range(frames.colours)]
    if frames.plain:
        return reduce(xp.maximum, channels)
    value = reduce(xp.maximum, [xp.astype(c, xp.float32, copy=False) for c in channels])
    return xp.where(value > 0, xp.minimum(value, frames.max_value), 0.0)


def measured_pixels(xp: Namespace, frames: Frames) -> Array | None:
    """Mark the pixels inside the mask and not fully transparent; None for all."""
    if not frames.has_alpha:
        return frames.mask
    visible = xp.astype(frames.pixels[..., -1], xp.float32) > 0
    return visible if frames.mask is None else visible & frames.mask


def invalid_frames(xp: Namespace, frames: Frames) -> Array | None:
    """Flag the frames with a sample that is NaN, negative or over the limit."""
    if frames.limit is None:
        return None
    samples = xp.astype(frames.pixels, xp.float32, copy=False)
    axes = (1, 2, 3)
    return ~((xp.min(samples, axis=axes) >= 0) & (xp.max(samples, axis=axes) <= frames.limit))


def survey(ops: Ops, frames: Frames, rows: range, scale: Array | None, cell: int) -> Survey:
    """Count V over `rows`, and reduce them to cells. Other rows serve as neighbours only.

    `scale` is (N,) float32 and takes a pixel to steps of 1/FINE level; None for plain frames.
    Beyond the frame's edges the nearest pixel repeats.

    The counts of `sampled` frames take one row of each 8×8 block: row k mod 8 in the k-th block
    from the left. So every row and column is sampled, and stripes or interlacing do not alias.
    The cells still average every pixel, since the priors are far more sensitive.
    """
    xp = ops.xp
    value, steps = brightness(xp, frames), 1
    if scale is not None:
        value, steps = xp.round(xp.minimum(value * scale[:, None, None], TOP * FINE)), FINE
        value = xp.astype(value, xp.int32)
    measured = measured_pixels(xp, frames)
    if measured is not None:
        value = xp.where(measured, value, 0)

    padded = _pad(ops, value, rows, cell)
    height, width = len(rows), value.shape[2]
    left_out = ~_has_lit_neighbour(padded[:, : height + 2, : width + 2])
    if measured is not None:
        left_out = left_out | ~measured[:, rows.start : rows.stop, :]
    own = value[:, rows.start : rows.stop, :]
    if frames.sampled:
        own, left_out = (_take_sample(ops, planes) for planes in (own, left_out))
    counts = count_rows(ops, own if steps == 1 else (own + FINE // 2) // FINE, None, BINS)
    black = counts[:, :1] - xp.count_nonzero(left_out, axis=(1, 2))[:, None]
    counts = xp.concat([black, counts[:, 1:]], axis=1)

    mean = _cell_sums(xp, padded, cell) / (cell * cell * steps)
    centre, coverage = _centre_sums(xp, padded, cell) / steps, None
    if measured is None:
        centre = centre / 128**2
    else:
        weights = _pad(ops, xp.astype(measured, xp.uint8), rows, cell)
        coverage = _cell_sums(xp, weights, cell) / (cell * cell)
        centre = centre / xp.maximum(_centre_sums(xp, weights, cell), 1.0)
        centre = xp.where(_at_centres(weights, cell, 1, 1) > 0, centre, 0.0)
    return Survey(counts, mean, centre, coverage, invalid_frames(xp, frames))


def count_priors(ops: Ops, cells: Survey, cell: int) -> tuple[Array, Array]:
    """Count L0 and min(B / L0, 1) over the cells with B > 0, as two (N, 256) int64 arrays."""
    xp = ops.xp
    light = _blur(ops, cells.mean, cell)
    if cells.coverage is not None:
        light = light / xp.maximum(_blur(ops, cells.coverage, cell), TINY)
    reflectance = cells.centre / xp.maximum(light, TINY) * TOP

    def count(levels: Array) -> Array:
        levels = xp.where(cells.centre > 0, xp.round(xp.minimum(levels, TOP)), BINS)
        return count_rows(ops, xp.astype(levels, xp.int32), None, BINS + 1)[:, :BINS]

    return count(light), count(reflectance)


def to_histograms(ops: Ops, *counts: Array) -> Histograms:
    """Normalise the counts of V, L0 and B / L0."""
    xp = ops.xp
    measured, light, reflectance = (normalise(xp, xp.astype(c, ops.real)) for c in counts)
    # A sparse mask or picture can miss every cell's centre: then all of it is illumination.
    missed = xp.all(light == 0, axis=1, keepdims=True)
    light = xp.where(missed, measured, light)
    white = ops.constant(np.eye, 1, BINS, TOP)  # all in the last bin
    return Histograms(measured, light, xp.where(missed, white, reflectance))


def repeat_edges(ops: Ops, planes: Array, start: int, stop: int, axis: int) -> Array:
    """Take places `start` to `stop` along an axis, repeating the edges beyond its ends."""
    xp = ops.xp
    places = clamp(xp, xp.arange(start, stop, device=ops.device), 0, planes.shape[axis] - 1)
    return xp.take(planes, places, axis=axis)


def _take_sample(ops: Ops, planes: Array) -> Array:
    """Take the sample of (N, H, W) planes, as (N, 1, M)."""
    xp, (count, height, width) = ops.xp, planes.shape
    parts = []
    for phase in range(min(LARGEST_CELL, height, -(-width // LARGEST_CELL))):
        columns = np.flatnonzero(np.arange(width) // LARGEST_CELL % LARGEST_CELL == phase)
        taken = xp.take(
            planes[:, phase::LARGEST_CELL, :], xp.asarray(columns, device=ops.device), axis=2
        )
        parts.append(xp.reshape(taken, (count, 1, -1)))
    return xp.concat(parts, axis=2)


def _pad(ops: Ops, value: Array, rows: range, cell: int) -> Array:
    """Extend `rows` to whole cells, and by one more pixel all round."""
    width = value.shape[2]
    value = repeat_edges(ops, value, rows.start - 1, rows.stop + -len(rows) % cell + 1, axis=1)
    right = [value[:, :, -1:]] * (-width % cell + 1)
    return ops.xp.concat([value[:, :, :1], value, *right], axis=2)


def _has_lit_neighbour(padded: Array) -> Array:
    """Mark where B > 0, which is where the 3×3 neighbourhood is not all black."""
    lit = padded > 0
    lit = lit[:, :-2, :] | lit[:, 1:-1, :] | lit[:, 2:, :]
    return lit[:, :, :-2] | lit[:, :, 1:-1] | lit[:, :, 2:]


def _cell_sums(xp: Namespace, padded: Array, cell: int) -> Array:
    inner = padded[:, 1:-1, 1:-1]
    tall = sum(xp.astype(inner[:, y::cell, :], xp.int32) for y in range(cell))
    return xp.astype(sum(tall[:, :, x::cell] for x in range(cell)), xp.float32)  # type: ignore[index]


def _at_centres(padded: Array, cell: int, dy: int, dx: int) -> Array:
    """Take one of the 3×3 neighbours of each cell's centre; (1, 1) is the centre itself."""
    _, height, width = padded.shape
    return padded[:, dy : height - 2 + dy, dx : width - 2 + dx][
        :, cell // 2 :: cell, cell // 2 :: cell
    ]


def _centre_sums(xp: Namespace, padded: Array, cell: int) -> Array:
    taps = list(enumerate((SIDE, MIDDLE, SIDE)))
    terms = (
        xp.astype(_at_centres(padded, cell, dy, dx), xp.int32) * (wy * wx)
        for dy, wy in taps
        for dx, wx in taps
    )
    return xp.astype(sum(terms), xp.float32)


def _blur(ops: Ops, grid: Array, cell: int) -> Array:
    """Blur down the columns, then along the rows, with mirrored borders, first tap first."""
    xp, taps = ops.xp, blur_taps(cell).tolist()
    radius = len(taps) // 2
    for axis in (1, 2):
        size = grid.shape[axis]
        places = xp.arange(-radius, size + radius, device=ops.device) % (2 * size)
        padded = xp.take(grid, xp.minimum(places, 2 * size - 1 - places), axis=axis)
        before = (slice(None),) * axis
        grid = sum(padded[(*before, slice(k, k + size), ...)] * tap for k, tap in enumerate(taps))
    return grid
