"""Choose a sample of pictures, from dark to bright, for the preview page."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from PIL import Image

from histretinex.dataset.plan.find import find, natural_key
from histretinex.dataset.stores import DISK, InputEntry
from histretinex.errors import FileError, MissingExtraError
from histretinex.io import formats, read_picture, samples, working
from histretinex.io.video import is_video_name
from histretinex.options import default_threads

MAX_SCREENED = 20_000
"""The most pictures whose brightness is read."""
_MAX_THREADS = 8  # each may hold a whole picture

Item = TypeVar("Item")


class Selection(NamedTuple):
    """The pictures to show, how many there were, and how many were read for their brightness."""

    chosen: list[InputEntry]
    pictures: int
    screened: int
    left_out: list[tuple[str, str]]
    """Videos and what could not be read, each with the cause."""


def select(inputs: list[Path], page: Path, most: int) -> Selection:
    """Take all the pictures in name order, or if they are too many, a sample from dark to bright.

    A third of the sample is the darkest pictures, and the rest is spread evenly over the others.
    """
    for path in inputs:
        DISK.check_input(str(path))
    pictures, left_out = [], []
    for found in sorted(find(inputs, page), key=_by_name):
        path = Path(found.path)
        if found.failed:
            left_out.append((found.path, found.failed))
        elif found.skipped or not path.is_file():
            continue
        elif is_video_name(path, header=b""):
            left_out.append((found.path, "it is a video; enhance it to see the result"))
        elif formats.by_suffix(path.suffix) or path in inputs or _holds_a_picture(path):
            pictures.append(found)
    if len(pictures) <= most:
        return Selection(pictures, len(pictures), len(pictures), left_out)

    screened, levels = _evenly_spaced(pictures, MAX_SCREENED), {}
    with ThreadPoolExecutor(min(default_threads(), _MAX_THREADS)) as pool:
        for found, level in zip(screened, pool.map(_brightness, screened), strict=True):
            if isinstance(level, str):
                left_out.append((found.path, level))
            else:
                levels[found] = level
    ranked, darkest = sorted(levels, key=levels.__getitem__), -(-most // 3)
    chosen = ranked[:darkest] + _evenly_spaced(ranked[darkest:], most - darkest)
    return Selection(chosen, len(pictures), len(screened), left_out)


def _holds_a_picture(path: Path) -> bool:
    try:
        return formats.by_content(formats.read_header(path)) is not None
    except OSError:
        return False


def _by_name(found: InputEntry) -> bytes:
    return natural_key(found.name)


def _evenly_spaced(items: list[Item], count: int) -> list[Item]:
    count = min(count, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def _brightness(found: InputEntry) -> float | str:
    """Return the mean of max(R, G, B), from 0 to 1, or the reason why the file is unreadable."""
    try:
        with Image.open(found.path, formats=["JPEG"]) as picture:
            picture.draft("RGB", (64, 64))  # decodes an eighth of the size
            pixels = np.asarray(picture.convert("RGB"))
    except (OSError, ValueError, Image.DecompressionBombError):
        try:
            pixels = working.to_working_space(read_picture(Path(found.path)).frames[0])
        except (FileError, MissingExtraError) as error:
            return str(error)
    step = max(max(pixels.shape[:2]) // 128, 1)
    colours, _ = samples.split_alpha(samples.as_type(pixels[::step, ::step], np.uint8))
    return float(np.atleast_3d(colours).max(axis=2).mean() / 255)
