"""Pictures for tests, made from the README's sample, and ways to compare them."""

import io
from functools import cache

import numpy as np
from PIL import Image

from tests.conftest import ROOT


def read(path):
    return np.array(Image.open(path).convert("RGB"))


@cache
def _rocket():
    return read(ROOT / "examples" / "rocket.jpg")


def photo(exposure=1.0, step=2):
    """The launch pad at dusk, lamps and all."""
    return np.rint(_rocket()[::step, ::step] * exposure).astype(np.uint8)


def room(exposure=1.0, size=(200, 300)):
    """Coloured surfaces in even light, with a mean V near 140 at full exposure. Floats, 0-255."""
    random = np.random.default_rng(7)
    tiles = random.uniform(40, 225, (10, 12, 1)) * random.uniform(0.75, 1.1, (10, 12, 3))
    rows, columns = (np.arange(n) * k // n for n, k in zip(size, (10, 12), strict=True))
    return tiles[rows][:, columns] * np.linspace(0.9, 1.05, size[1])[:, None] * exposure


def shot(scene, noise=0.0, seed=0):
    """What an 8-bit camera makes of a scene."""
    noisy = scene + np.random.default_rng(seed).normal(0, noise, scene.shape)
    return np.rint(noisy).clip(0, 255).astype(np.uint8)


def value(image):
    return image.max(axis=-1).astype(float)


def psnr(first, second):
    return 10 * np.log10(255**2 / max(np.mean((first.astype(float) - second) ** 2), 1e-9))


def as_jpeg(image, quality):
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=quality)
    return read(file)
