"""The examples that the photo look is fitted to: a scene, some of its pixels, and their targets.

A fit knows only the kinds that it has seen, so each picture also appears cropped, reduced, dimmed,
grey and compressed. `split` says which pictures are left out of the fit, by scene. LOL's test
pairs and LSRW are never read.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from benchmarks.scenes import compressed, without_scenes_of
from histretinex.engine import pipeline, registry
from histretinex.frames import Frames
from histretinex.looks import look_for, photo
from histretinex.looks.photo import scene
from histretinex.method.regions import SIDE
from histretinex.options import Options

VARIANTS = {"lol": 3, "sice": 4, "fivek": 0, "night": 1, "backlit": 7}
SAMPLES = 512
OPTIONS = Options(look="photo")


class Example(NamedTuple):
    kind: str
    scene: scene.Scene
    copy_features: np.ndarray
    """Those of the same picture rescaled, turned, cropped a little and compressed."""
    lamp_features: np.ndarray
    """Those of the same picture with a small light in it."""
    before: np.ndarray
    around: np.ndarray
    """For each pixel, the V of those that are near it in both place and brightness."""
    wanted: np.ndarray


def split(data: Path) -> tuple[dict[str, list[Path]], dict[str, list[Path]]]:
    """Return the dark pictures of each kind that are fitted to, and those that are left out."""

    def listed(folder: str) -> list[Path]:
        return sorted((data / folder).iterdir())

    unseen = without_scenes_of(listed("lol/tune/high"), listed("more/lol/high"))
    seen = without_scenes_of(listed("more/lol/high") + listed("lol/tune/high"), unseen)
    lol = [[path.parents[1] / "low" / path.name for path in paths] for paths in (seen, unseen)]
    scenes = sorted({path.name.split("_")[0] for path in listed("sice/low")})
    sice = [
        [path for path in listed("sice/low") if path.name.split("_")[0] in scenes[half::2]]
        for half in range(2)
    ]
    night, darkest, backlit = map(listed, ("night/images", "darkest/images", "backlit"))
    fitted = {
        "lol": lol[0],
        "sice": sice[0],
        "fivek": listed("more/fivek/low"),
        "night": night[1::2] + darkest[1::2],
        "backlit": backlit[1::2],
    }
    left_out = lol[1], sice[1], listed("fivek/low"), night[::2], backlit[::2]
    return fitted, dict(zip(fitted, left_out, strict=True))


def examples(pictures: dict[str, list[Path]]) -> Iterator[Example]:
    """A pair's reference is also a picture to leave alone, and one to dim."""
    random = np.random.default_rng(0)
    for kind, paths in pictures.items():
        for number, path in enumerate(paths):
            paired = path.parent.name == "low"
            low, high = (
                _read(path),
                _read(path.parent.parent / "high" / path.name) if paired else None,
            )
            yield _example(kind, low, high, random)
            for _ in range(VARIANTS[kind]):
                yield _example(kind, *_vary(low, high, random), random)
            if high is not None and (kind != "fivek" or number % 3 == 0):
                yield _example("lit", high, high, random)
                yield _example("dimmed", _dimmed(high, random), high, random)


