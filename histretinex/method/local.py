"""The pixels' part of a local look: smooth them, scale them by their regions' curves, mend colour.

All of it is float32, in shares of white.
"""

from functools import reduce
from typing import NamedTuple

from histretinex.arrays import Array, Namespace, mix
from histretinex.frames import Frames
from histretinex.method import denoise, noise, regions
from histretinex.method.curve import look_up, store
from histretinex.method.ops import TINY, TOP, Ops
from histretinex.method.priors import brightness
from histretinex.method.regions import GlobalCurve, RegionCurves


class RenderSettings(NamedTuple):
    """What is done about noise and colour, as contiguous float32. All are (N,) but `caution`."""

    luma_noise: Array
    chroma_noise: Array
    caution: Array
    """(N, 256), as in `denoise.Plan`, over the range that the knots are spread over."""
    warm_cast: Array
    """The chroma to take away, as a share of the luma."""
    purple_cast: Array
    fading: Array
    """The share of the chroma that goes."""
    faint: Array
    """The square of the chroma of which half goes besides: weaker colour is the codec's."""
    strength: Array


class Window(NamedTuple):
    """The rows of a strip that are to be written, and where they lie in frames so high."""

    rows: range
    top: int
    height: int


def apply_local(
    ops: Ops,
    frames: Frames,
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    out: Array,
) -> None:
    """Write the window's rows to `out`. Other rows are neighbours only, as in `denoise`."""
    xp, white = ops.xp, frames.max_value
    value = xp.astype(brightness(xp, frames), xp.float32, copy=False)
    level = xp.minimum(value * (knots.scale * (TOP / white))[:, None, None], TOP)
    units = finish.luma_noise * white, finish.chroma_noise * white
    planes = denoise.smooth(ops, frames, window.rows, look_up(ops, finish.caution, level), *units)
    planes = [plane * (1 / white) for plane in planes]
    apply_tone(ops, frames, planes, window, knots, lines, finish, out)


def apply_tone(
    ops: Ops,
    frames: Frames,
    planes: list[Array],
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    out: Array,
) -> None:
    """Scale the window's denoised luma and chroma by the regions' curves, and write them."""
    xp, white, own = ops.xp, frames.max_value, slice(window.rows.start, window.rows.stop)
    value = xp.maximum(reduce(xp.maximum, noise.join_colour(planes)), TINY)
    above = xp.maximum(value - knots.floor[:, None, None], 0.0)
    knot = regions.knot_at(xp, knots, above)
    slope, offset = regions.read_lines(ops, lines, knot, window.top, window.height)
    gain = xp.maximum((slope * above + offset) / value, 1.0)  # nothing gets darker
    if len(planes) == 3:
        colour = finish.warm_cast, finish.purple_cast, finish.fading, finish.faint
        planes = recolour(xp, planes, gain, *(x[:, None, None] for x in colour))

    strength = finish.strength[:, None, None]
    for channel, colour in enumerate(noise.join_colour(planes)):
        after = xp.minimum(xp.maximum(colour, 0.0) * gain, 1.0) * white
        before = xp.astype(frames.pixels[:, own, :, channel], xp.float32)
        store(xp, frames, xp.where(strength < 1, mix(before, after, strength), after), out, channel)
    if frames.has_alpha:
        out[..., -1] = frames.pixels[:, own, :, -1]


def recolour(
    xp: Namespace,
    planes: list[Array],
    gain: Array,
    warm_cast: Array,
    purple_cast: Array,
    fading: Array,
    faint: Array,
) -> list[Array]:
    """Mend the chroma as far as a pixel is brightened. R and B are treated alike."""
    luma, warm, purple = planes
    share = 1 - 1 / gain
    warm, purple = warm - warm_cast * (share * luma), purple - purple_cast * (share * luma)
    doubt = faint / (warm * warm + purple * purple + faint + TINY)
    kept = (1 - share * fading) * (1 - share * doubt)
    return [luma, warm * kept, purple * kept]


# A released name, which programs and pickles may use.
Finish = RenderSettings
