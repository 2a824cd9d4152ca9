"""State what a good picture has, and solve for the settings that give it.

| Aim      | Of                                 | Setting that is solved for |
|----------|------------------------------------|----------------------------|
| a middle | the scene without its extremes     | the exposure               |
| a shade  | the textured cells that stay dark  | the lift                   |
| a black  | the darkest cells, or a surround   | the floor                  |

Each inverts `tone.curve` in closed form. Levels are of V, as shares of white.
"""

from histretinex.arrays import Array, Namespace, Ramp, clamp, mix
from histretinex.looks.photo.cells import Shade, find_shade
from histretinex.looks.photo.samples import Samples
from histretinex.looks.photo.scene import Scene
from histretinex.looks.photo.tone import Settings
from histretinex.method.ops import TOP, Ops

# The aims
BLACK = (21 / TOP, 16 / TOP)
"""The most that the darkest cells become, in even light and in uneven light or haze."""
SURROUND = 16 / TOP
"""The most that a dark surround becomes, unless it is brighter already."""
BLACK_RISE = 6 / TOP
"""How far the darkest cells may rise if they are brighter. So a veil of flare stays as it is."""
MIDDLE, HAZY_MIDDLE = 133 / TOP, 98 / TOP
"""Where the scene's middle ends. A hazy scene would be grey all over at the first."""
HIGHLIGHTS = (245 / TOP, 185 / TOP)
"""Where the highlights may go before the exposure gives way to them, in even and uneven light."""
SHADE, SUBJECT = 101 / TOP, 112 / TOP
"""Where textured shade ends, and where it does if it is a subject against the light."""

# The exposure
HEADROOM = (4.5, 0.7)
"""The most stops by which the exposure passes `HIGHLIGHTS`, in even light and in uneven or haze."""
LEAST_HEADROOM = 0.24
"""The same in a picture that was exposed for its highlights."""
DIM_HIGHLIGHTS = Ramp(zero_at=0.0, one_at=1.5)
"""Weight of `HEADROOM` against that, by the stops that the highlights lie under their aim."""
WORTH_EXPOSING = Ramp(zero_at=0.0, one_at=1.1)
"""The share of the exposure that is applied, by the stops that the middle lacks."""
SHOULDER = (2.2, 1.25)
"""The curve's shoulder, in even light and in uneven or haze. A low one spares highlights."""
MOST_GAIN, MOST_SLOPE = 26.0, 84.0
"""The limits of the exposure's gain and of the curve's slope at black, for an 8-bit picture."""
CAMERA_STOP = 0.7
"""The stops of level by which one stop of light moves a camera's picture, and so `exposure=1`."""

# The lift
KNEE = 0.165
"""The level that gets half of the lift."""
MOST_LIFT = (1.02, 1.18)
"""The largest lift, for any shade and for a subject against the light."""
MOST_LIFT_EXPOSED = 0.46
"""The same after much exposure, when more would flatten the picture."""
MUCH_EXPOSURE = Ramp(zero_at=0.5, one_at=1.7)
"""Weight of that limit, by the stops."""
MIDDLE_TONE_BUDGET = 0.31
"""The limit on the lift times the share of the picture that is well exposed already."""
LOW_KEY = Ramp(zero_at=0.7, one_at=0.35)
"""Weight of lifting shade that is not backlit, by the level that the exposure gives the middle."""
SHADED = Ramp(zero_at=1.2, one_at=2.0)
"""That weight too, by the illumination's range in stops. In flat light, dark things are dark."""
TOE_LIFT, CRUSHED = 1.08, Ramp(zero_at=1.7, one_at=3.4)
"""The lift that undoes a camera's toe, and its weight by the stops of underexposure."""
DEEP_BLACK = Ramp(zero_at=0.55, one_at=0.12)
"""Its weight too, by the black as a share of the middle. Over a high floor it makes blotches."""
HAZY_LIFT, SMOOTH_LIFT, NOISE_LIFT = 0.3, 0.5, 0.15
"""The share of the lift that is left in haze, in a picture without texture, and in mere noise."""
FULL_SUBJECT, FULL_LIFT, FURTHER_LIFT = 160 / TOP, 1.34, 0.16
"""With `shadows=1`: where any shade ends, the largest lift, and the least that is added."""

