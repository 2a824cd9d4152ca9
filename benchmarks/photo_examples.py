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
from histretinex.method.solver import solve
from histretinex.options import Options

PAIRS = {"lol": ("lol/tune", "more/lol"), "sice": ("sice",), "fivek": ("fivek", "more/fivek")}
"""Folders with `low` and `high`. Each `high` is also an example of a picture to leave alone."""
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
    before: np.ndarray
    wanted: np.ndarray


def examples(data: Path) -> Iterator[Example]:
    random = np.random.default_rng(0)
    for number, (kind, low, high) in enumerate(_photographs(data)):
        yield _example(kind, number, True, low, high, random)
        for _ in range(VARIANTS[kind]):
            yield _example(kind, number, False, *_vary(low, high, random), random)
        if high is not None and (kind != "fivek" or number % 3 == 0):
            yield _example("lit", number, True, high, high, random)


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
    gain = random.uniform(0.8, 1.25 if high else 1.0)
    dimmed = np.asarray(low) * gain + random.random((low.height, low.width, 3))
    low = Image.fromarray(dimmed.clip(0, 255).astype(np.uint8))
    if random.random() < 0.3:
        low.save(stored := io.BytesIO(), "JPEG", quality=int(random.integers(85, 97)))
        low = Image.open(stored)
    return low, high


def _example(kind, number, original, low, high, random: np.random.Generator) -> Example:
    backend = registry.choose("numba")
    frames = Frames(np.asarray(low)[None], 255.0, 8)
    histograms, span, sights = pipeline.measure(backend, [frames], look_for(OPTIONS), True)
    seen = backend.per_frame(_describe, histograms, span, scene.textures(backend, sights))

    places = random.integers(0, low.width * low.height, SAMPLES)
    before = _smooth_samples(low, places)
    order = np.arange(SAMPLES)
    order[0] = np.argsort(before.max(axis=1))[SAMPLES // 50]
    wanted = _smooth_samples(high, places) if high else _by_rule(kind, before)
    first_frame = scene.Scene(*(part[0] for part in seen))
    return Example(kind, number, original, first_frame, before[order], wanted[order])


def _describe(ops, histograms, span, texture) -> scene.Scene:
    solution = solve(
        ops, histograms, OPTIONS.alpha, OPTIONS.beta, OPTIONS.rounds, OPTIONS.tolerance
    )
    return scene.describe(ops, histograms, solution.illumination, span, texture)


def _smooth_samples(picture: Image.Image, places: np.ndarray) -> np.ndarray:
    """Means over 3×3 pixels, which stand for the denoised picture."""
    padded = np.pad(np.asarray(picture), ((1, 1), (1, 1), (0, 0)), mode="edge")
    y, x = np.divmod(places, picture.width)
    return np.mean([padded[y + down, x + across] for down, across in np.ndindex(3, 3)], 0) / 255


def _by_rule(kind: str, before: np.ndarray) -> np.ndarray:
    """What a picture without a reference should become. Night stays night; lights keep still."""
    value = np.maximum(before.max(axis=1), 1e-4)
    shadow = value < 0.25
    if kind == "backlit" or not shadow.any():
        lifted = value + 0.42 * value / (value + 0.11) * (1 - value) ** 3
    else:
        floor = 0.75 * min(np.percentile(value, 2), 12 / 255)
        above, mean = np.maximum(value - floor, 0) / (1 - floor), value[shadow].mean()
        aim = min(0.27 * (mean / 0.08) ** 0.45, 7 * mean)
        for exposure in np.geomspace(1, 12, 60):
            lit = above * exposure**0.6 / (1 + (exposure**0.6 - 1) * above)
            lifted = lit + 0.2 * np.log(exposure) * lit / (lit + 0.11) * (1 - lit) ** 3
            if lifted[shadow].mean() >= aim:
                break
    return before * np.maximum(lifted / value, 1)[:, None]
