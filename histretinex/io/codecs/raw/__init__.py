"""Camera RAW, which is only read."""

import io
from contextlib import suppress
from functools import cache
from typing import BinaryIO

from threadpoolctl import ThreadpoolController
from tifffile import TiffFile, TiffPage

from histretinex.errors import FileError, import_extra
from histretinex.io import threads
from histretinex.io.codecs.raw.metadata import read_metadata
from histretinex.io.picture import Frame, Picture, SizeCheck

_SRGB_CURVE = (2.4, 12.92)
_UNREAD_COMPRESSIONS = {52546: "JPEG XL", 50002: "JPEG XL", 9: "GoPro's VC-5"}


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Develop to upright 16-bit sRGB, with the camera's white balance and no added exposure."""
    rawpy = import_extra("rawpy", "raw", "Reading camera RAW")
    file.seek(0)
    data = file.read()
    try:
        with (
            rawpy.RawPy() as raw,
            _openmp().limit(limits=threads.allowed()),
        ):
            raw.open_buffer(io.BytesIO(data))
            sizes = raw.sizes  # margins are decoded too, and count once they outweigh the picture
            check_size(max(sizes.width * sizes.height, sizes.raw_width * sizes.raw_height // 2))
            pixels = raw.postprocess(
                output_bps=16, use_camera_wb=True, no_auto_bright=True, gamma=_SRGB_CURVE
            )
    except rawpy.LibRawError as error:
        raise FileError(_failure_reason(data, error)) from error
    metadata = read_metadata(data)
    picture = Picture("raw", [Frame(pixels[..., 0] if pixels.shape[2] == 1 else pixels, metadata)])
    lost = "maker notes, previews and sensor data" if metadata.exif else "EXIF"
    picture.note(f"developed the RAW data to sRGB, without its {lost}")
    return picture


@cache
def _openmp() -> ThreadpoolController:
    """Find OpenMP, which runs LibRaw's threads. Its limit applies to the calling thread alone."""
    return ThreadpoolController().select(user_api="openmp")


def with_children(page: TiffPage) -> list[TiffPage]:
    """List a page and those below it, among which a RAW file has its sensor's data."""
    return [page, *(child.aspage() for child in page.pages or ())]


def _failure_reason(data: bytes, error: Exception) -> str:
    with suppress(Exception), TiffFile(io.BytesIO(data)) as tiff:  # it need not be a TIFF at all
        for part in (part for page in tiff.pages for part in with_children(page.aspage())):
            if not part.is_reduced and (name := _UNREAD_COMPRESSIONS.get(part.compression)):
                return (
                    f"it was left dark: its RAW data is compressed with {name}, which this LibRaw "
                    "cannot decode; convert it to a DNG of version 1.4, or export a TIFF"
                )
    cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
    return f"it is damaged, or from a camera that LibRaw lacks: {cause}"