# The floor
FLOOR_SHARE = 0.8
"""The highest floor, as a share of the median, so that a flat scene is not stretched."""
USUAL_FLOOR = 32 / TOP
"""The highest floor that the exposure makes up for. A higher one only holds the black."""

# Colour
WARM_SHARE, PURPLE_SHARE, MOST_CAST = 0.28, 0.45, 0.18
"""The shares of the two casts that are removed, and the most chroma, as a share of the luma."""
FADING, FAINT = 0.22, 2.3
"""The `Settings` of those names, the second in bins. They hide colour noise."""


def solve_settings(
    ops: Ops, scene: Scene, samples: Samples, shadows: float, exposure: float
) -> Settings:
    """Solve for the aims, and then move the result by the caller's two options."""
    xp, step = ops.xp, scene.span / TOP
    black = _black_aim(xp, scene, 1.0)
    highest_floor = _highest_floor(xp, scene, 1.0)
    shoulder = mix(*SHOULDER, xp.maximum(scene.uneven, scene.hazy))
    stops = _solve_stops(xp, scene, black, shoulder)
    gain = xp.pow(2.0, stops)

    # The floor takes from the shade what the lift gives to the black, so they are solved in turn.
    shade = find_shade(ops, scene.cells, gain, scene.highlights)
    floor = _solve_floor(xp, scene.black, black, gain, 0.0, highest_floor)
    for _ in range(2):
        lift = _solve_lift(xp, scene, shade, floor, gain, stops)
        floor = _solve_floor(xp, scene.black, black, gain, lift, highest_floor)

    # `shadows` scales the lift up to the default, and from there goes on to reach any shade.
    one = xp.ones_like(step)
    less, more = xp.minimum(2 * shadows * one, 1.0), xp.maximum(2 * shadows * one - 1, 0.0)
    full = _lift_to(_exposed(xp, shade.level, floor, gain), FULL_SUBJECT)
    lift = mix(lift * less, clamp(xp, full, lift + FURTHER_LIFT, FULL_LIFT), more)

    # `exposure` multiplies the gain. What would take that under 1 comes out of the lift instead.
    wanted = stops + CAMERA_STOP * exposure
    lift = xp.maximum((KNEE + lift) * xp.pow(2.0, xp.minimum(wanted, 0.0)) - KNEE, 0.0)
    # Added stops get the gentlest shoulder, which keeps the highlights apart.
    added = xp.maximum(wanted - stops, 0.0)
    shoulder = mix(shoulder, 1.0, added / (stops + added + 1e-9))
    stops = xp.maximum(wanted, 0.0)
    highest_floor = xp.maximum(floor, _highest_floor(xp, scene, USUAL_FLOOR))
    # A steeper curve spreads the darkest cells, so their mean is aimed lower.
    black = mix(_black_aim(xp, scene, 1 + more), scene.black, added / (added + 1))
    floor = _solve_floor(xp, scene.black, black, xp.pow(2.0, stops), lift, highest_floor)

    return Settings(
        floor=floor,
        stops=stops,
        contrast=one,
        shoulder=shoulder,
        lift=lift,
        knee=KNEE * one,
        warm_cast=clamp(xp, WARM_SHARE * samples.warm, -MOST_CAST, MOST_CAST),
        purple_cast=clamp(xp, PURPLE_SHARE * samples.purple, -MOST_CAST, MOST_CAST),
        fading=FADING * one,
        faint=FAINT * step,
        luma_noise=samples.luma_noise,
        chroma_noise=samples.chroma_noise,
        step=step,
    )


def _black_aim(xp: Namespace, scene: Scene, leeway: Array | float) -> Array:
    """Compute the most that the scene's black may become. `leeway` multiplies a high one."""
    usual = mix(*BLACK, xp.maximum(scene.uneven, scene.hazy))
    darkest = xp.maximum((scene.black + BLACK_RISE) * leeway, usual)
    return mix(darkest, xp.maximum(scene.black, SURROUND), scene.surrounded)


def _highest_floor(xp: Namespace, scene: Scene, limit: float) -> Array:
    usual = xp.minimum(FLOOR_SHARE * scene.median, limit) * scene.structure
    return mix(usual, xp.maximum(usual, scene.black), scene.surrounded)


