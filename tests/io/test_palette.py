"""Only the colours of a palette change."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

import histretinex as hr
from tests.io.kinds import dim

INDICES = (dim(1) * 3).astype(np.uint8)
COLOURS = (np.arange(256)[::-1, None] // [4, 5, 8]).astype(np.uint8)  # many are there twice


def paletted(indices=INDICES):
    image = Image.fromarray(indices)
    image.putpalette(COLOURS.tobytes())
    return image


@pytest.mark.parametrize("settings", [{}, {"look": "photo"}])
@pytest.mark.parametrize(
    ("source", "target"),
    [
        *((suffix, suffix) for suffix in ("png", "tif", "gif", "bmp")),
        ("png", "tif"),
        ("bmp", "gif"),
    ],
)
def test_indices_stay(tmp_path, source, target, settings):
    paletted().save(old := tmp_path / f"a.{source}", optimize=False)
    hr.enhance_files(old, new := tmp_path / f"b.{target}", backend="numpy", **settings)
    assert np.array_equal(Image.open(new), INDICES)
    expected = hr.enhance(COLOURS[INDICES], backend="numpy", **settings)
    error = np.abs(np.array(Image.open(new).convert("RGB")) - expected.astype(int))
    assert error.mean() < 4 if settings else not error.any()


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_the_transparent_index_stays(tmp_path, suffix):
    clear = int(INDICES[0, 0])
    paletted().save(path := tmp_path / f"a.{suffix}", transparency=clear, optimize=False)
    hr.enhance_files(path, path, overwrite_input=True)
    assert np.array_equal(Image.open(path), INDICES)
    assert np.array_equal(np.array(Image.open(path).convert("RGBA"))[..., 3] == 0, clear == INDICES)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_frames_that_shared_a_palette_still_do(tmp_path, suffix):
    frames = [INDICES, INDICES[::-1] + 9]
    paletted().save(
        old := tmp_path / f"a.{suffix}", save_all=True, append_images=[paletted(frames[1])]
    )
    hr.enhance_files(old, new := tmp_path / f"b.{suffix}")
    found = [(np.array(f), tuple(f.getpalette())) for f in ImageSequence.Iterator(Image.open(new))]
    assert np.array_equal([indices for indices, _ in found], frames)
    assert found[0][1] == found[1][1] != tuple(COLOURS.ravel())


def test_a_format_without_a_palette_says_so(tmp_path):
    paletted().save(tmp_path / "a.png")
    [note] = hr.enhance_files(tmp_path / "a.png", tmp_path / "b.jpg").notes
    assert "indices" in note
