"""Choose a frame's settings, with a network of one hidden layer whose outputs are all bounded.

`benchmarks/training/fit_photo.py` fits its numbers, and writes them to `fitted.json`.
"""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from histretinex.arrays import Array, Namespace, clamp, mix, ramp
from histretinex.looks.photo.scene import Scene
from histretinex.looks.photo.tone import Settings
from histretinex.method.ops import TOP, Ops

FITTED = Path(__file__).with_name("fitted.json")
FITTED_VERSION = 2
BOUNDS = {
    "aim": (0.03, 0.95),  # where the exposure takes the key
    "contrast": (0.6, 1.2),
    "shoulder": (1.0, 4.0),
    "lift": (0.02, 0.8),
    "knee": (0.08, 0.25),
    "floor": (0.0, 1.0),  # as a share of the darkest pixels' level
    "fading": (0.0, 0.5),
    "faint": (0.0, 3.0),  # in bins
    "warm": (0.0, 0.8),  # the share of the cast that goes
    "purple": (0.0, 0.9),
}
HIGHEST_FLOOR = 26 / TOP
MOST_CAST = 0.18
"""The most chroma that is taken away as a cast, as a share of the luma."""
MOST_GAIN = 35.0
"""The limit at the key, for bins that span the whole range."""
SURROUND_LIMIT, DARKEST_LIMIT = 17 / TOP, 24 / TOP
"""What a flat, dark surround and a night's darkest tones become at most, unless they are brighter
already."""
BACKLIT_LIFT = 0.53
"""The least lift against the light, which a fit alone leaves too weak."""
BACKLIT_FLOOR = 10 / TOP
"""The highest floor against the light. A higher one would cancel the lift."""
BACKLIT_STOPS = 0.7
"""The most exposure against the light, where it would wash the sky out."""
FURTHER_LIFT = 0.26
"""What `shadows=1` adds."""


def predict(ops: Ops, scene: Scene) -> Array:
    """Return a number from -1 to 1 for each of the `BOUNDS`."""
    return network(ops.xp, scene.features, *(ops.constant(_layer, index) for index in range(2)))


def network(xp: Namespace, values: Array, *layers: Array) -> Array:
    """Each layer has a row for each of its outputs: the weights, and then the bias."""
    for layer in layers:
        sums = xp.sum(values[:, None, :] * layer[:, :-1], axis=2) + layer[:, -1]
        values = sums / xp.sqrt(1 + sums * sums)
    return values


def bound_settings(xp: Namespace, scene: Scene, outputs: Array, shadows: float) -> Settings:
    """Turn the network's outputs into settings, and limit them by fixed rules."""
    wanted = {
        name: mix(*bounds, (outputs[:, k : k + 1] + 1) / 2)
        for k, (name, bounds) in enumerate(BOUNDS.items())
    }
    step = scene.span / TOP
    spare = clamp(xp, scene.darkest - scene.offset, 0.0, xp.minimum(0.5 * scene.key, HIGHEST_FLOOR))
    floor = wanted["floor"] * spare * scene.structure
    floor = mix(floor, xp.minimum(floor, BACKLIT_FLOOR), scene.backlit * scene.backlit)
    key, floor = scene.key - floor, scene.offset + floor

    stops = xp.log2(wanted["aim"] / key)
    stops = (stops + xp.sqrt(stops * stops + 0.02)) / 2 * ramp(xp, scene.key + floor, 0.55, 0.35)
    most = xp.log2(MOST_GAIN / scene.span)
    most = mix(most, BACKLIT_STOPS, scene.backlit * scene.backlit * scene.backlit)
    stops = xp.minimum(stops, mix(1.0, most, scene.structure))
    contrast = mix(1.0, wanted["contrast"], 1 - xp.pow(2.0, -stops))
    stops = xp.maximum(stops + (1 - contrast) * xp.log2(key), 0.0)

    asked = 2 * shadows + xp.zeros_like(key)
    lift = xp.maximum(wanted["lift"], BACKLIT_LIFT * scene.backlit)
    lift = lift * xp.minimum(asked, 1.0) + FURTHER_LIFT * xp.maximum(asked - 1, 0.0)
    lift = lift * mix(0.15, 1.0, scene.structure)
    # Raise the floor until the curve takes what is black no higher than its limit.
    for black, limit, certain in (
        (scene.black, SURROUND_LIMIT, scene.surrounded),
        (scene.darkest, DARKEST_LIMIT, scene.has_black),
    ):
        lifted = limit / (1 + lift / (wanted["knee"] + limit / 2))
        allowed = xp.pow(lifted * xp.pow(2.0, -stops), 1 / contrast)
        floor = mix(floor, xp.maximum(floor, black - allowed), certain)
    warm, purple = (
        clamp(xp, wanted[name] * cast, -MOST_CAST, MOST_CAST)
        for name, cast in (("warm", scene.warm), ("purple", scene.purple))
    )
    return Settings(
        floor=floor,
        stops=stops,
        contrast=contrast,
        shoulder=wanted["shoulder"],
        lift=lift,
        knee=wanted["knee"],
        warm_cast=warm,
        purple_cast=purple,
        fading=wanted["fading"],
        faint=wanted["faint"] * step,
        luma_noise=scene.luma_noise,
        chroma_noise=scene.chroma_noise,
        step=step,
    )


def _layer(index: int) -> NDArray[np.float64]:
    stored = json.loads(FITTED.read_text("ascii"))
    if stored["version"] != FITTED_VERSION:
        raise RuntimeError(f"{FITTED} is of another release; install histretinex again")
    return np.array(stored["layers"][index], np.float64)
