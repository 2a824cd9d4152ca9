"""Meter by place, as a histogram cannot: find the shade that holds a subject, on a coarse grid.

Levels are of V, as shares of white.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace, Ramp
from histretinex.method import thumbnail
from histretinex.method.ops import Ops, dot, normalise, total

SIDE = thumbnail.SIDE // 4
"""The grid's size. Each of its cells is the middle 2×2 of a block of 4×4 in the thumbnail."""

# Places. Distances are from the middle of the frame, and are 1 at the middle of each edge.
CENTRE = Ramp(zero_at=0.7, one_at=0.4)
"""Weight of a cell as the centre's and not the periphery's, by its distance."""
CENTRE_WEIGHTING = 0.55
"""The standard deviation of the Gaussian by which shade counts less away from the centre."""
MARGIN = Ramp(zero_at=0.72, one_at=0.85)
"""Weight of a cell as part of the margin, by the larger of its distances down and across."""

# Lettering
GLARING = Ramp(zero_at=2.5, one_at=4.5)
"""Weight of a level as far brighter than the scene, by its multiple of the scene's middle."""
THIN = Ramp(zero_at=0.1, one_at=0.3)
"""Weight of a cell as part of a stroke, by its difference as a share of its level."""
LETTERS = Ramp(zero_at=0.15, one_at=0.7)
"""Confidence in lettering, by the share of the glaring cells that are thin and in the margin."""
LETTERS_ARE_FEW = Ramp(zero_at=0.14, one_at=0.09)
"""The same confidence, by the share of the picture that glares."""

# Shade
SHADE = Ramp(zero_at=0.35, one_at=0.19)
"""Weight of a cell as shade, by its level after the exposure."""
TEXTURED = Ramp(zero_at=0.03, one_at=0.1)
"""Weight of a cell as part of a thing, and not of a sky or of glare, by its local contrast."""
ENOUGH_SHADE = Ramp(zero_at=0.04, one_at=0.12)
"""Weight of lifting at all, by the centre-weighted share of textured shade."""
PLAIN_SHADE = Ramp(zero_at=0.06, one_at=0.16)
"""Weight of keeping the shade dark, by the centre-weighted share of shade without texture."""
SMOOTH = Ramp(zero_at=0.055, one_at=0.03)
"""Weight of a picture as a silhouette or a veil, by its mean local contrast."""
UNCLIPPED = Ramp(zero_at=0.97, one_at=0.9)
"""Weight of a cell in that mean, by its level. A window that is blown out has no say."""
MIDDLE_TONES = Ramp(zero_at=0.24, one_at=0.34), Ramp(zero_at=0.75, one_at=0.62)
"""The lower and the upper edge of the levels that are well exposed."""

# Confidence that a subject stands against the light is the product of the last two of these.
BRIGHT = Ramp(zero_at=0.55, one_at=0.8)
"""Weight of a cell as bright, by its level after at most one stop of the exposure."""
BRIGHT_PERIPHERY = Ramp(zero_at=0.09, one_at=0.21)
"""By the share of the periphery that is bright."""
SHADED_CENTRE = Ramp(zero_at=0.17, one_at=0.29)
"""By the share of the centre that is shade."""


class Cells(NamedTuple):
    """A frame on a grid of SIDE × SIDE cells."""

    level: Array
    """(N, SIDE²); 0 where nothing is measured."""
    difference: Array
    """(N, SIDE²): the mean absolute difference along the cell's two diagonals."""
    step: Array
    """(N, 1): the width of a bin."""


class Shade(NamedTuple):
    """What the exposure leaves dark. Each is (N, 1), and all but the level go from 0 to 1."""

    level: Array
    """Its mean before the exposure. Cells count more near the centre, and if they are textured."""
    amount: Array
    """Whether it is worth lifting: enough of it is textured, or it is a backlit subject."""
    backlit: Array
    """Whether it lies in the centre, before a bright periphery."""
    smooth: Array
    """Whether the whole picture lacks texture, as a silhouette on a sky or a veil of flare does."""
    plain: Array
    """Whether much of it has no texture, as black fur or a night sky has none."""
    middle_tones: Array
    """The share of the picture that is well exposed already, and that a lift would wash out."""


