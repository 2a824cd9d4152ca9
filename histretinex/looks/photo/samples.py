"""Read from a thumbnail what its histograms do not hold: places, edges, colour and noise."""

from typing import NamedTuple

from histretinex.arrays import Array, Ramp
from histretinex.looks.look import FrameStatistics, Primitives
from histretinex.looks.photo import cells
from histretinex.method import noise
from histretinex.method.ops import TOP, Ops, dot, normalise, total

FLAT_EDGES = Ramp(zero_at=0.5, one_at=0.25)
"""Confidence in bars, by the mean deviation along two opposite edges, in bins."""
COLOUR_STEP = 8
"""The colour cast is read from every so many cells of the thumbnail."""
UNLIT = Ramp(zero_at=200.0, one_at=120.0)
"""Weight of a cell in the colour cast, by its luma from 0 to 255."""
VIVID = 0.3
"""The chroma, as a share of the luma, beyond which a colour is a thing's and not the light's."""

MOST_NOISE, USUAL_CHANGE = 1.5, 0.2
"""The range of a change in chroma between two cells, in bins, that is put down to noise."""
BIAS = 1.1
"""How far noise raises V, the largest of three channels, as a multiple of that change."""


class Samples(NamedTuple):
    """The readings of all frames."""

    cell_levels: Array
    """(N, M): the `level` of `cells.Cells`, in bins."""
    cell_differences: Array
    """(N, M): their `difference`, in bins."""
    flat_edges: Array
    """(N, 1), from 0 to 1: whether the top and the bottom, or both sides, are all of one level."""
    bias: Array
    """(N, 1): how far colour noise raises V in the dark, in bins. Denoising takes that away."""
    warm: Array
    """(N, 1): the mean chroma of what is neither brightly lit nor vivid, as a share of its luma."""
    purple: Array
    luma_noise: Array
    """(N, 1): the standard deviation, for the edge-avoiding filter; 0 if it was not measured."""
    chroma_noise: Array


def sample(ops: Primitives, statistics: list[FrameStatistics]) -> Samples:
    """Read the thumbnails of all frames, in order."""
    found = []
    for span, measured_noise, levels, colours in statistics:
        assert colours is not None
        assert levels is not None
        planes, beside = (_sample_planes(ops, x) for x in (colours, colours[:, 1:, 1:, :]))
        patches = None if measured_noise is None else measured_noise.patches
        edges = levels[:, 1, :], levels[:, -2, :], levels[:, :, 1], levels[:, :, -2]
        squares = cells.gather(ops.xp, levels)
        found.append(ops.per_frame(_sample, squares, edges, planes, beside, patches, span))
    if len(found) == 1:
        return found[0]
    return Samples(*(ops.xp.concat(list(parts)) for parts in zip(*found, strict=True)))


def _sample_planes(ops: Primitives, colours: Array) -> tuple[Array, ...]:
    sampled = ops.sample_colours(colours, COLOUR_STEP)
    return tuple(sampled[..., c % sampled.shape[2]] for c in range(3))


def _flat_edges(ops: Ops, edges: tuple[Array, ...]) -> Array:
    xp, deviations = ops.xp, []
    for pair in edges[:2], edges[2:]:
        levels = xp.astype(xp.concat(list(pair), axis=1), ops.real)
        mean = total(xp, levels) / levels.shape[1]
        deviations.append(total(xp, xp.abs(levels - mean)) / levels.shape[1])
    return FLAT_EDGES(xp, xp.minimum(*deviations))


def _sample(
    ops: Ops,
    squares: Array,
    edges: tuple[Array, ...],
    colours: tuple[Array, ...],
    beside: tuple[Array, ...],
    patches: noise.Patches | None,
    span: Array,
) -> Samples:
    xp, (luma, *chroma) = ops.xp, noise.split_colour([colour * TOP for colour in colours])
    # Each cell counts equally in the cast, unless it is lit or too near black to have a colour.
    vivid = (chroma[0] * chroma[0] + chroma[1] * chroma[1]) / (VIVID * (luma + span)) ** 2
    weight = UNLIT(xp, luma) / ((luma + 4 * span) * (1 + vivid * vivid))
    casts = [dot(xp, weight, plane) / (dot(xp, weight, luma) + 1) for plane in chroma]
    # Texture is mostly in the luma, so the change in chroma from cell to cell is mostly noise.
    change = xp.abs(chroma[0] - (beside[0] - beside[2]) * (TOP / 2)) / span
    dark = normalise(xp, xp.minimum(luma / span, 1.0) / (luma + 4 * span) ** 2)
    bias = BIAS * xp.maximum(dot(xp, dark, xp.minimum(change, MOST_NOISE)) - USUAL_CHANGE, 0.0)
    spreads = [xp.zeros_like(span)] * 2
    if patches is not None:
        variances = (noise.typical_variance(xp, v, patches.level, span) for v in patches[1:])
        spreads = [xp.sqrt(variance) / TOP for variance in variances]
    return Samples(*cells.summarise(ops, squares), _flat_edges(ops, edges), bias, *casts, *spreads)
