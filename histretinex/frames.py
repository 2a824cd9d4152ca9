"""Pictures in the one layout that the method and the backends know."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from histretinex.arrays import Array


@dataclass(frozen=True, slots=True)
class Frames:
    """Frames of one size, as a view of any strides.

    Attributes
    ----------
    pixels : (N, H, W, C) array
        C is 1 (grey), 2 (grey, alpha), 3 (colour) or 4 (colour, alpha).
    max_value : float
        The value of white.
    bits : int
        8 or 16 for unsigned integers, 0 for floats.
    mask : (N, H, W) bool array or None
        The pixels to measure.
    sampled : bool
        Whether `survey` is to count a sample of the pixels. It is set on each loaded strip.
    """

    pixels: Array
    max_value: float
    bits: int
    mask: Array | None = None
    sampled: bool = False

    @property
    def count(self) -> int:
        return int(self.pixels.shape[0])

    @property
    def area(self) -> int:
        """Pixels in one frame."""
        return int(self.pixels.shape[1] * self.pixels.shape[2])

    @property
    def colours(self) -> int:
        return 1 if self.pixels.shape[3] < 3 else 3

    @property
    def has_alpha(self) -> bool:
        return bool(self.pixels.shape[3] % 2 == 0)

    @property
    def weighted(self) -> bool:
        """Whether some pixels may be left out of the measurement."""
        return self.has_alpha or self.mask is not None

    @property
    def plain(self) -> bool:
        """Whether a pixel's value is its histogram level, as in ordinary uint8."""
        return self.bits == 8 and self.max_value == 255

    @property
    def limit(self) -> float | None:
        """The largest valid sample, or None if the dtype holds no invalid one."""
        if self.bits:
            return None if self.max_value == 2**self.bits - 1 else self.max_value
        return self.max_value * (1 + 1e-5)  # white, give or take a rounding error

    def part(self, *index: slice) -> "Frames":
        """Slice along frames, rows and columns."""
        key = (*index, ...)
        mask = None if self.mask is None else self.mask[key]
        return Frames(self.pixels[key], self.max_value, self.bits, mask)


class Piece(NamedTuple):
    """Part of a batch: frames, the array for their results if any, and the first one's index."""

    frames: Frames
    out: Array | None
    start: int

    def part(self, first: int, stop: int) -> "Piece":
        """Take the frames from `first` up to `stop`."""
        index = slice(first, min(stop, self.frames.count))
        out = None if self.out is None else self.out[index, ...]
        return Piece(self.frames.part(index), out, self.start + first)


def moved(frames: Frames, move: Callable[[Array], Array]) -> Frames:
    """Return the frames with `move` applied to their pixels and to their mask."""
    mask = None if frames.mask is None else move(frames.mask)
    return Frames(move(frames.pixels), frames.max_value, frames.bits, mask)


def chunked(pieces: list[Piece], max_frames: int, max_pixels: int) -> list[list[Piece]]:
    """Split and join pieces, in order, into chunks within both limits (or of a single frame)."""
    chunks: list[list[Piece]] = []
    frames_left = pixels_left = 0
    for piece in pieces:
        done, count, area = 0, piece.frames.count, piece.frames.area
        while done < count:
            if frames_left == 0 or pixels_left < area:
                chunks.append([])
                frames_left, pixels_left = max_frames, max_pixels
            taken = min(count - done, frames_left, max(pixels_left // area, 1))
            chunks[-1].append(piece if taken == count else piece.part(done, done + taken))
            done += taken
            frames_left -= taken
            pixels_left -= taken * area
    return chunks
