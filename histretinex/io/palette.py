"""Palette pictures. An index may be a class or a measurement, so only the colours ever change."""

from collections import defaultdict

import numpy as np

from histretinex.io import samples
from histretinex.io.picture import Frame, Palette, Picture, Pixels


def indexed_frame(indices: Pixels, colours: Pixels) -> Frame:
    """Make a frame from indices and their 8-bit RGB or RGBA colours. Missing colours are black."""
    missing = np.zeros((max(int(indices.max()) + 1 - len(colours), 0), colours.shape[1]), np.uint8)
    missing[:, 3:] = 255
    colours = np.concatenate([colours, missing])
    return Frame(colours[indices], palette=Palette(indices, colours))


def look_up(pixels: Pixels, colours: Pixels) -> Palette | None:
    """Find each pixel's index among the colours, or return None if one is not there."""
    wanted, known = _keys(samples.as_rgb(pixels)), _keys(colours)
    order = np.argsort(known, kind="stable")
    indices = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return Palette(indices.astype(np.uint8), colours) if (known[indices] == wanted).all() else None


def _keys(colours: Pixels) -> Pixels:
    """One number for each colour, and the same for all that are transparent."""
    keys = colours[..., :3] @ np.array([1 << 16, 1 << 8, 1], np.int32)
    return np.asarray(np.where(colours[..., 3] == 0, -1, keys) if colours.shape[-1] > 3 else keys)


def recolour(picture: Picture, shared: bool) -> None:
    """Set each palette entry to the mean of the enhanced pixels that have its index.

    If `shared`, frames that had the same colours have the same afterwards.
    """
    groups = defaultdict(list)
    for number, frame in enumerate(picture.frames):
        if frame.palette:
            groups[frame.palette.colours.tobytes() if shared else number].append(frame)
    for frames in groups.values():
        pairs = [(f.palette.indices, samples.as_rgb(f.pixels)) for f in frames if f.palette]
        assert frames[0].palette
        colours = _means(pairs, frames[0].palette.colours)
        for frame, (indices, pixels) in zip(frames, pairs, strict=True):
            frame.palette = Palette(indices, colours)
            seen = pixels[..., 3] > 0 if pixels.shape[2] > 3 else ...
            if not np.array_equal(colours[indices][seen][..., :3], pixels[seen][..., :3]):
                picture.note(
                    "kept the palette's indices, so an index has one colour wherever it stands; "
                    "for denoising or a local look in full, convert the picture to RGB first"
                )


def _means(pairs: list[tuple[Pixels, Pixels]], old: Pixels) -> Pixels:
    counts, sums = np.zeros(len(old)), np.zeros((3, len(old)))
    for indices, pixels in pairs:
        flat = indices.ravel().astype(np.intp)
        counts += np.bincount(flat, minlength=len(old))
        for channel in range(3):
            sums[channel] += np.bincount(flat, pixels[..., channel].ravel(), len(old))
    colours, used = old.copy(), counts > 0
    colours[used, :3] = np.rint(sums[:, used] / counts[used]).T
    return colours
