"""TIFFs from GIS tools and microscopes."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

import histretinex as hr
from histretinex.io import read_picture
from histretinex.io.codecs.tiff import writer
from histretinex.io.samples import as_type
from tests.io.kinds import assert_close, dim, rewrite

DEEP = dim(3, np.uint16) // 16
SLICES = np.stack([DEEP[..., 0] // share for share in (8, 1, 4, 2, 16, 3)])


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def enhanced(**settings):
    summary = hr.enhance_files("a.tif", "b.tif", backend="numpy", **settings)
    assert not summary.failed
    return tifffile.imread("b.tif")


@pytest.mark.parametrize("settings", [{}, {"denoise": True}, {"look": "photo"}, {"sequence": True}])
@pytest.mark.parametrize(
    ("scene", "empty"),
    [
        (dim(1), "255"),
        (dim(3), "0"),
        (DEEP, "9999"),
        (dim(1, "f4"), "nan"),
        (dim(3, "f4"), "-9999"),
        (dim(1, "f4"), "-3.40282346639e+38"),
    ],
)
def test_nodata_keeps_its_value_and_is_not_measured(scene, empty, settings):
    margin = np.full_like(scene, max(float(empty), -3.4028234663852886e38))
    photometric = "rgb" if scene.ndim == 3 else None
    tags = [(42113, 2, 0, empty)]
    tifffile.imwrite("a.tif", np.hstack([margin, scene]), photometric=photometric, extratags=tags)
    after = enhanced(strip_metadata=True, **settings)
    np.testing.assert_array_equal(after[:, :40], margin)
    alone = hr.enhance(scene, backend="numpy", look=settings.get("look", "curve"))
    assert after[:, 40:].mean() == pytest.approx(alone.mean(), rel=0.1)
    assert tifffile.TiffFile("b.tif").pages[0].tags[42113].value == empty


def test_no_sample_becomes_nodata():
    alone = hr.enhance(dim(1), backend="numpy")
    tifffile.imwrite("a.tif", dim(1), extratags=[(42113, 2, 0, str(top := alone.max()))])
    assert np.array_equal(enhanced(), np.minimum(alone, top - 1))


def test_a_mask_of_valid_pixels_is_honoured_and_kept():
    valid = np.arange(40) * np.ones((24, 1)) < 30
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(dim(), metadata=None)
        writer.write(valid, photometric="mask", subfiletype=4, metadata=None)
    after = enhanced()
    assert np.array_equal((after > dim()).all(axis=-1), valid)
    mask = tifffile.TiffFile("b.tif").pages[1]
    assert (mask.is_mask, mask.asarray().tolist()) == (True, valid.tolist())


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("extra", [(0, 0), (0, 0, 2), (0, 0, 0)])
def test_bands_that_gdal_calls_grey_are_colour(planar, extra):
    bands = np.dstack([DEEP, DEEP[..., 0]])[..., : len(extra) + 1]
    axis = 0 if planar == "separate" else 2
    layout = {"photometric": "minisblack", "planarconfig": planar, "extrasamples": extra}
    tifffile.imwrite("a.tif", np.moveaxis(bands, 2, axis), **layout)
    assert np.array_equal(np.moveaxis(enhanced(), axis, 2), hr.enhance(bands, backend="numpy"))
    assert tifffile.TiffFile("b.tif").pages[0].extrasamples == extra


@pytest.mark.parametrize(
    "layout",
    [
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"ome": True, "metadata": {"axes": "TYX"}, "compression": "zlib"},
        {"truncate": True},
        {"metadata": None},
    ],
)
def test_a_stack_has_one_curve(layout):
    tifffile.imwrite("a.tif", SLICES, **layout)
    after = enhanced()
    assert after.shape == SLICES.shape
    curve = after.ravel()[np.argsort(SLICES, axis=None, kind="stable")].astype(int)
    assert (np.diff(curve).min(), after.mean() > 4 * SLICES.mean()) == (0, True)


def test_pages_of_other_sizes_have_their_own_curves():
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(dim())
        writer.write(small := dim(size=(9, 7)) // 3)
    enhanced()
    assert np.array_equal(tifffile.imread("b.tif", key=1), hr.enhance(small, backend="numpy"))


@pytest.mark.parametrize("limit", [2**32, 1000], ids=["small", "beyond 4 GB"])
@pytest.mark.parametrize("order", "<>")
def test_imagej_keeps_its_axes_scale_and_labels(tmp_path, monkeypatch, order, limit):
    monkeypatch.setattr(writer, "_CLASSIC_LIMIT", limit)
    kept = {"unit": "um", "spacing": 2.0, "Labels": list("abcdef"), "Info": "µ"}
    stale = {"axes": "ZCYX", "min": 0.0, "max": 90.0, "Ranges": (0.0, 90.0, 0.0, 50.0)}
    stack = SLICES.reshape(3, 2, 24, 40)
    options = {"imagej": True, "resolution": (4, 5), "byteorder": order}
    tifffile.imwrite("a.tif", stack, metadata=kept | stale, **options)
    result, notes = rewrite(tmp_path / "a.tif")
    with tifffile.TiffFile(result) as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution, notes) == ("ZCYX", (4, 5), [])
        assert kept.items() <= tiff.imagej_metadata.items()
        assert (stale.keys() & tiff.imagej_metadata.keys(), tiff.is_bigtiff) == (set(), False)
        start = tiff.pages[0].dataoffsets[0]
    assert result.read_bytes()[start:] == stack.astype(order + "u2").tobytes()  # as ImageJ reads


def test_a_large_file_becomes_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CLASSIC_LIMIT", 1000)
    tifffile.imwrite("a.tif", SLICES)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif")[0]) as tiff:
        assert (tiff.is_bigtiff, np.array_equal(tiff.asarray(), SLICES)) == (True, True)


def test_a_cut_stack_is_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", SLICES, imagej=True, truncate=True)
    path.write_bytes(path.read_bytes()[:-3000])
    assert "4 of the 6 slices" in hr.enhance_files(path, "b.tif").failed[path]


def test_gdals_statistics_go(tmp_path):
    kept = '<GDALMetadata>\n<Item name="SITE">Ulm</Item>\n%s</GDALMetadata>'
    stale = kept % '<Item name="STATISTICS_MAXIMUM" sample="0">60</Item>\n'
    tifffile.imwrite("a.tif", dim(), extratags=[(42112, 2, 0, stale)])
    assert tifffile.TiffFile(rewrite(tmp_path / "a.tif")[0]).pages[0].tags[42112].value == kept % ""


def test_colour_pages_share_a_curve_if_they_are_described_as_a_stack():
    series = np.stack([dim(), dim() // 4])
    tifffile.imwrite("a.tif", series, imagej=True, metadata={"axes": "TYXS"})
    bright, dark = enhanced().mean(axis=(1, 2, 3))
    assert dark < 0.7 * bright
    tifffile.imwrite("a.tif", series, metadata=None)
    assert np.array_equal(enhanced()[1], hr.enhance(series[1], backend="numpy"))


def test_lab_stays_lab(tmp_path):
    profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    lab = ImageCms.profileToProfile(Image.fromarray(dim()), *profiles, outputMode="LAB")
    lab.save(tmp_path / "a.tif")
    assert_close(as_type(read_picture(tmp_path / "a.tif").pixels, np.uint8), dim(), 2)
    path, notes = rewrite(tmp_path / "a.tif")
    assert Image.open(path).mode == "LAB"
    assert_close(np.array(Image.open(path)), np.array(lab), 1)
    assert "gamut" in notes[0]


def test_premultiplied_alpha_is_divided_out_and_restored(tmp_path):
    stored = np.full((4, 4, 4), (20, 10, 5, 51), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    assert read_picture(tmp_path / "a.tif").pixels[0, 0].tolist() == [100, 50, 25, 51]
    assert np.array_equal(tifffile.imread(rewrite(tmp_path / "a.tif")[0]), stored)


def test_pages_keep_their_own_size_and_depth(tmp_path):
    pages = [dim(), dim(1, np.uint16, (9, 7))]
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for page in pages:
            writer.write(page)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif")[0]) as tiff:
        for page, expected in zip(tiff.pages, pages, strict=True):
            assert_close(page.asarray(), expected, 0)