def _solve_stops(xp: Namespace, scene: Scene, black: Array, shoulder: Array) -> Array:
    """Solve for the exposure that takes the middle to its aim, as far as the highlights allow."""
    middle, highest_floor = scene.middle, _highest_floor(xp, scene, USUAL_FLOOR)
    aim = mix(MIDDLE, HAZY_MIDDLE, scene.hazy)
    aim = aim * _compression(xp, middle, shoulder) / _compression(xp, aim, shoulder)
    # The floor is the one that leaves the black at its aim, but lies between 0 and its limit.
    tiny = 0.1 * scene.span / TOP
    pinned = xp.maximum(aim - black, 0.0) / xp.maximum(middle - scene.black, tiny)
    gain = clamp(xp, pinned, aim / middle, aim / xp.maximum(middle - highest_floor, tiny))
    floor = _solve_floor(xp, scene.black, black, gain, 0.0, highest_floor)
    stops = xp.log2(gain * (1 - floor))

    highlights = xp.maximum(scene.highlights - floor, tiny) / (1 - floor)
    free = xp.maximum(xp.log2(mix(*HIGHLIGHTS, scene.uneven) / highlights), 0.0)
    headroom = mix(*HEADROOM, xp.maximum(scene.uneven, scene.hazy))
    headroom = mix(LEAST_HEADROOM, headroom, DIM_HIGHLIGHTS(xp, free))
    over = xp.maximum(stops - free, 0.0)
    worth = WORTH_EXPOSING(xp, stops)  # a well-lit photo is left alone
    stops = stops - over + over * headroom / (over + headroom)

    most = mix(1.0, xp.log2(MOST_GAIN / scene.span), scene.structure)
    return clamp(xp, stops * worth, 0.0, most)


def _compression(xp: Namespace, level: Array, shoulder: Array) -> Array:
    """The shoulder's factor at a level: the exposure multiplies a level divided by this."""
    return xp.pow(1 - xp.pow(xp.minimum(level, 0.99), shoulder), 1 / shoulder)


def _solve_lift(
    xp: Namespace, scene: Scene, shade: Shade, floor: Array, gain: Array, stops: Array
) -> Array:
    """Solve for the lift that takes the shade to its aim, as far as the picture calls for one."""
    aim = mix(SHADE, SUBJECT, shade.backlit)
    most = mix(mix(*MOST_LIFT, shade.backlit), MOST_LIFT_EXPOSED, MUCH_EXPOSURE(xp, stops))
    most = xp.minimum(most, MIDDLE_TONE_BUDGET / (shade.middle_tones + 0.01))
    lift = clamp(xp, _lift_to(_exposed(xp, shade.level, floor, gain), aim), 0.0, most)
    low_key = LOW_KEY(xp, _exposed(xp, scene.middle, floor, gain)) * SHADED(xp, scene.light_range)
    lift = lift * shade.amount * xp.maximum(shade.backlit, low_key)
    toe = TOE_LIFT * CRUSHED(xp, stops) * (1 - shade.plain)
    toe = toe * DEEP_BLACK(xp, scene.black / scene.middle)
    lift = xp.maximum(lift * mix(1.0, SMOOTH_LIFT, shade.smooth), toe)
    lift = lift * mix(1.0, HAZY_LIFT, scene.hazy) * mix(NOISE_LIFT, 1.0, scene.structure)
    return xp.minimum(lift, KNEE * (MOST_SLOPE / (scene.span * gain) - 1))


def _exposed(xp: Namespace, level: Array, floor: Array, gain: Array) -> Array:
    """What the exposure makes of a level that is too dark for the shoulder to matter."""
    return clamp(xp, gain * (level - floor) / (1 - floor), 1e-4, 0.9)


def _lift_to(level: Array, aim: Array | float) -> Array:
    """Compute the lift that takes an exposed level to an aim."""
    rest = 1 - level
    return (aim - level) * (level + KNEE) / (level * (rest * rest * rest))


def _solve_floor(
    xp: Namespace, level: Array, aim: Array, gain: Array, lift: Array | float, highest: Array
) -> Array:
    """Solve for the floor under which a dark `level` ends at its `aim`."""
    # Before the lift it must be at y, where y + lift (1 - y)³ y / (y + KNEE) = aim.
    rest = xp.maximum(1 - aim * KNEE / (KNEE + lift), 0.0)
    half = (KNEE + lift * (rest * rest * rest) - aim) / 2
    above = xp.minimum((xp.sqrt(half * half + aim * KNEE) - half) / gain, 0.99)
    return clamp(xp, (level - above) / (1 - above), 0.0, highest)
