"""Make the README's picture: the sample with two fifths of its levels, and what comes of that.

python examples/before_after.py docs/before-after.jpg
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import histretinex as hr

photo = np.asarray(Image.open(Path(__file__).with_name("rocket.jpg")))
dark = np.rint(photo * 0.4).astype(np.uint8)
Image.fromarray(np.hstack([dark, hr.enhance(dark)])).save(sys.argv[1], quality=88)
