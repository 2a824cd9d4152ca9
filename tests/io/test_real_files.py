"""Files from other projects' test suites, where they are at hand."""

import cv2
import numpy as np
import pytest

from histretinex import enhance_files
from histretinex.io import formats, read_picture
from histretinex.io.samples import as_rgb, as_type

REFUSED = {
    "caspian.tif": "floats run from",
    "cosmos1650_yuv444_10bpc_p3pq.avif": "HDR",
    "seine_hdr_rec2020.avif": "HDR",
}


def described(picture):
    metadata = picture.frames[0].metadata
    frames = [(frame.pixels.shape, frame.pixels.dtype, frame.duration) for frame in picture.frames]
    return frames, picture.plays, metadata.icc, metadata.xmp, metadata.orientation


def test_every_picture_comes_out_as_it_went_in(data, tmp_path):
    sources = [path for path in (data / "formats").glob("*/*") if formats.by_suffix(path.suffix)]
    for source in sources:
        result = tmp_path / source.parent.name / source.name
        summary = enhance_files(source, f"{result.parent}/", gamma=2.2)
        if source.name in REFUSED:
            assert REFUSED[source.name] in summary.failed[source]
            continue
        assert not summary.failed
        old = read_picture(source)
        if formats.FORMATS[old.format].writable:
            new = read_picture(result)
            assert new.format == old.format, source
        else:
            new = read_picture(*result.parent.glob(f"{source.stem}.*"))
        assert described(new) == described(old), source
    assert len(sources) > 200


def test_pngsuite_is_read_as_opencv_reads_it(data):
    paths = list((data / "formats/pngsuite").glob("*.png"))
    for path in paths:
        found = as_rgb(read_picture(path).pixels)
        expected = as_rgb(cv2.imread(str(path), cv2.IMREAD_UNCHANGED))
        assert np.array_equal(found[..., 2::-1], expected[..., :3]), path
        if expected.shape[2] == 4:  # OpenCV ignores the colour key of a grey picture
            assert np.array_equal(found[..., 3], expected[..., 3]), path
    assert len(paths) > 150


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("image-tiff/flower-rgb-planar-16.tif", "image-tiff/flower-rgb-contig-16.tif"),
        ("derived/rgb-3c-16b.ppm", "image-tiff/rgb-3c-16b.tiff"),
    ],
)
def test_what_pillow_misreads_is_read_in_full(data, one, other):
    pixels = read_picture(data / "formats" / one).pixels
    assert np.array_equal(pixels, read_picture(data / "formats" / other).pixels)
    assert not np.array_equal(pixels, as_type(as_type(pixels, np.uint8), np.uint16))
