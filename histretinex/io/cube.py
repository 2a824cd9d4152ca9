"""Write a tone curve as a 3D LUT in the ``.cube`` format."""

import os
from collections.abc import Callable, Iterator
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

import numpy as np

from histretinex.io.atomic import atomic_write
from histretinex.io.picture import Pixels
from histretinex.version import __version__

_SIZES = range(2, 257)  # what the format allows

Recolour: TypeAlias = Callable[[Pixels], Pixels]
"""Takes (H, W, 3) float32 RGB to its new colours, each pixel by itself."""


def write_cube(path: str | os.PathLike[str], recolour: Recolour, *, size: int = 65) -> None:
    """Write the colours that `recolour` gives to a lattice of ``size``³ RGB values.

    Three curves, one for each channel, would not do: a pixel's gain depends on its largest channel.
    """
    if not isinstance(size, Integral) or int(size) not in _SIZES:
        raise ValueError(f"size must be a whole number from 2 to 256; got {size!r}")
    with (
        atomic_write(Path(path)) as partial,
        partial.open("w", encoding="ascii", newline="\n") as file,
    ):
        file.write(f'TITLE "histretinex {__version__}"\nLUT_3D_SIZE {size}\n')
        file.writelines(_slices(recolour, size))


def _slices(recolour: Recolour, size: int) -> Iterator[str]:
    """The table's text, one value of blue at a time. Red varies fastest."""
    steps = np.linspace(0, 1, size, dtype=np.float32)
    red, green = np.meshgrid(steps, steps)
    for blue in steps:
        lattice = np.stack([red, green, np.full_like(red, blue)], axis=-1)
        yield ("%.6f %.6f %.6f\n" * size**2) % tuple(recolour(lattice).ravel().tolist())
