"""The photo look's learned denoiser, which removes noise and a codec's blocks before the gain.

The network in `unet` reads the square roots of the levels, as luma and chroma. For each cell of
2×2 pixels it gives corrections, and how far to move the pixels toward their mean. The result
stays in float32, and so is finer than the input's levels.

The network would spread a hot pixel or a star over its neighbours, so such peaks are taken out of
what it reads, and stay in the picture as they are. Large pictures also get `second_scale`.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from histretinex.arrays import Array, Namespace, clamp
from histretinex.frames import Frames
from histretinex.method import local, second_scale, unet
from histretinex.method.formulas import per_pixel
from histretinex.method.noise import join_colour, split_colour
from histretinex.method.ops import TOP, Ops
from histretinex.method.priors import repeat_edges
from histretinex.method.regions import GlobalCurve, RegionCurves
from histretinex.method.second_scale import BLOCK
from histretinex.method.unet import OFFSET as OFFSET

STEPS = 256.0
"""A root is multiplied by this, and rounded, to give the network's integer."""
CENTRE = 2620.0
"""Subtracted from the luma's integer, so that its magnitude is at most `unet.LARGEST`."""
HALF_SHARE = 64.0
"""The network's output for which `smoothing_share` is 3/4. For 0 it is 1/2."""
PEAK_DISTANCE = 3
"""A sample is compared with those this many pixels above, below, left and right of it."""
LEAST_PEAK = 1.2
"""The height of a root above all four at which it begins to be a peak: 12 levels near black."""
REACH = unet.REACH + unet.PERIOD
"""The neighbours that a tile needs at one scale: the network's and the peaks', in whole periods."""
NARROWEST_TILE = 512
"""In pixels. A narrower tile would spend too much of its work on its neighbours."""


class Cleaning(NamedTuple):
    """How far each frame is cleaned. Each field is (N,) contiguous float32."""

    scale: Array
    """The factor from a share of white to the network's levels: 255 for an 8-bit picture."""
    amount: Array
    """The share of the network's correction that the darkest pixels get. 0 turns cleaning off."""
    end: Array
    """Pixels whose roots have at least this luma are left alone, since their gain is small."""
    fade: Array
    """How much a pixel's share of `amount` grows for each unit that its luma lies below `end`."""


def reach(height: int, width: int) -> int:
    """Return the rows of neighbours that a strip needs at each side, in frames of this size."""
    return REACH * BLOCK if second_scale.weight(height, width) else REACH


def apply_cleaned(
    ops: Ops,
    frames: Frames,
    window: local.Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: local.RenderSettings,
    cleaning: Cleaning,
    out: Array,
    tile_pixels: int,
) -> None:
    """`clean` a strip, and then `local.apply_tone`, about `tile_pixels` at a time."""
    rows, cleaned = window.rows, clean(ops, frames, window, cleaning, tile_pixels)
    for own in _bands(cleaned, tile_pixels):
        band = local.Window(rows[own], window.top + own.start, window.height)
        tone = knots, lines, finish
        local.apply_tone(ops, frames, cleaned[:, own, ...], band, *tone, out[:, own, ...])


