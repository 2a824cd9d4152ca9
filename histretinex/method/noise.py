"""Measure a picture's noise on a sparse grid of small patches."""

from typing import NamedTuple

from histretinex.arrays import Array, Namespace, Ramp
from histretinex.frames import Frames
from histretinex.method.formulas import Colour, per_pixel
from histretinex.method.ops import TOP, Ops, total
from histretinex.method.priors import measured_pixels

PATCHES = 12
"""The grid has at most this many patches down, and as many across."""
SIDE = 6
"""Samples down and across a patch. They lie two pixels apart, since neighbours share noise."""
ROUNDING = 1 / 12
"""The variance of the error of rounding to whole levels: the least noise that is ever assumed."""
UNCLIPPED = Ramp(zero_at=250.0, one_at=200.0)
"""A patch's weight, by its mean level. Near white the noise is clipped, and would seem less."""


class Patches(NamedTuple):
    """Each patch's mean luma and the variances in it, as (N, patches), in 255ths of white.

    A patch with a pixel that is not to be measured has a `level` of 0.
    """

    level: Array
    luma: Array
    chroma: Array


class Noise(NamedTuple):
    """What is known of a frame's noise: its `Patches`, and their means in the two chromas."""

    patches: Patches
    chroma: tuple[Array, Array]


@per_pixel
def to_luma_chroma(rgb: Colour) -> Colour:
    """Convert to luma, red-blue ("warm") and magenta-green ("purple"). BGR only flips a sign."""
    first, green, last = rgb
    outer = first + last
    return (outer + green) * (1 / 3), (first - last) * 0.5, outer * 0.25 - green * 0.5


@per_pixel
def to_rgb(colour: Colour) -> Colour:
    """Invert `to_luma_chroma`."""
    luma, warm, purple = colour
    outer = luma + purple * (2 / 3)
    return outer + warm, luma - purple * (4 / 3), outer - warm


def split_colour(colours: list[Array]) -> list[Array]:
    """Convert three planes to luma and chroma. A single, grey plane is its own luma."""
    return colours if len(colours) == 1 else list(to_luma_chroma(colours))


def join_colour(planes: list[Array]) -> list[Array]:
    """Invert `split_colour`."""
    return planes if len(planes) == 1 else list(to_rgb(planes))


def sample(xp: Namespace, frames: Frames) -> Frames:
    """Gather the patches: a row for each place in a patch, and a column for each patch.

    A picture that is smaller than a patch gives a single row.
    """
    count, height, width, _ = frames.pixels.shape
    if min(height, width) < 2 * SIDE:
        return frames.part(slice(None), slice(0, 1), slice(0, 1))
    down, across = (min(size // (2 * SIDE), PATCHES) for size in (height, width))
    tall, wide = height // down, width // across

    def gather(pixels: Array) -> Array:
        tiles = pixels[:, : down * tall, : across * wide, :]
        tiles = xp.reshape(tiles, (count, down, tall, across, wide, -1))  # a view
        patches = tiles[:, :, : 2 * SIDE : 2, :, : 2 * SIDE : 2, :]
        patches = xp.permute_dims(patches, (0, 2, 4, 1, 3, 5))
        return xp.reshape(patches, (count, SIDE * SIDE, down * across, -1))

    mask = None if frames.mask is None else gather(frames.mask[..., None])[..., 0]
    return Frames(gather(frames.pixels), frames.max_value, frames.bits, mask)


def measure_patches(ops: Ops, patches: Frames) -> Patches:
    """Estimate the noise from mixed second differences, which cancel ramps and axial edges."""
    xp, (count, places, number, _) = ops.xp, patches.pixels.shape
    if places == 1:
        return Patches(*[xp.zeros((count, 1), dtype=ops.real, device=ops.device)] * 3)
    pixels = xp.astype(patches.pixels, ops.real) * (TOP / patches.max_value)
    planes = split_colour([pixels[..., c] for c in range(patches.colours)])
    grid = xp.reshape(xp.stack(planes, axis=1), (count, -1, SIDE, SIDE, number))
    steps = grid[:, :, 1:, :, :] - grid[:, :, :-1, :, :]
    mixed = steps[:, :, :, 1:, :] - steps[:, :, :, :-1, :]
    variance = xp.mean(mixed * mixed, axis=(2, 3)) / 4

    level, measured = xp.mean(planes[0], axis=1), measured_pixels(xp, patches)
    if measured is not None:
        level = xp.where(xp.all(measured, axis=1), level, 0.0)
    return Patches(
        level, variance[:, 0, :], (variance[:, len(planes) // 2, :] + variance[:, -1, :]) / 2
    )


def patch_chroma(ops: Ops, patches: Frames) -> tuple[Array, Array]:
    """Compute each patch's mean in the two chroma planes, in the shape and units of `Patches`."""
    xp = ops.xp
    means = xp.mean(xp.astype(patches.pixels, ops.real), axis=1) * (TOP / patches.max_value)
    _, warm, purple = split_colour([means[..., c % patches.colours] for c in range(3)])
    return warm, purple


def typical_variance(xp: Namespace, variance: Array, level: Array, span: Array) -> Array:
    """Estimate each frame's noise, as the (N, 1) weighted harmonic mean of its patches' variances.

    The smoothest patches dominate it, so texture is not taken for noise. Patches near black or
    white, where noise is clipped, have no weight.
    """
    weight = xp.minimum(level / (3 * span), 1.0) * UNCLIPPED(xp, level)
    least = ROUNDING * span * span
    return (total(xp, weight) + 1e-6) / (total(xp, weight / (variance + least)) + 1e-6 / least)
