"""The photo look's settings, their tone curve, and the pixel kernels' arguments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace, Ramp, clamp, mix, ramp
from histretinex.method import cleaner, regions
from histretinex.method.curve import ToneCurve
from histretinex.method.local import RenderSettings
from histretinex.method.ops import TOP, Ops, dot, locations
from histretinex.method.regions import GlobalCurve

ROOM = 6.0
"""The knots cover the levels that the exposure, without its shoulder, takes to this times white."""
LEAST_NOISE = (0.55, 1.3)
"""The least noise assumed in luma and chroma, in bins. A codec leaves blocks in place of noise."""
VISIBLE = Ramp(zero_at=0.8, one_at=5.5)
"""Weight of the edge-avoiding filter, by the noise that the gain adds, in 255ths."""
CLEANED = Ramp(zero_at=1.7, one_at=3.2)
"""Weight of the cleaner, by the gain."""
BRIGHTENED = Ramp(zero_at=1.15, one_at=1.6)
"""The same weight, by the largest factor by which any level grows, the floor included."""
SHADOW = 6
"""The bin whose gain says whether a frame is cleaned at all."""


class Settings(NamedTuple):
    """Each is (N, 1). Levels are shares of white. A stored `Analysis` holds these, by name."""

    floor: Array
    """The level that is taken for black."""
    stops: Array
    """The exposure."""
    contrast: Array
    """An exponent, applied before the exposure. It is 1, except in an older `Analysis`."""
    shoulder: Array
    """How late and how sharply the exposure gives way to white."""
    lift: Array
    """How far the shadows alone rise, after the exposure."""
    knee: Array
    """The level that gets half of the lift."""
    warm_cast: Array
    """The red-blue chroma that is taken away as a colour cast, as a share of the luma."""
    purple_cast: Array
    """The same for the purple-green chroma."""
    fading: Array
    """The share by which brightened pixels are desaturated."""
    faint: Array
    """Below about this chroma, colour is treated as a compression artefact."""
    luma_noise: Array
    """A standard deviation, for the edge-avoiding filter."""
    chroma_noise: Array
    step: Array
    """The width of a bin."""


class ToneMapping(NamedTuple):
    """The (N, 1) span of the bins, and the `Settings` side by side."""

    span: Array
    settings: Array

    def part(self, index: slice) -> "ToneMapping":
        return ToneMapping(self.span[index, :], self.settings[index, :])


def unpack(settings: Array) -> Settings:
    """Split an (N, 13) array into its named columns."""
    return Settings(*(settings[:, k : k + 1] for k in range(len(Settings._fields))))


def curve(xp: Namespace, settings: Settings, above: Array) -> Array:
    """Apply contrast, exposure, shoulder and shadow lift to (N, M) levels above the floor."""
    value = xp.pow(clamp(xp, above / (1 - settings.floor), 1e-9, 1.0), settings.contrast)
    exposure, power = xp.pow(2.0, settings.stops), settings.shoulder
    yielding = 1 + (xp.pow(exposure, power) - 1) * xp.pow(value, power)
    value = exposure * value / xp.pow(yielding, 1 / power)
    rest = 1 - value
    return value + settings.lift * value / (value + settings.knee) * (rest * rest * rest)


def overall_values(ops: Ops, packed: Array, levels: Array) -> Array:
    """Compute what (N, M) levels become in a region that is evenly lit."""
    settings = unpack(packed)
    return ops.xp.maximum(curve(ops.xp, settings, levels - settings.floor), levels)


def overall_curve(ops: Ops, mapping: ToneMapping, strength: float) -> ToneCurve:
    """Compute the tone curve of a region that is evenly lit."""
    xp, levels = ops.xp, mapping.span * ops.constant(locations)
    values = overall_values(ops, mapping.settings, levels)
    return ToneCurve(mapping.span, mix(levels, xp.where(levels > 0, values, 0.0), strength))


def prepare(
    ops: Ops, packed: Array, strength: float, denoise: float
) -> tuple[GlobalCurve, RenderSettings, cleaner.Cleaning]:
    """Compute the arguments of `map_light`, `apply_local` and `apply_cleaned`."""
    xp, settings = ops.xp, unpack(packed)
    white = 1 - settings.floor
    reach = xp.pow(ROOM * xp.pow(2.0, -settings.stops), 1 / settings.contrast)
    reach = white * xp.minimum(reach, 1.0)
    levels = xp.concat([reach * ops.constant(regions.spacing)[:-1], white], axis=1)
    gains = curve(xp, settings, levels[:, 1:]) / levels[:, 1:]
    overall = (
        settings.floor[:, 0],
        1 / reach[:, 0],
        levels,
        xp.concat([gains[:, :1], gains], axis=1),
    )

    luma = xp.maximum(settings.luma_noise, LEAST_NOISE[0] * settings.step)
    chroma = xp.sqrt(settings.chroma_noise**2 + settings.luma_noise**2 / 4)
    chroma = xp.maximum(chroma, LEAST_NOISE[1] * settings.step)
    at = reach * ops.constant(_middles)
    added = (curve(xp, settings, at) / at - 1) * (
        xp.sqrt((luma * luma + chroma * chroma) / 2) * 255
    )
    need = denoise * VISIBLE(xp, added)
    render_settings = (
        luma[:, 0],
        chroma[:, 0],
        1 / xp.maximum(need * need, 1e-6),
        settings.warm_cast[:, 0],
        settings.purple_cast[:, 0],
        settings.fading[:, 0],
        (settings.faint * settings.faint)[:, 0],
        (strength + xp.zeros_like(luma))[:, 0],
    )
    cleaning = _cleaning(ops, settings, denoise)
    return (
        GlobalCurve(*(xp.astype(part, xp.float32) for part in overall)),
        RenderSettings(*(xp.astype(part, xp.float32) for part in render_settings)),
        cleaner.Cleaning(*(xp.astype(part[:, 0], xp.float32) for part in cleaning)),
    )


def _cleaning(ops: Ops, settings: Settings, denoise: float) -> cleaner.Cleaning:
    """Compute which levels are cleaned, and how far: those whose gain would show their noise.

    A strength above 1 makes the network see less contrast, so that it takes more for noise.
    """
    xp, strength = ops.xp, denoise + ops.xp.zeros_like(settings.step)
    step = settings.step * xp.maximum(strength, 1.0)
    levels = xp.minimum(step * (TOP * ops.constant(_middles)), 1.0)
    above = xp.maximum(levels, SHADOW * step)
    values = curve(xp, settings, above)
    gains = 1 + (values / above - 1) * xp.maximum(strength, 1.0)
    end, full = (
        dot(xp, ramp(xp, gains, 0.9 * gain, 1.1 * gain), ops.constant(_root_steps))
        for gain in CLEANED
    )
    # A high floor can cancel the lift, and then no pixel is brightened at all.
    largest = xp.max(values / (above + settings.floor), axis=1, keepdims=True)
    needed = CLEANED(xp, gains[:, :1]) * BRIGHTENED(xp, largest)
    return cleaner.Cleaning(
        scale=1 / step,
        amount=xp.minimum(strength, 1.0) * needed,
        end=end + xp.sqrt(settings.floor / step + cleaner.OFFSET),
        fade=1 / xp.maximum(end - full, 1.0),
    )


def _root_steps() -> NDArray[np.float64]:
    return np.asarray(np.diff(np.sqrt(np.arange(257) + cleaner.OFFSET)), np.float64)


def _middles() -> NDArray[np.float64]:
    return locations() + 0.5 / 255
