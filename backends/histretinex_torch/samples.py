"""Which parts of a dataset's sample are pictures, by the rules of torchvision's v2 transforms.

Its classes are known by their names, so torchvision need not be installed.
"""

from collections.abc import Sequence
from typing import Any

_PICTURES = ("Image", "Video")  # Pillow's class is an Image too
_ANNOTATIONS = ("TVTensor", "Mask", "BoundingBoxes", "KeyPoints")


def pictures_among(parts: Sequence[Any]) -> list[int]:
    """The places of the images and videos or, if there is none, of the first plain picture."""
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
    return marked or plain[:1]
