"""Convert TIFF's photometric interpretations and sample formats to and from grey or RGB."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from histretinex.errors import FileError
from histretinex.io import colour, samples
from histretinex.io.codecs.tiff.nodata import NoData
from histretinex.io.codecs.tiff.tags import NODATA
from histretinex.io.ifd import SHORT, Tag, numeric
from histretinex.io.palette import indexed_frame
from histretinex.io.picture import Frame, Picture, Pixels, white

_COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def read_frames(page: TiffPage, slices: Iterable[Pixels], picture: Picture) -> Iterator[Frame]:
    """Turn the samples of a page's slices into grey or RGB, and remember how they were stored."""
    count = _colour_channels(page)
    if page.photometric == PHOTOMETRIC.CIELAB:
        picture.note("enhanced Lab by way of sRGB, which clips colours outside that gamut")
    if page.samplesperpixel > count and page.extrasamples[-1:] == (EXTRASAMPLE.UNSPECIFIED,):
        picture.note("left the last band as it is, since the file does not say what it holds")
    for decoded in slices:
        stored = np.moveaxis(decoded[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        nodata = NoData.find(page.tags.valueof(NODATA), stored[..., :count])
        if nodata and stored.dtype.kind == "f":
            stored[..., :count][nodata.where] = 0
        indexed = page.photometric == PHOTOMETRIC.PALETTE
        frame = _indexed(page, stored) if indexed else _direct(page, stored, count)
        frame.encoding |= {"photometric": page.photometric, "extra": page.extrasamples}
        if nodata:
            frame.encoding["nodata"] = nodata
            if nodata.where.any():
                cmyk = frame.cmyk is not None
                frame.nodata_mask = (
                    np.asarray(nodata.where.all(-1, keepdims=True)) if cmyk else nodata.where
                )
        yield frame


def _direct(page: TiffPage, stored: Pixels, count: int) -> Frame:
    """Convert a page without a palette, which has `count` colour channels and perhaps alpha."""
    frame = Frame(stored)
    if stored.dtype.kind == "f":
        samples.check_range(stored)
    else:
        frame.max_value = (1 << page.bitspersample) - 1
        stored = samples.to_full_range(stored, frame.max_value)
    tones = stored[..., 0] if count == 1 else stored[..., :count]
    alpha = stored[..., count] if stored.shape[-1] > count else None
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        tones = white(tones.dtype) - tones
    elif page.photometric == PHOTOMETRIC.SEPARATED:
        frame.cmyk, tones = tones, colour.cmyk_to_rgb(tones)
    elif page.photometric == PHOTOMETRIC.CIELAB:
        frame.encoding["lab"], frame.max_value = tones.dtype, None
        tones = colour.lab_to_rgb(_decode_lab(tones))
    frame.pixels = samples.join_alpha(tones, _like(alpha, tones))
    if EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        frame.pixels = samples.unpremultiply(frame.pixels)
    return frame


def _colour_channels(page: TiffPage) -> int:
    """Count the colour channels, refusing whatever would be misread."""
    count = _COLOUR_CHANNELS.get(PHOTOMETRIC(page.photometric))
    if page.photometric == PHOTOMETRIC.MINISBLACK and page.samplesperpixel in (3, 4):
        # GDAL labels RGB as grey with extra bands, unless it has 8 bits. Alpha among the
        # first three bands shows that this is no RGB.
        count = 1 if any(page.extrasamples[:2]) else 3
    kind = page.dtype.kind if page.dtype else "?"
    is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    if page.photometric == PHOTOMETRIC.YCBCR and not is_jpeg:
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
    raise FileError(
        f"it has {problem}; convert it to grey or RGB of 8 or 16 bits, or to floats, "
        "or leave a mask out with --exclude"
    )


def _indexed(page: TiffPage, stored: Pixels) -> Frame:
    table = np.asarray(page.colormap).T
    # Some writers fill the 16-bit table with 8-bit values.
    table = (table if table.max() < 256 else table >> 8).astype(np.uint8)
    frame = indexed_frame(stored[..., 0].astype("u1" if len(table) <= 256 else "u2"), table)
    alpha = stored[..., 1] if stored.shape[-1] > 1 else None
    frame.pixels = samples.join_alpha(frame.pixels, _like(alpha, table))
    return frame


def _like(alpha: Pixels | None, tones: Pixels) -> Pixels | None:
    """Convert alpha to the type of the colour channels."""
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


def store_frame(frame: Frame) -> tuple[Pixels, dict[str, Any], list[Tag]]:
    """Return the samples as the source stored them, tifffile's arguments, and further tags."""
    extra = frame.encoding.get("extra") or (EXTRASAMPLE.UNASSALPHA,)
    premultiplied, original = EXTRASAMPLE.ASSOCALPHA in extra, frame.encoding.get("photometric")
    tones, alpha = samples.split_alpha(
        samples.premultiply(frame.pixels) if premultiplied else frame.pixels
    )
    if frame.palette:
        indices, colours = frame.palette
        table = np.zeros((3, white(indices.dtype) + 1), np.uint16)
        table[:, : len(colours)] = samples.as_type(colours[:, :3].T, np.uint16)
        # tifffile takes no alpha beside a palette, so it is told of grey.
        described = [
            numeric(262, SHORT, PHOTOMETRIC.PALETTE),
            Tag(320, SHORT, table.astype("<u2").tobytes()),
        ]
        stored = samples.join_alpha(indices, _like(alpha, indices))
        layout = {"photometric": "minisblack", "extrasamples": None if alpha is None else extra}
        return stored, layout, described
    photometric = PHOTOMETRIC.MINISBLACK if tones.ndim == 2 else PHOTOMETRIC.RGB
    if frame.cmyk is not None:
        photometric, tones = PHOTOMETRIC.SEPARATED, colour.rgb_to_cmyk(tones, frame.cmyk)
    elif "lab" in frame.encoding:
        photometric = PHOTOMETRIC.CIELAB
        tones = _encode_lab(colour.rgb_to_lab(tones), frame.encoding["lab"])
    elif original == PHOTOMETRIC.MINISWHITE:
        photometric, tones = PHOTOMETRIC.MINISWHITE, white(tones.dtype) - tones
    stored = samples.join_alpha(tones, _like(alpha, tones))
    if frame.max_value == 1 and stored.ndim == 2:
        return stored > 127, {"photometric": photometric}, []
    if "nodata" in frame.encoding:
        stored = frame.encoding["nodata"].restore(stored)
    extras = () if alpha is None else extra[-1:]
    if photometric == PHOTOMETRIC.RGB and original == PHOTOMETRIC.MINISBLACK:
        photometric, extras = PHOTOMETRIC.MINISBLACK, (EXTRASAMPLE.UNSPECIFIED,) * 2 + extras
    return stored, {"photometric": photometric, "extrasamples": extras or None}, []
