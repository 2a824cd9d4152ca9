"""TIFF, through tifffile."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffPage

from histretinex.errors import FileError
from histretinex.io import exif
from histretinex.io.codecs import raw
from histretinex.io.codecs.tiff import stacks
from histretinex.io.codecs.tiff.samples import read_frames, store_frame
from histretinex.io.codecs.tiff.tags import NODATA, read_metadata, tags_for
from histretinex.io.codecs.tiff.writer import Page, assemble, compress
from histretinex.io.ifd import LONG, SHORT, TEXT, Tag, TagReader, numeric
from histretinex.io.metadata import Metadata
from histretinex.io.picture import Frame, Picture, SizeCheck

_KEPT_COMPRESSIONS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD)
_USUAL_TILE = 1024 * 1024
_MASK_TAGS = [numeric(254, LONG, 4), numeric(262, SHORT, PHOTOMETRIC.MASK)]


def read(file: BinaryIO, check_size: SizeCheck) -> Picture:
    """Read every page but the previews."""
    picture = Picture("tiff", [])
    # Of a ScanImage file, tifffile would assume that all pages are like the first.
    with TiffFile(file, is_scanimage=False) as tiff:
        pages = _pages(tiff)
        if pages and _is_raw(pages[0]):
            return raw.read(file, check_size)
        main = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]
        count = stacks.count_slices(main[0], picture) if len(main) == 1 else 1
        if main:
            check_size(count * sum(map(_area, main)))
        _check_whole(tiff, main)
        masks, reader = _masks(pages), TagReader(file)
        for page in main:
            tags = reader.directory(page.offset)
            picture.stack |= count > 1 or any(map(stacks.describes_stack, tags))
            metadata = read_metadata(tags, tiff.byteorder, picture)
            for frame in _frames(page, count, masks.get(page.offset), picture):
                frame.metadata, metadata = metadata, Metadata(metadata.icc, dpi=metadata.dpi)
                picture.frames.append(frame)
        picture.note_dropped("what is damaged", reader.damaged)
        if len(main) + len(masks) < len(pages) or any(page.subifds for page in main):
            picture.note("dropped the embedded previews, masks or reduced resolutions")
    return picture


def _area(page: TiffPage) -> int:
    """Count a page's pixels, or a tile's if that is larger and huge: tiles are decoded whole."""
    tile = page.tilewidth * page.tilelength
    return max(page.imagewidth * page.imagelength, tile if tile > _USUAL_TILE else 1)


def _pages(tiff: TiffFile) -> list[TiffPage]:
    pages: dict[int, TiffPage] = {}
    for page in tiff.pages:
        if page.offset in pages:
            raise FileError("it is damaged: its pages link to each other in a circle")
        pages[page.offset] = page.aspage()
    return list(pages.values())


def _masks(pages: list[TiffPage]) -> dict[int, TiffPage]:
    """Find GDAL's masks of valid pixels, by the offset of the page that each follows."""
    found, owner = {}, None
    for page in pages:
        if not (page.is_reduced or page.is_mask):
            owner = page
        elif owner and page.bitspersample == 1 and page.shape == owner.shaped[2:4]:
            found[owner.offset] = page
    return found


def _frames(page: TiffPage, count: int, mask: TiffPage | None, picture: Picture) -> Iterator[Frame]:
    tiled = page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0
    for frame in read_frames(page, stacks.slices(page, count), picture):
        frame.encoding |= {
            "compression": page.compression,
            "order": page.parent.byteorder,
            "planar": page.planarconfig == PLANARCONFIG.SEPARATE,
            "tile": (page.tilelength, page.tilewidth) if tiled else None,
        }
        if mask:
            frame.encoding["mask"] = mask.asarray(maxworkers=1)
            outside = ~frame.encoding["mask"][..., np.newaxis]
            frame.nodata_mask = (
                outside if frame.nodata_mask is None else frame.nodata_mask | outside
            )
        yield frame


def _is_raw(page: TiffPage) -> bool:
    sensor = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    return page.is_dng or any(part.photometric in sensor for part in raw.with_children(page))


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


def encode(picture: Picture, quality: int | None) -> bytes:
    """Write lossless TIFF: laid out and compressed as the source was, or else with Deflate."""
    first = picture.frames[0]
    order = first.encoding.get("order") or exif.parse(first.metadata.exif).order
    return assemble([p for frame in picture.frames for p in _coded(frame, order, picture)], order)


def _coded(frame: Frame, order: str, picture: Picture) -> Iterator[Page]:
    """Yield a frame's compressed page, and then its mask's if it has one."""
    stored, layout, tags = store_frame(frame)
    compression = frame.encoding.get("compression")
    if compression not in _KEPT_COMPRESSIONS:
        compression = COMPRESSION.ADOBE_DEFLATE
    tags += tags_for(frame.metadata, picture)
    if (nodata := frame.encoding.get("nodata")) and all(tag.code != NODATA for tag in tags):
        tags.append(Tag(NODATA, TEXT, nodata.text.encode() + b"\0"))  # even when stripping
    if stored.ndim == 3:
        planar = frame.encoding.get("planar")
        layout["planarconfig"] = "separate" if planar else "contig"
        stored = np.moveaxis(stored, -1, 0) if planar else stored
    differenced = compression not in (COMPRESSION.NONE, COMPRESSION.PACKBITS)
    predictor, tile = differenced and stored.dtype.kind == "u", frame.encoding.get("tile")
    yield compress(
        stored, order, tags, **layout, compression=compression, predictor=predictor, tile=tile
    )
    if "mask" in frame.encoding:
        mask = frame.encoding["mask"]
        yield compress(mask, order, _MASK_TAGS, compression=COMPRESSION.ADOBE_DEFLATE, tile=tile)
