"""A decoded picture: its frames, their metadata, and notes on what was lost."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from histretinex.io.metadata import Metadata

Pixels: TypeAlias = NDArray[Any]

SizeCheck: TypeAlias = Callable[[int], None]
"""A decoder calls this with the pixel count in the header before it decodes. It may raise."""

_MAX_NAMES, _MAX_NOTES = 20, 100


class Palette(NamedTuple):
    """The (H, W) indices of a picture, and the 8-bit RGB or RGBA colour that each stands for."""

    indices: Pixels
    colours: Pixels


@dataclass
class Frame:
    """One still picture, page or frame of an animation.

    Attributes
    ----------
    pixels : ndarray
        Grey or RGB, then alpha if any, channels last. Unsigned integers span their whole type and
        floats span [0, 1], however the file stores them.
    duration : float
        Milliseconds on screen, in an animation.
    max_value : int or None
        The value of white in the file, where that is less than the type holds: 1023 for 10 bits.
    palette : Palette or None
        How a file with a palette stores the pixels.
    gamma : float or None
        The exponent that decodes the pixels to linear light, if it is far from a display's 2.2.
    nodata_mask : ndarray or None
        True for the samples that hold no data and keep their values, as (H, W, 1 or 3).
    cmyk : ndarray or None
        The CMYK values of a file that stores those.
    encoding : dict
        How the file was encoded, such as its compression. An encoder of that format does the same.
    """

    pixels: Pixels
    metadata: Metadata = field(default_factory=Metadata)
    duration: float = 0.0
    max_value: int | None = None
    palette: Palette | None = None
    gamma: float | None = None
    nodata_mask: Pixels | None = None
    cmyk: Pixels | None = None
    encoding: dict[str, Any] = field(default_factory=dict)


@dataclass
class Picture:
    """The content of a picture file.

    Attributes
    ----------
    format : str
        The name of the format that it was read from.
    plays : int or None
        How often an animation plays, 0 being for ever. None for a still picture or pages.
    notes : list of str
        What has been lost in decoding and encoding so far.
    stack : bool
        Whether the file says that its pages are slices in depth, time or wavelength.
    """

    format: str
    frames: list[Frame]
    plays: int | None = None
    notes: list[str] = field(default_factory=list)
    stack: bool = False

    @property
    def animated(self) -> bool:
        """Whether the frames follow each other in time."""
        return self.plays is not None

    @property
    def pixels(self) -> Pixels:
        """The first frame."""
        return self.frames[0].pixels

    def note(self, loss: str) -> None:
        """Record a loss, once however many frames suffer it."""
        if len(self.notes) < _MAX_NOTES and loss not in self.notes:
            self.notes.append(loss)

    def note_dropped(self, what: str, names: Iterable[str]) -> None:
        """Record the loss of some parts of the file by name, if there are any."""
        if distinct := [name for name in dict.fromkeys(names) if name]:
            more = len(distinct) - _MAX_NAMES
            listed = ", ".join(distinct[:_MAX_NAMES]) + f" and {more} more" * (more > 0)
            self.note(f"dropped {what}: {listed}")

    def note_trailer(self, trailer: bytes) -> None:
        """Record the loss of what follows the picture in its file, unless that is only padding."""
        if trailer.strip(b"\0\xff \t\r\n"):
            self.note("dropped the data that follows the end of the picture (a trailer)")


def white(dtype: np.dtype[Any]) -> int:
    """Return the value of white in a type."""
    return 1 if dtype.kind == "f" else int(np.iinfo(dtype).max)
