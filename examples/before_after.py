"""Make the README's sample, `examples/dark.jpg`, and its picture. Needs scikit-image.

python examples/before_after.py
"""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage.data import astronaut

import histretinex as hr

STOPS, PHOTONS_AT_WHITE = 6, 60_000

root = Path(__file__).resolve().parent.parent
light = (astronaut() / 255) ** 2.2 / 2**STOPS
caught = np.random.default_rng(0).poisson(light * PHOTONS_AT_WHITE) / PHOTONS_AT_WHITE
dark = Image.fromarray(np.rint(255 * caught ** (1 / 2.2)).astype(np.uint8))
dark.save(root / "examples" / "dark.jpg", quality=95, subsampling=0)

dark = np.asarray(Image.open(root / "examples" / "dark.jpg"))
pair = np.hstack([dark, hr.enhance(dark, look="photo")])
Image.fromarray(pair).save(root / "docs" / "before-after.jpg", quality=90)
