"""Tell a scene from what frames it: a border, a burnt-in date, bars, or a black surround.

They are found in the histograms, and every step is continuous in those.
"""

from histretinex.arrays import Array, Ramp
from histretinex.method.ops import TINY, TOP, Ops, dot, normalise
from histretinex.method.ranks import rank_means
from histretinex.method.solver import Histograms

BRIGHT = Ramp(zero_at=0.25, one_at=0.36)
"""The share of a level's pixels that is left out, once a border or lettering has been found."""
ABOVE_SCENE, NEAR_WHITE = Ramp(zero_at=0.33, one_at=0.39), Ramp(zero_at=0.57, one_at=0.63)
"""The levels that a dark scene hardly reaches, and those at which lettering lies."""

# Confidence in a bright border is the product of these.
ON_BORDER = Ramp(zero_at=14 / TOP, one_at=7 / TOP)
"""Weight of a level as the border's, by its distance from the mean of the brightest pixels."""
BORDER_IS_WIDE, BORDER_IS_NO_SKY = Ramp(zero_at=0.02, one_at=0.05), Ramp(zero_at=0.49, one_at=0.4)
"""By the share of the picture at the border's level."""
BORDER_IS_BRIGHT = Ramp(zero_at=0.62, one_at=0.8)
"""By that level."""
BORDER_STANDS_ALONE = Ramp(zero_at=1.6, one_at=1.3)
"""By the pixels `ABOVE_SCENE`, as a multiple of the border's."""

# Confidence in lettering is the product of these.
LETTERS_EXIST, LETTERS_ARE_FEW = Ramp(zero_at=0.0, one_at=2e-4), Ramp(zero_at=0.04, one_at=0.02)
"""By the share of the picture that is `NEAR_WHITE`."""
LETTERS_STAND_ALONE = Ramp(zero_at=1.8, one_at=1.45)
"""By the pixels `ABOVE_SCENE`, as a multiple of those."""
LETTERS_ARE_THIN = Ramp(zero_at=0.3, one_at=0.1)
"""By the share of them that a blur leaves `NEAR_WHITE`."""
LETTERS_ARE_SHARP = Ramp(zero_at=1.16, one_at=1.1)
"""Takes the place of thinness for large letters: by the same multiple as `LETTERS_STAND_ALONE`."""

# Confidence in an unlit surround, as around a fisheye's circle, is the product of these.
ON_SURROUND = Ramp(zero_at=2.0, one_at=1.0)
"""Weight of a level as the surround's, by its distance in levels from the darkest light."""
BESIDE_SURROUND = Ramp(zero_at=7.0, one_at=5.0)
"""Weight of a level as that or next to it, likewise. The surround's noise reaches so far."""
SURROUND_IS_WIDE = Ramp(zero_at=0.1, one_at=0.2)
"""By its share of the picture."""
SURROUND_IS_UNLIT = Ramp(zero_at=8 / TOP, one_at=5 / TOP)
"""By its level."""
SURROUND_STANDS_ALONE = Ramp(zero_at=0.25, one_at=0.15)
"""By the share of the rest of the picture that lies next to it. A night fades into its black."""
SURROUND_IS_SHARP = Ramp(zero_at=0.6, one_at=0.35)
"""By those same pixels, as a share of its own. A dark thing has more than one level."""
SURROUND_FRAMES_A_SCENE = Ramp(zero_at=0.15, one_at=0.3)
"""By the share of the picture that is brighter. Less is lights on black."""

# Confidence in a black ground is the product of these.
ON_GROUND = Ramp(zero_at=1.6, one_at=0.8)
"""Weight of a level as the ground's, by its distance from the median, in bins plus 12% of that."""
GROUND_IS_WIDE = Ramp(zero_at=0.36, one_at=0.54)
"""By the share of the picture at the ground's level."""
GROUND_IS_DARK = Ramp(zero_at=42 / TOP, one_at=30 / TOP)
"""By that level."""
SUBJECT_STANDS_OUT = Ramp(zero_at=1.5, one_at=2.1)
"""By how many stops the brightest few percent lie over it."""
SUBJECT_IS_LIT = Ramp(zero_at=0.2, one_at=0.34)
"""By their own level."""

# Confidence in bars is the product of these.
BAR_LEVEL = Ramp(zero_at=26 / TOP, one_at=18 / TOP)
"""By the level of a spike in the histogram."""
BARS_ARE_WIDE, BARS_FRAME_A_SCENE = Ramp(zero_at=0.04, one_at=0.1), Ramp(zero_at=0.95, one_at=0.8)
"""By the share of the picture in that spike."""


