"""The pairs of noisy and clean dark patches that the cleaner is trained on.

Real pairs come from LOL's training set. The others are clean pictures, or drawn ones, that are
darkened and given noise. Most of both kinds are then compressed, once or twice.
"""

from pathlib import Path
from typing import Any, SupportsInt, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from benchmarks.scenes import compressed, read, without_scenes_of

Picture: TypeAlias = NDArray[Any]
"""(H, W, C) levels from 0 to 255, of any dtype."""

SIDE = 176
"""The side of a patch, in pixels."""
MARGIN = 16
"""Cut off after compression, in part, so that the block grid lies anywhere."""
REAL_SHARE, DRAWN_SHARE = 0.36, 0.12
"""The shares of the patches that are real pairs, and that are drawn. The rest are photographs."""


def examples(data: Path, count: int) -> tuple[Picture, Picture]:
    """Return (count, SIDE, SIDE, 3) noisy and clean patches, as float16 in 8-bit levels."""
    random = np.random.default_rng(0)
    references = without_scenes_of(
        sorted((data / "more/lol/high").iterdir()), sorted((data / "lol/tune/high").iterdir())
    )
    real = [
        _real_pair(read(path.parent.parent / "low" / path.name), read(path)) for path in references
    ]
    pictures = [read(path) for path in sorted((data / "lossless").iterdir())] * 4
    pictures += [read(path) for path in references]
    pairs = np.empty((2, count, SIDE, SIDE, 3), np.float16)
    for index in range(count):
        kind = random.random()
        if kind < REAL_SHARE:
            both = _crop(real[random.integers(len(real))], random)
            gain = 1 if random.random() < 0.7 else random.uniform(0.5, 1.3)
            noisy, clean = both[..., :3] * gain, both[..., 3:] * gain
            lossy = random.random() < 0.6
        else:
            drawn = kind > 1 - DRAWN_SHARE
            picture = _drawn(random) if drawn else pictures[random.integers(len(pictures))]
            picture = _with_stripes(_crop(_rescaled(picture, random), random), random)
            clean = _with_lights(_darkened(picture, random), random)
            noisy, lossy = _with_noise(clean, random), random.random() < 0.8
        if lossy:
            noisy = _compressed(noisy, random)
        elif random.random() < 0.75:
            noisy = np.rint(noisy)
        top, left = random.integers(MARGIN, size=2)
        pairs[:, index] = np.clip([noisy, clean], 0, 255)[:, top : top + SIDE, left : left + SIDE]
    return pairs[0], pairs[1]


def _blur(picture: Picture, sigma: float) -> Picture:
    return cv2.GaussianBlur(picture, (0, 0), sigma).reshape(picture.shape)


def _real_pair(dark: Picture, reference: Picture) -> Picture:
    """The dark picture, and beside its channels the reference brought down to its levels."""
    dark, clean = dark.astype(np.float32), reference.astype(np.float32)
    ranks = np.linspace(0, 100, 41)
    for channel in range(3):
        ours, theirs = (np.percentile(_blur(x[..., channel], 2), ranks) for x in (clean, dark))
        clean[..., channel] = np.interp(
            clean[..., channel], [0, *ours, 256], [0, *theirs, theirs[-1]]
        )
    clean = (clean + 1) * (_blur(dark, 10) + 1) / (_blur(clean, 10) + 1) - 1
    return np.dstack([dark, clean])


def _crop(picture: Picture, random: np.random.Generator) -> Picture:
    side = SIDE + MARGIN
    top, left = (random.integers(size - side + 1) for size in picture.shape[:2])
    return picture[top : top + side, left : left + side].astype(np.float32)


def _rescaled(picture: Picture, random: np.random.Generator) -> Picture:
    """From sharp, as a reduced photograph is, to as soft as a phone's at night."""
    factor = np.exp(random.uniform(*np.log([0.5, 2.6])))
    if factor > 1:
        side = int((SIDE + MARGIN) / factor) + 2
        top, left = (random.integers(size - side + 1) for size in picture.shape[:2])
        picture = picture[top : top + side, left : left + side]
    way = cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC
    return cv2.resize(picture.astype(np.float32), None, fx=factor, fy=factor, interpolation=way)


def _drawn(random: np.random.Generator) -> Picture:
    """Lettering and thin lines on a smooth ground, or the ground alone, as a night sky is."""
    corners = random.uniform(0, 160, (3, 3, 1)) * random.uniform(0.6, 1, (3, 3, 3))
    ground = cv2.resize(corners.astype(np.float32), (400, 400), interpolation=cv2.INTER_CUBIC)
    if random.random() < 0.4:
        return ground
    draw = ImageDraw.Draw(ink := Image.new("L", (400, 400)))
    for _ in range(40):
        text = "".join(map(chr, random.integers(48, 123, 12)))
        font = ImageFont.load_default(int(random.integers(9, 30)))
        draw.text(tuple(random.integers(-40, 400, 2)), text, 255, font)
    for _ in range(6):
        draw.line(random.integers(0, 400, 4).tolist(), 255, int(random.integers(1, 3)))
    colour = random.uniform(0, 255) * random.uniform(0.5, 1, 3)
    return np.asarray(ground + (colour - ground) * np.asarray(ink)[..., None] / 255)


