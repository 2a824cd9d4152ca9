import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from tests.cli.program import call

DARK = np.random.default_rng(1).integers(1, 60, (30, 40, 3), np.uint8)


@pytest.fixture
def lut(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(DARK).save("photo.png")
    return lambda *arguments: call(capsys, "lut", *arguments, "--backend", "numpy")


def test_the_file_is_the_one_that_the_library_saves(lut, tmp_path):
    done = lut("photo.png", "-o", "look.cube", "--size", "9", "--gamma", "3", "--strength", "0.5")
    assert (done.status, done.err) == (0, "")
    hr.analyze(DARK, gamma=3, strength=0.5, backend="numpy").save_cube("same.cube", size=9)
    assert (tmp_path / "look.cube").read_text() == (tmp_path / "same.cube").read_text()


def test_further_pages_are_mentioned(lut):
    Image.fromarray(DARK).save("pages.tif", save_all=True, append_images=[Image.fromarray(DARK)])
    done = lut("pages.tif", "-o", "look.cube", "--size", "2")
    assert (done.status, "only the first of its 2 frames" in done.err) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["photo.png", "-o", "photo.png"], "is the input"),
        (["photo.png", "-o", "look.png"], "must end in .cube"),
        (["photo.png", "-o", "look.cube", "--size", "1"], "from 2 to 256"),
        (["empty.png", "-o", "look.cube"], "empty.png: it is empty"),
    ],
)
def test_misuse_writes_nothing(lut, tmp_path, arguments, message):
    (tmp_path / "empty.png").touch()
    done = lut(*arguments)
    assert (done.status, message in done.err) == (1, True)
    assert {path.name for path in tmp_path.iterdir()} == {"photo.png", "empty.png"}
    assert np.array_equal(Image.open("photo.png"), DARK)
