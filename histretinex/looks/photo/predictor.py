"""Choose a frame's settings, with a network of one hidden layer whose outputs are all bounded.

`benchmarks/fit_photo.py` fits its numbers, and writes them to `fitted.json`.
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
BOUNDS = {
    "aim": (0.03, 0.95),  # where the exposure takes the key
    "contrast": (0.5, 1.2),
    "shoulder": (1.0, 4.0),
    "lift": (0.02, 0.56),
    "knee": (0.05, 0.3),
    "floor": (0.0, 1.0),  # as a share of the darkest pixels' level
    "fading": (0.0, 0.5),
    "faint": (0.0, 3.0),  # in bins
    "warm": (0.0, 0.8),  # the share of the cast that goes
    "purple": (0.0, 0.9),
}
HIGHEST_FLOOR = 26 / TOP
MOST_CAST = 0.18
"""The most chroma that is taken away as a cast, as a share of the luma."""
MOST_GAIN = (12.0, 50.0)
"""The limit at the key, without and with noise to blur the steps from one bin to the next."""
FLATTENED = (0.52, 0.4)
"""The chroma's noise, in 8-bit levels, where it begins to show that a codec took it, and does."""
CODEC_FLOOR, CODEC_FAINT = 1 / TOP, 3 / TOP
"""In such a picture, light and colour as faint as this are the codec's blocks."""
BACKLIT_LIFT = 0.36
"""The least lift against the light, which a fit alone leaves too weak."""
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


def settle(xp: Namespace, scene: Scene, outputs: Array, shadows: float) -> Settings:
    """Turn the network's outputs into settings, within what the picture's data can bear."""
    wanted = {
        name: mix(*bounds, (outputs[:, k : k + 1] + 1) / 2)
        for k, (name, bounds) in enumerate(BOUNDS.items())
    }
    step = scene.span / TOP
    floor = wanted["floor"] * xp.minimum(xp.minimum(scene.darkest, 0.7 * scene.key), HIGHEST_FLOOR)
    floor = xp.maximum(floor * scene.structure, 0.75 * scene.black)
    coded = ramp(xp, scene.chroma_noise * TOP, *FLATTENED) * ramp(xp, scene.span, 0.5, 1.0)
    floor = xp.maximum(floor, coded * xp.minimum(0.7 * scene.key, CODEC_FLOOR))
    key = xp.maximum(scene.key - floor, 0.2 * scene.key)

    stops = xp.log2(wanted["aim"] / key)
    stops = (stops + xp.sqrt(stops * stops + 0.02)) / 2 * ramp(xp, scene.key, 0.55, 0.35)
    most = mix(*MOST_GAIN, ramp(xp, scene.luma_noise / step, 0.35, 0.6)) / scene.span
    most = mix(xp.log2(most), BACKLIT_STOPS, scene.backlit * scene.backlit * scene.backlit)
    stops = xp.minimum(stops, mix(1.0, most, scene.structure))
    contrast = mix(1.0, wanted["contrast"], 1 - xp.pow(2.0, -stops))
    stops = xp.maximum(stops + (1 - contrast) * xp.log2(key), 0.0)

    asked = 2 * shadows + xp.zeros_like(key)
    lift = xp.maximum(wanted["lift"], BACKLIT_LIFT * scene.backlit)
    lift = lift * xp.minimum(asked, 1.0) + FURTHER_LIFT * xp.maximum(asked - 1, 0.0)
    lift = lift * mix(0.15, 1.0, scene.structure)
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
        faint=xp.maximum(wanted["faint"] * step, coded * CODEC_FAINT),
        luma_noise=scene.luma_noise,
        chroma_noise=scene.chroma_noise,
        step=step,
    )


def _layer(index: int) -> NDArray[np.float64]:
    return np.array(json.loads(FITTED.read_text("ascii"))["layers"][index], np.float64)
