"""The examples that the photo look is fitted to: a scene, some of its pixels, and their targets.

A fit knows only the kinds that it has seen, so each picture also appears cropped, reduced, dimmed
and compressed. LOL's test pairs and LSRW are never read.
"""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from histretinex.engine import pipeline, registry
from histretinex.frames import Frames
from histretinex.looks import look_for
from histretinex.looks.photo import scene
from histretinex.method.regions import SIDE
from histretinex.method.solver import solve
from histretinex.options import Options

PAIRS = {"lol": ("lol/tune", "more/lol"), "sice": ("sice",), "fivek": ("fivek", "more/fivek")}
"""Folders with `low` and `high`. Each `high` is also a picture to leave alone, and to dim."""
UNPAIRED = {"night/images": "night", "darkest/images": "night", "backlit": "backlit"}
VARIANTS = {"lol": 3, "sice": 3, "fivek": 0, "night": 0, "backlit": 5}
SAMPLES = 768
OPTIONS = Options(look="photo")


class Example(NamedTuple):
    kind: str
    picture: int
    """The same for all that were made of one photograph."""
    original: bool
    scene: scene.Scene
    lamp_features: np.ndarray
    """Those of the same picture with a small light in it."""
    before: np.ndarray
    around: np.ndarray
    """For each pixel, the V of those that are near it in both place and brightness."""
    wanted: np.ndarray


def examples(data: Path) -> Iterator[Example]:
    random = np.random.default_rng(0)
    for number, (kind, low, high) in enumerate(_photographs(data)):
        yield _example(kind, number, True, low, high, random)
        for _ in range(VARIANTS[kind]):
            yield _example(kind, number, False, *_vary(low, high, random), random)
        if high is not None and (kind != "fivek" or number % 3 == 0):
            yield _example("lit", number, True, high, high, random)
            yield _example("dimmed", number, True, _dimmed(high, random), high, random)


def _photographs(data: Path) -> Iterator[tuple[str, Image.Image, Image.Image | None]]:
    for kind, folders in PAIRS.items():
        for folder in folders:
            for path in sorted((data / folder / "low").iterdir()):
                yield kind, _read(path), _read(data / folder / "high" / path.name)
    for folder, kind in UNPAIRED.items():
        for path in sorted((data / folder).iterdir()):
            yield kind, _read(path), None


