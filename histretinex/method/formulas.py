"""The register of per-pixel formulas, each of which is written once for all backends.

NumPy runs a formula on whole planes, Numba compiles it for vectors of pixels, and a CUDA function
of the same name is generated from it.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from histretinex.arrays import Array

Colour: TypeAlias = Sequence[Array]
"""Three values: R, G and B, or luma and two chromas."""
Formula = TypeVar("Formula", bound=Callable[..., Any])

FORMULAS: list[Callable[..., Any]] = []


def per_pixel(formula: Formula) -> Formula:
    """Register a float32 function of one pixel, which returns a value or a tuple of three.

    It takes values, colours, and named tuples of one frame's settings, whose fields it reads by
    name. It has no branch, and may use ``+ - * /``, `clamp`, `mix`, other formulas, and `abs`,
    `maximum`, `minimum` and `sqrt` of its first argument `xp`. Every operation must involve a
    pixel's value, since Numba would combine a setting and a Python float in float64.
    """
    FORMULAS.append(formula)
    return formula
