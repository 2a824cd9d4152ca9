"""Detect label masks and depth maps, to warn before brightening ruins them."""

import glob
import re
from pathlib import PurePath

import numpy as np

from histretinex.dataset.task import LOOKS_LIKE
from histretinex.io import Picture, samples
from histretinex.io.picture import Pixels

_WORD = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:%s)(?![a-z])"  # also a part of CamelCase
_LABELS = re.compile(
    _WORD % r"masks?|msk|label(?:s|ids)?|lbl|seg|segs|segm|segmentations?|annotations?|ann|gt"
    r"|panoptic|semantic|instances?|trimaps?|mattes?|ground_?truth|class(?:es)?"
)
_DEPTHS = re.compile(_WORD % r"depths?|depthmaps?|disparity|disparities|disp|dem|dsm|dtm")
_CLASSES = 24  # fewer grey levels than a dark photograph has
_ROWS = 96  # how many are looked at
_FLAT, _FLAT_IF_NAMED = 0.8, 0.5  # the share of pixels that equal their neighbour


def mask_warning(picture: Picture, name: PurePath, is_column: bool = False) -> str | None:
    """Return a warning with an --exclude pattern, or None if the picture looks like a photograph.

    `name` is its path below the input, or its column in a table, whose words count as evidence.
    """
    pixels = np.atleast_3d(samples.split_alpha(picture.pixels)[0])
    lossy = picture.format in ("jpeg", "heic", "avif", "raw")
    if picture.animated or min(pixels.shape[:2]) < 4:
        return None
    if is_column:  # whose name has no extension, and is the only pattern that fits
        fallback = glob.escape(name.as_posix())
        labelled, deep = (words.search(fallback) and fallback for words in (_LABELS, _DEPTHS))
    else:
        labelled, deep, fallback = _pattern(_LABELS, name), _pattern(_DEPTHS, name), ""
    if lossy and not (labelled or deep):
        return None
    rows = np.unique(np.linspace(1, len(pixels) - 2, _ROWS).astype(int))
    if deep and _is_one_channel(pixels[rows]):
        return _advice("depth map", deep)
    named = bool(labelled) and not lossy
    if _has_regions(pixels, rows, named) or (named and _has_few_values(pixels[rows], _CLASSES)):
        return _advice("label mask", labelled or fallback or _folder_pattern(name))
    if picture.format in ("png", "pnm") and _has_holes(pixels[rows]):
        return _advice("depth map", labelled or fallback or _folder_pattern(name))
    return None


def _advice(what: str, pattern: str) -> str:
    # Double quotes serve every shell, once a wildcard stands for whatever they would expand.
    pattern = re.sub(r'["$`\\!]', "?", pattern)
    return f'{LOOKS_LIKE}{what}, which brightening ruins; to spare it, pass --exclude "{pattern}"'


def _pattern(words: re.Pattern[str], name: PurePath) -> str | None:
    """Return a pattern for the files that have the same keyword in the same place."""
    for folder in name.parent.parts:
        if words.search(folder):
            return f"{glob.escape(folder)}/**"
    found = words.search(name.stem)
    return found and f"*{found[0]}*{glob.escape(name.suffix)}"


def _folder_pattern(name: PurePath) -> str:
    if not name.parent.parts:
        return glob.escape(name.name)
    return f"{glob.escape(name.parent.as_posix())}/*{glob.escape(name.suffix)}"


def _is_one_channel(pixels: Pixels) -> bool:
    return bool((pixels == pixels[..., :1]).all())


def _has_few_values(pixels: Pixels, most: int) -> bool:
    return _is_one_channel(pixels) and len(np.unique(pixels)) <= most


def _has_regions(pixels: Pixels, rows: Pixels, named: bool) -> bool:
    """Look for flat regions with clean borders. Photographs have noise and small steps."""
    above, here, below = (pixels[rows + step].astype(np.float32) for step in (-1, 0, 1))
    jumps = np.abs(np.diff(here, axis=1)).max(axis=-1)
    as_above, as_below = ((here == other).all(axis=-1) for other in (above, below))
    if min((jumps == 0).mean(), as_below.mean()) < (_FLAT_IF_NAMED if named else _FLAT):
        return False
    borders = np.concatenate([jumps[jumps > 0], np.abs(here - below).max(axis=-1)[~as_below]])
    if not borders.size:
        return named or bool((pixels != pixels[0, 0]).any())
    alone = (jumps[:, 1:] > 0) & (jumps[:, :-1] > 0) & ~(as_above | as_below)[:, 1:-1]
    if alone.sum() > (0.1 if named else 0.03) * borders.size:
        return False
    few = _has_few_values(here, 8)
    return named or few or bool((borders > 2).mean() > 0.3) or pixels.dtype.kind == "f"


def _has_holes(pixels: Pixels) -> bool:
    """Look for 16-bit distances: zero where there was no reading, and else far from zero."""
    if pixels.dtype != np.uint16 or pixels.shape[2] > 1:
        return False
    readings = pixels[pixels > 0]
    return bool(0 < readings.size < 0.995 * pixels.size and readings.min() > 257)