def _read(path: Path) -> Image.Image:
    picture = Image.open(path).convert("RGB")
    return picture.reduce(max(picture.size) // 1100 + 1) if max(picture.size) > 1600 else picture


def _vary(low, high, random: np.random.Generator):
    width, height = (int(side * random.uniform(0.65, 1)) for side in low.size)
    left, top = random.integers(0, np.subtract(low.size, (width, height)) + 1)
    box, factor = (left, top, left + width, top + height), int(random.choice([1, 1, 2]))
    low, high = (one and one.crop(box).reduce(factor) for one in (low, high))
    gain = random.uniform(0.85, 1.15 if high else 1.0)
    dimmed = np.asarray(low) * gain + random.random((low.height, low.width, 3))
    low = Image.fromarray(dimmed.clip(0, 255).astype(np.uint8))
    if random.random() < 0.2:
        low.save(stored := io.BytesIO(), "JPEG", quality=int(random.integers(85, 97)))
        low = Image.open(stored)
    return low, high


def _dimmed(picture: Image.Image, random: np.random.Generator) -> np.ndarray:
    """Underexposed, with more or less noise, and now and then in 16 bits."""
    deep = random.random() < 0.25
    dtype, least = (np.uint16, 0.003) if deep else (np.uint8, 0.07)
    levels = np.asarray(picture, np.float32) / 255 * np.exp(random.uniform(*np.log([least, 0.45])))
    levels += levels.mean() * random.uniform(0, 0.25) ** 2 * random.standard_normal(levels.shape)
    return np.rint(levels.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)


def _with_lamp(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A small light, with or without a glow."""
    height, width = picture.shape[:2]
    y, x = np.ogrid[:height, :width]
    distance = np.hypot(y - random.uniform(0, height), x - random.uniform(0, width)) / height
    shape = np.exp(-((distance / random.uniform(0.02, 0.09)) ** random.choice([2, 8, 40])))
    level = random.uniform(0.75, 1) * (255 if picture.dtype == np.uint8 else picture.max())
    return np.maximum(picture, (level * shape).astype(picture.dtype)[..., None])


def _scene(picture: np.ndarray) -> scene.Scene:
    backend = registry.choose("numba")
    frames = Frames(picture[None], float(np.iinfo(picture.dtype).max), 8 * picture.itemsize)
    histograms, span, sights = pipeline.measure(backend, [frames], look_for(OPTIONS), True)
    seen = backend.per_frame(_describe, histograms, span, scene.textures(backend, sights))
    return scene.Scene(*(part[0] for part in seen))


def _example(kind, number, original, low, high, random: np.random.Generator) -> Example:
    low = np.asarray(low)
    places = random.integers(0, low.shape[0] * low.shape[1], SAMPLES)
    before = _smooth_samples(low, places)
    order = np.arange(SAMPLES)
    order[0] = np.argsort(before.max(axis=1))[SAMPLES // 50]
    wanted = _smooth_samples(np.asarray(high), places) if high else _by_rule(kind, before)
    seen = _scene(low), _scene(_with_lamp(low, random)).features
    samples = before[order], _around(low, places, before)[order], wanted[order]
    return Example(kind, number, original, *seen, *samples)


def _describe(ops, histograms, span, texture) -> scene.Scene:
    solution = solve(
        ops, histograms, OPTIONS.alpha, OPTIONS.beta, OPTIONS.rounds, OPTIONS.tolerance
    )
    return scene.describe(ops, histograms, solution.illumination, span, texture)


def _smooth_samples(picture: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Means over 3×3 pixels, which stand for the denoised picture."""
    padded = np.pad(picture, ((1, 1), (1, 1), (0, 0)), mode="edge")
    y, x = np.divmod(places, picture.shape[1])
    means = np.mean([padded[y + down, x + across] for down, across in np.ndindex(3, 3)], 0)
    return means / np.iinfo(picture.dtype).max


def _around(picture: np.ndarray, places: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """A bilateral mean over the samples, about as wide as the blur of the regions' histograms."""
    step, (height, width) = 1 / np.iinfo(picture.dtype).max, picture.shape[:2]
    logs = np.log(colours.max(axis=1) + step)
    y, x = np.divmod(places, width)
    points = np.stack([y * SIDE / height, x * SIDE / width, logs / 0.43], 1)
    squares = (points * points).sum(axis=1)
    weights = np.exp(points @ points.T - (squares + squares[:, None]) / 2)
    return np.exp(weights @ logs / weights.sum(axis=1)) - step


def _by_rule(kind: str, before: np.ndarray) -> np.ndarray:
    """What a picture without a reference should become. Night stays night; lights keep still."""
    value = np.maximum(before.max(axis=1), 1e-4)
    shadow = value < 0.25
    if kind == "backlit" or not shadow.any():
        lifted = value + 0.42 * value / (value + 0.12) * (1 - value) ** 3
    else:
        floor = 0.75 * min(np.percentile(value, 2), 26 / 255)
        above, mean = np.maximum(value - floor, 0) / (1 - floor), value[shadow].mean()
        aim = min(0.255 * (max(mean - floor / 2, 0) / 0.075) ** 0.45, 7 * mean)
        for exposure in np.geomspace(1, 12, 60):
            lit = above * exposure**0.6 / (1 + (exposure**0.6 - 1) * above)
            lifted = lit + 0.2 * np.log(exposure) * lit / (lit + 0.11) * (1 - lit) ** 3
            if lifted[shadow].mean() >= aim:
                break
    return before * np.maximum(lifted / value, 1)[:, None]
