"""TIFF, through tifffile. Each page is a picture of its own."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from tifffile import COMPRESSION, PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffWriter

from histretinex.errors import FileError
from histretinex.io.codecs import raw
from histretinex.io.codecs._tiff_samples import read_frame, store_frame
from histretinex.io.codecs._tiff_tags import PageTags, read_exif
from histretinex.io.metadata import Metadata, fresh_photoshop_resources
from histretinex.io.picture import Admit, Picture, Still

_XMP, _PHOTOSHOP, _DESCRIPTION = 700, 34377, 270
# Page number, white point, primaries, IPTC, Photoshop's resources, and GeoTIFF's and GDAL's tags.
_NATIVE_TAGS = (297, 318, 319, 33723, _PHOTOSHOP, 33550, 33922, 34264, 34735, 34736, 34737, 42113)
_KEPT_COMPRESSIONS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD)
_CLASSIC_LIMIT = 2**32 - 2**28
# Descriptions that tell other programs how the original's bytes were laid out.
_LAYOUT_DESCRIPTIONS = (b"ImageJ=", b'{"shape"')


def read(path: Path, admit: Admit) -> Picture:
    """Read every page but the previews."""
    with path.open("rb") as file, TiffFile(file) as tiff:
        pages = [cast(TiffPage, page) for page in tiff.pages]
        if pages and _is_raw(pages[0]):
            return raw.read(path, admit)
        main = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]
        if main:
            admit(sum(page.imagewidth * page.imagelength for page in main))
        _check_whole(tiff, main)
        picture = Picture("tiff", [])
        for page in main:
            frame = read_frame(page)
            frame.metadata = _read_metadata(page, read_exif(file, page.offset))
            frame.storage["compression"] = page.compression
            picture.frames.append(frame)
            if "lab" in frame.storage:
                picture.note("enhanced Lab by way of sRGB, which clips colours outside that gamut")
        if len(main) < len(pages) or any(page.subifds for page in main):
            picture.note("dropped the embedded previews, masks or reduced resolutions")
    return picture


def _is_raw(page: TiffPage) -> bool:
    sensor = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    return page.is_dng or any(part.photometric in sensor for part in _with_children(page))


def _with_children(page: TiffPage) -> list[TiffPage]:
    return [page, *(cast(TiffPage, child) for child in page.pages or ())]


def _check_whole(tiff: TiffFile, pages: list[TiffPage]) -> None:
    """Raise on a cut file, of which tifffile would return the pages that it can reach."""
    file = tiff.filehandle
    ends = (
        offset + size
        for page in pages
        for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False)
    )
    if pages and max(ends, default=0) <= file.size:
        file.seek(tiff.pages.next_page_offset or 0)
        if file.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize):
            return
    raise FileError("it is truncated or damaged: part of the TIFF data is missing")


def _read_metadata(page: TiffPage, exif: bytes) -> Metadata:
    dpi = None
    if page.resolutionunit != RESUNIT.NONE and 282 in page.tags and min(page.resolution) > 0:
        dpi = page.get_resolution(RESUNIT.INCH)
    xmp = _raw_value(page, _XMP) if _XMP in page.tags else b""
    return Metadata(page.iccprofile or b"", exif, xmp, dpi, tuple(_native(page)))


def _native(page: TiffPage) -> Iterator[tuple[int, int, int | None, Any, bool]]:
    for code in _NATIVE_TAGS:
        if (tag := page.tags.get(code)) is None:
            continue
        if code in (_PHOTOSHOP, 33723):  # streams of bytes, whatever type the tag claims
            content = _raw_value(page, code)
            content = fresh_photoshop_resources(content) if code == _PHOTOSHOP else content
            if content:
                yield code, 7, len(content), content, False
        else:
            yield code, tag.dtype, tag.count, tag.value, False


def _raw_value(page: TiffPage, code: int) -> bytes:
    tag, file = page.tags[code], page.parent.filehandle
    file.seek(tag.valueoffset)
    return file.read(tag.valuebytecount)


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write lossless TIFF: compressed as the source was, or else with Deflate."""
    big = sum(frame.pixels.nbytes for frame in picture.frames) > _CLASSIC_LIMIT // 2
    tags = [PageTags(frame.metadata) for frame in picture.frames]
    file = io.BytesIO()
    with TiffWriter(file, byteorder="<", bigtiff=big) as writer:
        for frame, page_tags in zip(picture.frames, tags, strict=True):
            if big and page_tags.directories:
                picture.note("dropped the EXIF and GPS directories, as the file is a BigTIFF")
                page_tags.directories.clear()
            _write_page(writer, frame, page_tags)
    if any(page_tags.directories for page_tags in tags):
        file.seek(0)
        with TiffFile(file) as written:
            for page_tags, page in zip(tags, list(written.pages), strict=True):
                page_tags.link(file, page)
    return file.getvalue()


def _write_page(writer: TiffWriter, frame: Still, tags: PageTags) -> None:
    stored, layout = store_frame(frame)
    metadata = frame.metadata
    compression = frame.storage.get("compression")
    if compression not in _KEPT_COMPRESSIONS:
        compression = COMPRESSION.ADOBE_DEFLATE
    if tags.text.get(_DESCRIPTION, b"").startswith(_LAYOUT_DESCRIPTIONS):
        del tags.text[_DESCRIPTION]
    xmp = [(_XMP, 1, len(metadata.xmp), metadata.xmp, False)] if metadata.xmp else []
    differenced = compression not in (COMPRESSION.NONE, COMPRESSION.PACKBITS)
    writer.write(
        stored,
        **layout,
        planarconfig="contig" if stored.ndim == 3 else None,
        compression=compression,
        predictor=differenced and stored.dtype.kind == "u",
        iccprofile=metadata.icc or None,
        resolution=metadata.dpi,
        resolutionunit=RESUNIT.INCH if metadata.dpi else None,
        extratags=[*tags.extratags(), *xmp, *metadata.native],
        software=False,
        metadata=None,
        maxworkers=1,
    )
