import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from benchmarks.quality.lut_error import through_ffmpeg
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def photo():
    with Image.open(ROOT / "examples" / "rocket.jpg") as image:
        return np.array(image.reduce(2)) // 2


@pytest.fixture(scope="module")
def analysis(photo):
    return hr.analyze(photo, gamma=2.2, backend="numpy")


def test_ffmpeg_gives_what_enhance_gives(photo, analysis, tmp_path):
    analysis.save_cube(tmp_path / "look.cube")
    expected = hr.enhance(photo, gamma=2.2, backend="numpy").astype(int)
    error = np.abs(through_ffmpeg(photo, tmp_path / "look.cube") - expected)
    assert np.abs(expected - photo).mean() > 20
    assert error.mean() < 1
    assert error[photo.max(axis=2) >= 16].max() <= 4


def test_colours_on_the_lattice_are_exact(analysis, tmp_path):
    analysis.save_cube(str(tmp_path / "look.cube"), size=18)  # a point at every 15th level
    colours = 15 * np.random.default_rng(0).integers(0, 18, (32, 32, 3), np.uint8)
    expected = analysis.apply(colours, backend="numpy").astype(int)
    # FFmpeg rounds down.
    assert set(np.unique(expected - through_ffmpeg(colours, tmp_path / "look.cube"))) <= {0, 1}


def test_the_file_has_the_plain_form_that_every_reader_takes(analysis, tmp_path):
    analysis.save_cube(tmp_path / "look.cube", size=2)
    title, size, *rows = (tmp_path / "look.cube").read_text("ascii").splitlines()
    assert (title, size) == (f'TITLE "histretinex {hr.__version__}"', "LUT_3D_SIZE 2")
    corners = [[red, green, blue] for blue in (0, 1) for green in (0, 1) for red in (0, 1)]
    assert np.loadtxt(rows) == pytest.approx(np.array(corners), abs=1e-5)


@pytest.mark.parametrize("size", [1, 257, 33.0, "33"])
def test_a_bad_size_leaves_an_old_file_alone(analysis, tmp_path, size):
    (tmp_path / "look.cube").write_text("old")
    with pytest.raises(ValueError, match="from 2 to 256"):
        analysis.save_cube(tmp_path / "look.cube", size=size)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
