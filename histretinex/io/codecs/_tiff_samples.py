"""TIFF's many ways of storing samples, to and from grey or RGB."""

from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from histretinex.errors import FileError
from histretinex.io import colour, samples
from histretinex.io.picture import Pixels, Still, white

_COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def read_frame(page: TiffPage) -> Still:
    """Decode a page to grey or RGB, and remember how it was stored."""
    count = _colour_channels(page)
    stored = np.moveaxis(page.asarray(squeeze=False, maxworkers=1)[:, 0], 0, -1)
    stored = stored.reshape(page.imagelength, page.imagewidth, -1)
    frame = Still(stored, storage={"photometric": page.photometric, "extra": page.extrasamples})
    if page.photometric == PHOTOMETRIC.PALETTE:
        frame.pixels, frame.indexed = _look_up(page, stored), True
        return frame
    if stored.dtype.kind == "f":
        _check_range(stored)
    else:
        frame.levels = (1 << page.bitspersample) - 1
        stored = samples.widen(stored, frame.levels)
    tones = stored[..., 0] if count == 1 else stored[..., :count]
    alpha = stored[..., count] if stored.shape[-1] > count else None
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        tones = white(tones.dtype) - tones
    elif page.photometric == PHOTOMETRIC.SEPARATED:
        frame.inks, tones = tones, colour.inks_to_rgb(tones)
    elif page.photometric == PHOTOMETRIC.CIELAB:
        frame.storage["lab"], frame.levels = tones.dtype, None
        tones = colour.lab_to_rgb(_decode_lab(tones))
    frame.pixels = samples.join_alpha(tones, _like(alpha, tones))
    if EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        frame.pixels = samples.unpremultiply(frame.pixels)
    return frame


def _colour_channels(page: TiffPage) -> int:
    """Count the colour channels, refusing whatever would be misread."""
    count = _COLOUR_CHANNELS.get(PHOTOMETRIC(page.photometric))
    kind = page.dtype.kind if page.dtype else "?"
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in (
        COMPRESSION.JPEG,
        COMPRESSION.OJPEG,
    ):
        count = None  # only the JPEG decoder converts it to RGB
    if count is None or (page.photometric == PHOTOMETRIC.CIELAB and kind != "u"):
        problem = f"{PHOTOMETRIC(page.photometric).name} colour"
    elif not 0 <= page.samplesperpixel - count <= 1 or page.imagedepth > 1:
        problem = f"{page.samplesperpixel * page.imagedepth} bands or slices in one page"
    elif not isinstance(page.bitspersample, int):
        problem = "channels of unequal depth"
    elif kind not in "buf" or (kind == "u" and page.bitspersample > 16):
        problem = f"{page.dtype or 'unknown'} samples"
    else:
        return count
    raise FileError(f"it has {problem}; convert it to grey or RGB of 8 or 16 bits, or to floats")


def _check_range(stored: Pixels) -> None:
    low, high = stored.min(), stored.max()
    if not 0 <= low <= high <= 1:
        found = "include NaN" if np.isnan(low) else f"run from {low:g} to {high:g}"
        raise FileError(
            f"its floats {found}, so it is HDR or not a photograph; scale them to [0, 1] first"
        )


def _look_up(page: TiffPage, stored: Pixels) -> Pixels:
    table = np.asarray(page.colormap).T
    # Some writers fill the 16-bit table with 8-bit values.
    table = (table if table.max() < 256 else table >> 8).astype(np.uint8)
    alpha = stored[..., 1] if stored.shape[-1] > 1 else None
    return samples.join_alpha(table[stored[..., 0].astype(np.intp)], _like(alpha, table))


def _like(alpha: Pixels | None, tones: Pixels) -> Pixels | None:
    return None if alpha is None else samples.as_type(alpha, tones.dtype)


def _lab_steps(dtype: np.dtype[Any]) -> Pixels:
    chroma = 256 / (white(dtype) + 1)
    return np.array([100 / white(dtype), chroma, chroma], np.float32)


def _decode_lab(stored: Pixels) -> Pixels:
    signed = stored.view(f"i{stored.itemsize}")
    lab = np.dstack([stored[..., :1], signed[..., 1:]]).astype(np.float32)
    return np.asarray(lab * _lab_steps(stored.dtype))


def _encode_lab(lab: Pixels, dtype: np.dtype[Any]) -> Pixels:
    half = (white(dtype) + 1) // 2
    steps = np.rint(lab / _lab_steps(dtype))
    steps = steps.clip((0, -half, -half), (white(dtype), half - 1, half - 1))
    return np.asarray(steps.astype(np.int32).astype(dtype))


def store_frame(frame: Still) -> tuple[Pixels, dict[str, Any]]:
    """Undo `read_frame`: return the samples, and the arguments that describe them to tifffile."""
    extra = frame.storage.get("extra") or (EXTRASAMPLE.UNASSALPHA,)
    premultiplied = EXTRASAMPLE.ASSOCALPHA in extra
    tones, alpha = samples.split_alpha(
        samples.premultiply(frame.pixels) if premultiplied else frame.pixels
    )
    if frame.indexed and alpha is None and (indexed := samples.index_colours(tones)):
        table = np.zeros((3, 256), np.uint16)
        table[:, : len(indexed[1])] = samples.as_type(indexed[1][:, :3].T, np.uint16)
        return indexed[0], {"photometric": PHOTOMETRIC.PALETTE, "colormap": table}
    photometric = PHOTOMETRIC.MINISBLACK if tones.ndim == 2 else PHOTOMETRIC.RGB
    if frame.inks is not None:
        photometric, tones = PHOTOMETRIC.SEPARATED, colour.rgb_to_inks(tones, frame.inks)
    elif "lab" in frame.storage:
        photometric = PHOTOMETRIC.CIELAB
        tones = _encode_lab(colour.rgb_to_lab(tones), frame.storage["lab"])
    elif frame.storage.get("photometric") == PHOTOMETRIC.MINISWHITE:
        photometric, tones = PHOTOMETRIC.MINISWHITE, white(tones.dtype) - tones
    stored = samples.join_alpha(tones, _like(alpha, tones))
    if frame.levels == 1 and stored.ndim == 2:
        return stored > 127, {"photometric": photometric}
    return stored, {"photometric": photometric, "extrasamples": None if alpha is None else extra}
