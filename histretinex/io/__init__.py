"""Pictures and videos in files. Internal: none of this is public."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from histretinex.io.errors import FileError, MissingExtraError, import_extra

__all__ = ["FileError", "MissingExtraError", "Picture", "import_extra", "read_picture"]


@dataclass
class Picture:
    """The first frame of a file, channels last, and the value of white in it."""

    pixels: NDArray[Any]
    max_value: float


def read_picture(path: Path) -> Picture:
    """Read a picture, or raise `FileError` with the cause."""
    try:
        with Image.open(path) as image:
            mode = "RGBA" if image.has_transparency_data else "L" if image.mode == "L" else "RGB"
            return Picture(np.array(image.convert(mode)), 255)
    except OSError as error:
        raise FileError(str(error)) from error
