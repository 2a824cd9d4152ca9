"""Decode and encode a picture in any format."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import BinaryIO, cast

from histretinex.errors import FileError, MissingExtraError
from histretinex.io import disks, formats, unsupported
from histretinex.io.colour import profile_gamma, refuse_hdr_profile
from histretinex.io.conform import conform
from histretinex.io.formats import MAX_PIXELS, Format
from histretinex.io.metadata import Metadata
from histretinex.io.picture import Picture, SizeCheck
from histretinex.io.video import is_video


def read_picture(path: Path, *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Read a picture from the local disk, as `decode_picture` does from an open file."""
    try:
        file = disks.open_regular(path)
    except OSError as error:
        raise FileError(f"it cannot be opened: {error.strerror}") from error
    with file:
        return decode_picture(file, path.suffix, max_pixels)


def decode_picture(
    file: BinaryIO, suffix: str = "", max_pixels: int = MAX_PIXELS, reserve: SizeCheck | None = None
) -> Picture:
    """Decode a picture, whose format is told by its content.

    Parameters
    ----------
    file : binary file
        Seekable, and at its start.
    suffix : str
        The extension of its name, which tells camera RAW from TIFF.
    max_pixels : int
        The most pixels to accept, over all frames. It is checked before they are decoded.
    reserve : callable, optional
        Called with the number of pixels about to be decoded. It may wait for memory.

    Raises
    ------
    FileError
        If the file is unreadable, damaged, too large, or of an unsupported kind.
    MissingExtraError
        If its format needs an extra that is not installed.
    """

    def check_size(pixels: int) -> None:
        formats.check_pixel_limit("it", pixels, max_pixels)
        if pixels <= 0:
            raise FileError("its header gives it no pixels")
        if reserve:
            reserve(pixels)

    source = _identify(file.read(formats.HEADER_SIZE), suffix)
    file.seek(0)
    with _as_file_error(f"it is not a readable {source.name.upper()} file"):
        picture: Picture = _codec(source).read(file, check_size)
    shared, fresh, gamma = None, Metadata(), None
    for frame in picture.frames:
        if frame.metadata is not shared:  # as it is in an animation, however many frames that has
            refuse_hdr_profile(frame.metadata.icc)
            shared, fresh = frame.metadata, frame.metadata.without_stale()
            if picture.format != "png" and (frame is picture.frames[0] or not picture.animated):
                gamma = profile_gamma(fresh.icc)
        frame.metadata = fresh
        if picture.format != "png" and frame.cmyk is None:  # PNG's chunks may overrule a profile
            owner = picture.frames[0] if picture.animated else frame
            frame.gamma = gamma or owner.gamma
    return picture


def encode_picture(
    picture: Picture, target: Format, *, quality: int | None = None, strip_metadata: bool = False
) -> bytes:
    """Return the bytes of a file, and add a note to the picture for each loss."""
    with _as_file_error(f"it cannot be written as {target.name.upper()}"):
        return cast(bytes, _codec(target).encode(conform(picture, target, strip_metadata), quality))


def _identify(header: bytes, suffix: str) -> Format:
    if not header:
        raise FileError("it is empty")
    if found := formats.by_content(header, suffix):
        return found
    if cause := unsupported.reason(header, suffix):
        raise FileError(cause)
    if is_video(header):
        raise FileError("it is a video, not a picture; give it a video's extension, such as .mp4")
    known = ", ".join(formats.FORMATS).upper()
    raise FileError(f"its content is in none of the picture formats that can be read ({known})")


def substitute_format(file: BinaryIO, source: Format) -> Format:
    """Choose the format to write when the user names none: the same one, if we can write it."""
    if source.name == "heic":
        from histretinex.io.codecs import heic

        with _as_file_error("it is not a readable HEIC file"):
            return formats.FORMATS["jpeg" if heic.fits_jpeg(file) else "png"]
    return source if source.writable else formats.FORMATS["tiff"]


def _codec(entry: Format) -> ModuleType:
    return importlib.import_module(f"histretinex.io.codecs.{entry.name}")


@contextmanager
def _as_file_error(what: str) -> Iterator[None]:
    """Turn the many exceptions that decoders raise on damaged data into one."""
    try:
        yield
    except (FileError, MissingExtraError, MemoryError):
        raise
    except Exception as error:
        raise FileError(f"{what}: {str(error).strip() or type(error).__name__}") from error