def _read(path: Path) -> Image.Image:
    picture = Image.open(path).convert("RGB")
    return picture.reduce(max(picture.size) // 1100 + 1) if max(picture.size) > 1600 else picture


def _vary(low, high, random: np.random.Generator):
    width, height = (int(side * random.uniform(0.65, 1)) for side in low.size)
    left, top = random.integers(0, np.subtract(low.size, (width, height)) + 1)
    box, factor = (left, top, left + width, top + height), int(random.choice([1, 1, 2]))
    low, high = (one and one.crop(box).reduce(factor) for one in (low, high))
    if random.random() < 0.05:
        low, high = (one and one.convert("L").convert("RGB") for one in (low, high))
    gain = random.uniform(0.85, 1.15 if high else 1.0)
    dimmed = np.asarray(low) * gain + random.random((low.height, low.width, 1), np.float32)
    low = Image.fromarray(dimmed.clip(0, 255).astype(np.uint8))
    return _compressed(low, random) if random.random() < 0.3 else low, high


def _compressed(picture: Image.Image, random: np.random.Generator) -> Image.Image:
    return Image.fromarray(compressed(np.asarray(picture), random.integers(72, 97)))


def _copy(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The same scene, as someone else might have saved it."""
    cropped = np.rot90(picture[random.integers(8) :, random.integers(8) :], random.integers(4))
    if picture.dtype != np.uint8:
        return cropped
    reduced = Image.fromarray(cropped).reduce(int(random.choice([1, 2])))
    return np.asarray(_compressed(reduced, random))


def _dimmed(picture: Image.Image, random: np.random.Generator) -> np.ndarray:
    """Underexposed, with more or less noise, and now and then in 16 bits or with an offset."""
    deep = random.random() < 0.25
    dtype, least = (np.uint16, 0.003) if deep else (np.uint8, 0.07)
    levels = np.asarray(picture, np.float32) / 255 * np.exp(random.uniform(*np.log([least, 0.45])))
    levels += (
        levels.mean() * random.uniform(0, 0.25) ** 2 * random.standard_normal(levels.shape, "f")
    )
    if random.random() < 0.15:  # a sensor's black level
        levels += min(levels.mean() * random.uniform(1, 4), 0.09)
    return np.rint(levels.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)


def _with_lamp(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A small light, with or without a glow."""
    height, width = picture.shape[:2]
    y, x = (axis.astype(np.float32) for axis in np.ogrid[:height, :width])
    distance = np.hypot(y - random.uniform(0, height), x - random.uniform(0, width)) / height
    shape = np.exp(-((distance / random.uniform(0.02, 0.09)) ** int(random.choice([2, 8, 16]))))
    level = random.uniform(0.75, 1) * (255 if picture.dtype == np.uint8 else picture.max())
    return np.maximum(picture, (level * shape).astype(picture.dtype)[..., None])


def _scene(picture: np.ndarray) -> scene.Scene:
    backend = registry.choose("numba")
    frames = Frames(picture[None], float(np.iinfo(picture.dtype).max), 8 * picture.itemsize)
    histograms, span, statistics = pipeline.measure(backend, [frames], look_for(OPTIONS), True)
    samples = scene.sample_statistics(backend, statistics)
    seen = backend.per_frame(photo.describe, histograms, span, samples, OPTIONS)
    return scene.Scene(*(part[0] for part in seen))


def _example(kind, low, high, random: np.random.Generator) -> Example:
    low = np.asarray(low)
    places = random.integers(0, low.shape[0] * low.shape[1], SAMPLES)
    before = _smooth_samples(low, places)
    order = np.arange(SAMPLES)
    order[0] = np.argsort(before.max(axis=1))[SAMPLES // 50]
    wanted = _smooth_samples(np.asarray(high), places) if high else _by_rule(kind, before)
    seen = (
        _scene(low),
        _scene(_copy(low, random)).features,
        _scene(_with_lamp(low, random)).features,
    )
    samples = before[order], _around(low, places, before)[order], wanted[order]
    return Example(kind, *seen, *samples)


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
        above = np.maximum(value - 0.7 * min(np.percentile(value, 2), 26 / 255), 0)
        lifted = value + 0.82 * above / (above + 0.19) * (1 - value) ** 3
    else:
        floor = 0.75 * min(np.percentile(value, 2), 26 / 255)
        above, mean = np.maximum(value - floor, 0) / (1 - floor), value[shadow].mean()
        aim = min(0.28 * (max(mean - floor / 2, 0) / 0.075) ** 0.45, 7 * mean)
        for exposure in np.geomspace(1, 12, 60):
            lit = above * exposure**0.6 / (1 + (exposure**0.6 - 1) * above)
            lifted = lit + 0.2 * np.log(exposure) * lit / (lit + 0.11) * (1 - lit) ** 3
            if lifted[shadow].mean() >= aim:
                break
    return before * np.maximum(lifted / value, 1)[:, None]