def scene_histograms(
    ops: Ops, histograms: Histograms, illumination: Array, levels: Array
) -> tuple[Histograms, Array]:
    """Return the histograms and the solved illumination without a bright border or lettering.

    A light fades through the middle tones into its surroundings. A border or lettering does not,
    and has no detail to lose: the one is flat, and the other so thin that a blur dims it.
    """
    xp, measured = ops.xp, histograms.measured
    [top] = rank_means(xp, measured, levels, (0.975, 0.995))
    flat = dot(xp, measured, ON_BORDER(xp, xp.abs(levels - top)))
    bright, above_scene = (dot(xp, measured, x(xp, levels)) for x in (NEAR_WHITE, ABOVE_SCENE))
    border = BORDER_IS_WIDE(xp, flat) * BORDER_IS_NO_SKY(xp, flat) * BORDER_IS_BRIGHT(xp, top)
    border = border * BORDER_STANDS_ALONE(xp, above_scene / (flat + TINY))
    blurred = dot(xp, histograms.illumination_prior, NEAR_WHITE(xp, levels))
    halo = above_scene / (bright + TINY)
    drawn = xp.maximum(LETTERS_ARE_THIN(xp, blurred / (bright + TINY)), LETTERS_ARE_SHARP(xp, halo))
    letters = LETTERS_EXIST(xp, bright) * LETTERS_ARE_FEW(xp, bright)
    letters = letters * LETTERS_STAND_ALONE(xp, halo) * drawn
    weights = 1 - xp.maximum(border, letters) * BRIGHT(xp, levels)
    return weighted(ops, histograms, illumination, weights)


def without_surround(
    ops: Ops, histograms: Histograms, illumination: Array, levels: Array
) -> tuple[Histograms, Array]:
    """Return the histograms and the solved illumination without an unlit, noisy surround.

    A surround of pure black is never counted, and one that is a few levels above must not be
    either. Its noise goes in the blur, which leaves a spike with little beside it.
    """
    xp, light = ops.xp, histograms.illumination_prior
    [level] = rank_means(xp, light, levels, (0.02, 0.1))
    distance = (levels - level) * TOP
    nearby = BESIDE_SURROUND(xp, distance)
    share, with_nearby = dot(xp, light, ON_SURROUND(xp, distance)), dot(xp, light, nearby)
    certain = SURROUND_IS_WIDE(xp, share) * SURROUND_IS_UNLIT(xp, level)
    certain = certain * SURROUND_STANDS_ALONE(xp, (with_nearby - share) / (1 - share + 1e-6))
    certain = certain * SURROUND_IS_SHARP(xp, (with_nearby - share) / (share + 1e-6))
    certain = certain * SURROUND_FRAMES_A_SCENE(xp, 1 - with_nearby)
    return weighted(ops, histograms, illumination, 1 - certain * nearby)


def weighted(
    ops: Ops, histograms: Histograms, illumination: Array, weights: Array
) -> tuple[Histograms, Array]:
    """Weigh each level of the histograms and the solved illumination, and normalise them."""
    measured, prior, illumination = (
        normalise(ops.xp, histogram * weights)
        for histogram in (histograms.measured, histograms.illumination_prior, illumination)
    )
    return Histograms(measured, prior, histograms.reflectance_prior), illumination


def find_ground(ops: Ops, histograms: Histograms, levels: Array) -> tuple[Array, Array]:
    """Return the (N, 256) histogram around the median level, and a confidence that it is black.

    It is if half of the picture lies there, far under a subject that is well exposed: the moon, a
    stage, or a street's lamps. Unlike a floor, it need not be the darkest thing.
    """
    xp, measured, step = ops.xp, histograms.measured, levels[:, 1:2]
    usual, _, subject = rank_means(xp, measured, levels, (0.15, 0.55, 0.965, 0.995))
    near = ON_GROUND(xp, xp.abs(levels - usual) / (step + 0.12 * usual))
    certain = GROUND_IS_WIDE(xp, dot(xp, measured, near)) * GROUND_IS_DARK(xp, usual)
    depth = xp.log2((subject + TINY) / (usual + step))
    certain = certain * SUBJECT_STANDS_OUT(xp, depth) * SUBJECT_IS_LIT(xp, subject)
    return normalise(xp, measured * near), certain


def find_bars(ops: Ops, histograms: Histograms, levels: Array) -> tuple[Array, Array]:
    """Return the (N, 256) histogram of letterbox bars, and a confidence that there are any.

    Unlike `floor.find_floor` this needs no lights, and the scene may be darker than the bars.
    """
    xp, measured = ops.xp, histograms.measured
    empty = xp.zeros_like(measured[:, :2])
    padded = xp.concat([empty[:, :1], measured, empty], axis=1)
    # Two bins together, since a level of a deep picture may lie between them.
    pairs = padded[:, 1:-2] + padded[:, 2:-1]
    excess = xp.maximum(pairs - 2.5 * (padded[:, :-3] + padded[:, 3:]), 0.0)
    excess = excess * BAR_LEVEL(xp, levels)
    peaks = excess * excess * (excess * excess)
    peaks = normalise(xp, (peaks + xp.concat([empty[:, :1], peaks[:, :-1]], axis=1)) * measured)
    share = xp.max(excess, axis=1, keepdims=True)
    return peaks, BARS_ARE_WIDE(xp, share) * BARS_FRAME_A_SCENE(xp, share)