def _with_stripes(picture: Picture, random: np.random.Generator) -> Picture:
    """Now and then add patches of stripes at any angle, as on cloth, roofs and fences.

    The photographs have few that are diagonal, and the network would take those for noise.
    """
    y, x = np.ogrid[: picture.shape[0], : picture.shape[1]]
    for _ in range(3 if random.random() < 0.16 else 0):
        angle, period = random.uniform(0, np.pi), np.exp(random.uniform(*np.log([3, 24])))
        wave = np.sin(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period)
        wave = np.clip(wave * random.uniform(1, max(period / 4, 1)), -1, 1)
        distance = np.hypot(y - random.uniform(0, SIDE), x - random.uniform(0, SIDE))
        patch = np.clip((random.uniform(30, 80) - distance) / 4, 0, 1)
        picture = picture * (1 + wave * patch * random.uniform(0.06, 0.5))[..., None]
    return picture.astype(np.float32)


def _darkened(picture: Picture, random: np.random.Generator) -> Picture:
    shade = cv2.resize(
        random.normal(0, 0.3, (2, 2)), picture.shape[:2], interpolation=cv2.INTER_CUBIC
    )
    shares = (picture.clip(0, 255) / 255) ** random.uniform(0.9, 1.7) * np.exp(shade)[..., None]
    if random.random() < 0.1:
        shares = shares.mean(axis=2, keepdims=True).repeat(3, axis=2)
    else:
        shares = shares * np.exp(random.normal(0, 0.18, 3))
    mean = np.exp(random.uniform(*np.log([2, 60])))
    return np.asarray((shares * min(mean / (shares.mean() + 1e-6), 300)).clip(0, 255), np.float32)


def _with_lights(picture: Picture, random: np.random.Generator) -> Picture:
    """Now and then add stars of a pixel or two, a lamp with its glow, or a bright window."""
    height, width, _ = picture.shape
    if random.random() < 0.2:
        stars = np.zeros_like(picture)
        for y, x in random.integers(0, height, (50, 2)):
            level = np.exp(random.uniform(*np.log([10, 200]))) * random.uniform(0.6, 1, 3)
            stars[y : y + random.integers(1, 3), x : x + random.integers(1, 3)] = level
        picture = picture + _blur(stars, random.uniform(0.1, 0.6))
    if random.random() < 0.15:
        y, x = np.ogrid[:height, :width]
        distance = np.hypot(y - random.uniform(0, height), x - random.uniform(0, width))
        glow = 1 / (1 + (distance / random.uniform(2, 14)) ** random.uniform(1.5, 5))
        picture = picture + glow[..., None] * random.uniform(30, 400) * random.uniform(0.4, 1, 3)
    if random.random() < 0.1:
        window = np.zeros((height, width, 1), np.float32)
        (top, bottom), (left, right) = np.sort(random.integers(0, height, (2, 2)))
        window[top:bottom, left:right] = 1
        light = random.uniform(90, 255) * random.uniform(0.8, 1, 3)
        picture = picture + _blur(window, random.uniform(0.1, 1)) * (light - picture)
    return picture.clip(0, 255).astype(np.float32)


def _with_noise(clean: Picture, random: np.random.Generator) -> Picture:
    """Photon and read noise, which demosaicing spreads to neighbours, and a phone further."""
    if random.random() < 0.3:
        return clean
    grain = random.uniform(0.2, 0.9) if random.random() < 0.85 else random.uniform(0.9, 1.7)
    luma = _blur(random.standard_normal((*clean.shape[:2], 1), np.float32), grain)
    chroma = _blur(
        random.standard_normal(clean.shape, np.float32), random.uniform(0.3, 1.3) ** 3 + 0.3
    )
    grey = np.array_equal(clean[..., 0], clean[..., 1])
    noise = luma / luma.std() + chroma / chroma.std() * (0 if grey else random.uniform(0.1, 1.1))
    sigma = np.exp(random.uniform(*np.log([0.3, 4.2]))) * (1 + clean.mean() / 40)
    photons = random.uniform(0, 0.8)
    by_level = np.sqrt(1 - photons + photons * clean / (clean.mean() + 1))
    return np.asarray(clean + noise * sigma * by_level)


def _compressed(picture: Picture, random: np.random.Generator) -> Picture:
    """Through JPEG, or WebP, which stands in for video codecs. A third were saved before."""

    def saved(pixels: Picture, kind: str, quality: SupportsInt) -> Picture:
        subsampling = int(random.choice([0, 1, 2], p=[0.12, 0.08, 0.8]))
        return compressed(pixels, int(quality), kind, subsampling=subsampling, method=0)

    pixels = np.rint(picture).clip(0, 255).astype(np.uint8)
    if random.random() < 0.33:
        top, left = random.integers(8, size=2) * (random.random() < 0.5)
        moved = np.pad(pixels, ((top, 0), (left, 0), (0, 0)), mode="edge")
        pixels = saved(moved, "JPEG", random.integers(72, 96))[top:, left:]
    if random.random() < 0.07:
        return saved(pixels, "WEBP", random.integers(80, 98))
    usual = random.choice([75, 75, 80, 85, 90, 92, 95])
    return saved(pixels, "JPEG", usual if random.random() < 0.6 else random.integers(55, 98))
