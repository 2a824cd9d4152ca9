"""The photo look's learned denoiser, which removes noise and a codec's blocks before the gain.

The network in `unet` reads the square roots of the levels, as luma and chroma. For each cell of
2×2 pixels it gives corrections, and how far to move the pixels toward their mean. The result
stays in float32, and so is finer than the input's levels.
"""

from typing import NamedTuple

from histretinex.arrays import Array, Namespace, clamp
from histretinex.frames import Frames
from histretinex.method import local, unet
from histretinex.method.formulas import per_pixel
from histretinex.method.noise import join_colour, split_colour
from histretinex.method.ops import TOP, Ops
from histretinex.method.priors import repeat_edges
from histretinex.method.regions import GlobalCurve, RegionCurves

OFFSET = 16.0
"""Added to a level before its root is taken, so that near black the root is nearly linear."""
STEPS = 256.0
"""The network's integers count roots in 256ths."""
CENTRE = 2620.0
"""Taken from the luma, so that it lies within `unet.LARGEST`."""
HALF_SHARE = 64.0
"""The output that takes a smoothing share from a half to three quarters."""
NARROWEST_TILE = 512


class Cleaning(NamedTuple):
    """How the frames are cleaned, as contiguous (N,) float32."""

    scale: Array
    """Takes shares of white to the levels that the network knows: 255 for an 8-bit picture."""
    amount: Array
    """The share of the correction that the darkest pixels get."""
    end: Array
    """The luma, among the roots, from which a pixel is left alone, since its gain is small."""
    fade: Array
    """How fast the share grows below `end`."""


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
    xp, (count, _, width, _), rows = ops.xp, frames.pixels.shape, window.rows
    shape = count, len(rows), width, frames.colours
    cleaned = xp.empty(shape, dtype=xp.float32, device=ops.device)
    clean(ops, frames, window, cleaning, cleaned, tile_pixels)

    down = max(tile_pixels // (count * width), 1)
    for top in range(0, len(rows), down):
        own = slice(top, min(top + down, len(rows)))
        band = local.Window(rows[own], window.top + top, window.height)
        tone = knots, lines, finish
        local.apply_tone(ops, frames, cleaned[:, own, ...], band, *tone, out[:, own, ...])


def clean(
    ops: Ops, frames: Frames, window: local.Window, cleaning: Cleaning, out: Array, tile_pixels: int
) -> None:
    """Write the window's denoised colours to `out`: (N, rows, W, colours) float32 shares of white.

    The strip begins at a multiple of `unet.PERIOD` rows, and has `unet.REACH` rows of neighbours.
    It is worked on in tiles of about `tile_pixels`, which do not show in the result.
    """
    count, height, width, _ = frames.pixels.shape
    across = max(tile_pixels // (count * height), NARROWEST_TILE) // unet.PERIOD * unet.PERIOD
    for left in range(0, width, across):
        right, first = min(left + across, width), max(left - unet.REACH, 0)
        tile = frames.part(slice(None), slice(None), slice(first, min(right + unet.REACH, width)))
        for channel, part in enumerate(_clean_tile(ops, tile, cleaning)):
            out[:, :, left:right, channel] = part[:, window.own, left - first : right - first]


def _clean_tile(ops: Ops, frames: Frames, cleaning: Cleaning) -> list[Array]:
    """Return the cleaned colours, each (N, H, W) and in shares of white."""
    xp, (_, height, width, _) = ops.xp, frames.pixels.shape
    cleaning = Cleaning._make(x[:, None, None] for x in cleaning)
    colours = local.shares_of_white(xp, frames)
    if ops.on_host and not xp.any(cleaning.amount > 0):
        return colours
    roots = [level_root(xp, colour, cleaning.scale) for colour in colours]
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


def _whole_periods(ops: Ops, plane: Array) -> Array:
    for axis in (1, 2):
        if missing := -plane.shape[axis] % unet.PERIOD:
            plane = repeat_edges(ops, plane, 0, plane.shape[axis] + missing, axis)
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