def gather(xp: Namespace, levels: Array) -> Array:
    """Take the cells' four corners from (N, H, W) levels of a thumbnail, as (N, 4 SIDE²)."""
    blocks = xp.reshape(levels, (-1, SIDE, 4, SIDE, 4))[:, :, 1:3, :, 1:3]
    return xp.reshape(xp.moveaxis(blocks, (2, 4), (1, 2)), (-1, 4 * SIDE**2))


def summarise(ops: Ops, corners: Array) -> tuple[Array, Array]:
    """Compute each cell's level and difference from what `gather` took."""
    xp, size = ops.xp, SIDE**2
    a, b, c, d = (xp.astype(corners[:, k * size : (k + 1) * size], ops.real) for k in range(4))
    return (a + d + (b + c)) / 4, (xp.abs(a - d) + xp.abs(b - c)) / 2


def lettering(ops: Ops, cells: Cells, levels: Array, middle: Array) -> Array:
    """Estimate which share of each of the (N, 256) `levels` belongs to a burnt-in date.

    That is thin, glares, and lies in the margin. A thumbnail smears it over all the bright levels.
    """
    xp, unit = ops.xp, middle + cells.step
    glaring = GLARING(xp, cells.level / unit)
    thin = THIN(xp, cells.difference / (cells.level + cells.step))
    area = total(xp, glaring)
    share = LETTERS(xp, dot(xp, glaring * thin, ops.constant(_margin)) / (area + 0.1))
    return share * LETTERS_ARE_FEW(xp, area / SIDE**2) * GLARING(xp, levels / unit)


def find_shade(ops: Ops, cells: Cells, gain: Array, highlights: Array) -> Shade:
    """Describe what is still dark after a `gain`."""
    xp, level, measured = ops.xp, cells.level, _measured(ops.xp, cells)
    # The offset keeps noise and a codec's blocks near black from counting as texture.
    contrast = cells.difference / (level + (1.5 * cells.step + 0.08 * highlights))
    brightest = level + cells.difference / 2  # so that a silhouette's outline is no shade
    shade = SHADE(xp, gain * brightest) * measured
    near = ops.constant(_centre_weights)
    textured = shade * near * TEXTURED(xp, contrast)
    weight = dot(xp, measured, near) + 1e-9
    share = total(xp, textured) / weight

    bright = BRIGHT(xp, xp.minimum(gain, 2.0) * brightest)
    backlit = BRIGHT_PERIPHERY(xp, dot(xp, bright, ops.constant(_zone, False)))
    backlit = backlit * SHADED_CENTRE(xp, dot(xp, shade, ops.constant(_zone, True)))
    unclipped = normalise(xp, measured * UNCLIPPED(xp, level))
    lower, upper = (edge(xp, gain * level) for edge in MIDDLE_TONES)
    smooth = SMOOTH(xp, dot(xp, unclipped, xp.minimum(contrast, 0.2)))
    return Shade(
        level=dot(xp, normalise(xp, textured + 0.02 * near * shade + 1e-6), level),
        amount=xp.maximum(ENOUGH_SHADE(xp, share), backlit * (1 - smooth)),
        backlit=backlit,
        smooth=smooth,
        plain=PLAIN_SHADE(xp, dot(xp, shade, near) / weight - share),
        middle_tones=dot(xp, lower, upper) / SIDE**2,
    )


def _measured(xp: Namespace, cells: Cells) -> Array:
    """Weigh the cells as the histograms do, which leave out pure black."""
    return xp.minimum(cells.level / cells.step, 1.0)


def _distances() -> NDArray[np.float64]:
    """Each cell's distances from the middle, down and across, as (2, SIDE²)."""
    return np.asarray(np.abs(2 * np.indices((SIDE, SIDE)).reshape(2, -1) + 1 - SIDE) / SIDE, float)


def _margin() -> NDArray[np.float64]:
    return np.asarray(MARGIN(np, _distances().max(axis=0)), float)


def _centre_weights() -> NDArray[np.float64]:
    weights = np.exp(-(_distances() ** 2).sum(axis=0) / (2 * CENTRE_WEIGHTING**2))
    return np.asarray(weights.round(4), float)  # alike with any system's exp


def _zone(centre: bool) -> NDArray[np.float64]:
    """The weights of the centre or of the periphery, which sum to 1."""
    weights = CENTRE(np, np.sqrt((_distances() ** 2).sum(axis=0)))
    weights = np.rint(1024 * (weights if centre else 1 - weights))
    return np.asarray(weights / weights.sum(), float)
