"""Convert a picture to what a format can store, with a note of each loss."""

from dataclasses import replace

import numpy as np

from histretinex.io import colour, palette, samples
from histretinex.io.formats import Format
from histretinex.io.picture import Frame, Picture, Pixels

_PROFILE_SPACE = slice(16, 20)
_WITH_PALETTE = ("png", "tiff", "gif", "bmp")


def conform(picture: Picture, target: Format, strip_metadata: bool) -> Picture:
    """Return a picture that `target` can store. It shares its notes with the original."""
    fitted = replace(picture, frames=[replace(frame) for frame in picture.frames])
    _fit_frames(fitted, target)
    for frame in fitted.frames:
        frame.metadata = frame.metadata.stripped() if strip_metadata else frame.metadata
        for step in _fit_native, _fit_cmyk, _fit_grey, _fit_gamma, _fit_depth, _fit_alpha:
            step(frame, fitted, target)
        _fit_metadata(frame, fitted, target)
    _fit_palettes(fitted, target)
    return fitted


def upright(pixels: Pixels, orientation: int) -> Pixels:
    """Turn and mirror stored pixels as their EXIF orientation tells a viewer to."""
    turned = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    rows = -1 if orientation in (3, 4, 7, 8) else 1
    columns = -1 if orientation in (2, 3, 6, 7) else 1
    return np.ascontiguousarray(turned[::rows, ::columns])


def _fit_frames(picture: Picture, target: Format) -> None:
    count = len(picture.frames)
    if count == 1 or target.can_hold("animation" if picture.animated else "pages"):
        return
    if target.can_hold("pages"):
        picture.note("the frames became pages, without their timing")
    else:
        picture.note(f"kept the first of {count} {'frames' if picture.animated else 'pages'}")
        del picture.frames[1:]
    picture.plays = None


def _fit_native(frame: Frame, picture: Picture, target: Format) -> None:
    if target.name != picture.format:
        names = (native.name for native in frame.metadata.native)
        picture.note_dropped(f"comments and tags peculiar to {picture.format.upper()}", names)
        if frame.encoding.get("colour") and not frame.encoding["srgb"] and not frame.metadata.icc:
            picture.note("dropped the gamma and primaries that the PNG stated")
        if "mask" in frame.encoding:
            picture.note("dropped the mask of valid pixels")
        frame.metadata = replace(frame.metadata, native=())
        frame.encoding, frame.max_value = {}, None


def _fit_gamma(frame: Frame, picture: Picture, target: Format) -> None:
    """Encode the pixels with the sRGB curve, if the new file cannot state their gamma."""
    stated = target.name == picture.format and target.name in ("png", "jxl")
    if frame.gamma and not (stated or (frame.metadata.icc and target.can_hold("icc"))):
        frame.pixels = colour.to_srgb_curve(frame.pixels, frame.gamma, frame.pixels.dtype)
        frame.gamma = None


def _fit_palettes(picture: Picture, target: Format) -> None:
    frames = picture.frames
    fitting = [_holds_palette(frame, picture, target) for frame in frames]
    if target.name == "png":  # it has one palette for all frames
        tables = {frame.palette and frame.palette.colours.tobytes() for frame in frames}
        fitting = [all(fitting) and len(tables) == 1] * len(frames)
    for frame, fits in zip(frames, fitting, strict=True):
        if frame.palette and not fits:
            picture.note(f"dropped the palette's indices, which {target.name.upper()} cannot hold")
            frame.palette = None
    palette.recolour(picture, shared=target.name != "gif")


def _holds_palette(frame: Frame, picture: Picture, target: Format) -> bool:
    if frame.palette is None or target.name not in _WITH_PALETTE:
        return False
    if target.name == picture.format:
        return True
    colours, has_alpha = frame.palette.colours, samples.channels(frame.pixels) % 2 == 0
    if len(colours) > 256 or (has_alpha and colours.shape[1] == 3):
        return False
    clear = colours[:, 3:][colours[:, 3:] < 255].tolist()
    return target.name == "png" or not has_alpha or (target.name == "gif" and clear in ([], [0]))


def _fit_cmyk(frame: Frame, picture: Picture, target: Format) -> None:
    if frame.cmyk is None:
        return
    if target.can_hold("cmyk") and (frame.cmyk.dtype == np.uint8 or target.can_hold("16-bit")):
        return
    picture.note("converted CMYK to RGB")
    if frame.metadata.icc[_PROFILE_SPACE] == b"CMYK":
        rgb, alpha = samples.split_alpha(frame.pixels)
        rgb = colour.cmyk_to_srgb(colour.rgb_to_cmyk(rgb, frame.cmyk), frame.metadata.icc)
        frame.pixels = samples.join_alpha(rgb, alpha)
        frame.metadata = replace(frame.metadata, icc=b"")
    frame.cmyk = None


def _fit_depth(frame: Frame, picture: Picture, target: Format) -> None:
    dtype = frame.pixels.dtype
    depth = "float" if dtype.kind == "f" else "16-bit"
    if dtype != np.uint8 and not target.can_hold(depth):
        deep = target.can_hold("16-bit")
        picture.note(f"reduced {depth} samples to {16 if deep else 8} bits")
        frame.pixels = samples.as_type(frame.pixels, np.uint16 if deep else np.uint8)


def _fit_alpha(frame: Frame, picture: Picture, target: Format) -> None:
    opaque, alpha = samples.split_alpha(frame.pixels)
    if alpha is not None and not target.can_hold("alpha"):
        picture.note("dropped the alpha channel")
        frame.pixels = opaque


def _fit_grey(frame: Frame, picture: Picture, target: Format) -> None:
    if not target.can_hold("grey"):
        frame.pixels = samples.as_rgb(frame.pixels)
        if frame.metadata.icc[_PROFILE_SPACE] == b"GRAY":
            picture.note("dropped the grey ICC profile")
            frame.metadata = replace(frame.metadata, icc=b"")


def _fit_metadata(frame: Frame, picture: Picture, target: Format) -> None:
    metadata = frame.metadata
    # Viewers of JPEG XL ignore the tag in its EXIF.
    if (target.name == "jxl" or not target.can_hold("exif")) and metadata.orientation != 1:
        picture.note(f"turned the pixels upright, as {target.name.upper()} gets no orientation tag")
        frame.pixels = upright(frame.pixels, metadata.orientation)
        frame.metadata = metadata.upright()
        if frame.palette:
            turned = upright(frame.palette.indices, metadata.orientation)
            frame.palette = frame.palette._replace(indices=turned)
    lost = [
        part.upper()
        for part in ("icc", "exif", "xmp", "dpi")
        if getattr(metadata, part) and not target.can_hold(part)
    ]
    if lost:
        picture.note(f"dropped metadata that {target.name.upper()} cannot hold: {', '.join(lost)}")