def clean(
    ops: Ops, frames: Frames, window: local.Window, cleaning: Cleaning, tile_pixels: int
) -> Array:
    """Return the window's denoised colours: (N, rows, W, colours) float32 shares of white.

    The strip has `reach` rows of neighbours, and begins at a multiple of a quarter of that. It is
    worked on in tiles of about `tile_pixels`, which do not show in the result.
    """
    xp, (_, height, width, _), rows = ops.xp, frames.pixels.shape, window.rows
    weight = second_scale.weight(window.height, width)
    if not weight or (ops.on_host and not xp.any(cleaning.amount > 0)):
        return _clean_one_scale(ops, frames, rows, cleaning, tile_pixels)

    # Clean at a quarter of the size, and at full size.
    blocks = second_scale.blocks_read(rows, height)
    small, top = reduced(ops, frames, tile_pixels), blocks.start * BLOCK
    targets = _planes(_clean_one_scale(ops, small, blocks, cleaning, tile_pixels))
    covered = range(top, min(blocks.stop * BLOCK, height))
    fine = _clean_one_scale(ops, frames, covered, cleaning, tile_pixels)

    # Find the shift that takes each block at full size to its value at a quarter.
    scale = cleaning.scale[:, None, None]
    bands = (_planes(fine[:, own, ...]) for own in _bands(fine, tile_pixels))
    parts = [second_scale.describe_blocks(ops, band, scale) for band in bands]
    described = [xp.concat(list(alike), axis=1) for alike in zip(*parts, strict=True)]
    shifts = second_scale.shifts(ops, targets, described, weight)

    # Enlarge the shifts, and add them.
    wanted = slice(None), slice(rows.start - top, rows.stop - top), ...
    for own in _bands(fine[wanted], tile_pixels):
        start, stop = rows.start + own.start - top, rows.start + own.stop - top
        near = second_scale.blocks_read(range(start, stop), fine.shape[1])
        within = range(start - near.start * BLOCK, stop - near.start * BLOCK)
        for channel, shift in enumerate(shifts):
            enlarged = second_scale.enlarge(ops, shift[:, near.start : near.stop, :], within, width)
            fine[:, start:stop, :, channel] = fine[:, start:stop, :, channel] + enlarged
    return fine[wanted]


def reduced(ops: Ops, frames: Frames, tile_pixels: int) -> Frames:
    """Return the means of the frames' colours over the second scale's blocks, with white at 1."""
    xp, parts = ops.xp, []
    for own in _bands(frames.pixels, tile_pixels):
        colours = local.shares_of_white(xp, frames.part(slice(None), own))
        parts.append(xp.stack([second_scale.block_means(ops, x) for x in colours], axis=3))
    return Frames(xp.concat(parts, axis=1), 1.0, 0)


