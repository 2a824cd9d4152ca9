"""Local tone mapping: denoise, scale each pixel by its regions' curves, and correct its colour.

All of it is float32, in shares of white.
"""

from functools import reduce
from types import SimpleNamespace
from typing import Any, NamedTuple

from histretinex.arrays import Array, Namespace, mix
from histretinex.frames import Frames
from histretinex.method import denoise, noise, regions
from histretinex.method.curve import look_up, store
from histretinex.method.formulas import Colour, per_pixel
from histretinex.method.ops import TINY, TOP, Ops
from histretinex.method.priors import brightness
from histretinex.method.regions import GlobalCurve, RegionCurves


class RenderSettings(NamedTuple):
    """How each of N frames is filtered and coloured. The fields are contiguous float32.

    All are (N,) but `caution`. The corrections of colour apply in proportion to 1 - 1 / gain.
    """

    luma_noise: Array
    """The standard deviation of the luma's noise, for the edge-avoiding filter."""
    chroma_noise: Array
    """The same for each of the two chromas."""
    caution: Array
    """(N, 256), as in `DenoiseSettings`, indexed by brightness times `GlobalCurve.scale`."""
    warm_cast: Array
    """The colour cast to subtract from the red-blue chroma, as a share of the luma."""
    purple_cast: Array
    """The same for the magenta-green chroma."""
    fading: Array
    """The share by which all chroma is reduced."""
    faint: Array
    """The squared chroma that is halved as an artefact of compression. Weaker chroma loses more."""
    strength: Array
    """The caller's `strength`: 0 gives the input, and 1 the whole result."""


class Window(NamedTuple):
    """The part of a strip that a primitive computes. Its other rows are only neighbours."""

    rows: range
    """The rows to compute, counted within the strip."""
    top: int
    """The row of the whole frame that the first of them is."""
    height: int
    """The whole frame's height."""

    @property
    def own(self) -> slice:
        """`rows`, as a slice."""
        return slice(self.rows.start, self.rows.stop)


def apply_local(
    ops: Ops,
    frames: Frames,
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    out: Array,
) -> None:
    """Denoise and tone-map the window's rows into `out`. Other rows serve as neighbours only."""
    xp, white = ops.xp, frames.max_value
    value = xp.astype(brightness(xp, frames), xp.float32, copy=False)
    level = xp.minimum(value * (knots.scale * (TOP / white))[:, None, None], TOP)
    units = finish.luma_noise * white, finish.chroma_noise * white
    planes = denoise.smooth(ops, frames, window.rows, look_up(ops, finish.caution, level), *units)
    planes = [plane * (1 / white) for plane in planes]
    _tone_map(ops, frames, planes, window, knots, lines, finish, out)


def apply_tone(
    ops: Ops,
    frames: Frames,
    cleaned: Array | None,
    window: Window,
    knots: GlobalCurve,
    lines: RegionCurves,
    finish: RenderSettings,
    out: Array,
) -> None:
    """Tone-map the window's rows into `out`, with no denoising.

    `cleaned`, if given, holds the colours to use for those rows: (N, rows, W, colours) float32, in
    shares of white. The frames still give the alpha, and what a strength below 1 mixes in.
    """
    if cleaned is None:
        colours = shares_of_white(ops.xp, frames.part(slice(None), window.own))
    else:
        colours = [cleaned[..., c] for c in range(frames.colours)]
    _tone_map(ops, frames, noise.split_colour(colours), window, knots, lines, finish, out)


def shares_of_white(xp: Namespace, frames: Frames) -> list[Array]:
    """Return each colour as an (N, H, W) float32 plane in which white is 1."""
    planes = (frames.pixels[..., c] for c in range(frames.colours))
    return [xp.astype(plane, xp.float32) * (1 / frames.max_value) for plane in planes]


def _tone_map(
    ops: Ops,
    frames: Frames,
    planes: list[Array],
    window: Window,
    global_curve: GlobalCurve,
    region_curves: RegionCurves,
    render_settings: RenderSettings,
    out: Array,
) -> None:
    """Scale the window's denoised luma and chroma by the regions' curves, and write them."""
    xp, white, own = ops.xp, frames.max_value, window.own
    value = xp.maximum(reduce(xp.maximum, noise.join_colour(planes)), TINY)
    above = regions.above_floor(xp, value, global_curve.floor[:, None, None])
    knot = regions.knot_at(xp, global_curve, above)
    slope, offset = regions.interpolate_curves(ops, region_curves, knot, window.top, window.height)
    gain = local_gain(xp, value, above, slope, offset)
    settings = RenderSettings._make(x[..., None, None] for x in render_settings)
    if len(planes) == 3:
        planes = list(correct_colour(planes, gain, settings))

    strength = settings.strength
    for channel, colour in enumerate(noise.join_colour(planes)):
        after = apply_gain(xp, colour, gain, white)
        before = xp.astype(frames.pixels[:, own, :, channel], xp.float32)
        store(xp, frames, xp.where(strength < 1, mix(before, after, strength), after), out, channel)
    if frames.has_alpha:
        out[..., -1] = frames.pixels[:, own, :, -1]


@per_pixel
def local_gain(xp: Namespace, value: Array, above: Array, slope: Array, offset: Array) -> Array:
    """Compute curve(V) / V, at least 1, from the curve's segment and V's part `above` the floor."""
    return xp.maximum((slope * above + offset) / value, 1.0)


@per_pixel
def correct_colour(colour: Colour, gain: Array, settings: Any) -> Colour:
    """Remove a cast and weak chroma by the frame's `RenderSettings`, as far as the gain is high."""
    luma, warm, purple = colour
    share = 1.0 - 1.0 / gain
    warm = warm - settings.warm_cast * (share * luma)
    purple = purple - settings.purple_cast * (share * luma)
    weak = settings.faint / (warm * warm + purple * purple + settings.faint + TINY)
    kept = (1.0 - share * settings.fading) * (1.0 - share * weak)
    return luma, warm * kept, purple * kept


@per_pixel
def apply_gain(xp: Namespace, sample: Array, gain: Array, white: Array) -> Array:
    """Scale a sample by the gain, clip it, and convert it to the pixels' own units."""
    return xp.minimum(xp.maximum(sample, 0.0) * gain, 1.0) * white


def recolour(
    xp: Namespace,
    planes: list[Array],
    gain: Array,
    warm_cast: Array,
    purple_cast: Array,
    fading: Array,
    faint: Array,
) -> list[Array]:
    """`correct_colour`, with the settings one by one."""
    settings = SimpleNamespace(
        warm_cast=warm_cast, purple_cast=purple_cast, fading=fading, faint=faint
    )
    return list(correct_colour(planes, gain, settings))


# A released name, which programs and pickles may use.
Finish = RenderSettings
