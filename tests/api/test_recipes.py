"""The recipes for other libraries, taken from the manual, give what they promise."""

import doctest
import importlib
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import histretinex as hr
from tests.conftest import ROOT
from tests.io.video.clips import contents, make_clip, planes
from tests.pictures import photo

PHOTO = photo(step=8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    monkeypatch.setenv("NO_ALBUMENTATIONS_UPDATE", "1")  # or importing it asks the network
    monkeypatch.chdir(tmp_path)


def run(heading, page="api.md"):
    """Run the first Python block under a heading, and return its variables."""
    section = (ROOT / "docs" / page).read_text("utf-8").partition(f"### {heading}\n")[2]
    names = {"hr": hr, "np": np, "photo": PHOTO}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names)
    return names


def test_opencv(tmp_path):
    pytest.importorskip("cv2")
    (tmp_path / "examples").mkdir()
    Image.fromarray(dark := photo(0.3, 4)).save("dark.png")
    shutil.move("dark.png", "examples/rocket.jpg")
    run("OpenCV")
    written = np.asarray(Image.open("bright.png")).astype(int)
    assert np.abs(written - hr.enhance(dark, look="photo")).max() <= 1


def test_albumentations():
    albumentations = pytest.importorskip("albumentations")
    transform, labels = run("Albumentations")["transform"], PHOTO[..., 0] // 64
    expected = albumentations.Normalize()(image=hr.enhance(PHOTO, look="machine"))["image"]
    sample = transform(image=PHOTO, mask=labels)
    step = 1 if np.array_equal(sample["mask"], labels) else -1
    assert_array_equal(sample["mask"], labels[:, ::step])
    assert_array_equal(sample["image"], expected[:, ::step])


def test_xarray():
    pytest.importorskip("xarray")
    names = run("xarray")
    assert names["bright"].dims == names["night"].dims
    assert_array_equal(names["bright"][1], hr.enhance(PHOTO // 3))


def test_frames_from_a_decoder(tmp_path):
    before = contents(make_clip(tmp_path / "clip.mp4"))
    run("Frames from a decoder", "video.md")
    after = contents(tmp_path / "bright.mp4")
    assert after.times == before.times
    assert planes(after.frames[0])[0].mean() > planes(before.frames[0])[0].mean() + 15


@pytest.mark.parametrize("module", ["api", "analysis", "engine.backend", "engine.registry"])
def test_the_docstrings_examples(module, monkeypatch):
    monkeypatch.setattr("histretinex.engine.registry._registered", {})
    failed, attempted = doctest.testmod(importlib.import_module(f"histretinex.{module}"))
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", [x for x in hr.__all__ if x not in ("Analysis", "BackendError")])
def test_every_public_function_has_an_example(name):
    public = getattr(hr, name)
    functions = [getattr(public, x) for x in public.__all__] if name == "metrics" else [public]
    assert all(">>> " in function.__doc__ for function in functions)