def _clean_one_scale(
    ops: Ops, frames: Frames, rows: range, cleaning: Cleaning, tile_pixels: int
) -> Array:
    """As `clean`, without the second scale."""
    xp, (count, height, width, _) = ops.xp, frames.pixels.shape
    out = xp.empty((count, len(rows), width, frames.colours), dtype=xp.float32, device=ops.device)
    top = max(rows.start // unet.PERIOD * unet.PERIOD - REACH, 0)
    bottom = min(-(-rows.stop // unet.PERIOD) * unet.PERIOD + REACH, height)
    across = max(tile_pixels // (count * (bottom - top)), NARROWEST_TILE)
    across -= across % unet.PERIOD
    for left in range(0, width, across):
        right, first = min(left + across, width), max(left - REACH, 0)
        tile = frames.part(slice(None), slice(top, bottom), slice(first, min(right + REACH, width)))
        own = slice(rows.start - top, rows.stop - top), slice(left - first, right - first)
        for channel, part in enumerate(_clean_tile(ops, tile, cleaning)):
            out[:, :, left:right, channel] = part[:, own[0], own[1]]
    return out


def _bands(pixels: Array, tile_pixels: int) -> Iterator[slice]:
    """Cut the rows of an (N, H, W, C) array into bands of whole blocks and about so many pixels."""
    count, height, width, _ = pixels.shape
    step = max(tile_pixels // (count * width * BLOCK), 1) * BLOCK
    return (slice(top, min(top + step, height)) for top in range(0, height, step))


def _planes(colours: Array) -> list[Array]:
    return [colours[..., channel] for channel in range(colours.shape[3])]


def _clean_tile(ops: Ops, frames: Frames, cleaning: Cleaning) -> list[Array]:
    """Return the cleaned colours, each (N, H, W) and in shares of white."""
    xp, (_, height, width, _) = ops.xp, frames.pixels.shape
    cleaning = Cleaning._make(x[:, None, None] for x in cleaning)
    colours = local.shares_of_white(xp, frames)
    if ops.on_host and not xp.any(cleaning.amount > 0):
        return colours
    roots = [_without_peaks(ops, level_root(xp, colour, cleaning.scale)) for colour in colours]
    planes = split_colour(roots)
    share = correction_share(xp, planes[0], cleaning)
    if ops.on_host and not xp.any(share > 0):
        return colours

    padded = [_whole_periods(ops, plane) for plane in planes]
    changes = join_colour([change[:, :height, :width] for change in _changes(ops, padded)])
    each = zip(colours, roots, changes, strict=True)
    return [corrected(x, root, change, share) for x, root, change in each]


@per_pixel
def level_root(xp: Namespace, sample: Array, scale: Array) -> Array:
    """Convert a share of white to the square root of its level, which the network reads."""
    return xp.sqrt(xp.minimum(sample * scale, float(TOP)) + OFFSET)


@per_pixel
def without_peak(xp: Namespace, root: Array, surround: Array) -> Array:
    """Lower a root that stands out from its `surround`: fully from twice `LEAST_PEAK` on."""
    height = root - surround
    return root - xp.maximum(xp.minimum(height, (height - LEAST_PEAK) * 2.0), 0.0)


@per_pixel
def correction_share(xp: Namespace, luma: Array, cleaning: Cleaning) -> Array:
    """Compute the factor from a correction in levels to the part of it that a pixel gets."""
    fading = clamp(xp, (cleaning.end - luma) * cleaning.fade, 0.0, 1.0)
    return cleaning.amount * fading / cleaning.scale


@per_pixel
def root_change(output: Array, smoothing: Array, value: Array, mean: Array) -> Array:
    """Compute a change to the roots' luma or chroma: the network's, and a step to the mean."""
    return output * (1 / STEPS) - smoothing * (value - mean)


@per_pixel
def corrected(sample: Array, root: Array, change: Array, share: Array) -> Array:
    """Add to a sample its share of (root + change)² - root²."""
    return sample + share * (change * (root + root + change))


@per_pixel
def smoothing_share(xp: Namespace, output: Array) -> Array:
    """Take one of the network's outputs to a share from 0 to 1."""
    return 0.5 + 0.5 * output / (HALF_SHARE + xp.abs(output))


def _without_peaks(ops: Ops, roots: Array) -> Array:
    around = []
    for axis in (1, 2):
        size, before = roots.shape[axis], (slice(None),) * axis
        padded = repeat_edges(ops, roots, -PEAK_DISTANCE, size + PEAK_DISTANCE, axis)
        around += [padded[(*before, slice(k, k + size), ...)] for k in (0, 2 * PEAK_DISTANCE)]
    return without_peak(ops.xp, roots, reduce(ops.xp.maximum, around))


def _whole_periods(ops: Ops, plane: Array) -> Array:
    """Pad by mirroring. Repeated noise would form streaks, which the network keeps as texture."""
    xp = ops.xp
    for axis in (1, 2):
        size = plane.shape[axis]
        if missing := -size % unet.PERIOD:
            places = xp.arange(size + missing, device=ops.device)
            mirrored = xp.maximum(xp.minimum(places, 2 * size - 1 - places), 0)
            plane = xp.take(plane, mirrored, axis=axis)
    return plane


def _changes(ops: Ops, planes: list[Array]) -> list[Array]:
    """What is to be added to each plane of the roots' luma and chroma."""
    xp = ops.xp
    corners = [[plane[:, y::2, x::2] for y in (0, 1) for x in (0, 1)] for plane in planes]
    means = [((a + c) + (b + d)) * 0.25 for a, b, c, d in corners]
    chroma = [mean * STEPS for mean in means[1:]] or [xp.zeros_like(means[0])] * 2
    cells = xp.stack([*(luma * STEPS - CENTRE for luma in corners[0]), *chroma], axis=3)
    outputs = unet.run(ops, xp.round(cells))

    shares = [smoothing_share(xp, outputs[..., k]) for k in (6, 7)]
    changes = []
    for index, (plane, own, mean) in enumerate(zip(planes, corners, means, strict=True)):
        change = xp.empty(plane.shape, dtype=xp.float32, device=ops.device)
        for corner, values in enumerate(own):
            output = outputs[..., 3 + index if index else corner]
            place = slice(None), slice(corner // 2, None, 2), slice(corner % 2, None, 2)
            change[place] = root_change(output, shares[index > 0], values, mean)
        changes.append(change)
    return changes
