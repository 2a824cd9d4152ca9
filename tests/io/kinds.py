"""A small file of each kind, written by other code than ours, with the pixels that it holds."""

import imagecodecs
import numpy as np
import pillow_heif
import tifffile
from PIL import Image

from histretinex.io import encode_picture, read_picture
from histretinex.io.formats import FORMATS
from histretinex.io.samples import white


def dim(channels=3, dtype=np.uint8, size=(24, 40)):
    """A dark, smooth picture that no turn or mirror leaves the same."""
    rows, columns = np.mgrid[: size[0], : size[1]]
    light = 0.03 + 0.15 * columns / size[1] + 0.07 * rows / size[0]
    planes = [light, 0.8 * light, 0.6 * light][: 3 if channels > 2 else 1]
    unit = np.dstack(planes + [0.2 + 3 * light] * (channels % 2 == 0)).squeeze()
    if np.dtype(dtype).kind == "f":
        return unit.astype(dtype)
    return np.rint(unit * np.iinfo(dtype).max).astype(dtype)


def by_pillow(pixels, mode=None, **options):
    def write(path):
        image = Image.fromarray(pixels)
        image = image.convert(mode, palette=Image.Palette.ADAPTIVE) if mode else image
        image.save(path, **options)
        return np.array(image.convert("L" if mode == "1" else "RGB")) if mode else pixels

    return write


def by_tifffile(pixels, stored=None, **options):
    def write(path):
        tifffile.imwrite(path, pixels if stored is None else stored, **options)
        return pixels

    return write


def verbatim(pixels, data):
    def write(path):
        path.write_bytes(data)
        return pixels

    return write


def deep_png(channels):
    pixels = dim(channels, np.uint16)
    return verbatim(pixels, imagecodecs.png_encode(pixels))


def write_heic(path, pixels=None, **options):
    pixels = dim() if pixels is None else pixels
    mode = ("RGBA" if pixels.shape[2] == 4 else "RGB") + ";16" * (pixels.dtype == np.uint16)
    heif = pillow_heif.from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
    heif.save(path, quality=-1, chroma=444, **options)
    return pixels


def write_dng(path):
    tags = [
        (50706, 1, 4, (1, 4, 0, 0)),  # DNG version
        (33421, 3, 2, (2, 2)),  # the mosaic's size and pattern
        (33422, 1, 4, (0, 1, 1, 2)),
        (50717, 4, 1, 65535),  # white
        (271, 2, 0, "Maker"),
    ]
    tifffile.imwrite(path, dim(1, np.uint16, (64, 96)), photometric="cfa", extratags=tags)


def write_animation(path, channels=3, **options):
    """Four frames. Returns their durations."""
    frames = [dim(channels) // 8 * 8 for _ in range(4)]
    for index, frame in enumerate(frames):
        frame[4:12, 8 * index : 8 * index + 8, :3] = 90
        if channels == 4:
            frame[..., 3] = np.where(np.arange(40) < 10 + 5 * index, 0, 255)
    first, *rest = map(Image.fromarray, frames)
    durations = [40, 100, 250, 70]
    first.save(path, save_all=True, append_images=rest, duration=durations, **options)
    return durations


def rewrite(source, target=None, **options):
    """Read a file and write it again, untouched. Returns the new file and the notes."""
    picture = read_picture(source)
    chosen = FORMATS[target or picture.format]
    path = source.with_name(f"rewritten{chosen.suffix}")
    path.write_bytes(encode_picture(picture, chosen, **options))
    return path, picture.notes


_DEEP = dim(3, np.uint16)
_TEN_BITS = _DEEP >> 6
_BITS = (dim(1) > 30).astype(np.uint8) * 255

LOSSLESS = {
    **{f"{n} channels.png": by_pillow(dim(n)) for n in (1, 2, 3, 4)},
    **{f"{n} deep channels.png": deep_png(n) for n in (1, 2, 3, 4)},
    "palette.png": by_pillow(dim(), "P"),
    "bitmap.png": by_pillow(_BITS, "1"),
    "lzw.tif": by_pillow(dim(), compression="tiff_lzw"),
    "palette.tif": by_pillow(dim(), "P"),
    "fax.tif": by_pillow(_BITS, "1", compression="group4"),
    "alpha.tif": by_pillow(dim(4)),
    "deep.tif": by_tifffile(_DEEP, compression="zlib"),
    "big-endian.tif": by_tifffile(_DEEP, byteorder=">"),
    "bigtiff.tif": by_tifffile(_DEEP, bigtiff=True, tile=(16, 16)),
    "planar.tif": by_tifffile(
        _DEEP, np.moveaxis(_DEEP, 2, 0), photometric="rgb", planarconfig="separate"
    ),
    "inverted.tif": by_tifffile(dim(1), 255 - dim(1), photometric="miniswhite"),
    **{f"float{n}.tif": by_tifffile(dim(3, f"f{n // 8}"), photometric="rgb") for n in (16, 32, 64)},
    "lossless.webp": by_pillow(dim(4), lossless=True),
    "still.gif": by_pillow(dim(), "P"),
    "colour.bmp": by_pillow(dim()),
    "grey.bmp": by_pillow(dim(1)),
    "palette.bmp": by_pillow(dim(), "P"),
    "colour.ppm": by_pillow(dim()),
    "bitmap.pbm": by_pillow(_BITS, "1"),
    "deep.ppm": verbatim(_DEEP, b"P6 40 24 65535\n" + _DEEP.astype(">u2").tobytes()),
    "plain.pgm": verbatim(np.array([[0, 85, 255]], np.uint8), b"P2\n# hello\n3 1\n15\n0 5\n15\n"),
}
LOSSY = {
    "colour.jpg": by_pillow(dim(), quality=98),
    "progressive.jpg": by_pillow(dim(), quality=98, progressive=True),
    "grey.jpg": by_pillow(dim(1), quality=98),
    "cmyk.jpg": by_pillow(dim(), "CMYK", quality=98),
    "cmyk.tif": by_pillow(dim(), "CMYK"),
    "jpeg.tif": by_pillow(dim(), compression="jpeg", quality=98),
    "lossy.webp": by_pillow(dim(), quality=98),
    "alpha.avif": by_pillow(dim(4), quality=98),
    "deep.avif": verbatim(_DEEP, imagecodecs.avif_encode(_TEN_BITS, 98, bitspersample=10)),
}
KINDS = LOSSLESS | LOSSY


def assert_close(found, expected, levels):
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    difference = np.abs(found.astype(float) - expected).max()
    assert difference * 255 / white(found.dtype) <= levels
