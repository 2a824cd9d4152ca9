"""Camera RAW, which is only read."""

from pathlib import Path

from histretinex.errors import FileError, import_extra
from histretinex.io.codecs._tiff_tags import read_exif
from histretinex.io.metadata import Metadata
from histretinex.io.picture import Admit, Picture, Still

_SRGB_CURVE = (2.4, 12.92)


def read(path: Path, admit: Admit) -> Picture:
    """Develop to upright 16-bit sRGB, with the camera's white balance and no added exposure."""
    rawpy = import_extra("rawpy", "raw", "Reading camera RAW")
    try:
        with path.open("rb") as file, rawpy.RawPy() as raw:
            raw.open_buffer(file)
            admit(raw.sizes.width * raw.sizes.height)
            pixels = raw.postprocess(
                output_bps=16, use_camera_wb=True, no_auto_bright=True, gamma=_SRGB_CURVE
            )
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise FileError(f"it is damaged, or from a camera that LibRaw lacks: {cause}") from error
    with path.open("rb") as file:
        exif = read_exif(file, upright=True)
    picture = Picture("raw", [Still(pixels[..., 0] if pixels.shape[2] == 1 else pixels)])
    picture.frames[0].metadata = Metadata(exif=exif)
    picture.note("developed the RAW data to sRGB" + ("" if exif else ", without its EXIF"))
    return picture
