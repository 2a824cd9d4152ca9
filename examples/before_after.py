"""Make the README's sample, `examples/dark.jpg`, and its picture. Needs scikit-image.

python examples/before_after.py
"""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage.data import astronaut

import histretinex as hr

PHOTONS_AT_WHITE = 60_000
ROOT = Path(__file__).resolve().parent.parent


def darkened(pixels, stops):
    """Take so many stops off in linear light, and add the photon noise of what is left."""
    light = (pixels / 255) ** 2.2 / 2**stops
    caught = np.random.default_rng(0).poisson(light * PHOTONS_AT_WHITE) / PHOTONS_AT_WHITE
    return Image.fromarray(np.rint(255 * caught ** (1 / 2.2)).astype(np.uint8))


darkened(astronaut(), 6).save(ROOT / "examples/dark.jpg", quality=95, subsampling=0)
portrait, launch = (Image.open(ROOT / "examples" / name) for name in ("dark.jpg", "rocket.jpg"))

# Each input lies above its result. The last column is a crop of the launch, pixel for pixel.
height, rows = 300, []
for whole in (portrait, launch), [hr.enhance(x, look="photo") for x in (portrait, launch)]:
    reduced = [x.resize((x.width * height // x.height, height), Image.LANCZOS) for x in whole]
    rows.append(np.hstack([*reduced, np.asarray(whole[1])[-height:, 380:]]))
Image.fromarray(np.vstack(rows)).save(ROOT / "docs/before-after.jpg", quality=93, subsampling=0)
