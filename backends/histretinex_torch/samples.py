"""Which parts of a dataset's sample are pictures, by the rules of torchvision's v2 transforms.

Its classes are known by their names, so torchvision need not be installed.
"""

import warnings
from collections.abc import Sequence
from typing import Any

_PICTURES = ("Image", "Video")  # Pillow's class is an Image too
_ANNOTATIONS = ("TVTensor", "Mask", "BoundingBoxes", "KeyPoints")


def pictures_among(parts: Sequence[Any]) -> tuple[list[int], int]:
    """Find the places of the images and videos or, if there is none, of the first plain picture.

    Also count the plain pictures that this skips although they look like the first.
    """
    marked, plain, annotated = [], [], False
    for place, part in enumerate(parts):
        if not (hasattr(part, "shape") or hasattr(part, "getbands")):
            continue
        names = [base.__name__ for base in type(part).__mro__]
        if any(name in names for name in _PICTURES):
            marked.append(place)
        elif any(name in names for name in _ANNOTATIONS):
            annotated = True
        elif len(part.shape) >= 2:
            plain.append(place)
    if not (marked or plain or annotated):
        kinds = ", ".join(sorted({type(part).__name__ for part in parts})) or "nothing"
        raise TypeError(
            f"found no picture in the sample, which holds {kinds}; "
            "pass a tensor or an array of two or more axes, or a Pillow image"
        )
    if marked or not plain:
        return marked, 0
    return plain[:1], sum(_are_alike(parts[plain[0]], parts[place]) for place in plain[1:])


def _are_alike(first: Any, other: Any) -> bool:
    """Tell whether two arrays could be pictures of one batch. Masks and depth maps should not."""
    if len(first.shape) < 3 or len(other.shape) != len(first.shape) or other.dtype != first.dtype:
        return False
    return any(first.shape[axis] == other.shape[axis] <= 4 for axis in (-3, -1))


def warn_of_skipped(count: int) -> None:
    warnings.warn(
        f"Enhance took this for one sample: it enhanced the first plain picture, and left {count} "
        "more unchanged. Wrap each picture to enhance in torchvision.tv_tensors.Image, stack them "
        "into one tensor, or pass the list to histretinex.enhance_batch",
        stacklevel=2,
    )
